"""The opening book, which has the value of every position of the first few plies.

A position and its mirror image share one entry. `python benchmarks/ship.py opening-book FILE`
computes the book, in about ten minutes on one core. The shipped book holds all 38,203 unfinished
positions with up to seven discs.

A book's file is a NumPy archive of four plain arrays:

- `version`: the number of the format.
- `size`: the board's rows and columns.
- `gaps`: the differences between the sorted `book_key`s, which compress far better than the keys.
- `values`: each position's value for the player to move, in the order of the keys.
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
    BoardMasks,
    book_key,
    landing_cells,
    make_board,
    winning_moves,
)
from boardgym_agents.baselines.connect_four.search import BitboardSearch

VERSION = 1
SHIPPED = Path(__file__).with_name("book.npz")
SHIPPED_BOARD = make_board(6, 7)
_LARGEST_FILE = 256 * MEGABYTE  # This limit holds both before and after unpacking.

Book = dict[int, int]
"""Each position's value for the player to move, by `book_key`."""

_Position = tuple[int, int]  # The discs of the mover, and those of the opponent.


def read_book(path: Path, board: BoardMasks) -> Book:
    """Read a book. A damaged file, or one for another board, is refused."""
    data = io.BytesIO(read_bytes(path, _LARGEST_FILE))
    try:
        with zipfile.ZipFile(data) as archive:
            if sum(member.file_size for member in archive.infolist()) > _LARGEST_FILE:
                raise damaged(path, "it is too large")
        data.seek(0)
        with np.load(data, allow_pickle=False) as stored:
            check_version({"version": stored["version"].item()}, VERSION, path)
            if stored["size"].tolist() != [board.rows, board.columns]:
                raise BoardgymError(f"{path} is for a board of another size. Choose another file.")
            keys = stored["gaps"].cumsum().tolist()
            values = stored["values"].tolist()
            return dict(zip(keys, values, strict=True))
    except BoardgymError:  # This is a ValueError too, and must keep its message.
        raise
    except (zipfile.BadZipFile, zlib.error, KeyError, ValueError, TypeError, EOFError):
        raise damaged(path, "not an opening book") from None


def write_book(path: Path, board: BoardMasks, book: Book) -> None:
    keys = sorted(book)
    data = io.BytesIO()
    np.savez_compressed(
        data,
        version=VERSION,
        size=[board.rows, board.columns],
        gaps=np.diff(np.array(keys, np.int64), prepend=0),
        values=np.array([book[key] for key in keys], np.int8),
    )
    write_atomically(path, data.getvalue())


def fill_book(search: BitboardSearch, book: Book, plies: int) -> Iterator[int]:
    """Add to `book` each position of up to `plies` discs that it lacks.

    After each position, this yields how many are left, so that the caller can save its progress.

    The positions with the most discs are solved first, by search. Each earlier position's value
    then follows from its children's.
    """
    board = search.board
    layers = _positions_by_ply(board, plies)
    missing = [
        (key, position)
        for layer in reversed(layers)
        for key, position in layer.items()
        if key not in book
    ]
    for done, (key, (mover, opponent)) in enumerate(missing, 1):
        if key in layers[-1] or winning_moves(board, mover, opponent):
            book[key] = search.value(mover, opponent)
        else:
            children = _children(board, mover, opponent)
            book[key] = -min(book[book_key(board, *child)] for child in children)
        yield len(missing) - done


def _positions_by_ply(board: BoardMasks, plies: int) -> list[dict[int, _Position]]:
    """Return the unfinished positions, by `book_key`, for each number of discs up to `plies`."""
    layers = [{book_key(board, 0, 0): (0, 0)}]
    for _ in range(plies):
        layer = {}
        for position in layers[-1].values():
            for child in _children(board, *position):
                layer[book_key(board, *child)] = child
        layers.append(layer)
    return layers


def _children(board: BoardMasks, mover: int, opponent: int) -> Iterator[_Position]:
    """Yield the position after each move that does not win."""
    cells = landing_cells(board, mover | opponent) & ~winning_moves(board, mover, opponent)
    while cells:
        lowest_cell = cells & -cells
        yield opponent, mover | lowest_cell
        cells ^= lowest_cell
