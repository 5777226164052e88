"""Turning whatever users name as learners into objects that a comparison can train."""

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
from boardgym.util.spec import (
    Bare,
    bind_options,
    import_dotted,
    is_dotted,
    parameters_of,
    parse_spec,
)
from boardgym_agents import alphazero, ppo
from boardgym_agents.alphazero import AlphaZeroSettings
from boardgym_agents.comparison.generators import GeneratorLearner
from boardgym_agents.comparison.runs import (
    WITH_SEARCH,
    WITHOUT_SEARCH,
    ComparedLearner,
    RunBudget,
    run_name,
)
from boardgym_agents.comparison.trainers import TrainerLearner
from boardgym_agents.networks.factory import Factory
from boardgym_agents.ppo import PPOSettings
from boardgym_agents.storage.run import RunFolder
from boardgym_agents.training.resolution import resolve, without_effect
from boardgym_agents.training.settings import Settings, settings_of

LearnerLike = Settings | Callable[..., Any] | str | os.PathLike[str]
_SETTINGS: dict[str, type[Settings]] = {"alphazero": AlphaZeroSettings, "ppo": PPOSettings}
_NAME = re.compile(r"\w[\w .,+=()-]{0,39}")  # A learner's name is also part of its folders' names.
_FORMS = (
    "AlphaZeroSettings or PPOSettings, a generator function of (game, seed), a function of "
    "(game, out, settings) such as alphazero.train, or the dotted name of any of these. "
    "Give a function its other arguments with functools.partial"
)


def default_learners(
    game: Game,
    folder: Path,
    budget: RunBudget,
    factory: Factory | None,
    alphazero_settings: AlphaZeroSettings | None,
    ppo_settings: PPOSettings | None,
) -> tuple[dict[str, Settings], list[str]]:
    """Return the settings of AlphaZero and PPO by name, and any notes for the verdicts.

    PPO gets AlphaZero's openings and network, unless its own settings say otherwise. If the
    openings differ even so, a note says so.
    """
    for_alphazero = _on_budget(settings_of(AlphaZeroSettings, alphazero_settings), budget)
    for_ppo = _on_budget(settings_of(PPOSettings, ppo_settings), budget)
    # The settings that seed 0 ran with hold for every later seed.
    first_alphazero = RunFolder(folder / run_name("alphazero", 0)).settings()
    first_ppo = RunFolder(folder / run_name("ppo", 0)).settings()

    only_ppo_sets_openings = (
        for_alphazero.opening_moves is None and for_ppo.opening_moves is not None
    )
    if only_ppo_sets_openings and for_alphazero.self_play:
        moves = first_alphazero.get("opening_moves", for_ppo.opening_moves)
        for_alphazero = replace(for_alphazero, opening_moves=moves)
    resolved = vars(resolve(for_alphazero, game, first_alphazero, factory))

    shared = ["opening_moves"]
    if not for_ppo.start_from:  # Otherwise the checkpoint decides the network.
        shared += ["blocks", "channels", "pooling"]
    unset = {name for name in shared if getattr(for_ppo, name) is None}
    unset -= without_effect(for_ppo, factory).keys()
    source = first_ppo or resolved
    for_ppo = replace(for_ppo, **{name: source[name] for name in unset})

    notes = []
    if for_ppo.opening_moves != resolved["opening_moves"]:
        notes.append(
            "The learners differ in more than their algorithms: opening_moves was "
            f"{resolved['opening_moves']} for alphazero and {for_ppo.opening_moves} for ppo."
        )
    return {"alphazero": for_alphazero, "ppo": for_ppo}, notes


def make_learners(
    given: Mapping[str, LearnerLike], budget: RunBudget, simulations: int, factory: Factory | None
) -> list[ComparedLearner]:
    """Return a learner for each item of `given`.

    `factory` is the user's network or tower. It goes to each of our trainers that was given
    neither.
    """
    _check_names(given)
    learners: list[ComparedLearner] = []
    is_factory_used = False
    for name, like in given.items():
        with located(f"The learner {name}"):
            found: Any = like
            if isinstance(like, (str, os.PathLike)):
                found = _from_text(os.fspath(like))
            if _is_generator(found):
                _check_call(found, "game", "seed")
                learners.append(GeneratorLearner(name, found, budget))
                continue
            function, settings = _trainer(found)
        is_ours = function.func in (alphazero.train, ppo.train)
        if factory and is_ours and not function.keywords.keys() & {"network", "tower"}:
            function = partial(function, **{factory.kind: factory.make})
            is_factory_used = True
        settings = _on_budget(settings, budget, name)
        learners.append(TrainerLearner(name, function, settings, simulations))
    if factory and not is_factory_used:
        raise BoardgymError(f"None of these learners would use {factory.kind}. Leave it out.")
    return learners


def _check_names(given: object) -> None:
    if not isinstance(given, Mapping) or not given:
        raise BoardgymError(f"Give learners as a dict of one or more by name, not {brief(given)}.")
    for name in given:
        if not isinstance(name, str) or not _NAME.fullmatch(name):
            raise BoardgymError(
                f"A learner cannot be named {brief(name)}. Begin with a letter or digit. Use at "
                "most 40 characters, from letters, digits, spaces and _.,+=()-"
            )
        is_twin = sum(str(other).lower() == name.lower() for other in given) > 1
        if is_twin or name.endswith((WITH_SEARCH, WITHOUT_SEARCH)):
            raise BoardgymError(
                f"{name!r} could be mistaken for another row of the results. Choose another name."
            )


def _from_text(text: str) -> Any:
    """Return the settings or the function that a text names.

    The text is a trainer's name, which options or a settings file may follow, or a dotted spec.
    """
    trainer, _, rest = text.partition(":")
    if trainer in _SETTINGS:
        if rest and ("=" not in rest or os.path.isfile(rest)):
            return _SETTINGS[trainer].from_toml(rest)
        options = parse_spec(text)[1]
        values = {
            key: value.literal() if isinstance(value, Bare) else value
            for key, value in options.items()
        }
        return _SETTINGS[trainer](**values)
    if (text.endswith(".toml") and "=" not in rest) or os.path.isfile(text):
        raise BoardgymError(
            f"a settings file needs its trainer's name. Write alphazero:{text} or ppo:{text}."
        )
    name, options = parse_spec(text)
    if not is_dotted(name):
        raise BoardgymError(
            f"{brief(text)} is not alphazero, ppo, or a dotted name such as my_methods.dqn. "
            "Give one of these."
        )
    found = import_dotted(name)
    if not options:
        return found
    parameters_of(found)  # This raises if `found` cannot be called.
    arguments = ("game", "seed") if _is_generator(found) else ("game", "out", "settings")
    return partial(found, **bind_options(name, partial(found, *arguments), options))


def _is_generator(function: Any) -> bool:
    """Return whether this is a generator function, or an object whose `__call__` is one."""
    inner = function.func if isinstance(function, partial) else function
    candidates = function, type(inner).__call__
    return callable(function) and any(map(inspect.isgeneratorfunction, candidates))


def _check_call(function: Any, *arguments: str) -> None:
    try:
        inspect.signature(function).bind(*arguments)
    except (TypeError, ValueError) as error:
        raise BoardgymError(f"it cannot be used ({error}). It must be {_FORMS}.") from None


def _trainer(given: Any) -> tuple[partial[Any], Settings]:
    """Return a function that takes the arguments of `train`, and the settings to call it with."""
    require_extra("learn", "torch", "tensorboard", "sb3_contrib")
    if isinstance(given, (AlphaZeroSettings, PPOSettings)):
        return partial(ppo.train if isinstance(given, PPOSettings) else alphazero.train), given
    if isinstance(given, type) or not callable(given):
        raise BoardgymError(f"it is {brief(given)}, and must be {_FORMS}.")
    function = partial(given)
    if "settings" in function.keywords:
        _check_call(function, "game", "out")
    else:
        _check_call(function, "game", "out", "settings")
    parameter = parameters_of(function).get("settings")
    default = None
    if parameter and parameter.default is not parameter.empty:
        default = parameter.default
    if function.func is ppo.train or isinstance(default, PPOSettings):
        return function, settings_of(PPOSettings, default)
    if default is None and "PPOSettings" in str(parameter):
        raise BoardgymError(
            "an annotation does not choose the trainer. Give the function its settings, as in "
            "functools.partial(my_function, settings=PPOSettings())."
        )
    return function, settings_of(AlphaZeroSettings, default)


def _on_budget(settings: Any, budget: RunBudget, learner: str | None = None) -> Any:
    """Return the settings with the comparison's budget in them.

    Matches during training are turned off, because the comparison plays games of its own. If
    `learner` is named, a warning lists any settings of the user's that were overridden.
    """
    imposed = {
        "minutes": budget.minutes,
        "checkpoints": budget.checkpoints,
        "workers": budget.cores,
        "match_games": 0,
        "seed": 0,
    }
    if not budget.minutes:  # With a budget of minutes, a learner may keep its own limit of steps.
        imposed["steps"] = budget.steps
    given = vars(settings)
    defaults = vars(type(settings)())
    overridden = [key for key, value in imposed.items() if given[key] not in (value, defaults[key])]
    if learner and overridden:
        warnings.warn(
            f"The comparison overrides {', '.join(overridden)} for {learner}.", stacklevel=4
        )
    return replace(settings, **imposed)
