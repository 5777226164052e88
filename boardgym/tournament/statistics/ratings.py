"""Bradley-Terry ratings on the Elo scale, with intervals that respect paired games.

The ratings maximise the likelihood under a wide normal prior. Their covariance is the sandwich
estimator with blocks as clusters, so games that share an opening never count as independent.
"""

from typing import NamedTuple

import numpy as np

from boardgym.tournament.statistics.comparisons import Comparisons, tallies

ELO_PER_LOGIT = 400 / np.log(10)
PRIOR_ELO = 1000.0
Z_95 = 1.959964
# With few or no upsets the data understate their own variance, so in every direction we add that
# of one more upset, or what the model expects if that is less.
_UPSET_VARIANCE = 1.0
# A few blocks say little about their own spread, so the model's counts as this many more.
_ASSUMED_BLOCKS = 3


class Difference(NamedTuple):
    """One rating less another, in Elo, and its interval."""

    elo: float
    low: float
    high: float


class Ratings(NamedTuple):
    """Elo, and its covariance [entrants, entrants]."""

    elo: np.ndarray
    covariance: np.ndarray

    @property
    def margins(self) -> np.ndarray:
        """Half of each 95% interval."""
        return Z_95 * np.sqrt(np.diag(self.covariance).clip(0))

    def anchored(self, anchor: int) -> "Ratings":
        """Every rating less the anchor's."""
        shared = self.covariance[anchor]
        covariance = (self.covariance - shared) - (shared[:, None] - shared[anchor])
        return Ratings(self.elo - self.elo[anchor], covariance)

    def difference(self, a: int, b: int) -> Difference:
        """The errors that the two share, such as that of the field's mean, cancel."""
        variance = self.covariance[a, a] + self.covariance[b, b] - 2 * self.covariance[a, b]
        lead, margin = self.elo[a] - self.elo[b], Z_95 * np.sqrt(max(0, variance))
        return Difference(float(lead), float(lead - margin), float(lead + margin))


def rate(comparisons: Comparisons, entrants: int, seats: int = 2) -> Ratings:
    """Elo with mean 0."""
    from scipy import optimize, sparse, special

    points = tallies(comparisons, entrants)
    meetings = points + points.T
    precision = (ELO_PER_LOGIT / PRIOR_ELO) ** 2
    prior = precision * np.eye(entrants)

    def loss(skill: np.ndarray) -> tuple[float, np.ndarray]:
        lead = skill[:, None] - skill
        value = precision * skill @ skill / 2 - (points * special.log_expit(lead)).sum()
        return value, precision * skill + (meetings * special.expit(lead) - points).sum(1)

    def information(skill: np.ndarray, meetings: np.ndarray = meetings) -> np.ndarray:
        chance = special.expit(skill[:, None] - skill)
        weights = meetings * chance * (1 - chance)
        return np.diag(weights.sum(1)) - weights

    skill = optimize.minimize(
        loss,
        np.zeros(entrants),
        method="trust-exact",
        jac=True,
        hess=lambda skill: information(skill) + prior,
        options={"gtol": 1e-8},
    ).x

    first, second, outcome, block, copies = comparisons
    surprise = outcome - special.expit(skill[first] - skill[second])
    blocks, cluster = np.unique(block, return_inverse=True)
    by_block = sparse.csr_array(
        (np.r_[surprise, -surprise], (np.r_[cluster, cluster], np.r_[first, second])),
        shape=(len(blocks), entrants),
    )
    freedom = max(0, len(blocks) - entrants + 1)
    # What is played k times over has k times the variance of k independent games.
    repeated = tallies(comparisons, entrants, copies)
    expected = information(skill, repeated + repeated.T)
    # The comparisons within one game of n seats are linked, which scales their variance by n / 2.
    assumed = _ASSUMED_BLOCKS * seats / 2 * expected
    measured = (by_block.T @ by_block).toarray() * len(blocks) * (freedom > 0)
    observed = (measured + assumed) / (freedom + _ASSUMED_BLOCKS)
    sizes, directions = np.linalg.eigh(expected)
    upset = _UPSET_VARIANCE * (repeated.sum() / max(1, points.sum())) ** 2
    unseen = directions * np.clip(sizes, 0, upset) @ directions.T
    centred = (np.eye(entrants) - 1 / entrants) @ np.linalg.inv(information(skill) + prior)
    covariance = centred @ (observed + unseen + prior) @ centred.T
    return Ratings(ELO_PER_LOGIT * (skill - skill.mean()), ELO_PER_LOGIT**2 * covariance)
