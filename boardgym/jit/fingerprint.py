"""Tells whether a cached kernel is out of date.

Numba builds into a kernel's machine code all the functions that the kernel calls and all the
constants that they read, from whichever file. A kernel's fingerprint is a digest of all of those.
"""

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
    """Return a short hash. Users' folders store such hashes, so the method must not change."""
    data = content.encode() if isinstance(content, str) else content
    return hashlib.sha256(data).hexdigest()[:16]


@cache
def source_digest(filename: str) -> str:
    """Return the digest of a file as it was at the first call, or its name if it is unreadable."""
    try:
        return digest(Path(filename).read_bytes())
    except OSError:
        return filename


def fingerprint(function: Callable[..., Any]) -> str:
    """Return a digest of a function and all that it calls, as this process first saw them."""
    parts = [source_digest(str(Path(__file__).with_name("compiler.py")))]
    numbers = {reached: number for number, reached in enumerate(_reachable_from(function))}
    for reached in numbers:
        summary = _first_summary(reached)
        parts.append(f"{summary.digest}{[numbers[callee] for callee in summary.callees]}")
    return digest(repr(parts))


def has_changed(function: Callable[..., Any]) -> bool:
    """Return whether this process has replaced a constant that the function uses.

    Newly compiled code may then hold the old value or the new one, so it must not be cached.
    """
    return any(
        _summary(reached) != _first_summary(reached) for reached in _reachable_from(function)
    )


def _reachable_from(function: Callable[..., Any]) -> list[Callable[..., Any]]:
    """Return the function, and all the functions that it calls directly or indirectly."""
    reached = [function]
    for caller in reached:  # The list grows during the loop.
        for callee in _first_summary(caller).callees:
            if callee not in reached:
                reached.append(callee)
    return reached


class _Summary(NamedTuple):
    digest: str  # Covers one function's code and constants, but not the functions that it calls.
    callees: list[FunctionType]


def _summary(function: Callable[..., Any]) -> _Summary:
    code = function.__code__
    describer = _ConstantDescriber(sorted(set(_names(code))))
    used_globals = {name: function.__globals__.get(name, _MISSING) for name in describer.names}
    closure = [cell.cell_contents for cell in function.__closure__ or ()]
    # The bytecode is included as well as the file, because the file's digest is out of date once
    # a module has been edited and reloaded.
    compiled_in = (
        code,
        used_globals,
        closure,
        function.__defaults__,
        function.__kwdefaults__,
        _overloads(function),
    )
    text = source_digest(code.co_filename) + describer.describe(compiled_in)
    return _Summary(digest(text), describer.functions)


_first_summary = cache(_summary)


class _ConstantDescriber:
    """Describes the values that a function uses, in text that is the same in every process.

    Attributes:
        names: All the names in the function's code. Of a module or an object, only the attributes
            with these names are described.
        functions: The functions that have been found among the values.
    """

    def __init__(self, names: list[str]) -> None:
        self.names = names
        self.functions: list[FunctionType] = []
        self._ids_in_progress: list[int] = []

    def describe(self, value: Any) -> str:
        if id(value) in self._ids_in_progress:  # A cycle, as when two modules import each other.
            return "..."
        self._ids_in_progress.append(id(value))
        text = self._describe(value)
        self._ids_in_progress.pop()
        return text

    def _describe(self, value: Any) -> str:
        if isinstance(value, Enum):
            return f"{value.name}:{self.describe(type(value))}"
        if isinstance(value, EnumMeta):
            members: Any = value.__members__
            return self.describe({name: member.value for name, member in members.items()})
        if isinstance(value, (np.ndarray, np.generic)):
            # The repr of an array rounds its numbers and leaves out its middle.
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
            if _is_known_to_numba(value.__name__):
                return value.__name__
            return self.describe({name: getattr(value, name, _MISSING) for name in self.names})
        if isinstance(value, FunctionType) and not _is_known_to_numba(value.__module__):
            self.functions.append(value)
            return "function"
        # Compiled functions, intrinsics and ufuncs all keep their Python function in __wrapped__.
        source = inspect.getattr_static(value, "__wrapped__", None)
        if source is not None:
            return self.describe((source, getattr(value, "targetoptions", None)))
        kind = value if inspect.isclass(value) or inspect.isroutine(value) else type(value)
        if _is_known_to_numba(getattr(kind, "__module__", None)):
            return f"{kind.__module__}.{getattr(value, '__name__', kind.__name__)}"
        names = [*self.names, "_fields", "_field_defaults"]  # The last two define a named tuple.
        return self.describe({key: inspect.getattr_static(value, key, _MISSING) for key in names})


def _is_known_to_numba(module: str | None) -> bool:
    """Return whether Numba has its own implementation of a module, and so never reads its code."""
    package = (module or "").partition(".")[0]
    return package in ("numba", "llvmlite", "numpy") or package in sys.stdlib_module_names


def _overloads(function: Callable[..., Any]) -> list[Any]:
    """Return the functions that `numba.extending.overload` compiles in place of this one."""
    kinds = [kind for stub, kind in builtin_registry.globals if stub is function]
    templates = [template for kind in kinds for template in getattr(kind, "templates", ())]
    return [getattr(template, "_overload_func", None) for template in templates]


def _names(code: CodeType) -> Iterator[str]:
    """Yield the global and attribute names that this code and its inner functions use."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)
