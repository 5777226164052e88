"""The kernel interface that a game implements, and its linking into a table of addresses."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numba import types

from boardgym.jit.linking import MachineCode, machine_code, record_type
from boardgym.util.checks import BoardgymError

Record = Any
"""A NumPy record, whose fields kernels use as attributes."""

GAME_OVER = -1
"""The value of `state.to_play` once the game has ended."""


@dataclass(frozen=True, kw_only=True)
class Kernels:
    """A game's rules, as functions that Numba can compile.

    Each takes `rules`, the game's constants, and all but `features` take `state`, a position.
    docs/extending.md gives the contract of each. The first four are required.
    """

    legal_actions: Callable[..., int]
    play: Callable[..., None]
    scores: Callable[..., None]
    observe: Callable[..., None]
    reset: Callable[..., None] | None = None
    is_legal: Callable[..., bool] | None = None
    legal_mask: Callable[..., None] | None = None
    heuristic: Callable[..., float] | None = None
    playout: Callable[..., None] | None = None
    key: Callable[..., int] | None = None
    progress: Callable[..., float] | None = None
    set_up: Callable[..., int] | None = None
    territory: Callable[..., None] | None = None
    features: Callable[..., None] | None = None


_PLANES = types.int8[:, :, ::1]
# Each kernel's result, and its parameters after `rules` and `state`.
SIGNATURES = {
    "legal_actions": (types.int64, types.int32[::1]),
    "play": (types.none, types.int64),
    "scores": (types.none, types.float64[::1]),
    "observe": (types.none, types.int64, _PLANES),
    "reset": (types.none,),
    "is_legal": (types.boolean, types.int64),
    "legal_mask": (types.none, types.int8[::1]),
    "heuristic": (types.float64, types.int64),
    "playout": (types.none, types.int64[::1]),
    "key": (types.int64,),
    "progress": (types.float64, types.int64),
    "set_up": (types.int64, types.int32[::1], types.int32[::1]),
    "territory": (types.none, types.int8[:, ::1]),
    "features": (types.none, _PLANES, _PLANES, types.int8[::1]),
}
# The table that generic code receives in place of a game. A kernel left out has address 0.
TABLE = np.dtype(
    [(name, np.int64) for name in (*SIGNATURES, "rules", "num_players", "num_actions")]
)


def link(
    table: np.ndarray, kernels: Kernels, names: Iterable[str], rules: np.ndarray, state: np.dtype
) -> list[MachineCode]:
    """Compile the kernels of these names into `table`. Returns the objects it needs kept alive."""
    records = record_type(rules.dtype), record_type(state)
    linked = []
    for name in names:
        if (function := getattr(kernels, name)) is None:
            continue
        result, *rest = SIGNATURES[name]
        own = records[:1] if name == "features" else records
        try:
            linked.append(machine_code(function, result, *own, *rest))
        except TypeError as error:
            raise BoardgymError(
                f"The kernel {name!r} does not compile. Compare it with docs/extending.md.\n{error}"
            ) from error
        table[name] = linked[-1].address
    return linked
