"""From what users name as learners to the two kinds that a comparison trains."""

import inspect
import os
import re
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from boardgym.games import Game
from boardgym.util.checks import BoardgymError, brief, located, require_extra
from boardgym.util.spec import bind_options, import_dotted, is_dotted, parameters_of, parse_spec
from boardgym_agents import alphazero, ppo
from boardgym_agents.alphazero import AlphaZeroSettings
from boardgym_agents.comparison.generators import GeneratorLearner
from boardgym_agents.comparison.runs import WITH_SEARCH, WITHOUT_SEARCH, Budget, run_name
from boardgym_agents.comparison.trainers import TrainerLearner
from boardgym_agents.networks.factory import Factory
from boardgym_agents.ppo import PPOSettings
from boardgym_agents.storage.run import RunFolder
from boardgym_agents.training.settings import Settings, read_toml, resolve, settings_of, unread

Learner = TrainerLearner | GeneratorLearner
LearnerLike = Settings | Callable[..., Any] | str | os.PathLike[str]
_SETTINGS: dict[str, type[Settings]] = {"alphazero": AlphaZeroSettings, "ppo": PPOSettings}
_NAME = re.compile(r"\w[\w .,+=()-]{0,39}")  # It also names folders.
_FORMS = (
    "AlphaZeroSettings or PPOSettings, a generator function of (game, seed), a function of "
    "(game, out, settings) such as alphazero.train, the dotted name of any of those, or a TOML "
    "file of settings. Give a function its other arguments with functools.partial"
)


def default_learners(
    game: Game, folder: Path, budget: Budget, factory: Factory | None, given: tuple[Any, Any]
) -> dict[str, Settings]:
    """AlphaZero, and PPO with the same openings and network unless its settings say otherwise."""
    searching = _on_budget(settings_of(AlphaZeroSettings, given[0]), budget)
    plain = _on_budget(settings_of(PPOSettings, given[1]), budget)
    first = {name: RunFolder(folder / run_name(name, 0)).settings() for name in _SETTINGS}
    if searching.opening_moves is None and not first["alphazero"] and searching.self_play:
        searching = replace(searching, opening_moves=plain.opening_moves)
    model = first["ppo"] or vars(resolve(searching, game, first["alphazero"], factory))
    names = ["opening_moves", *(() if plain.start_from else ("blocks", "channels", "pooling"))]
    unset = {name for name in names if getattr(plain, name) is None} - unread(plain, factory).keys()
    return {"alphazero": searching, "ppo": replace(plain, **{name: model[name] for name in unset})}


def make_learners(
    given: Mapping[str, LearnerLike],
    budget: Budget,
    simulations: int,
    factory: Factory | None,
    ray: str | bool | None,
    needs_pickling: bool,
) -> list[Learner]:
    """`factory` and `ray` go to those of our trainers that can take them and have none."""
    _check_names(given)
    learners: list[Learner] = []
    is_factory_used = False
    for name, like in given.items():
        with located(f"The learner {name}"):
            own: Any = _named(os.fspath(like)) if isinstance(like, (str, os.PathLike)) else like
            if _is_generator(own):
                _check_call(own, "game", "seed")
                learners.append(GeneratorLearner(name, own, budget, needs_pickling))
                continue
            function, settings = _trainer(own)
        if function.func is alphazero.train and ray:
            function = partial(function, ray=ray)
        is_ours = function.func in (alphazero.train, ppo.train)
        if factory and is_ours and not function.keywords.keys() & {"network", "tower"}:
            function, is_factory_used = partial(function, **{factory.kind: factory.make}), True
        settings = _on_budget(settings, budget, name)
        learners.append(TrainerLearner(name, function, settings, budget, simulations))
    if factory and not is_factory_used:
        raise BoardgymError(f"None of these learners would use {factory.kind}. Leave it out.")
    return learners


def _check_names(given: object) -> None:
    if not isinstance(given, Mapping) or not given:
        raise BoardgymError(f"Give learners as a dict of one or more by name, not {brief(given)}.")
    for name in given:
        if not isinstance(name, str) or not _NAME.fullmatch(name):
            raise BoardgymError(
                f"A learner cannot be named {brief(name)}. Begin with a letter or digit, and use "
                "at most 40 of those, spaces and _.,+=()-"
            )
        is_twin = sum(str(other).lower() == name.lower() for other in given) > 1
        if is_twin or name.endswith((WITH_SEARCH, WITHOUT_SEARCH)):
            raise BoardgymError(f"{name!r} could be taken for another row. Choose another name.")


def _named(text: str) -> Any:
    """A trainer's name, a settings file with or without one before it, or a dotted spec."""
    trainer, _, path = text.partition(":")
    if trainer in _SETTINGS:
        return _SETTINGS[trainer].from_toml(path) if path else _SETTINGS[trainer]()
    if (text.endswith(".toml") and "=" not in path) or os.path.isfile(text):
        keys = read_toml(text).keys()
        known = [len(keys & vars(kind()).keys()) for kind in _SETTINGS.values()]
        if known[0] == known[1]:
            raise BoardgymError(
                f"{text} does not show which trainer it is for. "
                f"Write alphazero:{text} or ppo:{text}."
            )
        return (AlphaZeroSettings if known[0] > known[1] else PPOSettings).from_toml(text)
    name, options = parse_spec(text)
    if not is_dotted(name):
        raise BoardgymError(
            f"{brief(text)} is not alphazero, ppo, a TOML file of settings, or a dotted name "
            "such as my_methods.dqn. Give one of those."
        )
    found = import_dotted(name)
    if not options:
        return found
    parameters_of(found)  # Which refuses what cannot be called.
    arguments = ("game", "seed") if _is_generator(found) else ("game", "out", "settings")
    return partial(found, **bind_options(name, partial(found, *arguments), options))


def _is_generator(own: Any) -> bool:
    inner = own.func if isinstance(own, partial) else own
    return callable(own) and any(map(inspect.isgeneratorfunction, (own, type(inner).__call__)))


def _check_call(function: Any, *arguments: str) -> None:
    try:
        inspect.signature(function).bind(*arguments)
    except (TypeError, ValueError) as error:
        raise BoardgymError(f"it cannot be used ({error}). It must be {_FORMS}.") from None


def _trainer(own: Any) -> tuple[partial[Any], Settings]:
    """A function that is called as `train` is, and the settings to call it with."""
    require_extra("learn", "torch", "tensorboard", "sb3_contrib")
    if isinstance(own, (AlphaZeroSettings, PPOSettings)):
        return partial(ppo.train if isinstance(own, PPOSettings) else alphazero.train), own
    if isinstance(own, type) or not callable(own):
        raise BoardgymError(f"it is {brief(own)}, and must be {_FORMS}.")
    function = partial(own)
    _check_call(function, "game", "out", *["settings"] * ("settings" not in function.keywords))
    parameter = parameters_of(function).get("settings")
    default = None if not parameter or parameter.default is parameter.empty else parameter.default
    is_ppo = isinstance(default, PPOSettings) or "PPOSettings" in str(parameter)
    return function, settings_of(PPOSettings if is_ppo else AlphaZeroSettings, default)


def _on_budget(settings: Any, budget: Budget, learner: str | None = None) -> Any:
    """With no matches during training, since the tournament says more."""
    shared, usual = budget._asdict() | {"match_games": 0, "seed": 0}, type(settings)()
    if budget.minutes:  # Steps in its settings end it sooner.
        del shared["steps"]
    lost = [k for k, v in shared.items() if vars(settings)[k] not in (v, vars(usual)[k])]
    if learner and lost:
        warnings.warn(f"The comparison overrides {', '.join(lost)} for {learner}.", stacklevel=4)
    return replace(settings, **shared)
