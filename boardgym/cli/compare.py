"""`boardgym rank` and `boardgym compare`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from boardgym.cli.common import GameArgument, Games, Ray, Workers, print_result, print_table
from boardgym.cli.networks import Network, Tower
from boardgym.tournament.reports.text import duration, yes_or_no
from boardgym.util.files import read_json
from boardgym.util.patterns import only_match
from boardgym_agents.alphazero import AlphaZeroSettings
from boardgym_agents.ppo import PPOSettings

Simulations = Annotated[int, typer.Option(help="Per move, for the agents that search.")]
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

    run = only_match(run)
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
    network: Network = None,
    tower: Tower = None,
    entrant: Annotated[
        list[str] | None, typer.Option(metavar="AGENT", help="One more to rate. Repeatable.")
    ] = None,
    ray: Ray = None,
) -> None:
    """Train PPO and AlphaZero with equal time and cores, and rate them in one tournament."""
    from boardgym_agents.comparison.head_to_head import compare
    from boardgym_agents.comparison.summary import SUMMARY, VERSION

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
        network=network,
        tower=tower,
        entrants=entrant or (),
        ray=ray,
        progress=True,
    )
    summary = read_json(out.expanduser() / SUMMARY, VERSION)
    header = ["After training", "Elo", "95%", "Apart", "By seed", "Seconds used", "Steps"]
    print_table([*header, "Per move", "Mistakes"], map(_cells, summary["final"]))
    covered = "cover the spread between seeds" if seeds > 1 else "are for these runs alone"
    print(f"\nApart says whether a row is really above the next. Intervals {covered}.")
    print(f"The full leaderboard and the plots are in {out}\n", *summary["verdicts"], sep="\n")


def _interval(low: float | None, high: float | None) -> str:
    if low is None:
        return "unbounded" if high is None else f"{high:+.0f} or less"
    return f"{low:+.0f} or more" if high is None else f"{low:+.0f} to {high:+.0f}"


def _cells(row: dict[str, Any]) -> list[str]:
    return [
        row["series"],
        f"{row['elo']:+.0f}",
        _interval(row["elo_low"], row["elo_high"]),
        yes_or_no(row["apart"]),
        " ".join(f"{elo:+.0f}" for elo in row.get("elo_by_seed", ())),
        " ".join(f"{seconds:.1f}" for seconds in row.get("seconds_by_seed", ())),
        f"{row['steps']:,.0f}" if "steps" in row else "",
        duration(row["seconds_per_move"]),
        f"{row['mistake_rate']:.1%}" if "mistake_rate" in row else "",
    ]
