"""What a comparison measures against: the game's ladder, or else only `random` at 0."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

from boardgym.agent import Agent
from boardgym.games import Game
from boardgym.ladder.ladders import find_ladder, ladders
from boardgym.tournament import TournamentResult
from boardgym.tournament.mistakes import Solved, count_mistakes, read_positions
from boardgym.util.checks import BoardgymError, brief
from boardgym_agents.baselines.perfect import is_solvable, solved_positions
from boardgym_agents.comparison.runs import Mistakes

_POSITIONS = 500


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
        if not self._ladder:
            return played
        elos = [rung.elo for rung in self._ladder.rungs]
        return played.with_fixed(dict(zip(("random", *self.rungs), elos)))

    @cached_property
    def _positions(self) -> list[Solved]:
        if self._ladder and self._ladder.positions:
            return read_positions(self._game, self._ladder.positions)
        return solved_positions(self._game, _POSITIONS, seed=0) if is_solvable(self._game) else []

    def mistakes(self, agent: str | Agent) -> Mistakes | None:
        return count_mistakes(agent, self._positions) if self._positions else None
