"""Divides a player's remaining time among the moves."""

from dataclasses import dataclass

_SHARE_USED = 0.8  # A search may use this much of a move's share of the time.
_LAG_SECONDS = 0.05  # This is kept back from every move, for sending the answer.
_FEWEST_MOVES_TO_COME = 10
_LEAST_SECONDS = 0.001


@dataclass
class Clock:
    """One player's clock, with GTP's kind of overtime, which is called Canadian byo-yomi.

    When the main time is used up, the player must make `period_stones` moves in each period.

    Attributes:
        left: The seconds that are left of the main time, or in overtime of the present period.
        period: The seconds in a period.
        period_stones: The moves to make in a period. It is 0 if there is no overtime.
        stones: The moves still to make in the present period. It is 0 during the main time.
    """

    left: float
    period: float
    period_stones: int
    stones: int = 0

    def allowance(self, moves_to_come: int) -> float | None:
        """Return the seconds for the next move, or None if there is no limit."""
        # In GTP, a period without stones means no limit. All zeros mean that no time was set.
        if not self.period_stones and (self.period or not self.left):
            return None
        if self.stones:
            share = self.left / self.stones
        else:
            share = self.left / max(_FEWEST_MOVES_TO_COME, moves_to_come)
            share += self.period / max(1, self.period_stones)
        return max(_LEAST_SECONDS, share * _SHARE_USED - _LAG_SECONDS)

    def spend(self, seconds: float) -> None:
        """Charge a move to the clock. This is needed because not all controllers send time_left."""
        self.left -= seconds
        if self.stones == 1:  # The move completes a period.
            self.left = self.period
            self.stones = self.period_stones
        elif self.stones:
            self.stones -= 1
        elif self.left <= 0 and self.period_stones:  # The move has used up the main time.
            self.left += self.period
            self.stones = self.period_stones
        self.left = max(self.left, _LEAST_SECONDS)

    def set(self, seconds: float, stones: int) -> None:
        """Take over the controller's count of the time and the stones that are left."""
        self.left = max(seconds, _LEAST_SECONDS)
        self.stones = max(0, stones)
