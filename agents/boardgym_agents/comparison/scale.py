"""What a comparison measures against: `random` at 0, and solved positions."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

from boardgym.agent import Agent
from boardgym.games import Game
from boardgym.tournament.mistakes import Solved, count_mistakes
from boardgym_agents.baselines.perfect import is_solvable, solved_positions
from boardgym_agents.comparison.runs import Mistakes

_POSITIONS = 500


class Scale:
    """A folder keeps the openings that it began with, which `stored` says."""

    name: str | None = None  # Of a ladder.

    def __init__(self, game: Game, stored: Mapping[str, Any]) -> None:
        self._game, self.openings = game, {"openings": stored.get("openings", "balanced")}

    @cached_property
    def _positions(self) -> list[Solved]:
        return solved_positions(self._game, _POSITIONS, seed=0) if is_solvable(self._game) else []

    def mistakes(self, agent: str | Agent) -> Mistakes | None:
        return count_mistakes(agent, self._positions) if self._positions else None
