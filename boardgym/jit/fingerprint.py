"""A digest of all that Numba freezes into a compiled function: code and constants, in any file."""

import hashlib
import inspect
import sys
from collections.abc import Callable, Iterator
from enum import Enum, EnumMeta
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.core.typing.templates import builtin_registry

_PRINTABLE = (int, float, complex, str, bytes, slice, range, type(None), np.dtype, numba.types.Type)
_MISSING = object()


def digest(content: str | bytes) -> str:
    data = content.encode() if isinstance(content, str) else content
    return hashlib.sha256(data).hexdigest()[:16]


@cache
def source_digest(filename: str) -> str:
    try:
        return digest(Path(filename).read_bytes())
    except OSError:
        return filename


def fingerprint(function: Callable[..., Any]) -> str:
    """Of `function` and all that it calls, each as this process first saw it."""
    compiler = [Path(__file__).with_name(name) for name in ("compiler.py", "parts.py")]
    parts = [source_digest(str(path)) for path in compiler]
    numbers = {reached: number for number, reached in enumerate(_reach(function))}
    for own, callees in map(_first_seen, numbers):
        parts.append(f"{own}{[numbers[callee] for callee in callees]}")
    return digest(repr(parts))


def has_changed(function: Callable[..., Any]) -> bool:
    """Whether a constant was replaced in this process. Compiled code may then hold either value."""
    return any(_summary(reached) != _first_seen(reached) for reached in _reach(function))


def _reach(function: Callable[..., Any]) -> list[Callable[..., Any]]:
    reached = [function]
    for current in reached:
        reached += [c for c in dict.fromkeys(_first_seen(current).callees) if c not in reached]
    return reached


class _Summary(NamedTuple):
    digest: str
    callees: list[FunctionType]


def _summary(function: Callable[..., Any]) -> _Summary:
    code = function.__code__
    reader = _Reader(sorted(set(_names(code))))
    used = {name: function.__globals__.get(name, _MISSING) for name in reader.names}
    cells = [cell.cell_contents for cell in function.__closure__ or ()]
    # The code as well as its file, whose digest is out of date once a module has been reloaded.
    frozen = code, used, cells, function.__defaults__, function.__kwdefaults__, _overloads(function)
    text = source_digest(code.co_filename) + reader.describe(frozen)
    return _Summary(digest(text), reader.functions)


_first_seen = cache(_summary)


class _Reader:
    """Describes values alike in every process, and collects the functions among them."""

    def __init__(self, names: list[str]) -> None:
        self.names = names
        self.functions: list[FunctionType] = []
        self._open: list[int] = []

    def describe(self, value: Any) -> str:
        if id(value) in self._open:  # Modules import each other.
            return "..."
        self._open.append(id(value))
        text = self._describe(value)
        self._open.pop()
        return text

    def _describe(self, value: Any) -> str:
        if isinstance(value, Enum):
            return f"{value.name}:{self.describe(type(value))}"
        if isinstance(value, EnumMeta):
            members: Any = value.__members__
            return self.describe({name: member.value for name, member in members.items()})
        if isinstance(value, (np.ndarray, np.generic)):  # Whose repr rounds, and skips the middle.
            content = self.describe(value.tolist()) if value.dtype.hasobject else value.tobytes()
            return f"{value.shape}{value.dtype}{digest(content)}"
        if isinstance(value, _PRINTABLE):
            return repr(value)
        if isinstance(value, (tuple, list)):
            return f"{getattr(value, '_fields', '')}[{','.join(map(self.describe, value))}]"
        if isinstance(value, dict):
            return self.describe([item for item in value.items() if item[1] is not _MISSING])
        if isinstance(value, (set, frozenset)):
            return repr(sorted(map(self.describe, value)))
        if isinstance(value, CodeType):
            names = value.co_names, value.co_varnames
            return digest(value.co_code) + self.describe((names, value.co_consts))
        return self._describe_object(value)

    def _describe_object(self, value: Any) -> str:
        if isinstance(value, ModuleType):
            if _is_library(value.__name__):
                return value.__name__
            return self.describe({name: getattr(value, name, _MISSING) for name in self.names})
        if isinstance(value, FunctionType) and not _is_library(value.__module__):
            self.functions.append(value)
            return "function"
        # Compiled functions, intrinsics and ufuncs all keep their Python source here.
        if (source := inspect.getattr_static(value, "__wrapped__", None)) is not None:
            return self.describe((source, getattr(value, "targetoptions", None)))
        kind = value if inspect.isclass(value) or inspect.isroutine(value) else type(value)
        if _is_library(getattr(kind, "__module__", None)):
            return f"{kind.__module__}.{getattr(value, '__name__', kind.__name__)}"
        names = [*self.names, "_fields", "_field_defaults"]  # The last are a named tuple's.
        return self.describe({key: inspect.getattr_static(value, key, _MISSING) for key in names})


def _is_library(module: str | None) -> bool:
    package = (module or "").partition(".")[0]
    return package in ("numba", "llvmlite", "numpy") or package in sys.stdlib_module_names


def _overloads(function: Callable[..., Any]) -> list[Any]:
    """What `numba.extending.overload` compiles in place of `function`."""
    kinds = [kind for stub, kind in builtin_registry.globals if stub is function]
    templates = [template for kind in kinds for template in getattr(kind, "templates", ())]
    return [getattr(template, "_overload_func", None) for template in templates]


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)
