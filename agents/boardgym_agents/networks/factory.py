"""Users' `network=` and `tower=`: how they are named, and how a stored name is checked.

A stored name is only ever compared and shown. It is never imported.
"""

import inspect
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from typing_extensions import TypedDict

from boardgym.util.checks import BoardgymError, brief
from boardgym.util.files import read_json
from boardgym.util.spec import bind_options, format_spec, import_dotted, is_dotted, parse_spec
from boardgym.util.validation import validate_stored

FactoryLike = str | Callable[..., Any] | None
ARGUMENTS = {"network": ("game",), "tower": ("game", "planes", "channels")}


@dataclass(frozen=True)
class FactoryName:
    """`options` are the factory's keyword arguments that are numbers or text, defaults included."""

    kind: str
    name: str
    options: Mapping[str, Any]

    def describe(self) -> dict[str, Any]:
        return {self.kind: {"name": self.name, "options": dict(self.options)}}

    def __str__(self) -> str:
        return f"{self.kind}={format_spec(self.name, self.options)}"


@dataclass(frozen=True)
class Factory(FactoryName):
    make: Callable[..., Any]


def choose_factory(
    network: FactoryLike, tower: FactoryLike, needs_path: bool = False
) -> Factory | None:
    if network is not None and tower is not None:
        raise BoardgymError("network replaces the whole module, tower included. Give only one.")
    kind, given = ("tower", tower) if network is None else ("network", network)
    if given is None:
        return None
    if needs_path:
        raise BoardgymError(
            f"{kind} says how to build a trained network. Name its run with path, or pass a "
            "module that is ready to play to alphazero as evaluator."
        )
    make = _imported(kind, given) if isinstance(given, str) else given
    if not callable(make):
        raise BoardgymError(f"{kind} must be {_wanted(kind)}, not {brief(given)}.")
    return Factory(kind, *name_of(make), make)


def name_of(make: Callable[..., Any]) -> tuple[str, dict[str, Any]]:
    """A callable's dotted name and options."""
    inner = make.func if isinstance(make, partial) else make
    owner = inner if hasattr(inner, "__qualname__") else type(inner)
    return f"{owner.__module__}.{owner.__qualname__}", _options(make)


def _wanted(kind: str) -> str:
    return (
        f"a class or function of ({', '.join(ARGUMENTS[kind])}) that makes a torch.nn.Module, "
        "or its dotted name, such as my_nets.Mlp:width=64"
    )


def _imported(kind: str, spec: str) -> Any:
    name, options = parse_spec(spec)
    if not is_dotted(name):
        raise BoardgymError(f"{kind} must be {_wanted(kind)}, not {brief(spec)}.")
    make = import_dotted(name)
    if not callable(make) or hasattr(type(make), "state_dict"):
        return make
    return partial(make, **bind_options(name, partial(make, *ARGUMENTS[kind]), options))


def _options(make: Callable[..., Any]) -> dict[str, Any]:
    with suppress(TypeError, ValueError):  # Some callables have no signature.
        defaults = {key: p.default for key, p in inspect.signature(make).parameters.items()}
        defaults |= {key: v.item() for key, v in defaults.items() if isinstance(v, np.generic)}
        return {key: v for key, v in defaults.items() if type(v) in (bool, int, float, str)}
    return {}


class StoredName(TypedDict):
    name: str
    options: dict[str, Any]


def stored_factory(stored: Mapping[str, Any], where: Path) -> FactoryName | None:
    for kind in ARGUMENTS.keys() & stored.keys():
        entry = validate_stored(dict[str, StoredName], {kind: stored[kind]}, where)[kind]
        return FactoryName(kind, entry["name"][:200], entry["options"])
    return None


def require_factory(stored: FactoryName | None, given: Factory | None, where: Path) -> None:
    """Refuse what is surely not the factory that `where` was trained with."""
    if stored is None and given is not None:
        raise BoardgymError(f"{where} holds the built-in network. Leave out {given.kind}.")
    if stored is not None and (given is None or given.kind != stored.kind):
        raise BoardgymError(
            f"{where} was trained with {str(stored)[:400]}, and stored files never import code. "
            f"Pass it again: {stored.kind}= in Python or in a spec, or the flag --{stored.kind}."
        )
    if stored and given and (key := changed_option(stored, given)):
        raise BoardgymError(
            f"{where} was trained with {key}={brief(stored.options[key])} in its "
            f"{given.kind}, not {brief(given.options[key])}. Give that value."
        )


def changed_option(stored: FactoryName, given: FactoryName) -> str | None:
    """Among those that both have, since an instance does not tell what it was made with."""
    shared = (key for key in stored.options if key in given.options)
    return next((key for key in shared if stored.options[key] != given.options[key]), None)


def is_renamed(stored: FactoryName | None, given: FactoryName | None) -> bool:
    """Moving it, as from a notebook to a module, does not count."""
    if stored is None or given is None:
        return False
    return stored.name.rpartition(".")[2] != given.name.rpartition(".")[2]


def factory_entry(path: Path, given: Factory | None, version: int) -> dict[str, Any]:
    """What a new folder's settings file says of the factory. An existing one must agree with it."""
    if not path.exists():
        return given.describe() if given else {}
    require_factory(stored := stored_factory(read_json(path, version), path), given, path.parent)
    if is_renamed(stored, given):
        raise BoardgymError(
            f"{path.parent} was made with {stored}, not {given}. "
            "Repeat that, or choose another folder."
        )
    return {}
