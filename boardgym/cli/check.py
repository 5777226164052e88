"""`boardgym check`."""

from typing import Annotated

import typer

from boardgym import check_game, load_game
from boardgym.checking.process import POSITIONS
from boardgym.cli.common import Seed


def check(
    game: Annotated[str, typer.Argument(metavar="GAME", help="Such as othello.Othello:size=6.")],
    positions: Annotated[int, typer.Option(help="About how many to check.")] = POSITIONS,
    seed: Seed = 0,
) -> None:
    """Test a game of your own against the rules that boardgym relies on."""
    rules = load_game(game)
    check_game(rules, positions=positions, seed=seed)
    print(f"{rules.spec} passes every check.")
