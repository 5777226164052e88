"""Blokus with any board, players, pieces and start cells."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from boardgym.games.blokus.game import Blokus, tables
from boardgym.games.blokus.pieces import Shape
from boardgym.util.checks import BoardgymError, brief, flag, whole

MIN_SIZE, ONE_WORD_SIZE, MAX_SIZE = 5, 7, 20
PIECE_COUNTS = (4, 9, 21)  # Those of up to three, four and five squares.


class AnyBlokus(Blokus):
    """
    Args:
        starts: Each player's start cell, as (row, column) pairs or as text such as "e10-j5".
            By default corners: clockwise from the top left, or opposite ones for two players.
    """

    def __init__(
        self,
        size: int = 20,
        players: int = 4,
        pieces: int = 21,
        starts: str | Sequence[tuple[int, int]] | None = None,
        bonus: bool = False,
    ) -> None:
        size, players = whole("size", size, MIN_SIZE, MAX_SIZE), whole("players", players, 2, 4)
        if (pieces := whole("pieces", pieces)) not in PIECE_COUNTS:
            raise BoardgymError(f"pieces must be 4, 9 or 21, not {pieces}.")
        corners = ((0, 0), (0, size - 1), (size - 1, size - 1), (size - 1, 0))
        usual = corners[::2] if players == 2 else corners[:players]
        cells = usual if starts is None else _start_cells(starts, size, players)
        text = "-".join(f"{chr(ord('a') + column)}{size - row}" for row, column in cells)
        options = {
            "size": size,
            "players": players,
            "pieces": pieces,
            "starts": None if cells == usual else text,  # So that corners follow another size.
            "bonus": flag("bonus", bonus),
        }
        self._set_up("Blokus", size, pieces, cells, options)
        # On a small board, even the smallest pieces of every hand do not all fit.
        covered = np.cumsum(np.repeat([len(piece) for piece in self.pieces], players))
        self.max_moves = int((covered <= size**2).sum())

    def _constants(self, by_piece: list[list[Shape]]) -> dict[str, np.ndarray]:
        """Padded to those of the largest board that shares this one's compiled code."""
        largest = tables(ONE_WORD_SIZE if self.size <= ONE_WORD_SIZE else MAX_SIZE, by_piece)
        padded = {
            name: np.pad(self._tables[name], (0, largest[name].size - self._tables[name].size))
            for name in ("board", "action_shape", "action_origin")
        }
        return self._tables | padded | {"rows": np.zeros(0, np.int8)}

    def _identity(self) -> dict[str, Any]:
        return {}


def _start_cells(starts: Any, size: int, players: int) -> Shape:
    problem = BoardgymError(
        f"starts must be {players} different cells of the board, one for each player, and not "
        f"{brief(starts)}. Give (row, column) pairs counted from 0, or text such as a{size}-b1."
    )
    if isinstance(starts, str):
        names = [re.fullmatch(r"([a-z])(\d\d?)", n) for n in re.findall(r"\w+", starts.lower())]
        starts = [(size - int(n[2]), ord(n[1]) - ord("a")) if n else None for n in names]
    try:
        cells = tuple(
            (whole("row", row, 0, size - 1), whole("column", column, 0, size - 1))
            for row, column in starts
        )
    except (TypeError, ValueError, BoardgymError):
        raise problem from None
    if not len(cells) == len(set(cells)) == players:
        raise problem
    return cells
