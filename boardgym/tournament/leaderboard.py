"""From games to standings: each agent's counts, its rating and its Nash average.

Nash averaging is from Balduzzi, Tuyls, Perolat and Graepel ("Re-evaluating Evaluation", 2018). It
treats the cross-table as a zero-sum game in which each side picks an entrant. Each entrant is then
scored against the equilibrium that has the greatest entropy. In that mixture weak entrants have no
weight, and copies of one entrant share its weight.
"""

from collections.abc import Iterator, Mapping, Sequence
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from boardgym.tournament.played import PlayedGame, distinct_games
from boardgym.tournament.ratings import (
    Difference,
    Ratings,
    by_seat,
    compare_seats,
    entrants_of,
    offenders_of,
    tallies,
)
from boardgym.util.checks import one_of, unknown


@dataclass(frozen=True)
class Standing:
    """One agent's line on a leaderboard.

    Counts are per seat. A sole first place is a win, a shared first place is a draw, and any other
    place is a loss.

    Attributes:
        elo_low, elo_high: The 95% interval of `elo`. An end is infinite if no game limits it, as
            when the agent won every game. The other end then says more than `elo` does.
        by_seat: For each seat, (wins, draws, losses).
        nash: The agent's mean result, from 0 to 1, against the best mixture of the entrants. The
            members of that mixture have 0.5. It is None unless every two agents have met.
        apart: Whether the agent is clearly stronger than the next one, which means that the 95%
            interval of its lead is above 0. It is None for the last agent.
        mean_points: The agent's mean final score as the game counts it, over the games that nobody
            forfeited. It is None if there was no such game.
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
    nash: float | None = None
    apart: bool | None = None
    mean_points: float | None = None

    @property
    def score(self) -> float:
        """The share of wins, with a draw counted as half."""
        return (self.wins + self.draws / 2) / max(1, self.games)


class Leaderboard:
    """Games, counted and rated.

    Attributes:
        game: The spec of the game.
        games: Every game, in the order of the schedule.
        standings: A line for each agent, best first.
        cross_table: [a][b] is a's mean result against b, from 0 to 1, if the two have met.
        distinct_share: The share of games that do not repeat another game's seating and moves.
        anchor: The agent whose Elo is 0, or None if the mean Elo is 0.
    """

    # Whether the difference of two of its ratings says which agent is the stronger.
    gives_verdicts = True

    def __init__(
        self,
        game: str,
        seats: int,
        names: Sequence[str],
        games: Sequence[PlayedGame],
        anchor: str | None = None,
    ) -> None:
        self.game = game
        self.anchor = anchor
        self.games = sorted(games, key=lambda played: played.index)
        self.distinct_share = len(distinct_games(self.games)) / max(1, len(self.games))
        self._seats = seats
        self._numbers = {name: number for number, name in enumerate(names)}
        self._results = compare_seats(self.games, names, seats)
        self._rate({})

    def with_fixed(self, ratings: Mapping[str, float]) -> Self:
        """Return a copy in which the differences between these agents are those of these Elos.

        This is how a new rung joins a ladder without moving the old rungs.
        """
        result = copy(self)
        result._rate(ratings)  # noqa: SLF001
        return result

    def _rate(self, fixed: Mapping[str, float]) -> None:
        names = list(self._numbers)
        self._ratings = self._fit({self._place(name): elo for name, elo in fixed.items()})
        best_first = np.argsort(-self._ratings.elo.round(6), kind="stable").tolist()
        points = tallies(self._results, len(names))
        met = points + points.T
        self.cross_table = {
            names[i]: {names[j]: float(points[i, j] / met[i, j]) for j in best_first if met[i, j]}
            for i in best_first
        }
        self.standings = self._make_standings(best_first, nash_averages(points))

    def _fit(self, fixed: Mapping[int, float]) -> Ratings:
        return Ratings(self._results, len(self._numbers), self._seats, fixed)

    def _make_standings(self, best_first: list[int], nash: np.ndarray | None) -> list[Standing]:
        names = list(self._numbers)
        zero = None if self.anchor is None else names.index(one_of("anchor", self.anchor, names))
        counts, seconds, forfeits = _totals(self.games, names, self._seats)
        mean_points = _mean_points(self.games, names, self._seats)
        standings = []
        for number, next_best in zip(best_first, [*best_first[1:], None]):
            wins, draws, losses = counts[number].sum(0).tolist()
            elo, low, high = map(_rounded, self._ratings.difference(number, zero))
            apart = None
            if next_best is not None and self.gives_verdicts:
                apart = self.difference(names[number], names[next_best]).low > 0
            standing = Standing(
                agent=names[number],
                games=wins + draws + losses,
                wins=wins,
                draws=draws,
                losses=losses,
                elo=elo,
                elo_low=low,
                elo_high=high,
                forfeits=int(forfeits[number]),
                seconds_per_move=float(seconds[number]),
                by_seat=tuple(map(tuple, counts[number].tolist())),
                nash=None if nash is None else round(float(nash[number]), 6),
                apart=apart,
                mean_points=mean_points[number],
            )
            standings.append(standing)
        return standings

    @cached_property
    def by_opponent(self) -> dict[str, dict[str, tuple[int, int, int]]]:
        """[a][b] is a's (wins, draws, losses) against b, if the two have met.

        With more than two players, a win is a game in which a scored more than b.
        """
        numbers = self._numbers
        first, second, outcome, *_ = self._results
        counts = np.zeros((len(numbers), len(numbers), 3), int)
        column = (2 - 2 * outcome).astype(int)  # 0 for a win, 1 for a draw and 2 for a loss.
        np.add.at(counts, (first, second, column), 1)
        np.add.at(counts, (second, first, 2 - column), 1)
        return {
            agent: {other: tuple(counts[numbers[agent], numbers[other]].tolist()) for other in met}
            for agent, met in self.cross_table.items()
        }

    def __getitem__(self, agent: str) -> Standing:
        for line in self.standings:
            if line.agent == agent:
                return line
        raise unknown("agent", agent, [line.agent for line in self.standings])

    def __iter__(self) -> Iterator[Standing]:
        return iter(self.standings)

    def __len__(self) -> int:
        return len(self.standings)

    def __contains__(self, agent: object) -> bool:
        return any(agent in (line, line.agent) for line in self.standings)

    def difference(self, a: str, b: str) -> Difference:
        """Return the Elo of `a` minus that of `b`, with its 95% interval: (elo, low, high)."""
        return Difference(*map(_rounded, self._ratings.difference(self._place(a), self._place(b))))

    def better_anchor(self) -> str | None:
        """Return an anchor that would give more ratings a finite interval, if there is one."""
        outscores = self._ratings.outscores
        finite_if_anchor = (outscores & outscores.T).sum(1)
        best = max(self.cross_table, key=lambda agent: finite_if_anchor[self._place(agent)])
        finite_now = sum(np.isfinite(line.elo_high - line.elo_low) for line in self)
        return best if finite_if_anchor[self._place(best)] > max(1, finite_now) else None

    def _place(self, agent: str) -> int:
        if not isinstance(agent, str) or agent not in self._numbers:
            raise unknown("agent", agent, self._numbers)
        return self._numbers[agent]


def _rounded(elo: float) -> float:
    return round(float(elo), 2) + 0.0  # Adding 0.0 turns -0.0 into 0.0.


def _mean_points(
    games: Sequence[PlayedGame], names: Sequence[str], seats: int
) -> list[float | None]:
    """Return each entrant's mean score. Forfeited games are left out, as they were not finished."""
    finished = [played for played in games if played.forfeit is None]
    entrant = entrants_of(finished, names, seats).ravel()
    totals = np.bincount(entrant, by_seat(finished, "scores", seats).ravel(), len(names))
    counts = np.bincount(entrant, minlength=len(names))
    return [
        round(float(total / count), 4) if count else None for total, count in zip(totals, counts)
    ]


def _totals(
    games: Sequence[PlayedGame], names: Sequence[str], seats: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Add up each entrant's games.

    Returns:
        The wins, draws and losses in each seat, as [entrants, seats, 3]. Then the seconds per move
        and the number of forfeits, each as [entrants].
    """
    entrant = entrants_of(games, names, seats)
    is_first = by_seat(games, "returns", seats) > -1
    is_shared = is_first.sum(1, keepdims=True) > 1
    column = np.where(is_first, is_shared, 2)  # 0 for a win, 1 for a draw and 2 for a loss.
    counts = np.zeros((len(names), seats, 3), int)
    np.add.at(counts, (entrant, np.arange(seats), column), 1)

    def by_entrant(values: np.ndarray) -> np.ndarray:
        return np.bincount(entrant.ravel(), values.ravel(), len(names))

    seconds = by_entrant(by_seat(games, "seconds", seats))
    moves = by_entrant(by_seat(games, "timed_moves", seats))
    forfeits = by_entrant(offenders_of(games)[:, None] == range(seats))
    return counts, seconds / moves.clip(1), forfeits


def nash_averages(points: np.ndarray) -> np.ndarray | None:
    """Return each entrant's Nash average, or None unless every two entrants have met.

    `points[i, j]` is what entrant i scored against entrant j.
    """
    met = points + points.T + np.eye(len(points))
    if not met.all():
        return None
    lead = (points - points.T) / met / 2
    return 0.5 + lead @ nash_mixture(lead)


def nash_mixture(lead: np.ndarray) -> np.ndarray:
    """Return the mixture [entrants] of the greatest entropy that no entrant beats.

    `lead[i, j]` is the mean result of i against j, minus 0.5. No entrant beats a mixture `p` if
    `lead @ p <= 0`.
    """
    from scipy import linalg, optimize, special

    inside = _interior_equilibrium(lead)
    members = inside > -lead @ inside
    weights = inside[members]
    others = lead[~members][:, members]
    # Every equilibrium ties with every member. So the weights can move only in these directions.
    free = linalg.null_space(np.vstack([lead[members][:, members], np.ones(members.sum())]), 1e-10)
    if free.size:
        limits = np.vstack([np.eye(len(weights)), -others])

        def cost(step: np.ndarray) -> tuple[float, np.ndarray]:
            moved = (weights + free @ step).clip(1e-15)
            return -special.entr(moved).sum(), np.log(moved) @ free

        step = optimize.minimize(
            cost,
            np.zeros(free.shape[1]),
            jac=True,
            method="SLSQP",
            constraints=optimize.LinearConstraint(limits @ free, -limits @ weights),
            options={"ftol": 1e-14, "maxiter": 500},
        ).x
        weights = weights + free @ step
    mixture = np.zeros(len(lead))
    mixture[members] = weights
    return mixture


def _interior_equilibrium(lead: np.ndarray) -> np.ndarray:
    """Return an equilibrium in which each entrant either has weight or loses to the mixture.

    Tucker's theorem says that one exists.
    """
    from scipy import optimize

    size = len(lead)
    # The variables are the weights and one more, which is maximised. That one is the smallest sum
    # of an entrant's weight and its loss against the mixture.
    found = optimize.linprog(
        np.r_[np.zeros(size), -1],
        A_ub=np.block([[lead, np.zeros((size, 1))], [lead - np.eye(size), np.ones((size, 1))]]),
        b_ub=np.zeros(2 * size),
        A_eq=np.r_[np.ones(size), 0][None],
        b_eq=[1],
    )
    return found.x[:size]
