"""What a folder notes of an agent, to notice later that it has changed."""

import dis
import hashlib
import inspect
import site
import sys
import sysconfig
from collections.abc import Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

# These do not change how an agent plays a given game, or are checked in other ways.
_UNCHECKED_OPTIONS = {"seed", "label", "name", "path", "device", "threads", "workers", "verbose"}
_LIBRARIES = (sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages())
_MISSING = object()


def is_built_in(agent: object) -> bool:
    return type(agent).__module__.startswith("boardgym_agents.")


def options_of(agent: object) -> dict[str, str]:
    """The numbers and texts that it keeps under its constructor's parameters' names."""
    found = {}
    for name in inspect.signature(type(agent).__init__).parameters.keys() - _UNCHECKED_OPTIONS:
        for owner in (agent, getattr(agent, "settings", None)):
            for spelling in (name, f"_{name}"):
                value = getattr(owner, spelling, _MISSING)
                if value is None or isinstance(value, int | float | str):
                    found[name] = f"{value:.12g}" if isinstance(value, int | float) else repr(value)
    return dict(sorted(found.items()))


def is_timed(agent: object) -> bool:
    """Whether its moves depend on the clock, and so cannot be repeated."""
    has_seconds = options_of(agent).get("seconds", "None") != "None"
    return has_seconds or getattr(agent, "is_timed", False) is True


def code_of(agent: object) -> dict[str, str]:
    """A digest of the user's own code that the agent reaches, under Python's version.

    It is of bytecode, so comments, docstrings and the rest of the file do not count.
    """
    waiting: list[Any] = [type(agent), *getattr(agent, "__dict__", {}).values()]
    seen, parts = {}, set()
    while waiting:
        if id(found := waiting.pop()) in seen:
            continue
        seen[id(found)] = found
        if isinstance(found, type):
            waiting += [value for kind in found.__mro__[:-1] for value in vars(kind).values()]
        elif isinstance(found, staticmethod | classmethod):
            waiting.append(found.__func__)
        elif isinstance(found, property):
            waiting.append(found.fget)
        elif isinstance(found, FunctionType) and _is_users(found):
            parts.add(repr(list(_instructions(found.__code__))))
            waiting += _reached(found)
    digest = hashlib.sha256("".join(sorted(parts)).encode()).hexdigest()[:16]
    return {sys.implementation.cache_tag: digest} if parts else {}


def _is_users(function: FunctionType) -> bool:
    package = (function.__module__ or "").partition(".")[0]
    is_ours = package in ("boardgym", "boardgym_agents")
    return not is_ours and not function.__code__.co_filename.startswith((*_LIBRARIES, "<frozen"))


def _reached(function: FunctionType) -> Iterator[object]:
    """The globals that it names, and what it names in the modules among them."""
    names = set(_names(function.__code__))
    yield inspect.unwrap(function)
    for name in names & function.__globals__.keys():
        yield (value := function.__globals__[name])
        if isinstance(value, ModuleType):
            yield from (vars(value)[inner] for inner in names & vars(value).keys())


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _instructions(code: CodeType) -> Iterator[object]:
    for step in dis.get_instructions(code):
        if isinstance(step.argval, CodeType):
            yield list(_instructions(step.argval))
        elif isinstance(step.argval, frozenset):  # Whose order differs between processes.
            yield sorted(map(repr, step.argval))
        elif step.opname not in ("NOP", "EXTENDED_ARG"):  # Which follow the layout of lines.
            yield step.opname, None if step.opcode in dis.hasjrel else step.argval
