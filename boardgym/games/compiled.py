"""A game as compiled code sees it."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from boardgym.games.kernels import SIGNATURES, TABLE, Kernels, Record, link


class CompiledGame:
    """What environments, searches and trainers need in order to run a game inside kernels.

    Attributes:
        words: The length of a position, as an int64 array.
        busy_words: How many of the first words a step reads, and so are worth prefetching.
        feature_shape: The planes and scalars of the `features` kernel, if there is one.
        head_start: Which scalar, if any, is the points that the mover starts ahead, in halves.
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
        self.kernels, self.feature_shape = kernels, feature_shape
        self.head_start: int | None = None
        self.rules = _pack({"num_players": num_players, **rules})
        self._sizes = num_players, num_actions
        self._keep_alive: list[Any] = []
        self._layout = np.dtype([("to_play", np.int64), *state_fields], align=True)
        self.words = self._layout.itemsize // 8
        self.busy_words = min(self.words, 128)

    @cached_property
    def table(self) -> np.ndarray:
        """The `game` argument of everything in `calls`. The first use compiles the rules."""
        table = np.zeros(1, TABLE)
        table["rules"] = self.rules.ctypes.data
        table["num_players"], table["num_actions"] = self._sizes
        return self._linked(table, [name for name in SIGNATURES if name != "features"])

    @cached_property
    def table_with_features(self) -> np.ndarray:
        """Only networks need them, and Go's take as long to compile as its rules."""
        return self._linked(self.table.copy(), ["features"])

    def _linked(self, table: np.ndarray, names: list[str]) -> np.ndarray:
        self._keep_alive += link(table, self.kernels, names, self.rules, self._layout)
        return table

    def fields(self, words: np.ndarray) -> Record:
        return words.view(self._layout).view(np.recarray)[0]

    def words_before(self, field: str) -> int:
        assert self._layout.fields is not None
        return self._layout.fields[field][1] // 8


def _pack(constants: Mapping[str, Any]) -> np.ndarray:
    arrays = {name: np.asarray(value) for name, value in constants.items()}
    dtype = np.dtype([(name, a.dtype, a.shape) for name, a in arrays.items()], align=True)
    packed = np.zeros(1, dtype)
    for name, array in arrays.items():
        packed[name] = array
    return packed
