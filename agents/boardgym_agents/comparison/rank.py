"""Ranking the checkpoints of one run."""

from dataclasses import replace
from functools import partial
from pathlib import Path

from boardgym.agent import make_agent
from boardgym.games.registry import GameLike, load_game, load_stored_game
from boardgym.tournament import TournamentResult
from boardgym.tournament.storage.store import write_leaderboard
from boardgym.util.checks import flag
from boardgym.util.files import StrPath
from boardgym_agents.comparison.contest import default_games, hold_contest
from boardgym_agents.comparison.plots import PLOTS, plot_elo
from boardgym_agents.comparison.reference import SIMULATIONS, reference_curves
from boardgym_agents.comparison.runs import rating_of
from boardgym_agents.comparison.scale import Scale
from boardgym_agents.comparison.trainers import point_of
from boardgym_agents.networks.factory import FactoryLike
from boardgym_agents.storage.checkpoint import Checkpoint, checkpoints_in

BASELINES = ("random", "greedy", "mcts:simulations=200")


def default_folder(run: StrPath, reference: bool) -> Path:
    """Named for the last checkpoint, so that ranking a run again later starts afresh."""
    name = f"ranking-{Checkpoint.load(run).path.stem}" + "-ladder" * reference
    return Path(run).expanduser() / name


def rank_checkpoints(
    run: StrPath,
    out: StrPath | None = None,
    *,
    game: GameLike | None = None,
    games: int | None = None,
    simulations: int | None = None,
    reference: bool = False,
    workers: int | None = None,
    network: FactoryLike = None,
    tower: FactoryLike = None,
    progress: bool = False,
) -> TournamentResult:
    """Rate all checkpoints of a run beside baselines, and plot Elo against time and steps.

    Args:
        out: The tournament's folder, which also gets the plots. By default, one inside the run.
        game: Needed only if the run's game is not registered.
        games: Per pairing; 40 by default.
        simulations: Per move, for AlphaZero's checkpoints; 50 by default.
        reference: Rate on the ladder, with the defaults of `compare`, and draw the reference
            curves behind the run's.
        network, tower: The factory that the run was trained with.
    """
    latest = Checkpoint.load(run)
    game = load_stored_game(latest.record["game"], latest.path) if game is None else load_game(game)
    if flag("reference", reference):
        behind, scale = reference_curves(game), Scale(game, {})
        rate, label = scale.rate, f"Elo on the ladder {scale.name}"
        usual = default_games(game), SIMULATIONS
    else:
        behind, rate, label, usual = [], partial(hold_contest, game), "Elo", (40, 50)
    algorithm = latest.record["algorithm"]
    out = Path(out or default_folder(run, reference)).expanduser()
    games = usual[0] if games is None else games
    simulations = usual[1] if simulations is None else simulations
    options = {"simulations": simulations} if algorithm == "alphazero" else {}
    series = f"{algorithm}:simulations={simulations}" if options else algorithm
    make = partial(make_agent, algorithm, network=network, tower=tower, **options)
    own = {path: point_of(path, series, series) for path in checkpoints_in(latest.path.parents[1])}
    field = {point.agent: make(path=path) for path, point in own.items()}
    agents = field | {spec: spec for spec in BASELINES}
    result = rate(agents, out, games=games, workers=workers, progress=progress)
    points = [point.rated(result) for point in own.values()]
    levels = [{"series": spec, **rating_of(result, spec)} for spec in BASELINES]
    for axis, name in PLOTS.items():
        plot_elo(out / name, game.name, points, levels, axis, label, behind)
    legend = "The number after # is that of the checkpoint. Number 0 is where training began."
    result.remarks = replace(result.remarks, legend=[*result.remarks.legend, legend])
    write_leaderboard(out, game, result, [out / name for name in PLOTS.values()])
    return result
