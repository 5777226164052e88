"""Hooks: the user's own functions that change training. docs/changing-alphazero.md shows each."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from boardgym.fingerprint import Fingerprint, fingerprint_of
from boardgym.games import State
from boardgym.jit.cache import digest
from boardgym.util.checks import BoardgymError, brief
from boardgym.util.spec import bind_options, import_dotted, is_dotted, parse_spec
from boardgym_agents.base import HookError
from boardgym_agents.networks.factory import FactoryName, name_of

HookLike = str | Callable[..., Any] | None
# For each kind of hook: its arguments, and what it must return.
CONTRACTS = {
    "loss": ("batch, outputs", "a dict of finite tensors by name, each a scalar or of shape [B]"),
    "sampler": ("replay, size, rng", "size indices below len(replay), or (indices, weights)"),
    "starts": ("rng", "an unfinished State of the game, or None"),
    "selection": ("q, prior, visits, parent_visits", "a number"),
    "callback": ("metrics, agent", "False to end the run, or anything else to go on"),
}


@dataclass(frozen=True)
class Hook(FactoryName):
    """A user's function, with the name and the fingerprint by which a run knows it again."""

    function: Any

    def __call__(self, *arguments: Any) -> Any:
        try:
            return self.function(*arguments)
        except Exception as error:
            raise self.failed(f"raised {type(error).__name__}: {error}") from error

    def note_use(self) -> bool:
        """Mark the values that change as the hook runs. Returns whether it found any new ones."""
        return self.fingerprint.note_later(fingerprint_of_hook(self.kind, self.function))

    def failed(self, fault: str) -> HookError:
        """The error to raise. `fault` completes a sentence that begins with the hook's name."""
        arguments, result = CONTRACTS[self.kind]
        expected = f"Expected {self.kind}({arguments}) to return {result}."
        return HookError(f"{self} {fault.rstrip('.')}. {expected}", self.kind)


Hooks = Mapping[str, Hook]


def fingerprint_of_hook(kind: str, function: object) -> Fingerprint:
    if kind == "callback":  # A callback changes nothing that is learnt, so any edit is allowed.
        return Fingerprint({})
    # A loss that is a module gets its weights from the run, so they are left out.
    return fingerprint_of(function, is_trained=kind == "loss")


def _hook(kind: str, name: str, options: dict[str, Any], function: Any) -> Hook:
    fingerprint = fingerprint_of_hook(kind, function)
    # The options count separately, since an object that was made from a spec may not keep them.
    fingerprint.parts = Fingerprint.of_options(None, options).parts | fingerprint.parts
    return Hook(kind, name, options, fingerprint, function)


def hooks_of(**given: Any) -> dict[str, Hook]:
    """The hooks by kind, from callables or dotted specs. `starts` may also be a list of States."""
    return {kind: _hook_of(kind, value) for kind, value in given.items() if value is not None}


def _hook_of(kind: str, value: Any) -> Hook:
    function = named = value
    if isinstance(value, str):
        function, named = _imported(kind, value)
    if kind == "starts" and isinstance(function, (list, tuple)):
        states = function
        if not states or not all(isinstance(state, State) for state in states):
            raise _not_a_hook(kind, value)
        moves = repr([(state.setup, state.first_player, state.history) for state in states])
        options = {"length": len(states), "digest": digest(moves)}
        return _hook(kind, "list", options, [state.copy() for state in states])
    if isinstance(function, type):
        raise BoardgymError(f"The {kind} {function.__name__} is a class. Pass an instance.")
    if not callable(function):
        raise _not_a_hook(kind, value)
    name, options = name_of(named)
    return _hook(kind, name, options, function)


def _imported(kind: str, spec: str) -> tuple[Any, Any]:
    """Import the hook that a dotted spec names.

    A class is called with the spec's options, and a function takes them as keywords. Returns the
    hook, and the callable from which `name_of` can read its name and options.
    """
    name, options = parse_spec(spec)
    if not is_dotted(name):
        raise _not_a_hook(kind, spec)
    found = import_dotted(name)
    if isinstance(found, type):
        make = partial(found, **bind_options(name, found, options))
        return make(), make
    if options:
        # With the contract's arguments filled in, only those that may be options are left.
        arguments, _ = CONTRACTS[kind]
        rest = partial(found, *arguments.split(", "))
        found = partial(found, **bind_options(name, rest, options))
    return found, found


def _not_a_hook(kind: str, value: object) -> BoardgymError:
    return BoardgymError(
        f"{kind} must be {'a list of States, ' if kind == 'starts' else ''}a function of "
        f"({CONTRACTS[kind][0]}), or the dotted name of one, such as my_hooks.{kind}. "
        f"It is {brief(value)}."
    )
