"""How much stronger one learner is than another, from the games between their final agents.

Every seed of one side meets every seed of the other. The lead is the Elo of the mean score over
those pairs of seeds. Three things make the lead uncertain: which seeds the first side drew, which
seeds the second side drew, and the luck of the games. A two-way analysis of variance with random
effects tells the three apart.

The interval is that of Korn and Graubard (1998) for a proportion. It turns the variance into the
number of independent games that would be as informative.

In this module, `means` is [seeds of the first side, seeds of the second], and holds the first
side's mean score for each pair of seeds. A block is one opening, played from every seat.
"""

import math
from collections import defaultdict
from collections.abc import Hashable, Sequence

import numpy as np

from boardgym.tournament.ratings import ELO_PER_LOGIT, Z_95, Difference

Scores = Sequence[tuple[float, Hashable]]  # For each block, the first side's score and the opening.
NO_GAMES = Difference(math.nan, -math.inf, math.inf)
# A few blocks say little about their own spread. So the measured spread is averaged with that of
# independent games, which gets the weight of this many blocks.
_ASSUMED_BLOCKS = 3
# Near a sweep, seeds that differ greatly all score about the same, so their spread is hidden.
# There, one seed counts for no more than this many games.
_GAMES_PER_SEED_IN_A_SWEEP = 10
_SWEEP_EXPONENT = 8  # How quickly that limit fades: at a score of 75%, under 1% of it is left.


def lead_over_seeds(grid: Sequence[Sequence[Scores]]) -> Difference:
    """Return the lead in Elo, with a 95% interval. After a sweep, one end is infinite.

    Args:
        grid: [i][j] holds the blocks between seed i of the first side and seed j of the second.
            A side of one agent is taken as fixed, like a baseline, and not as a sample of seeds.
    """
    from scipy.special import betaincinv, logit, stdtrit

    means = np.array([[np.mean([score for score, _ in pair]) for pair in row] for row in grid])
    score = float(means.mean())
    blocks = sum(len(pair) for row in grid for pair in row)
    finite_score = (2 * blocks * score + 0.5) / (2 * blocks + 1)  # With one more drawn game.
    variance_of_a_game = finite_score * (1 - finite_score)

    variance, freedom = _variance(means, *_luck(grid, means, variance_of_a_game))
    games = variance_of_a_game / variance * (Z_95 / stdtrit(freedom, 0.975)) ** 2
    # Near a sweep, allow for the spread between seeds that the scores cannot show.
    hidden = sum(1 / seeds for seeds in means.shape if seeds > 1) / _GAMES_PER_SEED_IN_A_SWEEP
    games = 1 / (1 / games + hidden * (2 * score - 1) ** _SWEEP_EXPONENT)

    # This is Jeffreys's interval. After a sweep, it is widened to reach the score of 0 or 1.
    low, high = betaincinv(games * score + 0.5, games * (1 - score) + 0.5, [0.025, 0.975])
    estimate = finite_score if score in (0, 1) else score
    shares = [estimate, min(low, score, estimate), max(high, score, estimate)]
    return Difference(*(round(float(elo), 2) + 0.0 for elo in ELO_PER_LOGIT * logit(shares)))


def _variance(means: np.ndarray, luck: float, freedom_of_luck: int) -> tuple[float, float]:
    """Return the variance of the mean score, and its degrees of freedom."""
    # What the seeds' own strengths do not explain is luck, or a cycle among the seeds.
    interplay = 0.0
    freedom = (means.shape[0] - 1) * (means.shape[1] - 1)
    if freedom:
        interplay = float(((means - _additive(means)) ** 2).sum()) / freedom / means.size
    noise = max(interplay, luck)
    sides = [seeds for seeds in (means.mean(1), means.mean(0)) if seeds.size > 1]
    if not sides:
        return noise, freedom_of_luck
    # Each side's spread has the noise in it, and the noise must count only once.
    spreads = [float(seeds.var(ddof=1)) / seeds.size for seeds in sides]
    variance = noise + sum(max(0.0, spread - noise) for spread in spreads)
    # Use Satterthwaite's degrees of freedom, within what the side with fewer seeds supports.
    doubt = sum(spread**2 / (seeds.size - 1) for spread, seeds in zip(spreads, sides))
    fewest = min(seeds.size for seeds in sides) - 1
    return variance, float(np.clip(variance**2 / max(doubt, 1e-300), fewest, fewest * len(sides)))


def _additive(means: np.ndarray) -> np.ndarray:
    """Return what `means` would be if each seed added a fixed amount to its side's score."""
    return means.mean(1, keepdims=True) + means.mean(0) - means.mean()


def _luck(
    grid: Sequence[Sequence[Scores]], means: np.ndarray, variance_of_a_game: float
) -> tuple[float, int]:
    """Return the variance that the games add to the mean score, and its degrees of freedom.

    Blocks with the same opening count as one, because similar agents play them alike.
    """
    expected = _additive(means)
    surprises: dict[Hashable, float] = defaultdict(float)
    blocks = 0
    for (i, j), mean in np.ndenumerate(expected):
        for score, opening in grid[i][j]:
            surprises[opening] += (score - mean) / len(grid[i][j]) / means.size
            blocks += 1
    freedom = blocks - sum(means.shape) + 1
    measured = sum(surprise**2 for surprise in surprises.values()) * blocks / max(1, freedom)
    weight = min(freedom, len(surprises) - 1)
    assumed = variance_of_a_game / (2 * len(surprises))
    if means.mean() in (0, 1):  # A sweep has no spread to measure.
        measured = assumed
    total = weight + _ASSUMED_BLOCKS
    return (weight * measured + _ASSUMED_BLOCKS * assumed) / total, total


def mean_rating(ratings: Sequence[Difference]) -> Difference:
    """Return the mean of the ratings of a learner's seeds.

    The interval covers both the spread between the seeds and the uncertainty of each rating.
    """
    from scipy.special import stdtrit

    elos, lows, highs = np.array(ratings).T
    count = len(elos)
    spread = stdtrit(count - 1, 0.975) * elos.std(ddof=1) / count**0.5 if count > 1 else 0.0
    below = np.hypot(spread, np.linalg.norm(elos - lows) / count)
    above = np.hypot(spread, np.linalg.norm(elos - highs) / count)
    mean = float(elos.mean())
    return Difference(mean, mean - float(below), mean + float(above))
