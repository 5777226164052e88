"""The opening book: the value of every position of the first few plies, mirror images as one.

Its file is a NumPy archive of plain arrays: `version`, `size` (rows and columns), `gaps` between
the ascending `book_key`s, which compress far better than the keys, and the mover's `values`.
"""

import io
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from boardgym.util.checks import BoardgymError
from boardgym.util.files import MEGABYTE, check_version, damaged, read_bytes, write_atomically
from boardgym_agents.baselines.connect_four.bitboards import (
    Board,
    book_key,
    landing_cells,
    make_board,
    winning_moves,
)
from boardgym_agents.baselines.connect_four.search import BitboardSearch

VERSION = 1
SHIPPED, SHIPPED_BOARD = Path(__file__).with_name("book.npz"), make_board(6, 7)
_LIMIT = 256 * MEGABYTE

Book = dict[int, int]
"""Values by `book_key`."""


def read_book(path: Path, board: Board) -> Book:
    data = io.BytesIO(read_bytes(path, _LIMIT))
    try:
        with zipfile.ZipFile(data) as archive:
            if sum(member.file_size for member in archive.infolist()) > _LIMIT:
                raise damaged(path, "it is too large")
        data.seek(0)
        with np.load(data, allow_pickle=False) as stored:
            check_version({"version": stored["version"].item()}, VERSION, path)
            if stored["size"].tolist() != [board.rows, board.columns]:
                raise BoardgymError(f"{path} is for a board of another size. Choose another file.")
            keys, values = stored["gaps"].cumsum().tolist(), stored["values"].tolist()
            return dict(zip(keys, values, strict=True))
    except BoardgymError:
        raise
    except (zipfile.BadZipFile, zlib.error, KeyError, ValueError, TypeError, EOFError):
        raise damaged(path, "not an opening book") from None


def write_book(path: Path, board: Board, book: Book) -> None:
    keys, data = sorted(book), io.BytesIO()
    np.savez_compressed(
        data,
        version=VERSION,
        size=[board.rows, board.columns],
        gaps=np.diff(np.array(keys, np.int64), prepend=0),
        values=np.array([book[key] for key in keys], np.int8),
    )
    write_atomically(path, data.getvalue())


def _children(board: Board, own: int, other: int) -> Iterator[tuple[int, int]]:
    """The positions after each move that does not win."""
    cells = landing_cells(board, own | other) & ~winning_moves(board, own, other)
    while cells:
        yield other, own | cells & -cells
        cells &= cells - 1


def fill_book(search: BitboardSearch, book: Book, plies: int) -> Iterator[int]:
    """Add what `book` lacks up to `plies`, yielding after each position how many are left.

    Only the last ply is searched. Each earlier one follows from the next.
    """
    board, layers = search.board, [{book_key(search.board, 0, 0): (0, 0)}]
    for _ in range(plies):
        children = (child for pair in layers[-1].values() for child in _children(board, *pair))
        layers.append({book_key(board, *child): child for child in children})
    missing = [item for layer in layers[::-1] for item in layer.items() if item[0] not in book]
    for done, (key, (own, other)) in enumerate(missing, 1):
        if key in layers[-1] or winning_moves(board, own, other):
            book[key] = search.value(own, other)
        else:
            book[key] = -min(book[book_key(board, *c)] for c in _children(board, own, other))
        yield len(missing) - done
