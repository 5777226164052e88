"""The kernels that a game implements, and their compiling into a table of addresses."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numba import types

from boardgym.jit.linking import MachineCode, machine_code, record_type
from boardgym.util.checks import BoardgymError

Record = Any
"""A NumPy record, whose fields kernels use as attributes."""

GAME_OVER = -1
"""The value of `state.to_play` once the game has ended."""

TO_PLAY = 0
"""The index of `to_play` when a position's memory is seen as an int64 array."""


@dataclass(frozen=True, kw_only=True)
class Kernels:
    """A game's rules, as functions that Numba can compile.

    Each kernel's first parameter is `rules`, a record of the game's constants. The second is
    `state`, a record of the position, in all kernels but `features`. The first four kernels are
    required. docs/extending.md says what each one must do.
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
# For each kernel: the type of its result, and then those of its parameters after the records.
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
# Compiled code gets this record in place of a Game. It holds the address of each kernel, or 0 if
# the game has left that kernel out, and the address of the `rules` record.
TABLE = np.dtype(
    [(name, np.int64) for name in (*SIGNATURES, "rules", "num_players", "num_actions")]
)


class CompiledGame:
    """What environments, searches and trainers need in order to run a game inside kernels.

    A game's own kernels see a position as a record with named fields. All other code sees the same
    memory as an array of int64 "words", and so need not know the fields.

    Attributes:
        kernels: The game's kernels.
        rules: The game's constants, as an array of one record.
        words: The number of words in a position.
        busy_words: How many of the first words a move usually reads. These are worth prefetching.
        feature_shape: The numbers of planes and scalars of the `features` kernel, if there is one.
        head_start: The index of the feature scalar that holds the mover's head start, in half
            points, as komi does in Go. It is None if the game has no such scalar.
    """

    def __init__(
        self,
        kernels: Kernels,
        rules: Mapping[str, Any],
        state_fields: Sequence[tuple[Any, ...]],
        num_players: int,
        num_actions: int,
        feature_shape: tuple[int, int] | None,
    ) -> None:
        self.kernels = kernels
        self.feature_shape = feature_shape
        self.head_start: int | None = None
        self.rules = _as_record({"num_players": num_players, **rules})
        self._num_players = num_players
        self._num_actions = num_actions
        self._keep_alive: list[MachineCode] = []  # The tables hold only the code's addresses.
        self._layout = np.dtype([("to_play", np.int64), *state_fields], align=True)
        self.words = self._layout.itemsize // 8
        self.busy_words = min(self.words, 128)

    @cached_property
    def table(self) -> np.ndarray:
        """The `game` argument of the functions in `calls`. Its first use compiles the rules."""
        table = np.zeros(1, TABLE)
        table["rules"] = self.rules.ctypes.data
        table["num_players"] = self._num_players
        table["num_actions"] = self._num_actions
        self._link(table, [name for name in SIGNATURES if name != "features"])
        return table

    @cached_property
    def table_with_features(self) -> np.ndarray:
        """A `table` that also has the `features` kernel.

        Only networks need that kernel, and in Go it takes as long to compile as all the others.
        """
        table = self.table.copy()
        self._link(table, ["features"])
        return table

    def _link(self, table: np.ndarray, names: Iterable[str]) -> None:
        """Compile the kernels with these names, and write their addresses into the table."""
        rules_type = record_type(self.rules.dtype)
        state_type = record_type(self._layout)
        for name in names:
            function = getattr(self.kernels, name)
            if function is None:
                continue
            result, *parameters = SIGNATURES[name]
            records = [rules_type] if name == "features" else [rules_type, state_type]
            try:
                code = machine_code(function, result, *records, *parameters)
            except TypeError as error:
                raise BoardgymError(
                    f"The kernel {name!r} does not compile. Compare it with docs/extending.md.\n"
                    f"{error}"
                ) from error
            self._keep_alive.append(code)
            table[name] = code.address

    def fields(self, words: np.ndarray) -> Record:
        """Return a position's memory as a record with named fields. The memory is not copied."""
        return words.view(self._layout).view(np.recarray)[0]

    def words_before(self, field: str) -> int:
        """Return how many words of a position come before this field."""
        assert self._layout.fields is not None
        offset_in_bytes = self._layout.fields[field][1]
        return offset_in_bytes // 8


def _as_record(constants: Mapping[str, Any]) -> np.ndarray:
    """Return an array of one record, which has a field for each constant."""
    arrays = {name: np.asarray(value) for name, value in constants.items()}
    fields = [(name, array.dtype, array.shape) for name, array in arrays.items()]
    record = np.zeros(1, np.dtype(fields, align=True))
    for name, array in arrays.items():
        record[name] = array
    return record
