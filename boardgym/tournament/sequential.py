"""The stopping rule of a match: a test that may be read after every pair of games.

It is the betting confidence sequence of Waudby-Smith and Ramdas ("Estimating means of bounded
random variables by betting", 2024). To test a supposed mean score, one group of gamblers keeps
betting that the next score is higher, and another group that it is lower. Each gambler stakes a
fixed share of their wealth.

If the supposed mean is the true one, the bets are fair. By Ville's inequality, the chance that a
group's wealth ever grows by a factor of 2 / error is then at most error / 2. So a mean is ruled out
once either group has gained that much, and the interval holds the means that are not ruled out.

The test assumes nothing about draws, or about how the games of one pair are linked.
"""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from boardgym.tournament.ratings import ELO_PER_LOGIT, Difference

FIRST = "first"
SECOND = "second"
EVEN = "even"
UNDECIDED = "undecided"

_GAMBLERS = 8  # In each group.
_BOLDEST_STAKE = 0.95
_LOWEST_MEAN = 1e-12
_SIMULATED_SCORES = 50_000


def expected_score(elo: float) -> float:
    """Return the mean score, from 0 to 1, of an agent that leads by this many Elo."""
    return 1 / (1 + math.exp(-elo / ELO_PER_LOGIT))


def _elo(score: float) -> float:
    if not 0 < score < 1:
        return math.copysign(math.inf, score - 0.5)
    return float(ELO_PER_LOGIT * math.log(score / (1 - score)))


def _mean(scores: np.ndarray, counts: np.ndarray) -> float:
    """Return the mean score, with a tenth of a drawn pair added to keep a sweep's Elo finite."""
    return float((scores @ counts + 0.05) / (counts.sum() + 0.1))


class SequentialTest:
    """Takes the first agent's scores until it can give a verdict.

    Attributes:
        verdict: UNDECIDED until the interval excludes 0 or lies within the margin.
        count: How many scores the test has taken.
    """

    def __init__(self, margin: float, error: float) -> None:
        self.verdict = UNDECIDED
        self.count = 0
        edge = expected_score(margin)
        # The most timid stake is the best one for a lead of `margin` with the noisiest scores.
        self._stakes = np.geomspace(min(2 * edge - 1, 0.25), _BOLDEST_STAKE, _GAMBLERS)
        self._goal = _GAMBLERS * 2 / error  # The wealth at which a group has won.
        # A verdict needs only four groups. They bet that the first agent scores over half, that the
        # second does, that the first is less than `margin` behind, and that the second is.
        self._means = np.array([0.5, 0.5, 1 - edge, 1 - edge])
        self._log_wealth = np.zeros((4, _GAMBLERS))
        self._seen = Counter[float]()

    def add(self, scores: Sequence[float] | np.ndarray) -> None:
        """Take the first agent's scores, each from 0 to 1, up to the one that decides the test."""
        scores = np.asarray(scores, float)
        by_group = np.column_stack([scores, 1 - scores, scores, 1 - scores])
        # [scores, groups, gamblers]
        log_wealth = self._log_wealth + self._log_gains(by_group, self._means).cumsum(0)
        first_leads, second_leads, first_is_close, second_is_close = self._has_won(log_wealth).T
        decided = first_leads | second_leads | (first_is_close & second_is_close)
        last = int(decided.argmax()) if decided.any() else len(scores) - 1
        if first_leads[last]:
            self.verdict = FIRST
        elif second_leads[last]:
            self.verdict = SECOND
        elif decided[last]:
            self.verdict = EVEN
        self._log_wealth = log_wealth[last]
        self.count += last + 1
        self._seen.update(scores[: last + 1].tolist())

    def interval(self) -> tuple[float, float]:
        """Return the interval of the first agent's lead in Elo. An end may be infinite."""
        scores, counts = self._tally()
        return _elo(self._lowest(scores, counts)), _elo(1 - self._lowest(1 - scores, counts))

    def difference(self) -> Difference:
        """Return the first agent's lead in Elo, with its interval."""
        scores, counts = self._tally()
        if self.verdict == FIRST:
            mean = self._unbiased_mean(scores, counts)
        elif self.verdict == SECOND:
            mean = 1 - self._unbiased_mean(1 - scores, counts)
        else:
            mean = _mean(scores, counts)
        low, high = self.interval()
        return Difference(min(max(_elo(mean), low), high), low, high)

    def _tally(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the distinct scores so far, and how often each has come."""
        return np.array(list(self._seen)), np.array(list(self._seen.values()))

    def _unbiased_mean(self, scores: np.ndarray, counts: np.ndarray) -> float:
        """Estimate the winner's true mean score, so that it is as often too high as too low.

        The winner's observed mean is too high, because a match tends to stop on a lucky run. So
        this simulates matches, and finds the true mean at which half of them would have been won
        sooner or by more. That is the median-unbiased estimate under the stagewise ordering
        (Jennison and Turnbull, 2000).
        """
        from scipy.special import softmax

        real_log_wealth = np.logaddexp.reduce(counts @ self._log_gains(scores, 0.5))
        # Add a quarter of a loss, a draw and a win, so that even a sweep could have gone otherwise.
        values = np.r_[scores, 0, 0.5, 1]
        weights = np.r_[counts, 0.25, 0.25, 0.25]
        order = np.argsort(values, kind="stable")
        values = values[order]
        weights = weights[order]
        gains = self._log_gains(values, 0.5)
        matches = min(max(_SIMULATED_SCORES // self.count, 50), 1000)
        luck = np.random.default_rng(0).random((self.count, matches))
        # Bisect on an exponential tilt, which moves the mean but keeps the pattern of the scores.
        low = -20.0
        high = 20.0
        for _ in range(14):
            tilt = (low + high) / 2
            chances = softmax(np.log(weights) + tilt * values)
            drawn = np.searchsorted(chances.cumsum()[:-1], luck)
            wealth = np.exp(gains[drawn].cumsum(0).clip(max=100)).sum(-1)  # [scores, matches]
            won_sooner = (wealth[:-1] >= self._goal).any(0)
            by_more = np.sign((np.log(wealth[-1] + 1e-300) - real_log_wealth).round(9))
            if np.where(won_sooner, 1, by_more).mean() > 0:
                high = tilt
            else:
                low = tilt
        return min(float(chances @ values), _mean(scores, counts))

    def _log_gains(self, scores: np.ndarray, means: np.ndarray | float) -> np.ndarray:
        """Return [..., gamblers]: the log of each one's gain from betting on scores above means."""
        return np.log1p((scores / means - 1)[..., None] * self._stakes)

    def _has_won(self, log_wealth: np.ndarray) -> np.ndarray:
        return np.logaddexp.reduce(log_wealth, -1) >= math.log(self._goal)

    def _lowest(self, scores: np.ndarray, counts: np.ndarray) -> float:
        """Return the low end of the interval of the mean score.

        The gamblers' wealth falls as the supposed mean rises, so that end is where wealth meets the
        goal.
        """
        from scipy import optimize

        def surplus(mean: float) -> float:
            log_wealth = counts @ self._log_gains(scores, mean)
            return float(np.logaddexp.reduce(log_wealth)) - math.log(self._goal)

        return (
            0.0
            if surplus(_LOWEST_MEAN) <= 0
            else optimize.brentq(surplus, _LOWEST_MEAN, 1, xtol=1e-15)
        )
