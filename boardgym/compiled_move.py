"""How an agent offers its choice of move as a kernel, so that other kernels can call it.

An agent's `compiled_move(game)` returns a `CompiledMove`, or None to be asked through Python.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numba
import numpy as np
from numba import types

from boardgym.games.kernels import TABLE
from boardgym.jit.linking import MachineCode, caller, machine_code

THINKING = -1
_WORDS = types.int64[::1]
_PARAMETERS = (numba.from_dtype(TABLE)[::1], _WORDS, _WORDS, _WORDS, types.boolean)
call_move = caller(types.int64, *_PARAMETERS)


class CompiledMove(NamedTuple):
    """The move that the agent's `act_batch` makes for the same position and seed.

    Attributes:
        choose: The kernel `choose(game, state, rng, memory, is_new)`, which leaves `state` as it
            is. `rng` begins as `new_rng(seed)`. It returns an action, or after some milliseconds
            THINKING, so that Ctrl-C gets its turn. To go on, call it with `is_new` false.
        words: The length of `memory`, an int64 array that serves one decision at a time.
        settings: The first words of a new memory. The rest are zero.
    """

    choose: Callable[..., int]
    words: int
    settings: np.ndarray = np.zeros(0, np.int64)

    def new_memory(self) -> np.ndarray:
        memory = np.zeros(self.words, np.int64)
        memory[: self.settings.size] = self.settings
        return memory

    def for_python(self) -> Callable[..., int]:
        return _compiled(self.choose).entry_point

    def address(self) -> int:
        """For `call_move(address, (game, state, rng, memory, is_new))`."""
        return _compiled(self.choose).address


@cache
def _compiled(choose: Any) -> MachineCode:
    return machine_code(choose, types.int64, *_PARAMETERS)
