"""From games to standings."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from boardgym.tournament.played import PlayedGame
from boardgym.tournament.statistics.ratings import Comparisons, rate, tallies
from boardgym.util.checks import unknown


@dataclass(frozen=True)
class Standing:
    """One agent's line. Counts are per seat: sole first place is a win, shared first a draw.

    Attributes:
        elo_low, elo_high: The 95% interval of `elo`.
        by_seat: (wins, draws, losses) in each seat.
    """

    agent: str
    games: int
    wins: int
    draws: int
    losses: int
    elo: float
    elo_low: float
    elo_high: float
    forfeits: int
    seconds_per_move: float
    by_seat: tuple[tuple[int, ...], ...]

    @property
    def score(self) -> float:
        """The share of wins, with a draw counted as half."""
        return (self.wins + self.draws / 2) / max(1, self.games)


class Leaderboard:
    """Games, counted and rated.

    Attributes:
        game: The spec of the game.
        games: Every game, in the order of the schedule.
        standings: Best first.
        cross_table: [a][b] is a's average result against b, from 0 to 1, if they met.
        distinct_share: The share of games that repeat no other game's seating and moves.
    """

    def __init__(
        self, game: str, seats: int, names: Sequence[str], games: Sequence[PlayedGame]
    ) -> None:
        self.game = game
        self.games = sorted(games, key=lambda played: played.index)
        number = {name: place for place, name in enumerate(names)}

        def column(key: str) -> np.ndarray:
            return np.array([getattr(played, key) for played in self.games]).reshape(-1, seats)

        entrant = np.array([number[a] for g in self.games for a in g.agents], int).reshape(
            -1, seats
        )
        offender = np.array([g.forfeit.seat if g.forfeit else -1 for g in self.games], int)
        blocks = np.array([played.block for played in self.games], int)
        comparisons = _comparisons(entrant, column("scores"), offender, blocks)
        ratings = rate(comparisons, len(names), seats)

        first = column("returns") > -1
        place = np.where(first, first.sum(1, keepdims=True) > 1, 2)
        counts = np.zeros((len(names), seats, 3), int)
        np.add.at(counts, (entrant, np.arange(seats), place), 1)
        seconds, decisions, forfeits = (
            np.bincount(entrant.ravel(), values.ravel(), len(names))
            for values in (
                column("seconds"),
                column("decisions"),
                offender[:, None] == range(seats),
            )
        )
        order = np.argsort(-ratings.elo.round(6), kind="stable").tolist()
        self.standings: list[Standing] = []
        for i in order:
            wins, draws, losses = counts[i].sum(0).tolist()
            elo, low, high = (round(float(values[i]), 2) + 0.0 for values in ratings)
            self.standings.append(
                Standing(
                    names[i],
                    wins + draws + losses,
                    wins,
                    draws,
                    losses,
                    elo,
                    low,
                    high,
                    forfeits=int(forfeits[i]),
                    seconds_per_move=float(seconds[i] / max(1, decisions[i])),
                    by_seat=tuple(map(tuple, counts[i].tolist())),
                )
            )
        points = tallies(comparisons, len(names))
        met = points + points.T
        self.cross_table = {
            names[i]: {names[j]: float(points[i, j] / met[i, j]) for j in order if met[i, j]}
            for i in order
        }
        distinct = {(played.agents, played.moves) for played in self.games}
        self.distinct_share = len(distinct) / max(1, len(self.games))

    def __getitem__(self, agent: str) -> Standing:
        for standing in self.standings:
            if standing.agent == agent:
                return standing
        raise unknown("agent", agent, self.cross_table)


def _comparisons(
    entrant: np.ndarray, scores: np.ndarray, offender: np.ndarray, blocks: np.ndarray
) -> Comparisons:
    """Compare the scores of every two seats that different entrants hold.

    After a forfeit the board decides nothing: the offender loses to each of the others.
    """
    parts = []
    for a, b in combinations(range(entrant.shape[1]), 2):
        outcome = np.where(
            offender < 0, (1 + np.sign(scores[:, a] - scores[:, b])) / 2, offender == b
        )
        counts = (entrant[:, a] != entrant[:, b]) & np.isin(offender, (-1, a, b))
        parts.append([values[counts] for values in (entrant[:, a], entrant[:, b], outcome, blocks)])
    return Comparisons(*map(np.concatenate, zip(*parts)))
