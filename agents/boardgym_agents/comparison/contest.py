"""One tournament between checkpoints and baselines, read as learning curves."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from boardgym.agent import Agent
from boardgym.games import Game
from boardgym.tournament import TournamentResult, round_robin
from boardgym_agents.storage.checkpoint import Checkpoint

_TABLES_PER_ENTRANT = 12  # Beyond this, a sample of the tables rates as well for far fewer games.


@dataclass(frozen=True)
class Contestant:
    """A checkpoint, as a point on the curve of `series` for one training seed."""

    name: str
    agent: Agent
    series: str
    seed: int
    seconds: float
    steps: int

    def point(self, result: TournamentResult) -> dict[str, Any]:
        known = {key: getattr(self, key) for key in ("series", "seed", "seconds", "steps")}
        return {"agent": self.name, **known, **rating_of(result, self.name)}


def rating_of(result: TournamentResult, name: str) -> dict[str, float]:
    return {key: getattr(result[name], key) for key in ("elo", "elo_low", "elo_high")}


def contestants(
    paths: Iterable[Path], make: Callable[..., Agent], series: str, prefix: str, seed: int = 0
) -> list[Contestant]:
    """`make(path=...)` gives a checkpoint's agent."""
    entered = []
    for path in paths:
        record = Checkpoint.load(path).record
        agent = make(path=path)
        name = f"{prefix} #{path.stem.lstrip('0') or 0}"
        entered.append(Contestant(name, agent, series, seed, record["seconds"], record["steps"]))
    return entered


def hold_contest(
    game: Game, entered: Sequence[Contestant], others: Mapping[str, str | Agent], **options: Any
) -> TournamentResult:
    """`options` are those of `round_robin`."""
    agents: dict[str, str | Agent] = {contestant.name: contestant.agent for contestant in entered}
    agents |= others
    tables = math.ceil(_TABLES_PER_ENTRANT * len(agents) / (game.num_players - 1))
    return round_robin(game, agents, tables=tables, **options)
