"""A test that may be read after every pair of games.

It is the betting confidence sequence of Waudby-Smith and Ramdas ("Estimating means of bounded
random variables by betting", 2024). Against each mean score, gamblers stake fixed shares of
their wealth on the next score being higher, and others on its being lower. If that mean is the
true one the bets are fair, so by Ville's inequality either group's wealth ever grows 2 / error
times with a chance of at most error / 2. The interval holds the means against which neither has.
Nothing is assumed about draws, or about how a pair's games are linked.
"""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from boardgym.tournament.statistics.ratings import ELO_PER_LOGIT, Difference

FIRST, SECOND, EVEN, UNDECIDED = "first", "second", "even", "undecided"
_GAMBLERS, _BOLDEST = 8, 0.95
_LEAST = 1e-12
_SIMULATED_SCORES = 50_000


def expected_score(elo: float) -> float:
    return 1 / (1 + math.exp(-elo / ELO_PER_LOGIT))


def _elo(score: float) -> float:
    if not 0 < score < 1:
        return math.copysign(math.inf, score - 0.5)
    return float(ELO_PER_LOGIT * math.log(score / (1 - score)))


def _mean(scores: np.ndarray, counts: np.ndarray) -> float:
    """As if there were a tenth of a drawn pair too, which keeps a clean sweep finite."""
    return float((scores @ counts + 0.05) / (counts.sum() + 0.1))


class SequentialTest:
    """
    Attributes:
        verdict: UNDECIDED until the interval excludes 0 or lies within the margin.
        count: How many scores it has taken.
    """

    def __init__(self, margin: float, error: float) -> None:
        self.verdict, self.count = UNDECIDED, 0
        edge = expected_score(margin)
        # The most timid stake is the best one for a lead of `margin` under the most noise.
        self._stakes = np.geomspace(min(2 * edge - 1, 0.25), _BOLDEST, _GAMBLERS)
        self._goal = _GAMBLERS * 2 / error
        # That first scores over half, that second does, and that each is within the margin.
        self._means = np.array([0.5, 0.5, 1 - edge, 1 - edge])
        self._log_wealth = np.zeros((4, _GAMBLERS))
        self._seen = Counter[float]()

    def add(self, scores: Sequence[float] | np.ndarray) -> None:
        """Take the first agent's scores, from 0 to 1, as far as the one that decides."""
        own = np.asarray(scores, float)
        sides = np.column_stack([own, 1 - own, own, 1 - own])
        log_wealth = self._log_wealth + self._log_gains(sides, self._means).cumsum(0)
        first, second, above, below = self._has_won(log_wealth).T
        decided = first | second | (above & below)
        last = int(decided.argmax()) if decided.any() else len(own) - 1
        if decided[last]:
            self.verdict = FIRST if first[last] else SECOND if second[last] else EVEN
        self._log_wealth, self.count = log_wealth[last], self.count + last + 1
        self._seen.update(own[: last + 1].tolist())

    def interval(self) -> tuple[float, float]:
        """Of first less second, in Elo. After a clean sweep one end is infinite."""
        scores, counts = np.array(list(self._seen)), np.array(list(self._seen.values()))
        return _elo(self._lowest(scores, counts)), _elo(1 - self._lowest(1 - scores, counts))

    def difference(self) -> Difference:
        scores, counts = np.array(list(self._seen)), np.array(list(self._seen.values()))
        if self.verdict == FIRST:
            mean = self._unflattered(scores, counts)
        elif self.verdict == SECOND:
            mean = 1 - self._unflattered(1 - scores, counts)
        else:
            mean = _mean(scores, counts)
        low, high = self.interval()
        return Difference(min(max(_elo(mean), low), high), low, high)

    def _unflattered(self, scores: np.ndarray, counts: np.ndarray) -> float:
        """The winner's true mean score, as likely too high as too low.

        Its own mean flatters it, as the match stopped on a lucky run. So we find, by simulation,
        the mean at which half of all matches would have been won sooner or by more: the
        median-unbiased estimate under the stagewise ordering (Jennison and Turnbull, 2000).
        """
        from scipy.special import softmax

        own_wealth = np.logaddexp.reduce(counts @ self._log_gains(scores, 0.5))
        # A quarter of each plain result, so that even a sweep could have gone otherwise.
        values, weights = np.r_[scores, 0, 0.5, 1], np.r_[counts, 0.25, 0.25, 0.25]
        order = np.argsort(values, kind="stable")
        values, weights = values[order], weights[order]
        gains = self._log_gains(values, 0.5)
        matches = min(max(_SIMULATED_SCORES // self.count, 50), 1000)
        luck = np.random.default_rng(0).random((self.count, matches))
        low, high = -20.0, 20.0  # The tilt, which moves the mean and keeps the scores' pattern.
        for _ in range(14):
            chances = softmax(np.log(weights) + (tilt := (low + high) / 2) * values)
            drawn = np.searchsorted(chances.cumsum()[:-1], luck)
            wealth = np.exp(gains[drawn].cumsum(0).clip(max=100)).sum(-1)
            last = np.sign((np.log(wealth[-1] + 1e-300) - own_wealth).round(9))
            ahead = np.where((wealth[:-1] >= self._goal).any(0), 1, last)
            low, high = (low, tilt) if ahead.mean() > 0 else (tilt, high)
        return min(float(chances @ values), _mean(scores, counts))

    def _log_gains(self, scores: np.ndarray, means: np.ndarray | float) -> np.ndarray:
        """[..., gamblers] From betting that scores are above their means."""
        return np.log1p((scores / means - 1)[..., None] * self._stakes)

    def _has_won(self, log_wealth: np.ndarray) -> np.ndarray:
        return np.logaddexp.reduce(log_wealth, -1) >= math.log(self._goal)

    def _lowest(self, scores: np.ndarray, counts: np.ndarray) -> float:
        """The highest mean that is ruled out as too low. Wealth falls as the mean rises."""
        from scipy import optimize

        def surplus(mean: float) -> float:
            log_wealth = counts @ self._log_gains(scores, mean)
            return float(np.logaddexp.reduce(log_wealth)) - math.log(self._goal)

        return 0.0 if surplus(_LEAST) <= 0 else optimize.brentq(surplus, _LEAST, 1, xtol=1e-15)
