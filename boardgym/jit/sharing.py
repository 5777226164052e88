"""Compiling on a second core. Numba holds a lock, so that takes a second process."""

import pickle
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress

from boardgym.jit.cache import on_miss
from boardgym.util.machine import cores

_CALL = "import pickle, sys; function, *texts = pickle.load(sys.stdin.buffer); function(*texts)"


@contextmanager
def compiling_ahead(function: Callable[..., object], *texts: str) -> Iterator[None]:
    """If a kernel is compiled within, another process meanwhile calls `function(*texts)`.

    That should use the kernels that are needed last, which then arrive through the cache. If it
    fails or is late, they are compiled here as usual.
    """

    def start() -> None:
        with suppress(OSError):
            command, quiet = [sys.executable, "-P", "-c", _CALL], subprocess.DEVNULL
            process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet)
            stack.enter_context(process)
            stack.callback(process.kill)
            assert process.stdin
            with process.stdin:
                pickle.dump((function, *texts), process.stdin)

    with ExitStack() as stack:
        if sys.executable and cores() > 1:
            on_miss.append(start)
        try:
            yield
        finally:
            with suppress(ValueError):
                on_miss.remove(start)
