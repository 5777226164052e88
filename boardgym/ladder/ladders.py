"""The ladders that ship with boardgym. `benchmarks/ship.py` makes them, and they never change.

Each rung's rating comes from a tournament in which it played the two rungs below it. A rung names
its network by a digest and spells out all its options, so that no new default can change it. Where
the game has a solver, every opening is a draw with best play, which helps to tell strong agents
apart.

The ladders and their scores are in `data/`. `python benchmarks/ship.py ladder GAME DIR` plays a
ladder's tournament again. `python benchmarks/ship.py rung GAME SIMULATIONS` adds a new top rung,
which is the game's shipped network with that many simulations. If that network was trained with
exact endgames, the new rung's search solves endgames too.
"""

import json
from pathlib import Path
from typing import NamedTuple

from boardgym.games import Game
from boardgym.util.checks import BoardgymError

FOLDER = Path(__file__).parent / "data"


class Rung(NamedTuple):
    """One fixed opponent, and its rating on the ladder."""

    name: str
    spec: str
    elo: float


class Ladder(NamedTuple):
    """The fixed opponents for one game.

    Attributes:
        name: The game's name and the ladder's version, such as "ConnectFour-1".
        game: The spec of the game.
        opening_moves: The length of the random openings, or None if the ladder has a file of
            openings.
        rungs: The opponents, weakest first. The first is `random`, at 0 Elo.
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
        """The file of solved positions on which mistakes are counted, if the game has a solver."""
        path = FOLDER / f"{self.name}-positions.txt"
        return path if path.exists() else None


def ladders() -> list[Ladder]:
    found = []
    for path in sorted(FOLDER.glob("*.json")):
        stored = json.loads(path.read_bytes())
        rungs = [Rung(*rung) for rung in stored["rungs"]]
        found.append(Ladder(path.stem, stored["game"], stored["opening_moves"], rungs))
    return found


def find_ladder(game: Game) -> Ladder | None:
    return next((ladder for ladder in ladders() if ladder.game == game.spec), None)


def ladder_for(game: Game) -> Ladder:
    """Return the game's ladder. Refuse a game that has none."""
    found = find_ladder(game)
    if found is None:
        known = ", ".join(ladder.game.partition(":")[0] for ladder in ladders())
        raise BoardgymError(
            f"There is no ladder for {game.spec}. These games have one, with their default "
            f"options: {known}. Play a tournament with --anchor random instead."
        )
    return found
