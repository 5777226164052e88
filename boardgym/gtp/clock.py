"""Dividing a GTP time budget between moves."""

from dataclasses import dataclass

_SAFETY = 0.8
_LAG = 0.05


@dataclass
class Clock:
    """Canadian byo-yomi: main time, then `period` seconds for every `period_stones` moves."""

    left: float
    period: float
    period_stones: int
    stones: int = 0  # Still to play in this period; 0 during main time.

    def allowance(self, moves_to_come: int) -> float | None:
        """Seconds for the next move, or None if there is no limit."""
        if not self.period_stones and (self.period or not self.left):
            return None
        if self.stones:
            share = self.left / self.stones
        else:
            share = self.left / max(10, moves_to_come) + self.period / max(1, self.period_stones)
        return max(0.001, share * _SAFETY - _LAG)

    def spend(self, seconds: float) -> None:
        """For controllers that never send time_left."""
        self.left -= seconds
        if self.stones == 1:
            self.left, self.stones = self.period, self.period_stones
        elif self.stones:
            self.stones -= 1
        elif self.left <= 0 and self.period_stones:
            self.left, self.stones = self.left + self.period, self.period_stones
        self.left = max(self.left, 1e-3)
