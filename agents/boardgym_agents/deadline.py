"""Ending a search early enough for its move to arrive within a time limit.

Compiled code does not read the clock. So a search runs in short *slices*, and returns to Python
after each. There it asks `Slices` whether another slice would still end before the deadline.
"""

import math
import time

# A search keeps back a *reserve* of its time limit. It needs that time to choose the move, to free
# its tree, and to wait for a core on a busy machine.
_RESERVE_SECONDS = 0.005
_RESERVE_SHARE = 0.1
_LARGEST_RESERVE = 0.25

_SLICE_SECONDS = 0.0005  # A slice should take between this long and twice as long.
_LARGEST_SLICE = 2**20
_SAFETY = 1.5  # The next slice is assumed to take this many times as long as the longest so far.


def deadline_for(seconds: float) -> float:
    """Return the `time.perf_counter` at which a search must end, to answer within `seconds`."""
    reserve = min(_RESERVE_SECONDS + _RESERVE_SHARE * seconds, _LARGEST_RESERVE, seconds / 2)
    return time.perf_counter() + seconds - reserve


class Slices:
    """Times the slices of one search, so that no slice starts that would end after the deadline.

    Attributes:
        size: How much work the next slice should do, in the search's own unit, such as
            simulations. It is doubled or halved to keep the slices near `_SLICE_SECONDS`.
    """

    def __init__(self, deadline: float, size: int = 1) -> None:
        self.size = size
        self._deadline = deadline
        self._longest = 0.0
        self._slice_start = time.perf_counter()

    def has_time_for(self, seconds: float) -> bool:
        """Return whether `seconds` of other work, and then a slice, would end in time."""
        return time.perf_counter() + seconds + _SAFETY * self._longest < self._deadline

    def restart(self) -> None:
        """Start timing the next slice now, so that other work does not count as part of it."""
        self._slice_start = time.perf_counter()

    def another(self) -> bool:
        """Note that a slice has ended, and return whether there is time for one more."""
        now = time.perf_counter()
        seconds = now - self._slice_start
        self._slice_start = now
        self._longest = max(self._longest, seconds)
        if seconds < _SLICE_SECONDS:
            self.size = min(2 * self.size, _LARGEST_SLICE)
        elif seconds > 2 * _SLICE_SECONDS:
            self.size = math.ceil(self.size / 2)
        return now + _SAFETY * self._longest < self._deadline
