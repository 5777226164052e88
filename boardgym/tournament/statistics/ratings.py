"""Bradley-Terry ratings on the Elo scale, with intervals that respect paired games and sweeps.

The ratings are Firth's ("Bias reduction of maximum likelihood estimates", 1993), which stay
finite after a sweep and, unlike those under a prior, do not pull a wide field together. Their
covariance is the sandwich estimator with blocks as clusters, so games that share an opening never
count as independent.
"""

import math
from collections.abc import Mapping
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from boardgym.tournament.statistics.comparisons import Comparisons, tallies

ELO_PER_LOGIT = 400 / np.log(10)
Z_95 = 1.959964
# A few blocks say little about their own spread, so the model's counts as this many more.
_ASSUMED_BLOCKS = 3
_UNLINKED_ELO = 1000.0  # The deviation, in the covariance, of groups that have never met.
_MOST_STEPS = 200
_FIXING_WEIGHT = 5_000_000  # In games, of the prior that holds two fixed ratings apart.


class Difference(NamedTuple):
    """One rating less another, in Elo, and its interval."""

    elo: float
    low: float
    high: float


class Ratings:
    """The entrants in `fixed` keep the differences between the Elos that it gives them.

    Attributes:
        elo: [entrants], with mean 0.
        covariance: [entrants, entrants]
        outscores: [i, j] is whether a chain of wins or draws leads from i to j. Without one,
            nothing limits how much weaker i may be.
    """

    def __init__(
        self,
        comparisons: Comparisons,
        entrants: int,
        seats: int = 2,
        fixed: Mapping[int, float] | None = None,
    ) -> None:
        from scipy.sparse.csgraph import shortest_path
        from scipy.special import expit

        points = tallies(comparisons, entrants)
        for (a, low), (b, high) in pairwise(sorted((fixed or {}).items(), key=lambda own: own[1])):
            gap = (high - low) / ELO_PER_LOGIT
            points[[a, b], [b, a]] += _FIXING_WEIGHT * expit([-gap, gap])
        # What is played k times over has k times the variance of k independent games.
        repeated = tallies(comparisons, entrants, comparisons.copies)
        meetings, repeated = points + points.T, repeated + repeated.T
        self.outscores = np.isfinite(shortest_path(points > 0, unweighted=True))
        linked = np.isfinite(shortest_path(meetings > 0, unweighted=True))
        groups = linked / linked.sum(1)
        # One who has not played is no part of the mean, unless nobody has.
        self._field = np.flatnonzero(meetings.any(1) | (not meetings.any())).tolist()

        skill = _fit(points, repeated, groups)
        self._pairs = first, second = np.nonzero(np.triu(meetings))
        chance = expit(skill[first] - skill[second])
        self._curvature = meetings[first, second] * chance * (1 - chance)
        self._slope = 1 - 2 * chance  # Of the logarithm of a pair's curvature, against its lead.
        self._inverse = _inverse(_weights(skill, meetings), groups)
        spread = _variance_of_points(comparisons, skill, repeated, seats)
        # With few upsets the data understate their own variance, so Firth's count towards it.
        copies = repeated / meetings.clip(1)
        spread += _information(_half_draws(skill, repeated, self._inverse) * copies)
        self.elo = ELO_PER_LOGIT * skill
        self.covariance = ELO_PER_LOGIT**2 * self._inverse @ spread @ self._inverse
        self.covariance += _UNLINKED_ELO**2 * (groups - 1 / entrants)

    def difference(self, a: int, b: int | None = None) -> Difference:
        """`a` less `b`, or less the mean, with a 95% interval. An end may be infinite."""
        if a == b:
            return Difference(0.0, 0.0, 0.0)
        others, contrast = self._field if b is None else [b], np.zeros(len(self.elo))
        contrast[others] = -1 / len(others)
        contrast[a] += 1
        lead = float(contrast @ self.elo)
        deviation = math.sqrt(max(0, contrast @ self.covariance @ contrast))
        skew = self._skew(contrast) / ELO_PER_LOGIT
        low = lead - margin_of(deviation, -skew) if self.outscores[a, others].all() else -math.inf
        high = lead + margin_of(deviation, skew) if self.outscores[others, a].all() else math.inf
        return Difference(lead, low, high)

    def _skew(self, contrast: np.ndarray) -> float:
        """How fast the logarithm of the information on a contrast grows with it, per logit."""
        shift = self._inverse @ contrast
        moved = shift[self._pairs[0]] - shift[self._pairs[1]]
        variance = max(contrast @ shift, 1e-100)
        return float((self._curvature * self._slope) @ moved**3 / variance**2)


def margin_of(deviation: float, skew: float) -> float:
    """From an estimate to one end of its interval. A positive `skew` means information grows.

    A lopsided result rests on a few upsets, whose count is about Poisson. So we take the count
    with this deviation and skew, and its exact interval. For many, that is the normal one.
    """
    from scipy.special import gammaincinv

    if abs(deviation * skew) < 1e-4:
        return Z_95 * deviation
    count = (deviation * skew) ** -2
    if skew > 0:
        return math.log(gammaincinv(count + 0.5, 0.975) / count) / skew
    count = max(count, 0.1)  # Below which the quantile underflows.
    return -math.log(gammaincinv(max(count - 0.5, count / 2), 0.025) / count) / -skew


def _weights(skill: np.ndarray, meetings: np.ndarray) -> np.ndarray:
    """[entrants, entrants] The variance of each pair's points, under the model."""
    from scipy.special import expit

    chance = expit(skill[:, None] - skill)
    return meetings * chance * chance.T


def _information(weights: np.ndarray) -> np.ndarray:
    return np.diag(weights.sum(1)) - weights


def _inverse(weights: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Of the information, which says nothing of the mean of each group that has met."""
    return np.linalg.inv(_information(weights) + groups) - groups


def _half_draws(skill: np.ndarray, repeated: np.ndarray, inverse: np.ndarray) -> np.ndarray:
    """Firth's correction: each side's points from as much of a drawn game as a pair's leverage."""
    own = np.diag(inverse)
    return _weights(skill, repeated) * (own[:, None] + own - 2 * inverse) / 2


def _fit(points: np.ndarray, repeated: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Ratings in logits, by Newton's method."""
    from scipy.special import expit, log_expit

    def likelihood(skill: np.ndarray, points: np.ndarray) -> float:
        return float((points * log_expit(skill[:, None] - skill)).sum())

    meetings, skill = points + points.T, np.zeros(len(points))
    for _ in range(_MOST_STEPS):
        inverse = _inverse(_weights(skill, meetings), groups)
        padded = points + _half_draws(skill, repeated, inverse)
        games = padded + padded.T
        surplus = (padded - games * expit(skill[:, None] - skill)).sum(1)
        step = np.linalg.solve(_information(_weights(skill, games)) + groups, surplus)
        while likelihood(skill + step, padded) < likelihood(skill, padded) - 1e-6:
            step /= 2
        skill += step
        if abs(step).max() < 1e-7:
            break
    return skill


def _variance_of_points(
    comparisons: Comparisons, skill: np.ndarray, repeated: np.ndarray, seats: int
) -> np.ndarray:
    """[entrants, entrants] As measured between blocks."""
    from scipy import sparse, special

    first, second, outcome, block, _ = comparisons
    surprise = outcome - special.expit(skill[first] - skill[second])
    blocks, cluster = np.unique(block, return_inverse=True)
    by_block = sparse.csr_array(
        (np.r_[surprise, -surprise], (np.r_[cluster, cluster], np.r_[first, second])),
        shape=(len(blocks), len(skill)),
    )
    freedom = max(0, len(blocks) - len(skill) + 1)
    expected = _information(_weights(skill, repeated))
    # The comparisons within one game of n seats are linked, which scales their variance by n / 2.
    assumed = _ASSUMED_BLOCKS * seats / 2 * expected
    measured = (by_block.T @ by_block).toarray() * len(blocks) * (freedom > 0)
    return (measured + assumed) / (freedom + _ASSUMED_BLOCKS)
