"""Compiles on a second core. Numba compiles under a global lock, so this needs a second process."""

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
    """If this block has to compile a kernel, call `function(*texts)` in another process meanwhile.

    The function should use the kernels that this block needs last. The other process compiles them
    into the cache, where this process then finds them. If the other process fails or is too slow,
    this process compiles them as usual.
    """

    def start() -> None:
        with suppress(OSError):
            process = subprocess.Popen(
                [sys.executable, "-P", "-c", _CALL],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
            )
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
            with suppress(ValueError):  # A miss in the cache has removed it already.
                on_miss.remove(start)
