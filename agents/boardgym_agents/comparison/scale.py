"""What a comparison measures against: the game's ladder, or else only `random` at 0."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import groupby
from operator import attrgetter
from pathlib import Path
from typing import Any

import numpy as np

from boardgym.agent import Agent
from boardgym.games import Game
from boardgym.ladder.estimate import Estimate
from boardgym.ladder.ladders import find_ladder, ladders
from boardgym.tournament import TournamentResult, round_robin
from boardgym.tournament.mistakes import Solved, count_mistakes, read_positions
from boardgym.tournament.played import PlayedGame
from boardgym.tournament.statistics.comparisons import score_of_first
from boardgym.util.checks import BoardgymError, brief
from boardgym_agents.baselines.perfect import is_solvable, solved_positions
from boardgym_agents.comparison.contest import hold_contest
from boardgym_agents.comparison.runs import Mistakes

_POSITIONS = 500
_ROUNDS, _RUNGS_PER_ROUND = 6, 3


class Scale:
    """A folder keeps the one that it began with, which `stored` says.

    Attributes:
        name: The ladder's, if there is one.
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
        self._openings = stored.get("openings", "balanced")

    def rate(
        self, agents: Mapping[str, str | Agent], out: Path, games: int, **options: Any
    ) -> TournamentResult:
        """`agents` include `random`, and `options` are those of `round_robin`.

        On a ladder they play only rungs, so that no rating depends on who else is compared. Each
        round's rungs follow from the rounds before it alone, so a stopped call resumes as it was.
        """
        options |= {"games": games, "anchor": "random"}
        if not (ladder := self._ladder):
            return hold_contest(self._game, agents, out, openings=self._openings, **options)
        options |= {"openings": ladder.openings, "opening_moves": ladder.opening_moves}
        names = ["random", *(f"{self.name} {rung.name}" for rung in ladder.rungs[1:])]
        specs, elos = [rung.spec for rung in ladder.rungs], [rung.elo for rung in ladder.rungs]
        spread = [len(names) * part // _RUNGS_PER_ROUND for part in range(_RUNGS_PER_ROUND)]
        chosen = {name: list(spread) for name in agents if name != "random"}
        for rounds_left in reversed(range(_ROUNDS)):
            pairs = [(name, names[rung]) for name, own in chosen.items() for rung in own]
            rungs = {names[rung]: specs[rung] for own in chosen.values() for rung in own}
            result = round_robin(self._game, {**agents, **rungs}, out=out, pairs=pairs, **options)
            met = defaultdict(list)
            for played in result.games:
                met[frozenset(played.agents)].append(played)
            for name, own in chosen.items() if rounds_left else ():
                scores = {}
                for rung in own:
                    pair = name, names[rung]
                    scores[rung] = _scores(met[frozenset(pair)][: games * own.count(rung)], pair)
                elo = Estimate(elos, scores).rating.elo
                own += np.argsort(np.abs(np.subtract(elos, elo)))[:_RUNGS_PER_ROUND].tolist()
        return result.with_fixed({name: elo for name, elo in zip(names, elos) if name in result})

    @cached_property
    def _positions(self) -> list[Solved]:
        if self._ladder and self._ladder.positions:
            return read_positions(self._game, self._ladder.positions)
        return solved_positions(self._game, _POSITIONS, seed=0) if is_solvable(self._game) else []

    def mistakes(self, agent: str | Agent) -> Mistakes | None:
        return count_mistakes(agent, self._positions) if self._positions else None


def _scores(games: Sequence[PlayedGame], pair: tuple[str, str]) -> list[float]:
    """Of the first of the pair, in each block."""
    return [score_of_first(list(own), pair) for _, own in groupby(games, attrgetter("block"))]
