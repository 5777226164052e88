"""`boardgym tune`."""

from pathlib import Path
from typing import Annotated

import typer

from boardgym.cli.common import GameArgument, Seed, Workers
from boardgym.cli.networks import Network, Tower


def tune(
    algorithm: Annotated[str, typer.Argument(metavar="ALGORITHM", help="alphazero or ppo.")],
    game: GameArgument,
    out: Annotated[
        Path | None, typer.Option(help="The study's folder; runs/tune-ALGORITHM-GAME by default.")
    ] = None,
    minutes: Annotated[float, typer.Option(help="Training time of each trial.")] = 1.0,
    trials: Annotated[int, typer.Option(help="How many to have in all. The study resumes.")] = 20,
    space: Annotated[Path | None, typer.Option(help="A TOML file of ranges and choices.")] = None,
    recipe: Annotated[
        str | None, typer.Option(help="AlphaZero's. The default space is fitted to it.")
    ] = None,
    opponent: Annotated[
        list[str] | None,
        typer.Option(metavar="AGENT", help="Whom to measure strength against. Repeatable."),
    ] = None,
    games: Annotated[int, typer.Option(help="Against each opponent.")] = 100,
    seed: Seed = 0,
    workers: Workers = None,
    network: Network = None,
    tower: Tower = None,
) -> None:
    """Search for the settings that play best after a fixed training time."""
    from boardgym import load_game
    from boardgym_agents.tuning import study

    best = study.tune(
        algorithm,
        game,
        out or Path("runs", f"tune-{algorithm}-{load_game(game).name}"),
        minutes=minutes,
        trials=trials,
        space=space,
        recipe=recipe,
        opponents=opponent or study.OPPONENTS,
        games=games,
        seed=seed,
        workers=workers,
        network=network,
        tower=tower,
        progress=True,
    )
    print(f"{best.read_text('utf-8')}\nTrain with these by --config {best}")
