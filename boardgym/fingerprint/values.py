"""Finds the parts of a fingerprint, by walking from a user's function or object to all it uses.

Each part has a label, which names it in messages, and a text, which stands for its value. A user's
agent with the attributes `depth = 3` and `book = {"size": 10}` gets parts like these:

    "its name": "MyAgent"
    "depth": "3"
    "book": "#5d41402abc4b2a76"
    "book.size": "10"
    "the code of MyAgent.act": "#7c211433f0207159"
"""

import argparse
import dataclasses
import hashlib
import inspect
import numbers
import os
import re
import sys
from collections import deque
from collections.abc import Iterable, Mapping
from contextlib import suppress
from datetime import timedelta
from enum import Enum
from functools import cached_property, partial
from pathlib import PurePath
from types import FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from boardgym.fingerprint import bytecode
from boardgym.games import Game, State
from boardgym.util.users_code import is_ours

NAME = "its name"  # The label of the part that holds the name of the thing itself.
CODE = "the code of "  # The label of a function or a class begins with this.
DIGEST = "#"  # A text that is a hash begins with this. Messages do not show such texts.

# These options of an agent do not change how it plays a given game, or are checked elsewhere.
_UNCHECKED_OPTIONS = {"seed", "label", "name", "path", "device", "threads", "workers", "verbose"}
_PLAIN = (type(None), numbers.Number, np.bool_, str, bytes, PurePath, range, slice, timedelta)
_NAMESPACES = (SimpleNamespace, argparse.Namespace)
# Values nested deeper than this are ignored. Only such things as search trees go so deep.
_DEEPEST = 40
# Once there are this many parts, an object's members get no parts of their own. They are hashed
# into the object's text.
_MOST_LABELS = 2000
# A dict with more keys than this is taken to be a table of data, and gets a single part.
_MOST_KEYS = 100
# The text of a list is replaced by its hash if it is longer than this.
_LONGEST_TEXT = 40
_MISSING = object()


def options_of(agent: object) -> dict[str, Any]:
    """Return the options of an agent, as far as its attributes show them.

    An option is a parameter of the constructor. It is found if the agent, or its `settings`, keeps
    a number, a string or None under that name, with or without a leading underscore.
    """
    found = {}
    for name in inspect.signature(type(agent).__init__).parameters.keys() - _UNCHECKED_OPTIONS:
        for owner in (agent, getattr(agent, "settings", None)):
            for spelling in (name, f"_{name}"):
                value = getattr(owner, spelling, _MISSING)
                if value is None or isinstance(value, int | float | str):
                    found[name] = value
    return dict(sorted(found.items()))


def plain_text(value: Any) -> str:
    """Return a number as it is written. A string is hashed, because it may be a password."""
    if value is None:
        return "None"
    if isinstance(value, numbers.Integral | np.bool_):
        return str(int(value))
    if isinstance(value, numbers.Real):
        return f"{float(value):.12g}"
    return _digest(repr(os.fspath(value) if isinstance(value, PurePath) else value))


def _digest(content: str | bytes) -> str:
    data = content.encode(errors="replace") if isinstance(content, str) else content
    return DIGEST + hashlib.sha256(data).hexdigest()[:16]


def _short_name(thing: Any) -> str:
    """Return a name without its module or enclosing function, so that the code may be moved."""
    return str(getattr(thing, "__qualname__", type(thing).__qualname__)).rpartition("<locals>.")[2]


def parts_of(thing: object, is_trained: bool) -> dict[str, str]:
    """Return the parts of a fingerprint: the text of each, by its label.

    `is_trained` says that `thing` is a PyTorch module which the run trains. Its weights and buffers
    are then left out, because they are meant to change.
    """
    walk = _Walk(trained_module=thing if is_trained else None)
    keywords: dict[str, Any] = {}
    if isinstance(thing, partial):
        keywords = {f"argument {n}": value for n, value in enumerate(thing.args, 1)}
        keywords |= thing.keywords
        thing = thing.func
    walk.parts[NAME] = _short_name(thing).rpartition(".")[2]
    # Merge the defaults with the given options, so that an option has the same label either way.
    if callable(thing) and hasattr(thing, "__qualname__"):
        keywords = _defaults(thing) | keywords
        walk.skip_defaults_of(thing)
    for label, value in keywords.items():
        walk.add(label, value)
    text = walk.text(thing, "", 0)
    if isinstance(thing, list | tuple):
        walk.parts["its content"] = text
    walk.finish()
    return walk.parts


def _defaults(function: Any) -> dict[str, Any]:
    with suppress(TypeError, ValueError):  # Some callables have no signature.
        parameters = inspect.signature(function).parameters.values()
        return {
            parameter.name: parameter.default
            for parameter in parameters
            if parameter.default is not parameter.empty
        }
    return {}


class _Walk:
    """Collects the parts of one fingerprint.

    `text` returns the text that stands for a value. If it is given the value's `label`, it also
    adds a part for each of the value's members, labelled "label.member". If the label is None, the
    members are hashed into the returned text instead. `depth` counts how deeply the value is
    nested in others.

    The user's functions and classes are queued as they are met, and `finish` reads them.
    """

    def __init__(self, trained_module: object) -> None:
        self.parts: dict[str, str] = {}
        self._trained_module = trained_module  # A module whose weights are left out, or None.
        # The values met so far, by id. Keeping them alive stops Python from reusing an id.
        self._visited: dict[int, object] = {}
        # The label and the id of each variable that already has a part.
        self._variables: set[tuple[str, int]] = set()
        self._waiting: deque[FunctionType | type] = deque()
        self._without_defaults: list[object] = []

    def skip_defaults_of(self, function: Any) -> None:
        """Add no parts for the defaults of this function or class, because the caller adds them."""
        self._without_defaults.append(
            function.__init__ if inspect.isclass(function) else inspect.unwrap(function)
        )

    def add(self, label: str, value: object, depth: int = 0) -> None:
        """Add a part for a value, and parts for its members."""
        unique = self._reserve(label)
        self.parts[unique] = self.text(value, unique, depth)

    def _reserve(self, label: str) -> str:
        """Add an empty part, and return its label, which gets a number if it is already taken."""
        unique = label
        copies = 1
        while unique in self.parts:
            copies += 1
            unique = f"{label} ({copies})"
        self.parts[unique] = ""
        return unique

    def finish(self) -> None:
        """Read the user's functions and classes in the queue, and those that they use in turn."""
        while self._waiting:
            found = self._waiting.popleft()
            if isinstance(found, type):
                self._read_class(found)
            else:
                self._read_function(found)

    def _is_new(self, value: object) -> bool:
        """Note that a value has been visited, and return whether this is the first time."""
        is_new = id(value) not in self._visited
        self._visited[id(value)] = value
        return is_new

    # Reading the user's code.

    def _read_function(self, function: FunctionType) -> None:
        name = _short_name(function)
        described = repr(bytecode.behaviour(function.__code__))
        self.parts[self._reserve(CODE + name)] = _digest(described)
        if function not in self._without_defaults:
            for parameter, value in _defaults(function).items():
                self.add(f"the default {parameter} of {name}", value)
        for names, value in bytecode.outside_values(function):
            self._add_variable(names, value)
        for names, value in bytecode.imported_values(function):
            self._add_variable([".".join(names)], value)

    def _add_variable(self, names: list[str], value: Any) -> None:
        """Add a part for a variable, given its name and the attributes that the code reads from it.

        If the code reads `config.rate` from a module, a namespace or a dataclass, then only
        `config.rate` gets a part. The rest of `config` may change freely.
        """
        label, *attributes = names
        for attribute in attributes:
            if not _holds_separate_settings(value):
                break
            if attribute not in getattr(value, "__dict__", {}):
                break
            label = f"{label}.{attribute}"
            value = vars(value)[attribute]
        is_set_by_python = label.startswith("__")  # Such as __name__ and __file__.
        if (label, id(value)) not in self._variables and not is_set_by_python:
            self._variables.add((label, id(value)))
            self.add(label, value)

    def _read_class(self, kind: type) -> None:
        name = _short_name(kind)
        outline = [self.text(base, None, 0) for base in kind.__bases__]
        for key, member in sorted(vars(kind).items()):
            functions = _functions_in(member)
            if functions:
                for function in functions:
                    # The methods that a dataclass generates differ with Python's version.
                    is_generated = function.__code__.co_filename.startswith("<str")
                    if not is_generated:
                        outline.append(key + self.text(function, None, 0))
            elif not key.startswith(("__", "_abc_")) and not issubclass(kind, Enum):
                self.add(f"{name}.{key}", member)
        self.parts[self._reserve(CODE + name)] = _digest(repr(outline))

    # Turning values into texts.

    def text(self, value: Any, label: str | None, depth: int) -> str:
        """Return the text that stands for a value."""
        if isinstance(value, Enum):
            return _digest(value.name + self.text(value.value, None, depth + 1))
        if isinstance(value, _PLAIN):
            return plain_text(value)
        if depth > _DEEPEST:
            return DIGEST
        if isinstance(value, FunctionType | type):
            return self._code_text(value, depth)
        if isinstance(value, tuple | frozenset):
            return self._collection_text(value, depth + 1)
        if not self._is_new(value):
            return _short_name(type(value))
        try:
            return self._object_text(value, label, depth + 1)
        except Exception:  # The walk may reach any object, and some raise errors when read.
            return _short_name(type(value))

    def _code_text(self, value: FunctionType | type, depth: int) -> str:
        """Return the name of a function or a class, and queue it if it is the user's."""
        if self._is_new(value):
            if isinstance(value, type):
                is_users = bytecode.is_users_class(value)
            else:
                is_users = bytecode.is_users_function(value)
                # A library's decorator may wrap a function of the user's.
                self.text(vars(value).get("__wrapped__"), None, depth + 1)
            if is_users:
                self._waiting.append(value)
        return _short_name(value)

    def _collection_text(self, items: Iterable[Any], depth: int) -> str:
        """Return one text for all the items of a collection.

        The items get no parts of their own. A list may be a log that grows during a run. A part
        that changes during a run is listed as `unsteady` in the fingerprint, and later comparisons
        ignore it. That works for a growing list only if the whole list is one part.
        """
        texts = [self.text(item, None, depth) for item in items]
        if isinstance(items, set | frozenset):
            texts.sort()
        text = f"[{', '.join(texts)}]"
        return text if len(text) <= _LONGEST_TEXT and DIGEST not in text else _digest(text)

    def _members_text(
        self, kind: str, members: Mapping[str, Any], label: str | None, depth: int
    ) -> str:
        """Return the text of a value with named members. `kind` stands for the value's type."""
        ordered = sorted(members.items())
        if label is None or len(self.parts) > _MOST_LABELS:
            texts = [(key, self.text(member, None, depth)) for key, member in ordered]
            return _digest(repr([kind, *texts]))
        for key, member in ordered:
            self.add(f"{label}.{key.lstrip('_')}".lstrip("."), member, depth)
        return kind

    def _object_text(self, value: Any, label: str | None, depth: int) -> str:
        kind = self.text(type(value), None, depth)
        torch = sys.modules.get("torch")  # If PyTorch is not loaded, the value is not PyTorch's.
        if isinstance(value, list | set | deque):
            return self._collection_text(value, depth)
        if isinstance(value, Mapping) and value is not os.environ:
            return self._mapping_text(value, label, depth)
        if isinstance(value, Game):
            return _digest(value.spec)
        if isinstance(value, State):
            return _digest(repr((value.game.spec, value.setup, value.history)))
        if isinstance(value, ModuleType):
            return self._module_text(value, label, depth)
        if isinstance(value, partial):
            members = {"function": value.func, "arguments": value.args, **value.keywords}
            return self._members_text(_digest(repr(sorted(members))), members, label, depth)
        if isinstance(value, MethodType):
            members = {"function": value.__func__, "self": value.__self__}
            return self._members_text(kind, members, label, depth)
        if torch and isinstance(value, torch.nn.Module):
            return self._network_text(value, kind, label, depth)
        if torch and isinstance(value, torch.Tensor):
            return _tensors_text([value])
        if isinstance(value, re.Pattern | np.dtype) or (torch and isinstance(value, torch.dtype)):
            return _digest(repr(value))
        if isinstance(value, _NAMESPACES):
            return self._mapping_text(vars(value), label, depth)
        if bytecode.is_users_class(type(value)) or dataclasses.is_dataclass(value):
            return self._members_text(kind, _attributes(value), label, depth)
        if hasattr(type(value), "__array__"):
            return self._array_text(np.asarray(value), depth)
        return self._library_text(value, kind, label, depth)

    def _mapping_text(self, mapping: Mapping[Any, Any], label: str | None, depth: int) -> str:
        if len(mapping) <= _MOST_KEYS and all(isinstance(key, str) for key in mapping):
            return self._members_text(_digest(repr(sorted(mapping))), mapping, label, depth)
        return _digest(repr(sorted(self.text(item, None, depth) for item in mapping.items())))

    def _module_text(self, module: ModuleType, label: str | None, depth: int) -> str:
        """Return the text of a module that the code uses as a whole, such as one of settings."""
        if not bytecode.is_users_module(module):
            return module.__name__
        members = {key: value for key, value in vars(module).items() if not key.startswith("_")}
        return self._members_text("module", members, label, depth)

    def _array_text(self, array: np.ndarray, depth: int) -> str:
        if array.dtype.hasobject:
            return self._collection_text(array.flat, depth)
        return _digest(f"{array.shape}{array.dtype}{_digest(array.tobytes())}")

    def _network_text(self, network: Any, kind: str, label: str | None, depth: int) -> str:
        """Return the text of a PyTorch module.

        The weights and the buffers get separate parts, because playing may change the buffers.
        """
        layers = []
        for layer in network.modules():
            layers += [self.text(type(layer), None, depth), layer.extra_repr()]
        members: dict[str, Any] = {"layers": repr(layers)}
        pytorchs_attributes = vars(sys.modules["torch"].nn.Module()).keys()
        for path, layer in network.named_modules():
            if bytecode.is_users_class(type(layer)):
                for key in vars(layer).keys() - pytorchs_attributes:
                    members[f"{path}.{key}".lstrip(".")] = vars(layer)[key]
        if network is not self._trained_module:
            members["weights"] = _tensors_text(network.parameters())
            members["buffers"] = _tensors_text(network.buffers())
        return self._members_text(kind, members, label, depth)

    def _library_text(self, value: Any, kind: str, label: str | None, depth: int) -> str:
        """Return the text of an object whose class belongs to boardgym or to a library.

        Of most such objects only the type is recorded, so that the state of a random generator or
        of an open file does not matter. Agents, models and wrapped functions are looked into.
        """
        members: dict[str, Any] = {}
        package = type(value).__module__.partition(".")[0]
        if is_ours(package) and hasattr(value, "act"):
            members = options_of(value)
            if digest := getattr(value, "weights_digest", None):
                members["weights"] = digest
            # The functions and models that the user passed to our agent, such as an `evaluator`.
            members |= getattr(value, "given_code", {})
        elif package in ("stable_baselines3", "sb3_contrib") and hasattr(value, "policy"):
            members["policy"] = value.policy
        elif (wrapped := inspect.getattr_static(value, "__wrapped__", None)) is not None:
            return self.text(wrapped, None, depth)  # A function that Numba compiles is one case.
        elif inspect.isroutine(value) or isinstance(value, np.ufunc):
            return str(value.__name__)
        return self._members_text(kind, members, label, depth)


def _holds_separate_settings(value: object) -> bool:
    """Return whether a value is a user's module, a namespace, or an instance of a dataclass."""
    if isinstance(value, ModuleType) and bytecode.is_users_module(value):
        return True
    if isinstance(value, type):
        return False
    return isinstance(value, _NAMESPACES) or dataclasses.is_dataclass(value)


def _functions_in(member: object) -> list[FunctionType]:
    """Return the functions behind a member of a class, such as a method or a property."""
    if isinstance(member, staticmethod | classmethod):
        member = member.__func__
    elif isinstance(member, cached_property):
        member = member.func
    found = [member.fget, member.fset] if isinstance(member, property) else [member]
    return [function for function in found if isinstance(function, FunctionType)]


def _attributes(value: object) -> dict[str, Any]:
    """Return an object's attributes, including its slots, but not an agent's unchecked options."""
    found = dict(getattr(value, "__dict__", {}))
    for name, member in inspect.getmembers_static(type(value), inspect.ismemberdescriptor):
        if not name.startswith("__"):
            with suppress(AttributeError):  # The slot is empty.
                found[name] = member.__get__(value)
    if hasattr(value, "act"):
        return {
            name: member
            for name, member in found.items()
            if name.lstrip("_") not in _UNCHECKED_OPTIONS
        }
    return found


def _tensors_text(tensors: Iterable[Any]) -> str:
    torch = sys.modules["torch"]
    digests = []
    for tensor in tensors:
        if not torch.nn.parameter.is_lazy(tensor):
            data = tensor.detach().cpu().contiguous().reshape(-1).view(torch.uint8)
            digests.append(f"{tuple(tensor.shape)}{_digest(data.numpy().tobytes())}")
    return _digest(repr(digests))
