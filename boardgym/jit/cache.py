"""A disk cache for kernels that notices changes in other files.

Numba's own cache looks at one file only, so it serves stale code after a helper elsewhere has
changed. Its shared index can also pair a signature with the wrong code when two processes compile
at once. Here each compiled function has a file of its own, named for all that went into it.
"""

import hashlib
import inspect
import pickle
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, cached_property
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import numba
import numpy as np
from numba.core import config
from numba.core.caching import CompileResultCacheImpl, NullCache
from numba.core.codegen import RuntimeLinker
from numba.core.serialize import dumps

from boardgym.util.checks import BoardgymError
from boardgym.util.files import write_atomically


class KernelCache(NullCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        _source_digest(function.__code__.co_filename)  # Read now: it may be edited while we run.

    @cached_property
    def _store(self) -> CompileResultCacheImpl | None:
        try:
            return CompileResultCacheImpl(self._function)
        except RuntimeError:  # No source file, or nowhere to write: compile in every process.
            return None

    def _path(self, store: CompileResultCacheImpl, signature: Any, codegen: Any) -> Path:
        target = (numba.__version__, sys.version, codegen.magic_tuple(), config.BOUNDSCHECK)
        variant = digest(repr((signature, _field_names(signature), target)))
        name = f"{Path(inspect.getfile(self._function)).stem}.{self._function.__name__}"
        folder = Path(store.locator.get_cache_path())
        return folder / f"{name}-{variant}-{_fingerprint(self._function)}.nbc"

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        if self._store is not None:
            path = self._path(self._store, signature, context.codegen())
            with suppress(OSError, EOFError, pickle.UnpicklingError):
                return self._store.rebuild(context, pickle.loads(path.read_bytes()))
        if sys.stderr is not None and (_is_watched or sys.stderr.isatty()):
            _announce()
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        library = compiled.library
        if self._store is None or library.has_dynamic_globals or calls_by_name(library):
            return
        path = self._path(self._store, signature, compiled.codegen)
        with suppress(OSError, BoardgymError):  # A full disk only costs the next start its speed.
            for outdated in path.parent.glob(path.name.rpartition("-")[0] + "-*.nbc"):
                outdated.unlink()
            write_atomically(path, dumps(self._store.reduce(compiled)))


def calls_by_name(library: Any) -> bool:
    """As functions that call each other do. Only machine code made in this process can answer."""
    variables = library._final_module.global_variables
    return any(variable.name.startswith(RuntimeLinker.PREFIX) for variable in variables)


def _field_names(signature: Any) -> list[Any]:
    """The fields of named tuples, which their type's name leaves out."""
    members = getattr(signature, "args", signature)
    tuples = [kind for kind in members if isinstance(kind, numba.types.BaseNamedTuple)]
    return [(kind.fields, _field_names(kind.types)) for kind in tuples]


_is_watched = False


@contextmanager
def announcing(wanted: bool) -> Iterator[None]:
    """Within, compiling is announced even if standard error is not a terminal."""
    global _is_watched
    before, _is_watched = _is_watched, _is_watched or wanted
    try:
        yield
    finally:
        _is_watched = before


@cache
def _announce() -> None:
    message = "Compiling kernels for this first use. Training budgets leave this out."
    print(message, "Later starts are quick.", file=sys.stderr, flush=True)


def digest(content: str | bytes) -> str:
    data = content.encode() if isinstance(content, str) else content
    return hashlib.sha256(data).hexdigest()[:16]


@cache
def _source_digest(filename: str) -> str:
    try:
        return digest(Path(filename).read_bytes())
    except OSError:
        return filename


@cache
def _fingerprint(function: Callable[..., Any]) -> str:
    """A digest of the source files and constants that `function` can reach."""
    parts = {
        _source_digest(str(Path(__file__).with_name(name))) for name in ("compiler.py", "parts.py")
    }
    seen, pending = {function}, [function]
    while pending:
        current = pending.pop()
        parts.add(_source_digest(current.__code__.co_filename))
        for name, value in _references(current):
            # Compiled functions keep their Python source in py_func, intrinsics in _defn.
            source = getattr(value, "py_func", None) or getattr(value, "_defn", None)
            if inspect.isfunction(value) and not _is_from_library(value):
                source = value  # As those that write an intrinsic's code are.
            if inspect.isfunction(source):
                if source not in seen:
                    seen.add(source)
                    pending.append(source)
            elif isinstance(value, np.ndarray):
                parts.add(f"{name}={value.shape}{value.dtype}{digest(value.tobytes())}")
            elif isinstance(value, (int, float, str, tuple, np.generic, np.dtype)):
                parts.add(f"{current.__module__}.{name}={value!r}")
    return digest(repr(sorted(parts)))


def _is_from_library(function: Callable[..., Any]) -> bool:
    package = (function.__module__ or "").partition(".")[0]
    return package in ("numba", "llvmlite", "numpy") or package in sys.stdlib_module_names


def _references(function: Callable[..., Any]) -> Iterator[tuple[str, Any]]:
    names = set(_names(function.__code__))
    for name in names & function.__globals__.keys():
        value = function.__globals__[name]
        if isinstance(value, ModuleType):
            yield from ((key, vars(value)[key]) for key in names & vars(value).keys())
        else:
            yield name, value
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or ()):
        yield name, cell.cell_contents


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)
