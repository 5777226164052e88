"""What a comparison measures against: the game's ladder, or else only `random` at 0."""

from collections.abc import Mapping
from copy import copy
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from boardgym.agent import Agent
from boardgym.games import Game
from boardgym.ladder.ladders import find_ladder, ladders
from boardgym.tournament import TournamentResult
from boardgym.tournament.mistakes import Solved, count_mistakes, read_positions
from boardgym.tournament.statistics.comparisons import Comparisons, compare_seats
from boardgym.tournament.statistics.ratings import ELO_PER_LOGIT, Ratings
from boardgym.util.checks import BoardgymError, brief
from boardgym_agents.baselines.perfect import is_solvable, solved_positions
from boardgym_agents.comparison.runs import Mistakes

_POSITIONS = 500
_PINNING_GAMES = 50_000


class Scale:
    """A folder keeps the one that it began with, which `stored` says.

    Attributes:
        name: The ladder's, if there is one.
        rungs: Their specs, by their names in the tournament.
        openings: As arguments of `round_robin`.
    """

    def __init__(self, game: Game, stored: Mapping[str, Any]) -> None:
        ladder = None if stored else find_ladder(game)
        if name := stored.get("ladder"):
            ladder = next((own for own in ladders() if own.name == name), None)
            if ladder is None:
                raise BoardgymError(
                    f"This comparison is on the ladder {brief(name)}, which is not installed. "
                    "Upgrade boardgym, or choose another folder."
                )
        self._game, self._ladder, self.name = game, ladder, ladder.name if ladder else None
        self.openings: dict[str, Any] = {"openings": stored.get("openings", "balanced")}
        if ladder:
            self.openings = {"openings": ladder.openings, "opening_moves": ladder.opening_moves}
        above_random = ladder.rungs[1:] if ladder else []
        self.rungs = {f"{self.name} {rung.name}": rung.spec for rung in above_random}

    def applied_to(self, played: TournamentResult) -> TournamentResult:
        """Rated again with each rung held at its Elo, by many made-up games that agree with it."""
        if not self._ladder:
            return played
        names, seats = list(played._numbers), self._game.num_players  # noqa: SLF001
        places = [names.index(name) for name in ("random", *self.rungs)]
        gaps = np.diff([rung.elo for rung in self._ladder.rungs])
        scores = 1 / (1 + np.exp(gaps / ELO_PER_LOGIT))
        # With no copies, they add nothing to the ratings' noise.
        blocks, copies = np.full(gaps.size, -1), np.zeros(gaps.size, int)
        pins = map(np.asarray, (places[:-1], places[1:], scores, blocks, copies))
        real = compare_seats(played.games, names, seats)
        both = (np.r_[own, np.repeat(pin, _PINNING_GAMES)] for own, pin in zip(real, pins))
        result = copy(played)
        result._ratings = Ratings(Comparisons(*both), len(names), seats)  # noqa: SLF001
        ratings = {name: result.difference(name, "random") for name in names}
        order = sorted(names, key=lambda name: -ratings[name].elo)
        apart = {name: result.difference(name, below).low > 0 for name, below in pairwise(order)}
        result.cross_table = {name: played.cross_table[name] for name in order}
        result.standings = []
        for name in order:
            (elo, low, high), line = ratings[name], replace(played[name], apart=apart.get(name))
            result.standings.append(replace(line, elo=elo, elo_low=low, elo_high=high))
        return result

    @cached_property
    def _positions(self) -> list[Solved]:
        if self._ladder and self._ladder.positions:
            return read_positions(self._game, self._ladder.positions)
        return solved_positions(self._game, _POSITIONS, seed=0) if is_solvable(self._game) else []

    def mistakes(self, agent: str | Agent) -> Mistakes | None:
        return count_mistakes(agent, self._positions) if self._positions else None
