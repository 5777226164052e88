"""The reference curves, which `benchmarks/learning.py reference` writes to curves/LADDER.csv."""

import csv
from pathlib import Path
from typing import Any

from boardgym.games.registry import GameLike, load_game
from boardgym.ladder.ladders import find_ladder, ladders
from boardgym.util.checks import BoardgymError

FOLDER = Path(__file__).parent / "curves"
SIMULATIONS = 100  # Of the rows that search.
_TYPES = {"learner": str, "seed": int, "steps": int}


def reference_curves(game: GameLike) -> list[dict[str, Any]]:
    """What AlphaZero, PPO and the example DQN learn, in rows like a comparison's `curves()`."""
    game, stored = load_game(game), {path.stem: path for path in FOLDER.glob("*.csv")}
    if not (ladder := find_ladder(game)) or ladder.name not in stored:
        names = ", ".join(load_game(own.game).name for own in ladders() if own.name in stored)
        raise BoardgymError(
            f"There are reference curves only for {names}, with their usual options. "
            f"For {game.spec}, leave reference out."
        )
    return [
        {key: _TYPES.get(key, float)(text) if text else None for key, text in row.items()}
        for row in csv.DictReader(stored[ladder.name].read_text("utf-8").splitlines())
    ]
