"""The reference curves, which `benchmarks/learning.py reference` writes to curves/LADDER.csv."""

import csv
from pathlib import Path
from typing import Any

from boardgym.games.registry import GameLike, load_game
from boardgym.ladder.ladders import find_ladder, ladders
from boardgym.util.checks import BoardgymError

FOLDER = Path(__file__).parent / "curves"
SIMULATIONS = 100  # For each move of the agents that search.
# The types of the files' columns. The others hold floats.
_TYPES = {"learner": str, "seed": int, "steps": int}


def reference_curves(game: GameLike) -> list[dict[str, Any]]:
    """What AlphaZero, PPO, KLENT and DQN learn, in rows like a comparison's `curves()`."""
    game = load_game(game)
    stored = {path.stem: path for path in FOLDER.glob("*.csv")}
    ladder = find_ladder(game)
    if ladder is None or ladder.name not in stored:
        names = ", ".join(load_game(other.game).name for other in ladders() if other.name in stored)
        raise BoardgymError(
            f"There are reference curves only for {names}, with their usual options. "
            f"For {game.spec}, leave reference out."
        )
    return [
        {key: _TYPES.get(key, float)(text) if text else None for key, text in row.items()}
        for row in csv.DictReader(stored[ladder.name].read_text("utf-8").splitlines())
    ]
