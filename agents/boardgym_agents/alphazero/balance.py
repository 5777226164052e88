"""Keeping the learner and self-play in step on any number of cores, from their measured rates."""

_POSITIONS_PER_THREAD = 16  # Of a batch. With fewer, more threads only wait for each other.
_MEMORY = 0.7  # Games end in bursts, so rates are averaged over a few iterations.
_HASTE = 0.3


class Balance:
    """The learner gets the threads that it needs. When more would not help, self-play searches
    deeper instead, and so makes fewer and better positions.
    """

    def __init__(self, cores: int, batch_size: int, most_effort: float) -> None:
        self.threads, self.effort = 1, 1.0
        self._most_threads = max(1, min(cores, batch_size // _POSITIONS_PER_THREAD))
        self._most_effort = max(1.0, most_effort)
        self._rate = 0.0  # Samples a second, of one thread.
        self._load = 0.0

    def note_learning(self, samples: float, seconds: float) -> None:
        if samples:
            self._rate = samples / (seconds * self.threads)

    def plan(self, due: float, seconds: float) -> None:
        """For an iteration of this length, with so many samples to learn from."""
        if not self._rate or not seconds:
            return
        needed = due / (self._rate * seconds)
        self.threads = min(max(1, round(needed)), self._most_threads)
        self._load += (1 - _MEMORY) * (min(needed / self._most_threads, 2.0) - self._load)
        self.effort = min(max(1.0, self.effort * self._load**_HASTE), self._most_effort)
