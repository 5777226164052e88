"""Reading and writing records in whichever format a file has."""

import re
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import TypeVar

from boardgym.games import Game, State
from boardgym.games.registry import GameLike, load_game
from boardgym.records import movelist, sgf, sgf_text
from boardgym.records.record import Record
from boardgym.util.checks import BoardgymError, brief
from boardgym.util.files import MEGABYTE, StrPath, decode, read_bytes, write_atomically

T = TypeVar("T")
MAX_BYTES = 64 * MEGABYTE
SGF_SUFFIXES = (".sgf", ".blksgf")


def record_loaders(path: StrPath, game: Game | None) -> Iterator[Callable[[], Record]]:
    """A function per game of a file, so that one bad game need not spoil the others."""
    data = read_bytes(path, MAX_BYTES)
    looks_like_sgf = re.search(rb"(?m)^[^#\r\n]*\(\s*;", data[:MEGABYTE].replace(b"\0", b""))
    loaders: list[Callable[[], Record]]
    if looks_like_sgf or Path(path).suffix.lower() in SGF_SUFFIXES:
        lines = _located(str(path), partial(sgf_text.main_lines, data))
        loaders = [partial(sgf.from_nodes, nodes) for nodes in lines]
    else:
        loaders = [partial(movelist.parse, decode(data, path), game)]
    for number, load in enumerate(loaders, 1):
        yield partial(_located, f"{path}, game {number}" if len(loaders) > 1 else str(path), load)


def _located(where: str, load: Callable[[], T]) -> T:
    try:
        return load()
    except BoardgymError as error:
        raise type(error)(f"{where}: {error}") from None


def read_records(path: StrPath, game: GameLike | None = None) -> list[Record]:
    """Every game of a file, by its main line. `game` is for move lists that do not name theirs."""
    return [load() for load in record_loaders(path, None if game is None else load_game(game))]


def write_record(path: StrPath, record: Record | State) -> None:
    """Write SGF if the name ends in .sgf or .blksgf, and otherwise a move list."""
    record = Record(record) if isinstance(record, State) else record
    if not isinstance(record, Record):
        raise BoardgymError(f"Pass a Record or a State to write, not {brief(record)}.")
    is_sgf = Path(path).suffix.lower() in SGF_SUFFIXES
    text = sgf_text.serialise(sgf.to_nodes(record)) if is_sgf else movelist.serialise(record)
    write_atomically(path, text)


def usual_suffix(game: Game) -> str:
    return sgf.suffix_of(game) or ".txt"
