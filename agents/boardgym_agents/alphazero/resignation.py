"""The resignation check of AlphaGo Zero (Silver and others, 2017)."""

from collections import Counter

MAX_FALSE_RESIGNATIONS = 0.05
_GAMES_PER_CHECK = 40


class Resignation:
    """One game in ten is played out. If too many hopeless players recover, the threshold falls."""

    def __init__(self, highest: float) -> None:
        self.threshold = self._highest = highest
        self._counts = Counter[str]()

    def check(self, work: Counter[str]) -> dict[str, float]:
        """Take in self-play's counts. Returns metrics."""
        self._counts += work
        if self._counts["resignation_checks"] < _GAMES_PER_CHECK:
            return {}
        share = self._counts["false_resignations"] / self._counts["resignation_checks"]
        self._counts.clear()
        factor = 0.5 if share > MAX_FALSE_RESIGNATIONS else 1.25
        self.threshold = min(factor * self.threshold, self._highest)
        return {"resign/false_positives": share, "resign/threshold": self.threshold}
