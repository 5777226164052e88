"""The arguments `network=` and `tower=`, and the record of them that a run stores.

`network=` replaces the whole network. `tower=` replaces only its body, between the built-in inputs
and heads.

A factory is a user's class or function that makes a PyTorch module. A run stores the factory's
name, its options and a fingerprint, which is a summary of its code. boardgym only compares and
shows a stored name. It never imports one, because opening someone's files must not run their code.
So a user passes the factory again in order to resume or to play.
"""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, NotRequired

import numpy as np
from typing_extensions import TypedDict

from boardgym.fingerprint import Fingerprint, fingerprint_of
from boardgym.util.checks import BoardgymError, brief
from boardgym.util.files import read_json
from boardgym.util.spec import bind_options, format_spec, import_dotted, is_dotted, parse_spec
from boardgym.util.validation import validate_stored

FactoryLike = str | Callable[..., Any] | None
# The two kinds of factory, each with the arguments that it is called with.
ARGUMENTS = {"network": ("game",), "tower": ("game", "planes", "channels")}


@dataclass(frozen=True)
class FactoryName:
    """What a run stores about a user's network, tower or hook.

    Attributes:
        kind: The keyword under which the user passed it, such as "tower" or "loss".
        name: Its dotted name.
        options: Its keyword arguments that are numbers or text, defaults included.
        fingerprint: A summary of its code and of the values that the code reads. It was taken
            before any run used the code.
    """

    kind: str
    name: str
    options: Mapping[str, Any]
    fingerprint: Fingerprint = field(compare=False, repr=False)

    def describe(self) -> dict[str, Any]:
        """Return the form that is stored as JSON. `stored_name` reads it back."""
        entry = {
            "name": self.name,
            "options": dict(self.options),
            "fingerprint": self.fingerprint.to_json(),
        }
        return {self.kind: entry}

    def changes_since(self, stored: "FactoryName") -> str:
        """Describe how this code differs from the stored code, or return "" if it does not.

        If nothing differs, this fingerprint also takes over the stored one's marks. A mark says
        that a value, such as a counter, changes whenever the code runs.
        """
        changes = self.fingerprint.changes_since(stored.fingerprint)
        if not changes:
            self.fingerprint.continue_from(stored.fingerprint)
        return changes

    def __str__(self) -> str:
        return f"{self.kind}={format_spec(self.name, self.options)}"


@dataclass(frozen=True)
class Factory(FactoryName):
    """A factory that the user has passed in this process, so that `make` can be called."""

    make: Callable[..., Any]

    def note_use(self) -> bool:
        """Mark the values that have changed since the fingerprint was taken, by running the code.

        Such changes are not edits, so they must not stop a run from resuming. Returns whether any
        mark is new.
        """
        return self.fingerprint.note_later(fingerprint_of(self.make, is_trained=True))


# From a user's argument to a factory.


def choose_factory(
    network: FactoryLike, tower: FactoryLike, needs_path: bool = False
) -> Factory | None:
    """Return the factory that the user gave as `network` or as `tower`, or None for neither.

    An agent sets `needs_path` if it was given no `path`. A factory is then an error, because the
    agent has no weights to put into the factory's module.
    """
    if network is not None and tower is not None:
        raise BoardgymError(
            "network= replaces the whole module, tower included, so it cannot be combined with "
            "tower=. Give only one."
        )
    kind = "tower" if network is None else "network"
    given = tower if network is None else network
    if given is None:
        return None
    if needs_path:
        raise BoardgymError(
            f"{kind} says how to build a trained network, but no weights were named. Name its run "
            "with path, or pass a module that is ready to play to alphazero as evaluator."
        )
    make = _import_factory(kind, given) if isinstance(given, str) else given
    if not callable(make):
        raise _not_a_factory(kind, given)
    name, options = name_of(make)
    return Factory(kind, name, options, fingerprint_of(make, is_trained=True), make)


def _import_factory(kind: str, spec: str) -> Any:
    """Import what a spec such as "my_nets.Mlp:width=64" names, and bind the spec's options."""
    name, options = parse_spec(spec)
    if not is_dotted(name):
        raise _not_a_factory(kind, spec)
    make = import_dotted(name)
    is_module_object = hasattr(type(make), "state_dict")  # This test needs no PyTorch.
    if not callable(make) or is_module_object:
        return make
    # The names of the arguments stand in for their values, so that only the options are left open.
    return partial(make, **bind_options(name, partial(make, *ARGUMENTS[kind]), options))


def _not_a_factory(kind: str, given: object) -> BoardgymError:
    return BoardgymError(
        f"{kind} must be a class or function of ({', '.join(ARGUMENTS[kind])}) that makes a "
        f"torch.nn.Module, or its dotted name, such as my_nets.Mlp:width=64, not {brief(given)}."
    )


def name_of(make: Callable[..., Any]) -> tuple[str, dict[str, Any]]:
    """Return a callable's dotted name and its options. An instance is named after its class."""
    function = make.func if isinstance(make, partial) else make
    named = function if hasattr(function, "__qualname__") else type(function)
    return f"{named.__module__}.{named.__qualname__}", _options_of(make)


def _options_of(make: Callable[..., Any]) -> dict[str, Any]:
    """Return the defaults and bound keywords of a callable that are numbers or text."""
    try:
        parameters = inspect.signature(make).parameters
    except (TypeError, ValueError):  # Some callables have no signature.
        return {}
    options = {}
    for name, parameter in parameters.items():
        value = parameter.default
        if isinstance(value, np.generic):
            value = value.item()
        if type(value) in (bool, int, float, str):
            options[name] = value
    return options


# Comparing a factory with what a run has stored.


class _StoredName(TypedDict):
    name: str
    options: dict[str, Any]
    fingerprint: NotRequired[dict[str, Any]]


def stored_name(kind: str, stored: object, where: Path) -> FactoryName:
    """Read an entry that `FactoryName.describe` wrote. Errors name the file `where`.

    If the entry has no fingerprint, its name and its options serve as one.
    """
    entry = validate_stored(dict[str, _StoredName], {kind: stored}, where)[kind]
    if "fingerprint" in entry:
        fingerprint = Fingerprint.from_json(entry["fingerprint"], where)
    else:
        fingerprint = Fingerprint.of_options(entry["name"], entry["options"])
    # The name appears in messages, so a damaged file must not make it very long.
    return FactoryName(kind, entry["name"][:200], entry["options"], fingerprint)


def stored_factory(stored: Mapping[str, Any], where: Path) -> FactoryName | None:
    """Return the network or tower that a stored description names, or None if it names neither."""
    for kind in ARGUMENTS:
        if kind in stored:
            return stored_name(kind, stored[kind], where)
    return None


def require_factory(stored: FactoryName | None, given: Factory | None, where: Path) -> None:
    """Refuse a factory whose kind or options differ from those that `where` was trained with.

    The code is not compared here. Callers do that, and choose between an error and a warning.
    """
    if stored is None:
        if given is not None:
            raise BoardgymError(f"{where} holds the built-in network. Leave out {given.kind}.")
        return
    if given is None or given.kind != stored.kind:
        raise BoardgymError(
            f"{where} was trained with {str(stored)[:400]}, and stored files never import code. "
            f"Pass it again: {stored.kind}= in Python or in a spec, or the flag --{stored.kind}."
        )
    # Only the options that both have are compared, since a module object does not show the options
    # that it was made with.
    for option in stored.options.keys() & given.options.keys():
        if stored.options[option] != given.options[option]:
            raise BoardgymError(
                f"{where} was trained with {option}={brief(stored.options[option])} in its "
                f"{given.kind}, not {brief(given.options[option])}. Give the value that it was "
                "trained with."
            )


def check_factory(path: Path, given: Factory | None, version: int) -> None:
    """Refuse to resume a folder unless the factory is the one that its settings file describes.

    Nothing is checked if the settings file, `path`, does not exist yet. `version` is the latest
    version of that file's format.
    """
    if not path.exists():
        return
    stored = stored_factory(read_json(path, version), path)
    require_factory(stored, given, path.parent)
    if stored is None or given is None:
        return
    changes = given.changes_since(stored)
    if changes:
        raise BoardgymError(
            f"{path.parent} was made with {stored}, not with this {given}: {changes}. "
            "Undo the change, or choose another folder."
        )
