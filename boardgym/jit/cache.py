"""A disk cache for kernels that notices changes in other files.

Numba's own cache looks at one file only, so it serves stale code after a helper elsewhere has
changed. Its shared index can also pair a signature with the wrong code when two processes compile
at once. Here each compiled function has a file of its own, named for all that went into it.
"""

import inspect
import pickle
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numba
from numba.core import config
from numba.core.caching import CompileResultCacheImpl, NullCache
from numba.core.codegen import RuntimeLinker
from numba.core.serialize import dumps

from boardgym.jit.fingerprint import digest, fingerprint, has_changed, source_digest
from boardgym.util.checks import BoardgymError
from boardgym.util.files import write_atomically

on_miss: list[Callable[[], None]] = []  # Each is called once, when a kernel is not in the cache.


class KernelCache(NullCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        source_digest(function.__code__.co_filename)  # Read now: it may be edited while we run.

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
        return folder / f"{name}-{variant}-{fingerprint(self._function)}.nbc"

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        if self._store is not None:
            path = self._path(self._store, signature, context.codegen())
            with suppress(OSError, EOFError, pickle.UnpicklingError):
                return self._store.rebuild(context, pickle.loads(path.read_bytes()))
        while on_miss:
            on_miss.pop()()
        if sys.stderr is not None and (_is_watched or sys.stderr.isatty()):
            _announce()
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        library = compiled.library
        if self._store is None or library.has_dynamic_globals or calls_by_name(library):
            return
        if has_changed(self._function):
            return
        path = self._path(self._store, signature, compiled.codegen)
        with suppress(OSError, BoardgymError):  # A full disk only costs the next start its speed.
            for outdated in path.parent.glob(path.name.rpartition("-")[0] + "-*.nbc"):
                outdated.unlink()
            write_atomically(path, dumps(self._store.reduce(compiled)))


def ignore_numba_cache() -> None:
    """Make `njit(cache=True)` cache nothing, for a process that checks bounds.

    Numba's own cache does not record that setting, so it would mix checked and unchecked code.
    """
    numba.core.dispatcher.Dispatcher.enable_caching = lambda self: None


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
