"""An Optuna study whose objective is playing strength after a fixed training time.

Each trial trains one run with drawn settings. A trial that is behind at a checkpoint is pruned,
which means that it is stopped early.
"""

import json
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from statistics import mean
from typing import TYPE_CHECKING, Annotated, Any

from annotated_types import Len

from boardgym.agent import make_agent
from boardgym.games import Game
from boardgym.games.registry import GameLike, describe_game, load_game
from boardgym.jit.cache import digest
from boardgym.player import Player
from boardgym.util.checks import BoardgymError, located, one_of, require_extra, whole
from boardgym.util.files import StrPath, damaged, read_json, write_atomically, write_json
from boardgym.util.folders import claim_folder
from boardgym.util.spec import format_spec
from boardgym.util.validation import validate_stored
from boardgym_agents import alphazero, ppo
from boardgym_agents.base import HookError
from boardgym_agents.networks.factory import Factory, FactoryLike, check_factory, choose_factory
from boardgym_agents.storage import migrations
from boardgym_agents.storage.tensors import DivergedError
from boardgym_agents.training.matches import match_score
from boardgym_agents.training.settings import Settings, read_toml, refuse_code_in
from boardgym_agents.tuning.space import Space, default_space

if TYPE_CHECKING:
    import optuna

VERSION = 2
BEST = "best.toml"
OPPONENTS = ("greedy", "minimax:depth=2", "mcts:simulations=500")
_TRAINERS: dict[str, tuple[Callable[..., Path], type[Settings]]] = {
    "alphazero": (alphazero.train, alphazero.AlphaZeroSettings),
    "ppo": (ppo.train, ppo.PPOSettings),
}
_SETTINGS = "tune.json"
_STAGES = 3  # A trial has this many checkpoints. It may be pruned at any but the last.
_SIMULATIONS = 32  # AlphaZero searches this much per move when its strength is measured.


def tune(
    algorithm: str,
    game: GameLike,
    out: StrPath,
    *,
    minutes: float = 1.0,
    trials: int = 20,
    space: StrPath | None = None,
    recipe: str | None = None,
    opponents: Sequence[str] = OPPONENTS,
    games: int = 100,
    seed: int = 0,
    workers: int | None = None,
    network: FactoryLike = None,
    tower: FactoryLike = None,
    progress: bool = False,
) -> Path:
    """Search for good settings, and return the path of a TOML file that holds the best.

    The same call resumes the study. With a higher `trials`, it adds trials.

    Args:
        algorithm: "alphazero" or "ppo".
        minutes: The training time of each trial.
        space: A TOML file of ranges and choices. By default the main settings are searched.
        recipe: The variant of AlphaZero that every trial uses: "gumbel", "alphazero" or
            "alphago-zero". The default space then holds the settings of that variant's search.
        opponents: A trial's value is its mean score in `games` games against each of these.
        network, tower: Your own layers, as for `train`. `network` replaces the whole network, and
            `tower` only its body, between the built-in inputs and heads.
    """
    _, kind = _TRAINERS[one_of("algorithm", algorithm, tuple(_TRAINERS))]
    require_extra("learn,tune", "torch", "tensorboard", "sb3_contrib", "optuna")
    game = load_game(game)
    folder = Path(out).expanduser()
    factory = choose_factory(network, tower)
    users_code = {"network": network, "tower": tower}
    searched = _search_space(algorithm, folder, space, recipe, factory)
    common: dict[str, Any] = {
        "minutes": minutes,
        "seed": seed,
        "workers": workers,
        "checkpoints": _STAGES,
        "match_games": 0,
    }
    kind(**common)  # This checks the values.
    if isinstance(opponents, str) or not opponents:
        raise BoardgymError("Give opponents as a list of at least one agent spec.")
    for spec in opponents:
        Player(spec, game).close()
    settings = {
        "version": VERSION,
        "algorithm": algorithm,
        "game": describe_game(game),
        "minutes": minutes,
        "space": searched.describe(),
        "opponents": list(opponents),
        "games": whole("games", games, 1),
        "seed": seed,
    }
    check_factory(folder / _SETTINGS, factory, VERSION)
    trials = whole("trials", trials, 1)
    with (
        claim_folder(folder, _SETTINGS, settings, migrations.study) as stored,
        _noting_factory(folder / _SETTINGS, stored, factory),
    ):
        study = _open_study(folder / "study.db", seed)
        while len(_ended(study)) < trials:
            trial = study.ask()
            drawn = searched.draw(trial)
            # The run's name comes from its settings, so that an interrupted trial finds it again.
            run = folder / "trials" / digest(repr(sorted(drawn.items())))
            value, state = _run_trial(
                trial, algorithm, game, run, kind(**drawn, **common), users_code, opponents, games
            )
            is_complete = state.name == "COMPLETE"
            study.tell(trial, value if is_complete else None, state)
            if progress:
                outcome = f"{value:.1%}" if is_complete else f"{value:.1%}, pruned"
                heading = f"Trial {len(_ended(study))} of {trials}: {outcome} "
                print(heading, _short_text(trial.params), file=sys.stderr)
            _write_best(folder, study, searched)
        if not _write_best(folder, study, searched):
            raise BoardgymError("Every trial diverged. Search lower learning rates.")
    return folder / BEST


def _search_space(
    algorithm: str, folder: Path, file: StrPath | None, recipe: str | None, factory: Factory | None
) -> Space:
    """Return the space of the user's file, or else the default space."""
    _, kind = _TRAINERS[algorithm]
    chosen: dict[str, Any] = {}
    if recipe is not None:
        chosen["recipe"] = recipe
        recipe = vars(kind(**chosen))["recipe"]  # The settings check the name.
    if file:
        table = read_toml(file)
    else:
        table = default_space(algorithm, factory is not None, recipe)
        # A study keeps the ranges that it began with, even if the default ranges have changed.
        table |= {name: entry for name, entry in _stored_space(folder).items() if name in table}
    if chosen.keys() & table.keys():
        raise BoardgymError(f"{file} sets the recipe too. Give the recipe in only one place.")
    with located(file):
        space = Space(kind, table | chosen, factory)
        # Refuse a setting that no trial would read, and so would have no effect. Only a new study
        # is checked, because one that is already stored must be able to resume.
        if not (folder / _SETTINGS).exists():
            space.refuse_unread()
    refuse_code_in(kind(**space.fixed), file)
    return space


def _short_text(values: Mapping[str, Any]) -> str:
    """Format drawn settings as name=value, with three significant digits."""
    rounded = {
        name: float(f"{value:.3g}") if type(value) is float else value
        for name, value in values.items()
    }
    return format_spec("", rounded).removeprefix(":")


def _ended(study: "optuna.Study") -> list["optuna.trial.FrozenTrial"]:
    trials = study.get_trials(deepcopy=False)
    return [trial for trial in trials if trial.state.name in ("COMPLETE", "PRUNED")]


@contextmanager
def _noting_factory(
    path: Path, stored: Mapping[str, Any], factory: Factory | None
) -> Iterator[None]:
    """Store the fingerprint of the user's network in the study's file.

    The fingerprint covers the values that the network's code reads, and training may change some of
    those, such as a global counter. On leaving, list such values as unsteady in the file. A resumed
    study then ignores them, and does not mistake them for an edit to the network.
    """
    if factory:
        write_json(path, {**stored, **factory.describe()})
    try:
        yield
    finally:
        if factory and factory.note_use():
            write_json(path, {**stored, **factory.describe()})


def _open_study(path: Path, seed: int) -> "optuna.Study":
    import optuna
    import sqlalchemy

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    try:
        study = optuna.create_study(
            storage=sqlalchemy.URL.create("sqlite", database=str(path)).render_as_string(),
            study_name="boardgym",
            direction="maximize",
            pruner=optuna.pruners.MedianPruner(n_startup_trials=3),
            load_if_exists=True,
        )
    except sqlalchemy.exc.DatabaseError as error:
        raise damaged(path, str(error.orig)) from None
    # With an unchanged seed, a resumed study would repeat its first trials.
    study.sampler = optuna.samplers.TPESampler(seed=(seed + len(study.trials)) % 2**32)
    # This process holds the folder's lock, so any trial that seems to be running was interrupted.
    for trial in study.get_trials(states=[optuna.trial.TrialState.RUNNING]):
        study.enqueue_trial(trial.params)
        study.tell(trial.number, state=optuna.trial.TrialState.FAIL)
    return study


def _run_trial(
    trial: "optuna.Trial",
    algorithm: str,
    game: Game,
    run: Path,
    settings: Settings,
    users_code: dict[str, Any],
    opponents: Sequence[str],
    games: int,
) -> tuple[float, "optuna.trial.TrialState"]:
    """Train one run, and return its strength and whether it was completed or pruned."""
    import optuna

    def strength() -> float:
        options = {"simulations": _SIMULATIONS} if algorithm == "alphazero" else {}
        agent = make_agent(algorithm, path=run, **options, **users_code)
        return mean(match_score(game, agent, spec, games, settings.seed) for spec in opponents)

    def prune_if_behind(metrics: dict[str, Any], _: object) -> bool:
        """The trainer's callback. It returns False to stop the run."""
        stage = metrics.get("checkpoint", _STAGES)
        if stage < _STAGES:
            value = strength()
            trial.report(value, stage)
            if trial.should_prune():
                pruned_at.append(value)
        return not pruned_at

    pruned_at: list[float] = []  # If the trial is pruned, this gets its strength at that time.
    try:
        _TRAINERS[algorithm][0](game, run, settings, callback=prune_if_behind, **users_code)
    except HookError as error:  # The callback is ours, so its error needs no wrapping.
        raise error.__cause__ or error from None
    except DivergedError:
        pruned_at.append(0.0)
    if pruned_at:
        return pruned_at[0], optuna.trial.TrialState.PRUNED
    return strength(), optuna.trial.TrialState.COMPLETE


def _stored_space(folder: Path) -> dict[str, Any]:
    path = folder / _SETTINGS
    if not path.exists():
        return {}
    space = migrations.study(read_json(path, VERSION))["space"]
    return dict(validate_stored(list[Annotated[list[Any], Len(2, 2)]], space, path))


def _write_best(folder: Path, study: "optuna.Study", space: Space) -> bool:
    """Write the best trial's settings. Return False if no trial has completed yet."""
    if not any(trial.state.name == "COMPLETE" for trial in _ended(study)):
        return False
    # For numbers, booleans, strings and lists of them, JSON is also TOML.
    values = space.with_fixed(study.best_params)
    lines = [
        f"{name} = {json.dumps(value, ensure_ascii=False)}\n" for name, value in values.items()
    ]
    write_atomically(folder / BEST, f"# Scored {study.best_value:.1%}.\n" + "".join(lines))
    return True
