"""How compiled code asks an agent for a move without going through Python.

A kernel is a function that Numba compiles. An agent may have a method `compiled_move(game)`, which
returns a `CompiledMove` that holds a kernel for choosing moves. If the method is missing or returns
None, the agent is asked for its moves through Python.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numba
import numpy as np
from numba import types

from boardgym.games.kernels import TABLE
from boardgym.jit.linking import MachineCode, caller, machine_code

# The kernel returns this in place of an action when it has not decided yet.
THINKING = -1
_INT64_ARRAY = types.int64[::1]
_PARAMETERS = (
    numba.from_dtype(TABLE)[::1],  # game
    _INT64_ARRAY,  # state
    _INT64_ARRAY,  # rng
    _INT64_ARRAY,  # memory
    types.boolean,  # is_new
)
# Other kernels call `call_move(address, (game, state, rng, memory, is_new))`.
call_move = caller(types.int64, *_PARAMETERS)


class CompiledMove(NamedTuple):
    """A kernel that chooses the same move as the agent's `act_batch`, given the same seed.

    Attributes:
        choose: The kernel `choose(game, state, rng, memory, is_new)`. It returns an action and
            does not change `state`. For a new decision, `rng` is `new_rng(seed)` and `is_new` is
            true. A long search returns `THINKING` every few milliseconds, so that Python can
            handle Ctrl-C. The caller then calls again with `is_new` false.
        words: How many int64 numbers (machine words) `memory` has. That array holds the work on one
            decision.
        settings: The values with which a new `memory` begins. The rest of it is zero.
    """

    choose: Callable[..., int]
    words: int
    settings: np.ndarray = np.zeros(0, np.int64)

    def new_memory(self) -> np.ndarray:
        memory = np.zeros(self.words, np.int64)
        memory[: self.settings.size] = self.settings
        return memory

    def for_python(self) -> Callable[..., int]:
        """Return the compiled `choose` as a function that Python can call."""
        return _compiled(self.choose).entry_point

    def address(self) -> int:
        """Return the address of the compiled `choose`, for `call_move`."""
        return _compiled(self.choose).address


@cache
def _compiled(choose: Any) -> MachineCode:
    return machine_code(choose, types.int64, *_PARAMETERS)
