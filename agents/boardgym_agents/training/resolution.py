"""From the settings that a user gave to the settings that a run uses.

A setting that the user left at None takes its value from the first of these that has one:

1. the network, where that allows only one value (the user's own, or the one in `start_from`);
2. the run that is being resumed;
3. the trainer's automatic values for this game and budget.

Then any choice of the user's that would have no effect is refused.
"""

import dataclasses
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from boardgym.games import Game
from boardgym.util.checks import BoardgymError
from boardgym.util.threads import thread_count
from boardgym_agents.networks.architecture import Architecture
from boardgym_agents.networks.factory import Factory
from boardgym_agents.training.hooks import Hooks
from boardgym_agents.training.settings import S, Settings, Setup

# The sizes of a dense network, by their names in an `Architecture` and as settings.
_SETTING_OF_SIZE = {"layers": "mlp_layers", "width": "mlp_width"}


class _Forced(NamedTuple):
    """The only value that a setting can have."""

    value: Any
    cause: str  # It begins a sentence that ends with the setting and the value.


def resolve(
    given: S,
    game: Game,
    stored: Mapping[str, Any] | None = None,
    factory: Factory | None = None,
    start: Architecture | None = None,
    hooks: Hooks | None = None,
) -> S:
    """The settings that a run uses, with every automatic one filled in.

    Args:
        stored: The settings of the run that is being resumed.
        factory: The user's code that makes a whole network, or a tower (a network's body).
        start: The architecture of the network in `start_from`.
    """
    stored = stored or {}
    given.check_against(game)
    settings = dataclasses.replace(given, workers=thread_count("workers", given.workers))

    automatic = settings.automatic_values(game)
    automatic |= {name: stored[name] for name in automatic if stored.get(name) is not None}
    forced = _forced_by_factory(given, factory) | _forced_by_start(given, automatic, start)
    for name, (value, cause) in forced.items():
        chosen = getattr(given, name, None)
        if chosen not in (None, value):
            raise BoardgymError(f"{cause} {name}={value}, not {chosen}. Leave that setting out.")
        automatic[name] = value
    left_open = [name for name, value in vars(given).items() if value is None and name in automatic]
    settings = dataclasses.replace(settings, **{name: automatic[name] for name in left_open})

    defaults = _declared_defaults(given)
    for name, needs in without_effect(settings, factory, hooks).items():
        # A run that was once started with such a value may still resume with it.
        if getattr(given, name) not in (defaults[name], stored.get(name)):
            raise no_effect(name, needs)
    return settings


def _forced_by_factory(given: Settings, factory: Factory | None) -> dict[str, _Forced]:
    if factory is None:
        return {}
    values: dict[str, Any] = {"policy": "conv"}
    if factory.kind == "network":  # A user's whole network predicts neither leads nor owners.
        for field in dataclasses.fields(given):
            if field.metadata["needs_built_in_heads"]:
                values[field.name] = 0.0
    cause = f"A {factory.kind} of your own goes with"
    return {name: _Forced(value, cause) for name, value in values.items()}


def _forced_by_start(
    given: Settings, automatic: Mapping[str, Any], start: Architecture | None
) -> dict[str, _Forced]:
    if start is None:
        return {}
    values = {_SETTING_OF_SIZE.get(key, key): size for key, size in start.sizes.items()}
    values["policy"] = "mlp" if start.kind == "mlp" else "conv"
    if start.kind == "conv":  # The built-in network may grow deeper and wider.
        for name in "blocks", "channels":
            values[name] = max(values[name], getattr(given, name) or 0)
    elif start.inputs:  # Another kind of old network cannot gain the inputs for scoring options.
        values["variety"] = 0.0
    if values.pop("ownership", False):  # It has that head, so the head's loss must be on.
        chosen = getattr(given, "ownership_loss", None)
        values["ownership_loss"] = chosen or automatic.get("ownership_loss") or 1.0
    else:
        values["ownership_loss"] = 0.0
    cause = f"The network in {given.start_from} has"
    return {name: _Forced(value, cause) for name, value in values.items()}


def without_effect(
    settings: Settings, factory: Factory | None = None, hooks: Hooks | None = None
) -> dict[str, str]:
    """The settings that have no effect beside the others, each with the text of what it needs."""
    setup = Setup(settings, factory, hooks or {})
    found = {}
    for field in dataclasses.fields(settings):
        unmet = [condition for condition in field.metadata["needs"] if not condition.holds(setup)]
        if unmet:
            found[field.name] = unmet[0].text
    return found


def no_effect(name: str, needs: str) -> BoardgymError:
    return BoardgymError(f"{name} has no effect here: it needs {needs}. Leave it out.")


def with_defaults(settings: S, names: Collection[str]) -> S:
    """A copy in which these settings are as if the user had not given them."""
    defaults = _declared_defaults(settings)
    return dataclasses.replace(settings, **{name: defaults[name] for name in names})


def _declared_defaults(settings: Settings) -> dict[str, Any]:
    return {field.name: field.default for field in dataclasses.fields(settings)}


def architecture_of(settings: Settings, factory: Factory | None = None) -> Architecture:
    """The network that these resolved settings describe."""
    values = vars(settings)
    sizes = {name: values[name] for name in ("blocks", "channels", "pooling")}
    sizes |= {size: values.get(name) for size, name in _SETTING_OF_SIZE.items()}
    if "ownership_loss" in values:
        sizes["ownership"] = values["ownership_loss"] > 0
    policy = values.get("policy", "conv")
    architecture = Architecture.of(policy, factory, settings.value_meaning, **sizes)
    return dataclasses.replace(architecture, raw_inputs=values.get("plain", False))
