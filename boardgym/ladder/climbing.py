"""Playing agents against a ladder's rungs until their ratings are known closely enough.

No single number describes an agent's results against every opponent. So a plain fit would depend on
which rungs the agent happened to play. To avoid that, each rung gets a weight that falls with its
distance from the rating. The rating is the Elo at which the agent's weighted score equals its
weighted expected score. Games are shared out among the rungs by the same weights.

Games are counted in blocks. A block is one opening, played from every seat.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from boardgym.games import Game
from boardgym.ladder.ladders import Ladder
from boardgym.tournament.duels import Duels
from boardgym.tournament.openings import choose_openings
from boardgym.tournament.ratings import ELO_PER_LOGIT, Difference, margin_of

FIRST_BLOCKS = 8  # How many blocks an agent plays against a rung when the two first meet.
_NEAR_ELO = 150.0  # The standard deviation of the bell curve that gives the rungs their weights.
_LEAST_WEIGHT = 0.05  # A rung with less weight than this gets no more games.
# A few blocks say little about their own spread. So the measured variance is averaged with the
# model's variance, which gets the weight of this many blocks.
_ASSUMED_BLOCKS = 3
_OUT_OF_REACH = 400.0  # An agent that is this far beyond an end of the ladder stops playing.
# A rung is a misfit if the score against it would have less than this chance, even if the agent's
# rating were wrong by this many Elo.
_MISFIT_CHANCE = 0.001
_MISFIT_ELO = 100.0

Scores = Mapping[int, Sequence[float]]  # By rung, the agent's score in each block, from 0 to 1.


class Climb:
    """Rates agents on one ladder. The caller provides the `Duels` in which they play.

    Args:
        lowest: Another name for the first rung. It lets a caller that also enters `random` use one
            agent for both.

    Attributes:
        rungs: The specs of the rungs, weakest first, by the names that they play under.
        openings: The ladder's openings.
    """

    def __init__(self, game: Game, ladder: Ladder, seed: int = 0, lowest: str = "") -> None:
        # A rung's name begins with the ladder's name, so that it cannot clash with an agent's.
        self._names = [f"{ladder.name} {rung.name}" for rung in ladder.rungs]
        self._names[0] = lowest or self._names[0]
        self.rungs = {name: rung.spec for name, rung in zip(self._names, ladder.rungs)}
        self.openings = choose_openings(game, ladder.openings, ladder.opening_moves, seed)
        self._elos = [rung.elo for rung in ladder.rungs]

    def rate(
        self, duels: Duels, agents: Sequence[str], margin: float, first_blocks: int = FIRST_BLOCKS
    ) -> dict[str, "LadderEstimate"]:
        """Play the agents against the rungs, and return each agent's estimate.

        The next games depend only on the earlier ones. So a second call asks for the same games in
        the same order, and finds them in a folder that has them.

        Args:
            margin: An agent plays until its 95% interval is within this many Elo on either side.
            first_blocks: How many blocks an agent plays against a rung when the two first meet.
        """
        middle = len(self._names) // 2
        # Both of these hold numbers of blocks, by agent and then by rung.
        wanted = {agent: {middle: first_blocks} for agent in agents}
        played: dict[str, dict[int, int]] = {agent: {} for agent in agents}
        estimates = {}
        while wanted:
            rounds = {
                (agent, self._names[rung]): blocks
                for agent, by_rung in wanted.items()
                for rung, blocks in by_rung.items()
            }
            duels.play_rounds(rounds, self.openings, "Rating")
            for agent, by_rung in list(wanted.items()):
                played[agent] |= by_rung
                # A folder may hold more blocks than have been asked for so far. Those must wait.
                scores = {
                    rung: self._scores(duels, agent, rung)[:blocks]
                    for rung, blocks in played[agent].items()
                }
                estimates[agent] = LadderEstimate(self._elos, scores)
                wanted[agent] = estimates[agent].blocks_wanted(margin, first_blocks)
                if not wanted[agent]:
                    del wanted[agent]
        return estimates

    def ratings_of_rungs(self) -> dict[str, Difference]:
        """Return the rungs' ratings. These define the scale, so their intervals have no width."""
        return {name: Difference(elo, elo, elo) for name, elo in zip(self._names, self._elos)}

    def estimate(self, duels: Duels, agent: str) -> "LadderEstimate | None":
        """Estimate a rating from the agent's earlier games against rungs, if it has any."""
        scores = {rung: self._scores(duels, agent, rung) for rung in range(len(self._names))}
        scores = {rung: found for rung, found in scores.items() if found}
        return LadderEstimate(self._elos, scores) if scores else None

    def _scores(self, duels: Duels, agent: str, rung: int) -> list[float]:
        return [block.score for block in duels.blocks(agent, self._names[rung])]


class LadderEstimate:
    """An agent's rating, estimated from its scores against some of the rungs.

    Args:
        rungs: The Elo of every rung.

    Attributes:
        rating: The rating, with its 95% interval.
        means: By rung, the agent's mean result against it.
        misfits: The rungs against which the agent scores clearly unlike an agent of its rating.
    """

    def __init__(self, rungs: Sequence[float], scores: Scores) -> None:
        from scipy.optimize import brentq

        self._rungs = np.array(rungs)
        self._blocks_by_rung = {rung: len(blocks) for rung, blocks in scores.items()}
        # Each of these arrays has one item for each rung that was played.
        self._elos = self._rungs[list(scores)]
        self._blocks = np.array(list(self._blocks_by_rung.values()))
        self._means = np.array([np.mean(blocks) for blocks in scores.values()])
        self._squares = np.array([np.var(blocks) * len(blocks) for blocks in scores.values()])

        elo = brentq(self._surplus, self._elos.min() - 3000, self._elos.max() + 3000)
        self.rating = self._with_interval(elo)
        self.means = dict(sorted(zip(scores, self._means.tolist())))
        self.misfits = [rung for rung, fits in zip(scores, self._fits(elo)) if not fits]

    def _expected(self, elo: float) -> np.ndarray:
        """Return the score that an agent of this Elo expects against each rung that was played."""
        from scipy.special import expit

        return expit((elo - self._elos) / ELO_PER_LOGIT)

    def _surplus(self, elo: float) -> float:
        """Return the weighted score minus the weighted expected score. It is 0 at the rating."""
        weights = _nearness(elo, self._elos)
        # One more drawn game, as in Firth's correction, keeps the rating of a sweep finite.
        drawn = weights / (2 * self._blocks)
        return float(weights @ ((self._means + drawn / 2) / (1 + drawn) - self._expected(elo)))

    def _with_interval(self, elo: float) -> Difference:
        """Find the interval by the delta method: the noise of the surplus over its slope."""
        blocks = self._blocks
        weights = _nearness(elo, self._elos)
        chance = self._expected(elo)
        spread = chance * (1 - chance)
        # `noise` is the variance of the mean score against each rung.
        assumed = _ASSUMED_BLOCKS * spread / 2
        noise = (self._squares + assumed) / (blocks - 1 + _ASSUMED_BLOCKS) / blocks
        noise += np.minimum(spread, 0.25 / blocks) / (2 * blocks) * weights  # For the added draw.
        # The weights move with the rating. That flattens the slope if the agent fits badly.
        usual_slope = weights @ spread / ELO_PER_LOGIT
        slope = self._surplus(elo - 0.5) - self._surplus(elo + 0.5)
        slope = np.clip(slope, usual_slope / 2, usual_slope)
        deviation = math.sqrt(weights**2 @ noise) / slope
        skew = weights @ (spread * (1 - 2 * chance)) / (weights @ spread) / ELO_PER_LOGIT
        # After a sweep against the nearest rung, no game limits one end of the interval.
        nearest_score = self._means[weights.argmax()]
        low = elo - margin_of(deviation, -skew) if nearest_score > 0 else -math.inf
        high = elo + margin_of(deviation, skew) if nearest_score < 1 else math.inf
        return Difference(elo, low, high)

    def _fits(self, elo: float) -> np.ndarray:
        """Return whether the score against each rung that was played is plausible at this Elo."""
        from scipy.special import bdtr

        # To be cautious, count each block as one game, as if its games always ended alike.
        blocks = self._blocks
        points = self._means * blocks
        as_low = bdtr(np.ceil(points), blocks, self._expected(elo - _MISFIT_ELO))
        as_high = bdtr(np.ceil(blocks - points), blocks, 1 - self._expected(elo + _MISFIT_ELO))
        return np.minimum(as_low, as_high) > _MISFIT_CHANCE

    def blocks_wanted(self, margin: float, first_blocks: int = FIRST_BLOCKS) -> dict[int, int]:
        """Return, by rung, the total number of blocks to reach next.

        The dict is empty once the interval is within `margin` Elo on either side.
        """
        elo, low, high = self.rating
        played = self._blocks_by_rung
        weights = _nearness(elo, self._rungs).tolist()
        near = {rung: weight for rung, weight in enumerate(weights) if weight >= _LEAST_WEIGHT}
        if unplayed := near.keys() - played.keys():
            return dict.fromkeys(sorted(unplayed), first_blocks)
        width = max(elo - low, high - elo)
        is_outside = low > self._rungs[-1] + _OUT_OF_REACH or high < self._rungs[0] - _OUT_OF_REACH
        if width <= margin or is_outside:
            return {}
        # Aim a little short of what seems needed, since more games also make the interval less
        # lopsided.
        growth = min(4.0, max(1.08, 0.8 * (width / margin) ** 2))
        total_weight = sum(near.values())
        variance = sum(weight**2 / played[rung] for rung, weight in near.items())
        total = growth * total_weight**2 / variance
        wanted = {rung: math.ceil(total * weight / total_weight) for rung, weight in near.items()}
        return {rung: blocks for rung, blocks in wanted.items() if blocks > played[rung]}


def _nearness(rating: float, rungs: np.ndarray) -> np.ndarray:
    """Return the weight of each rung for an agent with this rating. The weights add up to 1."""
    from scipy.special import softmax

    return softmax(-(((rating - rungs) / _NEAR_ELO) ** 2) / 2)
