"""Bradley-Terry ratings on the Elo scale, with intervals that respect paired games.

The ratings maximise the likelihood under a wide normal prior. Their covariance is the sandwich
estimator with blocks as clusters, so games that share an opening never count as independent.
"""

from typing import NamedTuple

import numpy as np

ELO_PER_LOGIT = 400 / np.log(10)
PRIOR_ELO = 1000.0
# With few or no upsets the data understate their own variance, so in every direction we add that
# of one more upset, or what the model expects if that is less.
_UPSET_VARIANCE = 1.0
# A few blocks say little about their own spread, so the model's counts as this many more.
_ASSUMED_BLOCKS = 3


class Comparisons(NamedTuple):
    """Entrant `first` scored `outcome` (1, 0.5 or 0) against `second`, in a game of `block`."""

    first: np.ndarray
    second: np.ndarray
    outcome: np.ndarray
    block: np.ndarray


class Ratings(NamedTuple):
    elo: np.ndarray
    low: np.ndarray
    high: np.ndarray


def tallies(comparisons: Comparisons, entrants: int) -> np.ndarray:
    """[i, j] is what i scored against j."""
    first, second, outcome, _ = comparisons
    points = np.zeros((entrants, entrants))
    np.add.at(points, (first, second), outcome)
    np.add.at(points, (second, first), 1 - outcome)
    return points


def rate(comparisons: Comparisons, entrants: int, seats: int = 2) -> Ratings:
    """Elo with mean 0, and 95% intervals."""
    from scipy import optimize, sparse, special

    points = tallies(comparisons, entrants)
    meetings = points + points.T
    precision = (ELO_PER_LOGIT / PRIOR_ELO) ** 2
    prior = precision * np.eye(entrants)

    def loss(skill: np.ndarray) -> tuple[float, np.ndarray]:
        lead = skill[:, None] - skill
        value = precision * skill @ skill / 2 - (points * special.log_expit(lead)).sum()
        return value, precision * skill + (meetings * special.expit(lead) - points).sum(1)

    def information(skill: np.ndarray) -> np.ndarray:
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

    first, second, outcome, block = comparisons
    surprise = outcome - special.expit(skill[first] - skill[second])
    blocks, cluster = np.unique(block, return_inverse=True)
    by_block = sparse.csr_array(
        (np.r_[surprise, -surprise], (np.r_[cluster, cluster], np.r_[first, second])),
        shape=(len(blocks), entrants),
    )
    freedom = max(0, len(blocks) - entrants + 1)
    # The comparisons within one game of n seats are linked, which scales their variance by n / 2.
    assumed = _ASSUMED_BLOCKS * seats / 2 * information(skill)
    measured = (by_block.T @ by_block).toarray() * len(blocks) * (freedom > 0)
    observed = (measured + assumed) / (freedom + _ASSUMED_BLOCKS)
    sizes, directions = np.linalg.eigh(information(skill))
    unseen = directions * np.clip(sizes, 0, _UPSET_VARIANCE) @ directions.T
    centred = (np.eye(entrants) - 1 / entrants) @ np.linalg.inv(information(skill) + prior)
    spread = np.sqrt(np.diag(centred @ (observed + unseen + prior) @ centred.T))
    elo, margin = skill - skill.mean(), special.ndtri(0.975) * spread
    return Ratings(*(ELO_PER_LOGIT * value for value in (elo, elo - margin, elo + margin)))
