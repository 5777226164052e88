"""`boardgym rank` and `boardgym compare`."""

from pathlib import Path
from typing import Annotated

import typer

from boardgym.cli.common import GameArgument, Games, Ray, Workers, print_result, print_table
from boardgym.cli.networks import Network, Tower
from boardgym.util.files import read_json
from boardgym_agents.alphazero import AlphaZeroSettings
from boardgym_agents.ppo import PPOSettings

Simulations = Annotated[int, typer.Option(help="Per move, when AlphaZero plays with search.")]
Config = Annotated[Path | None, typer.Option(help="A TOML file of that trainer's settings.")]


def rank(
    run: Annotated[Path, typer.Argument(metavar="RUN", help="The --out of boardgym train.")],
    out: Annotated[Path | None, typer.Option(help="By default, a folder inside the run.")] = None,
    game: Annotated[str | None, typer.Option(help="Only if the game is not registered.")] = None,
    games: Games = 40,
    simulations: Simulations = 50,
    workers: Workers = None,
    network: Network = None,
    tower: Tower = None,
) -> None:
    """Rate a run's checkpoints, and plot Elo against training time."""
    from boardgym_agents.comparison.rank import PLOT, default_folder, rank_checkpoints

    result = rank_checkpoints(
        run,
        out,
        game=game,
        games=games,
        simulations=simulations,
        workers=workers,
        network=network,
        tower=tower,
        progress=True,
    )
    print_result(result)
    print(f"The plot is {(out or default_folder(run)) / PLOT}")


def compare(
    game: GameArgument,
    out: Annotated[Path, typer.Option(help="Folder for everything. The same command resumes.")],
    minutes: Annotated[float, typer.Option(help="Training time of each run.")] = 10.0,
    seeds: Annotated[int, typer.Option(help="Runs of each algorithm.")] = 1,
    checkpoints: Annotated[int, typer.Option(help="Of each run.")] = 5,
    games: Games = 20,
    simulations: Simulations = 100,
    workers: Workers = None,
    alphazero_config: Config = None,
    ppo_config: Config = None,
    ray: Ray = None,
) -> None:
    """Train PPO and AlphaZero with equal time and cores, and rate them in one tournament."""
    from boardgym_agents.comparison.head_to_head import SUMMARY, VERSION, compare

    compare(
        game,
        out,
        minutes=minutes,
        seeds=seeds,
        checkpoints=checkpoints,
        games=games,
        simulations=simulations,
        workers=workers,
        alphazero_settings=AlphaZeroSettings.from_toml(alphazero_config)
        if alphazero_config
        else None,
        ppo_settings=PPOSettings.from_toml(ppo_config) if ppo_config else None,
        ray=ray,
        progress=True,
    )
    rows = [
        [
            row["series"],
            f"{row['elo']:+.0f}",
            " ".join(f"{elo:+.0f}" for elo in row.get("elo_by_seed", ())),
            f"{row['steps']:,.0f}" if "steps" in row else "",
            f"{row['mistake_rate']:.1%}" if "mistake_rate" in row else "",
        ]
        for row in read_json(out.expanduser() / SUMMARY, VERSION)["final"]
    ]
    print_table(["After training", "Elo", "By seed", "Steps", "Mistakes"], rows)
    print(f"\nThe full leaderboard and the plots are in {out}")
