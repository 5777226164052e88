"""Settings that follow from the network: a user's own, or the one that a run starts from."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from boardgym.games import Game
from boardgym.util.checks import BoardgymError
from boardgym_agents.networks.encoding import Inputs
from boardgym_agents.networks.factory import Factory
from boardgym_agents.storage.checkpoint import Checkpoint, checkpoints_in
from boardgym_agents.training.settings import S, resolve

_SETTING_OF_SIZE = {"layers": "mlp_layers", "width": "mlp_width"}
_NOT_AUTOMATIC = ("pooling", "policy", "mlp_layers", "mlp_width")


def _imposed(settings: S, values: Mapping[str, Any], cause: str) -> S:
    """With `values` in place of the defaults. A setting that the user chose must agree."""
    defaults = {field.name: field.default for field in dataclasses.fields(settings)}
    values = {name: value for name, value in values.items() if name in defaults}
    for name, value in values.items():
        if (own := getattr(settings, name)) not in (value, defaults[name]):
            raise BoardgymError(f"{cause} {name}={value}, not {own}. Leave that setting out.")
    return dataclasses.replace(settings, **values)


def for_factory(settings: S, factory: Factory | None) -> S:
    if factory is None:
        return settings
    values: dict[str, Any] = {"policy": "conv"}
    if factory.kind == "network":  # It predicts neither leads nor owners.
        values |= {f.name: 0.0 for f in dataclasses.fields(settings) if f.metadata.get("points")}
    return _imposed(settings, values, f"A {factory.kind} of your own goes with")


def for_start(settings: S, game: Game, start: Checkpoint, factory: Factory | None) -> S:
    architecture = start.architecture(factory)
    values = {_SETTING_OF_SIZE.get(key, key): size for key, size in architecture.sizes.items()}
    if "blocks" in values:  # A network may grow deeper and wider.
        values["blocks"] = max(values["blocks"], settings.blocks or 0)
        values["channels"] = max(values["channels"], settings.channels or 0)
    values["policy"] = "mlp" if architecture.kind == "mlp" else "conv"
    if not values.get("ownership"):
        values["ownership_loss"] = 0.0
    elif not getattr(resolve(settings, game), "ownership_loss", None):
        values["ownership_loss"] = 1.0
    return _imposed(settings, values, f"The network in {start.path} has")


def stored_inputs(folder: Path, settings: S, factory: Factory | None) -> Inputs | None:
    if checkpoints_in(folder):
        return Checkpoint.load(folder).architecture(factory).inputs
    start = (
        Checkpoint.load(settings.start_from).architecture(factory) if settings.start_from else None
    )
    return start.inputs if start and start.kind != "conv" else None


def as_started(settings: S, stored: Mapping[str, Any]) -> S:
    """`for_start` for a run that resumes, when the checkpoint it began from may be gone."""
    defaults = {field.name: field.default for field in dataclasses.fields(settings)}
    unset = (n for n in _NOT_AUTOMATIC if n in defaults and getattr(settings, n) == defaults[n])
    return dataclasses.replace(settings, **{n: stored[n] for n in unset if n in stored})
