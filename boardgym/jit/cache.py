"""A disk cache for kernels that notices changes in other files.

Numba's own cache has two faults. It watches only the kernel's own file, so it serves stale code
after a helper in another file has changed. And its shared index can pair a signature with the wrong
code when two processes compile at once.

Here each compiled function has a file of its own, whose name covers all that went into the code:

    module.function-VARIANT-FINGERPRINT.nbc

VARIANT is a digest of the argument types, the processor, and the versions of Numba and Python.
FINGERPRINT is a digest of the code and the constants, from `fingerprint`.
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

# When a kernel is not in the cache, each of these functions is removed from the list and called.
on_miss: list[Callable[[], None]] = []
# Whether to announce compiling even if standard error is not a terminal.
_always_announces = False


class KernelCache(NullCache):
    """The cache of one function. Numba calls `load_overload` and `save_overload`."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        # Hash the source file now, because someone may edit it before the function is compiled.
        source_digest(function.__code__.co_filename)

    @cached_property
    def _store(self) -> CompileResultCacheImpl | None:
        try:
            return CompileResultCacheImpl(self._function)
        except RuntimeError:  # The function has no source file, or no folder is writable.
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
        if sys.stderr is not None and (_always_announces or sys.stderr.isatty()):
            _announce()
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        library = compiled.library
        if self._store is None:
            return
        if library.has_dynamic_globals or calls_by_name(library):
            return  # The code holds addresses that are valid only in this process.
        if has_changed(self._function):
            return
        path = self._path(self._store, signature, compiled.codegen)
        with suppress(OSError, BoardgymError):  # On a full disk, the next start compiles again.
            for outdated in path.parent.glob(path.name.rpartition("-")[0] + "-*.nbc"):
                outdated.unlink()
            write_atomically(path, dumps(self._store.reduce(compiled)))


def ignore_numba_cache() -> None:
    """Stop `njit(cache=True)` from using Numba's own cache. Call this before checking bounds.

    Numba's cache does not record whether bounds were checked, so it would mix the two kinds of
    code.
    """
    numba.core.dispatcher.Dispatcher.enable_caching = lambda self: None


def calls_by_name(library: Any) -> bool:
    """Return whether compiled code finds a function by its name at run time.

    Functions that call each other in a cycle do so. The name is known only in the process that
    made the machine code.
    """
    variables = library._final_module.global_variables
    return any(variable.name.startswith(RuntimeLinker.PREFIX) for variable in variables)


def _field_names(signature: Any) -> list[Any]:
    """Return the fields of the named tuples in a signature. Numba's type names leave them out."""
    members = getattr(signature, "args", signature)
    tuples = [kind for kind in members if isinstance(kind, numba.types.BaseNamedTuple)]
    return [(kind.fields, _field_names(kind.types)) for kind in tuples]


@contextmanager
def announcing(wanted: bool) -> Iterator[None]:
    """If `wanted`, announce compiling within this block even if standard error is no terminal."""
    global _always_announces
    before = _always_announces
    _always_announces = before or wanted
    try:
        yield
    finally:
        _always_announces = before


@cache
def _announce() -> None:
    """Tell the user, once in each process, why there is a wait."""
    message = "Compiling kernels for this first use. Training budgets leave this out."
    print(message, "Later starts are quick.", file=sys.stderr, flush=True)
