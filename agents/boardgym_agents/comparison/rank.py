"""`rank_checkpoints`: rating the checkpoints of one run, to show how it progressed."""

import math
import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from boardgym.agent import Agent, make_agent
from boardgym.games import Game
from boardgym.games.registry import GameLike, load_game, load_stored_game
from boardgym.ladder.climbing import Climb
from boardgym.ladder.ladders import ladder_for
from boardgym.tournament import TournamentResult, round_robin, store
from boardgym.tournament.duels import Duels
from boardgym.util.checks import BoardgymError, flag, whole
from boardgym.util.files import StrPath
from boardgym.util.folders import lock_folder
from boardgym.util.patterns import expand
from boardgym_agents.comparison.contest import climbing_effort, default_games
from boardgym_agents.comparison.plots import PLOTS, checkpoint_row, plot_elo
from boardgym_agents.comparison.reference import SIMULATIONS, reference_curves
from boardgym_agents.comparison.result import CheckpointLeaderboard
from boardgym_agents.comparison.runs import CurvePoint
from boardgym_agents.comparison.trainers import point_of
from boardgym_agents.networks.factory import FactoryLike
from boardgym_agents.storage.checkpoint import Checkpoint, checkpoints_in
from boardgym_agents.stored import usual_agent

BASELINES = ("random", "greedy", "mcts:simulations=200")
_TABLES_PER_ENTRANT = 12  # In a large checkpoints, such a sample rates as well for far fewer games.
_SAVED_MODEL = re.compile(r"(.+)_(\d+)_steps\.zip")  # A file of Stable-Baselines3's callback.
RunLike = StrPath | Iterable[StrPath]
_Checkpoints = list[tuple[CurvePoint, Agent]]


def default_folder(run: RunLike, reference: bool) -> Path:
    """Return the folder for the results.

    Its name has the number of the last checkpoint, so ranking a run that has trained on starts
    afresh.
    """
    paths = _paths(run)
    suffix = "-ladder" if reference else ""
    if models := _saved_models(paths):
        return models[max(models)].with_name(f"ranking-{max(models)}{suffix}")
    return paths[0] / f"ranking-{Checkpoint.load(paths[0]).path.stem}{suffix}"


def rank_checkpoints(
    run: RunLike,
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
    """Rate all checkpoints of a run beside some baselines, and plot Elo against time and steps.

    Args:
        run: A run folder. It may instead be the files of Stable-Baselines3's CheckpointCallback, in
            a list or as a pattern such as `logs/*`. Opening such files runs code, so name only
            files that you trust.
        out: The folder for the games and the plots. By default it is inside the run.
        game: This is needed for Stable-Baselines3's files, and if the run's game is not registered.
        games: How many games each pair of agents plays; 40 by default.
        simulations: The simulations per move of AlphaZero's checkpoints; 50 by default.
        reference: Rate on the game's ladder, with the defaults of `compare`, and draw the reference
            curves behind the run's curve.
        network, tower: If the run was trained with your own whole network (`network=`) or your own
            body for the built-in one (`tower=`), the same class or function again.
    """
    paths = _paths(run)
    reference = flag("reference", reference)
    code: dict[str, Any] = {"network": network, "tower": tower}
    models = _saved_models(paths)
    if models:
        if game is None:
            raise BoardgymError("A saved model does not name its game. Give game= (--game).")
        if simulations is not None:
            raise BoardgymError("A saved model plays without search. Leave out simulations.")
        checkpoints = _agents_of_models(models, paths, code)
    else:
        latest = Checkpoint.load(paths[0])
        if game is None:
            game = load_stored_game(latest.record["game"], latest.path)
        if simulations is None:
            simulations = SIMULATIONS if reference else 50
        checkpoints = _agents_of_run(latest, simulations, code)
    game = load_game(game)
    reference_rows = reference_curves(game) if reference else []
    out = Path(out or default_folder(paths, reference)).expanduser()
    points = {f"{point.row} #{point.checkpoint}": point for point, _ in checkpoints}
    agents: dict[str, str | Agent] = {name: agent for name, (_, agent) in zip(points, checkpoints)}
    agents |= {spec: spec for spec in BASELINES}
    if games is None:
        games = default_games(game) if reference else 40
    rate = _on_ladder if reference else _in_tournament
    result = rate(game, agents, out, whole("games", games, 1), workers, progress)

    rows = [checkpoint_row(result, name, 0, point) for name, point in points.items()]
    levels = [checkpoint_row(result, spec, 0, CurvePoint(spec, 0, 0, 0)) for spec in BASELINES]
    scale = f"Elo on the ladder {ladder_for(game).name}" if reference else "Elo"
    plots = {axis: out / name for axis, name in PLOTS.items()}
    if models:  # A saved model does not say how long it trained.
        del plots["seconds"]
    for axis, path in plots.items():
        plot_elo(path, game.name, rows, levels, axis, scale, reference_rows)
    legend = "The number after # is that of the checkpoint."
    if not models:
        legend += " Number 0 is where training began."
    result.remarks = replace(result.remarks, legend=[*result.remarks.legend, legend])
    store.write_leaderboard(out, game, result, list(plots.values()))
    return result


def _paths(run: RunLike) -> list[Path]:
    patterns = [run] if isinstance(run, str | os.PathLike) else list(run)
    paths = [path for pattern in patterns for path in expand(pattern)]
    if not paths or (len(paths) > 1 and not _saved_models(paths)):
        raise BoardgymError(
            f"{len(paths):,} paths were named. Name one run folder, or the files that "
            "Stable-Baselines3's CheckpointCallback saved, such as rl_model_1000_steps.zip."
        )
    if paths[0].is_dir() and not checkpoints_in(paths[0]) and _saved_models(paths[0].iterdir()):
        raise BoardgymError(
            f"{paths[0]} holds Stable-Baselines3 models, which run code when they are opened. "
            f"If you trust them, name the files themselves: {paths[0] / '*'}"
        )
    return paths


def _saved_models(paths: Iterable[Path]) -> dict[int, Path]:
    """Return the paths that Stable-Baselines3's CheckpointCallback wrote, by their steps."""
    found = [(match, path) for path in paths if (match := _SAVED_MODEL.fullmatch(path.name))]
    runs = {path.with_name(match[1]) for match, path in found}
    if len(runs) > 1:
        raise BoardgymError(
            f"These models are of several runs. Name the models of one run, as in {min(runs)}_*"
        )
    return dict(sorted((int(match[2]), path) for match, path in found))


def _agents_of_models(
    models: Mapping[int, Path], named: list[Path], code: dict[str, Any]
) -> _Checkpoints:
    """Load the models. Their VecNormalize statistics are pickles too, so only `named` ones open."""
    checkpoints = []
    for number, (steps, path) in enumerate(models.items(), 1):
        prefix = path.name.rsplit("_", 2)[0]
        statistics = path.with_name(f"{prefix}_vecnormalize_{steps}_steps.pkl")
        agent = make_agent(
            "ppo", path=path, statistics=statistics if statistics in named else None, **code
        )
        checkpoints.append((CurvePoint(prefix, number, math.nan, steps), agent))
    return checkpoints


def _agents_of_run(latest: Checkpoint, simulations: int, code: dict[str, Any]) -> _Checkpoints:
    spec = usual_agent(latest)
    if spec == "alphazero":
        spec += f":simulations={simulations}"
    paths = checkpoints_in(latest.path.parents[1])
    return [(point_of(path, spec), make_agent(spec, path=path, **code)) for path in paths]


def _in_tournament(
    game: Game,
    agents: Mapping[str, Any],
    out: Path,
    games: int,
    workers: int | None,
    progress: bool,
) -> TournamentResult:
    known = store.names_in(store.read_settings(out)) if store.holds_games(out) else []
    # If no agent is new, ask for so few tables that the stored ones are enough.
    tables_per_entrant = 1 if agents.keys() <= set(known) else _TABLES_PER_ENTRANT
    tables = math.ceil(tables_per_entrant * len(agents) / (game.num_players - 1))
    options: dict[str, Any] = {"games": games, "workers": workers, "progress": progress}
    return round_robin(game, agents, out=out, tables=tables, **options)


def _on_ladder(
    game: Game,
    agents: Mapping[str, Any],
    out: Path,
    games: int,
    workers: int | None,
    progress: bool,
) -> TournamentResult:
    climb = Climb(game, ladder_for(game), lowest="random")
    everyone = {**agents, **climb.rungs}
    with (
        lock_folder(out, store.SETTINGS),
        Duels(game, lambda: everyone, workers=workers, folder=out, progress=progress) as duels,
    ):
        rated = [name for name in duels.admit(agents) if name != "random"]
        estimates = climb.rate(duels, rated, *climbing_effort(game, games))
    ratings = climb.ratings_of_rungs() | {name: estimates[name].rating for name in rated}
    names = [name for name in ratings if name in duels.names or name == "random"]
    return CheckpointLeaderboard(game, names, duels.games, ratings)
