"""Ranking the checkpoints of one run."""

from dataclasses import replace
from functools import partial
from pathlib import Path

from boardgym.agent import make_agent
from boardgym.games.registry import GameLike, load_game, load_stored_game
from boardgym.tournament import TournamentResult
from boardgym.tournament.storage.store import write_leaderboard
from boardgym.util.files import StrPath
from boardgym_agents.comparison.contest import hold_contest
from boardgym_agents.comparison.plots import PLOTS, plot_elo
from boardgym_agents.comparison.runs import rating_of
from boardgym_agents.comparison.trainers import point_of
from boardgym_agents.networks.factory import FactoryLike
from boardgym_agents.storage.checkpoint import Checkpoint, checkpoints_in

BASELINES = ("random", "greedy", "mcts:simulations=200")
PLOT = PLOTS["seconds"]


def default_folder(run: StrPath) -> Path:
    """Named for the last checkpoint, so that ranking a run again later starts afresh."""
    return Path(run).expanduser() / f"ranking-{Checkpoint.load(run).path.stem}"


def rank_checkpoints(
    run: StrPath,
    out: StrPath | None = None,
    *,
    game: GameLike | None = None,
    games: int = 40,
    simulations: int = 50,
    workers: int | None = None,
    network: FactoryLike = None,
    tower: FactoryLike = None,
    progress: bool = False,
) -> TournamentResult:
    """Rate all checkpoints of a run beside baselines, and plot Elo against training time.

    Args:
        out: The tournament's folder, which also gets the plot. By default, one inside the run.
        game: Needed only if the run's game is not registered.
        simulations: Per move, for AlphaZero's checkpoints.
        network, tower: The factory that the run was trained with.
    """
    latest = Checkpoint.load(run)
    game = load_stored_game(latest.record["game"], latest.path) if game is None else load_game(game)
    algorithm, out = latest.record["algorithm"], Path(out or default_folder(run)).expanduser()
    options = {"simulations": simulations} if algorithm == "alphazero" else {}
    series = f"{algorithm}:simulations={simulations}" if options else algorithm
    make = partial(make_agent, algorithm, network=network, tower=tower, **options)
    own = {path: point_of(path, series, series) for path in checkpoints_in(latest.path.parents[1])}
    field = {point.agent: make(path=path) for path, point in own.items()}
    agents = field | {spec: spec for spec in BASELINES}
    result = hold_contest(game, agents, out, games=games, workers=workers, progress=progress)
    points = [point.rated(result) for point in own.values()]
    levels = [{"series": spec, **rating_of(result, spec)} for spec in BASELINES]
    plot_elo(out / PLOT, game.name, points, levels, "seconds")
    legend = "The number after # is that of the checkpoint. Number 0 is where training began."
    result.remarks = replace(result.remarks, legend=[*result.remarks.legend, legend])
    write_leaderboard(out, game, result, [out / PLOT])
    return result
