"""Bradley-Terry ratings on the Elo scale, with intervals that allow for paired games and sweeps.

1. `compare_seats` turns games of any number of seats into results between two entrants.
2. `_fit` finds the ratings, with the correction of Firth ("Bias reduction of maximum likelihood
   estimates", 1993). Such ratings stay finite after a sweep. Unlike ratings under a prior, they do
   not pull a wide field together.
3. `Ratings` estimates their covariance by the sandwich estimator, with blocks as clusters. So games
   that share an opening never count as independent.
4. `margin_of` turns a deviation into an interval, which is lopsided if it rests on a few upsets.

In this module, a *skill* is a rating in logits, and a win gives 1 *point* and a draw half a point.
Unless a docstring says otherwise, a matrix has the shape [entrants, entrants].
"""

import math
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from itertools import combinations, pairwise
from typing import NamedTuple

import numpy as np

from boardgym.tournament.played import PlayedGame, distinct_games

ELO_PER_LOGIT = 400 / np.log(10)
Z_95 = 1.959964
# A few blocks say little about their own spread. So the measured variance is averaged with the
# model's variance, which gets the weight of this many blocks.
_ASSUMED_BLOCKS = 3
_UNLINKED_ELO = 1000.0  # The assumed deviation between groups of entrants that have never met.
_MOST_STEPS = 200
_FIXING_GAMES = 5_000_000  # This many imaginary games hold two fixed ratings apart.


class PairResults(NamedTuple):
    """Results between two entrants. Every field has the shape [results].

    Attributes:
        first, second: The numbers of the two entrants.
        outcome: What `first` scored: 1, 0.5 or 0.
        block: The block that the result comes from. Blocks that repeat each other move for move
            have the same number.
        copies: How many blocks have that number.
    """

    first: np.ndarray
    second: np.ndarray
    outcome: np.ndarray
    block: np.ndarray
    copies: np.ndarray | int = 1


def by_seat(games: Sequence[PlayedGame], key: str, seats: int) -> np.ndarray:
    """Return the attribute `key` of each game, as [games, seats]."""
    return np.array([getattr(played, key) for played in games]).reshape(-1, seats)


def entrants_of(games: Sequence[PlayedGame], names: Sequence[str], seats: int) -> np.ndarray:
    """Return [games, seats]: the index in `names` of the agent in each seat."""
    numbers = {name: number for number, name in enumerate(names)}
    seated = [numbers[agent] for played in games for agent in played.agents]
    return np.array(seated, int).reshape(-1, seats)


def offenders_of(games: Sequence[PlayedGame]) -> np.ndarray:
    """Return [games]: the seat that forfeited, or -1."""
    return np.array([played.forfeit.seat if played.forfeit else -1 for played in games], int)


def compare_seats(games: Sequence[PlayedGame], names: Sequence[str], seats: int) -> PairResults:
    """Compare the scores of every two seats that different entrants hold.

    After a forfeit the board does not count. The offender loses to each other seat, and the other
    seats are not compared with each other.
    """
    entrant = entrants_of(games, names, seats)
    scores = by_seat(games, "scores", seats)
    offender = offenders_of(games)
    is_finished = offender < 0
    block, copies = _distinct_blocks(games)
    parts = []
    for a, b in combinations(range(seats), 2):
        by_score = (1 + np.sign(scores[:, a] - scores[:, b])) / 2
        outcome = np.where(is_finished, by_score, offender == b)
        is_decided = is_finished | (offender == a) | (offender == b)
        counts = is_decided & (entrant[:, a] != entrant[:, b])
        columns = entrant[:, a], entrant[:, b], outcome, block, copies
        parts.append([values[counts] for values in columns])
    return PairResults(*map(np.concatenate, zip(*parts)))


def score_of_first(games: Sequence[PlayedGame], names: tuple[str, str]) -> float:
    """Return the mean result, from 0 to 1, of the first of the two agents in these games."""
    results = compare_seats(games, names, len(games[0].agents))
    if not results.first.size:
        return 0.5
    return float(np.where(results.first == 0, results.outcome, 1 - results.outcome).mean())


def _distinct_blocks(games: Sequence[PlayedGame]) -> tuple[np.ndarray, np.ndarray]:
    """Return two arrays [games]: the first block that equals the game's block, and how many do."""
    blocks = defaultdict(list)
    for played in games:
        blocks[played.block].append(played)
    first_with_key: dict[object, int] = {}
    original_of = {
        block: first_with_key.setdefault(distinct_games(its_games), block)
        for block, its_games in blocks.items()
    }
    copies = Counter(original_of.values())
    originals = [original_of[played.block] for played in games]
    return np.array(originals, int), np.array([copies[block] for block in originals], int)


def tallies(results: PairResults, entrants: int, weights: np.ndarray | int = 1) -> np.ndarray:
    """Return a matrix in which [i, j] is the points that entrant i scored against entrant j."""
    first, second, outcome, *_ = results
    points = np.zeros((entrants, entrants))
    np.add.at(points, (first, second), outcome * weights)
    np.add.at(points, (second, first), (1 - outcome) * weights)
    return points


class Difference(NamedTuple):
    """One rating minus another, in Elo, and the ends of its interval."""

    elo: float
    low: float
    high: float


class Ratings:
    """The ratings that fit some results.

    Args:
        fixed: Elos by entrant. These entrants keep the differences between those Elos.

    Attributes:
        elo: [entrants]. The mean is 0.
        covariance: The covariance of `elo`.
        outscores: [i, j] is whether a chain of wins or draws leads from i to j. Without such a
            chain, no game limits how much weaker i may be than j.
    """

    def __init__(
        self,
        results: PairResults,
        entrants: int,
        seats: int = 2,
        fixed: Mapping[int, float] | None = None,
    ) -> None:
        from scipy.sparse.csgraph import shortest_path
        from scipy.special import expit

        points = tallies(results, entrants) + _points_that_fix(fixed or {}, entrants)
        meetings = points + points.T
        # A game that is played k times over has k times the variance of k independent games. So
        # `repeated` counts each meeting once for every copy of its block.
        repeated_points = tallies(results, entrants, results.copies)
        repeated = repeated_points + repeated_points.T
        self.outscores = np.isfinite(shortest_path(points > 0, unweighted=True))
        # Entrants that are linked by games form a group. `groups` averages over each group.
        linked = np.isfinite(shortest_path(meetings > 0, unweighted=True))
        groups = linked / linked.sum(1)
        # The mean rating leaves out entrants that have not played, unless nobody has played.
        self._field = np.flatnonzero(meetings.any(1) | (not meetings.any())).tolist()

        skill = _fit(points, repeated, groups)
        self.elo = ELO_PER_LOGIT * skill

        self._inverse = _inverse(_weights(skill, meetings), groups)
        spread = _variance_of_points(results, skill, repeated, seats)
        # With few upsets the results understate their own variance, so Firth's draws add to it.
        copies = repeated / meetings.clip(1)
        spread += _information(_half_draws(skill, repeated, self._inverse) * copies)
        self.covariance = ELO_PER_LOGIT**2 * self._inverse @ spread @ self._inverse
        self.covariance += _UNLINKED_ELO**2 * (groups - 1 / entrants)

        # `_skew` needs these, for each pair of entrants that has met.
        first, second = np.nonzero(np.triu(meetings))
        chance = expit(skill[first] - skill[second])
        self._pairs = first, second
        self._curvature = meetings[first, second] * chance * (1 - chance)
        self._slope = 1 - 2 * chance  # The derivative of log(curvature) by the pair's lead.

    def difference(self, a: int, b: int | None = None) -> Difference:
        """Return a's rating minus b's, or minus the mean. The interval may have infinite ends."""
        if a == b:
            return Difference(0.0, 0.0, 0.0)
        others = self._field if b is None else [b]
        contrast = np.zeros(len(self.elo))  # The weight of each rating in the difference.
        contrast[others] = -1 / len(others)
        contrast[a] += 1
        lead = float(contrast @ self.elo)
        deviation = math.sqrt(max(0, contrast @ self.covariance @ contrast))
        skew = self._skew(contrast) / ELO_PER_LOGIT
        low = lead - margin_of(deviation, -skew) if self.outscores[a, others].all() else -math.inf
        high = lead + margin_of(deviation, skew) if self.outscores[others, a].all() else math.inf
        return Difference(lead, low, high)

    def _skew(self, contrast: np.ndarray) -> float:
        """Return how fast the logarithm of the information on a contrast grows, per logit."""
        shift = self._inverse @ contrast
        moved = shift[self._pairs[0]] - shift[self._pairs[1]]
        variance = max(contrast @ shift, 1e-100)
        return float((self._curvature * self._slope) @ moved**3 / variance**2)


def margin_of(deviation: float, skew: float) -> float:
    """Return the distance from an estimate to one end of its 95% interval.

    A lopsided result rests on a few upsets, and their count is roughly Poisson. So this finds the
    count that has this deviation and skew, and uses that count's exact interval. For a large count,
    the exact interval is the usual normal one.

    Args:
        skew: It is positive if the information grows towards this end of the interval.
    """
    from scipy.special import gammaincinv

    if abs(deviation * skew) < 1e-4:
        return Z_95 * deviation
    count = (deviation * skew) ** -2
    if skew > 0:
        return math.log(gammaincinv(count + 0.5, 0.975) / count) / skew
    count = max(count, 0.1)  # For a smaller count, the quantile underflows.
    return -math.log(gammaincinv(max(count - 0.5, count / 2), 0.025) / count) / -skew


def _points_that_fix(elos: Mapping[int, float], entrants: int) -> np.ndarray:
    """Return the points of imaginary games that hold these entrants as far apart as their Elos."""
    from scipy.special import expit

    points = np.zeros((entrants, entrants))
    for weaker, stronger in pairwise(sorted(elos, key=elos.__getitem__)):
        gap = (elos[stronger] - elos[weaker]) / ELO_PER_LOGIT
        points[weaker, stronger] = _FIXING_GAMES * expit(-gap)
        points[stronger, weaker] = _FIXING_GAMES * expit(gap)
    return points


def _weights(skill: np.ndarray, meetings: np.ndarray) -> np.ndarray:
    """Return the variance that the model gives to the points of each pair of entrants."""
    from scipy.special import expit

    chance = expit(skill[:, None] - skill)
    return meetings * chance * chance.T


def _information(weights: np.ndarray) -> np.ndarray:
    """Return Fisher's information matrix, given the variance of each pair's points."""
    return np.diag(weights.sum(1)) - weights


def _inverse(weights: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Return the pseudo-inverse of the information, which says nothing about a group's mean."""
    return np.linalg.inv(_information(weights) + groups) - groups


def _half_draws(skill: np.ndarray, repeated: np.ndarray, inverse: np.ndarray) -> np.ndarray:
    """Return Firth's correction, as points to add to each side of each pair.

    The correction adds a fraction of a drawn game to each pair. That fraction is the pair's
    leverage.
    """
    variances = np.diag(inverse)
    return _weights(skill, repeated) * (variances[:, None] + variances - 2 * inverse) / 2


def _fit(points: np.ndarray, repeated: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Return the skills [entrants], found by Newton's method."""
    from scipy.special import expit, log_expit

    def likelihood(skill: np.ndarray, points: np.ndarray) -> float:
        return float((points * log_expit(skill[:, None] - skill)).sum())

    meetings = points + points.T
    skill = np.zeros(len(points))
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
    results: PairResults, skill: np.ndarray, repeated: np.ndarray, seats: int
) -> np.ndarray:
    """Return the covariance of the entrants' points, as measured between blocks."""
    from scipy import sparse, special

    first, second, outcome, block, _ = results
    surprise = outcome - special.expit(skill[first] - skill[second])
    blocks, cluster = np.unique(block, return_inverse=True)
    by_block = sparse.csr_array(
        (np.r_[surprise, -surprise], (np.r_[cluster, cluster], np.r_[first, second])),
        shape=(len(blocks), len(skill)),
    )
    freedom = max(0, len(blocks) - len(skill) + 1)
    expected = _information(_weights(skill, repeated))
    # The results of one game of n seats are linked, which scales their variance by n / 2.
    assumed = _ASSUMED_BLOCKS * seats / 2 * expected
    measured = (by_block.T @ by_block).toarray() * len(blocks) * (freedom > 0)
    return (measured + assumed) / (freedom + _ASSUMED_BLOCKS)
