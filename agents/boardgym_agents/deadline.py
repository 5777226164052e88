"""Ending a search early enough for its answer to arrive in time."""

import math
import time

# Kept back to choose the move, free the tree, and wait for a core on a busy machine.
_RESERVE, _RESERVE_SHARE, _LARGEST_RESERVE = 0.005, 0.1, 0.25
_SLICE_SECONDS = 0.0005  # Between looks at the clock and at Ctrl-C, up to twice this.
_SAFETY = 1.5  # A slice may take this much longer than any before it.


def deadline_for(seconds: float) -> float:
    """When a search that starts now must be over, to answer within `seconds`."""
    reserve = min(_RESERVE + _RESERVE_SHARE * seconds, _LARGEST_RESERVE, seconds / 2)
    return time.perf_counter() + seconds - reserve


class Slices:
    """Times the slices of one search, to stop before one that would end after the deadline.

    Attributes:
        size: How much work the next slice should have, for a search that can choose.
    """

    def __init__(self, deadline: float, size: int = 1) -> None:
        self.size = size
        self._deadline, self._longest, self._last = deadline, 0.0, time.perf_counter()

    def has_time_for(self, seconds: float) -> bool:
        """Whether that much other work fits in, with a slice after it."""
        return time.perf_counter() + seconds + _SAFETY * self._longest < self._deadline

    def restart(self) -> None:
        """Leave the time since the last slice out of the next one's."""
        self._last = time.perf_counter()

    def another(self) -> bool:
        """Call after each slice. Returns whether there is time for one more."""
        before, self._last = self._last, time.perf_counter()
        took = self._last - before
        self._longest = max(self._longest, took)
        if took < _SLICE_SECONDS:
            self.size = min(2 * self.size, 2**20)
        elif took > 2 * _SLICE_SECONDS:
            self.size = math.ceil(self.size / 2)
        return self._last + _SAFETY * self._longest < self._deadline
