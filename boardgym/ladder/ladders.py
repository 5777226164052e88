"""The frozen ladders, which benchmarks/ship.py makes."""

import json
from pathlib import Path
from typing import NamedTuple

from boardgym.games import Game
from boardgym.util.checks import BoardgymError

FOLDER = Path(__file__).parent / "data"


class Rung(NamedTuple):
    name: str
    spec: str
    elo: float


class Ladder(NamedTuple):
    """
    Attributes:
        name: The game's name and the ladder's version, such as "ConnectFour-1".
        game: The spec of the game.
        opening_moves: The length of its random openings, or None if it has a file of them.
        rungs: Weakest first, from `random` at 0.
    """

    name: str
    game: str
    opening_moves: int | None
    rungs: list[Rung]

    @property
    def openings(self) -> str | Path:
        return "random" if self.opening_moves else FOLDER / f"{self.name}-openings.txt"

    @property
    def positions(self) -> Path | None:
        """The solved positions on which mistakes are counted, if the game has a solver."""
        return path if (path := FOLDER / f"{self.name}-positions.txt").exists() else None


def ladders() -> list[Ladder]:
    stored = {path.stem: json.loads(path.read_bytes()) for path in sorted(FOLDER.glob("*.json"))}
    return [
        Ladder(name, own["game"], own["opening_moves"], [Rung(*rung) for rung in own["rungs"]])
        for name, own in stored.items()
    ]


def find_ladder(game: Game) -> Ladder | None:
    return next((ladder for ladder in ladders() if ladder.game == game.spec), None)


def ladder_for(game: Game) -> Ladder:
    if (ladder := find_ladder(game)) is None:
        known = ", ".join(ladder.game.partition(":")[0] for ladder in ladders())
        raise BoardgymError(
            f"There is no ladder for {game.spec}, only for these with their default options: "
            f"{known}. Play a tournament with --anchor random instead."
        )
    return ladder
