"""Reading and writing records in whichever format a file has."""

import re
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from boardgym.games import Game, State
from boardgym.games.registry import GameLike, load_game
from boardgym.records import movelist, sgf, sgf_text
from boardgym.records.record import BrokenRecordError, Record
from boardgym.util.checks import BoardgymError, brief, located, one_of
from boardgym.util.files import MEGABYTE, StrPath, decode, read_bytes, write_atomically

MAX_BYTES = 64 * MEGABYTE
_MOST_FAULTS_LISTED = 10
SGF_SUFFIXES = (".sgf", ".blksgf")
# SGF begins with "(;", on a line that is not a comment of a move list.
_LOOKS_LIKE_SGF = re.compile(rb"(?:^|[\r\n])[^#\r\n]*?" + sgf_text.START.encode())


def record_files(path: Path) -> list[Path]:
    """Return the record files in a folder and its subfolders. For a file, return that file."""
    if not path.is_dir():
        return [path]
    suffixes = (*SGF_SUFFIXES, ".txt")
    # macOS leaves a hidden file such as ._game.sgf beside each file in an archive.
    found = (file for file in path.rglob("[!.]*") if file.suffix.lower() in suffixes)
    return sorted(file for file in found if not file.is_dir())


def is_sgf(path: StrPath, data: bytes) -> bool:
    """Return whether a file is SGF, judging by its content or else by its name."""
    start = data[:MEGABYTE].replace(b"\0", b"")  # UTF-16 has a zero byte beside each letter.
    return bool(_LOOKS_LIKE_SGF.search(start)) or Path(path).suffix.lower() in SGF_SUFFIXES


def record_loaders(path: StrPath, game: Game | None) -> Iterator[Callable[[], Record]]:
    """Yield, for each game of a file, a function that returns the game's `Record`.

    Each function raises its own errors, so that one bad game does not spoil the others.
    """
    data = read_bytes(path, MAX_BYTES)
    loaders: list[Callable[[], Record]]
    with located(path):
        if is_sgf(path, data):
            loaders = [partial(sgf.parse, line) for line in sgf_text.main_lines(data)]
        else:
            loaders = movelist.loaders(decode(data), game)
    for number, load in enumerate(loaders, 1):
        where = f"{path}, game {number}" if len(loaders) > 1 else path
        yield located(where)(load)  # As a decorator, `located` puts `where` before error messages.


def read_records(
    path: StrPath, game: GameLike | None = None, *, errors: str = "skip"
) -> list[Record]:
    """Return every game of a file. Where an SGF game has variations, its main line is read.

    Args:
        path: An SGF file or a move list.
        game: The game that was played, if the file is a move list that does not say.
        errors: What to do with a game that cannot be read to its end. "skip" leaves the game out,
            with a warning. "keep" returns the moves before the fault where that is possible, and
            describes the fault in the record's `problem`. "raise" raises an error. "skip" and
            "keep" also raise an error if no game of the file is left.
    """
    one_of("value of errors", errors, ("skip", "keep", "raise"))
    records = []
    faults = []
    for load in record_loaders(path, None if game is None else load_game(game)):
        try:
            records.append(load())
        except BoardgymError as error:
            if errors == "raise":
                raise
            if errors == "keep" and isinstance(error, BrokenRecordError):
                records.append(error.record)
            else:
                faults.append(error.with_traceback(None))
    if not records:
        raise faults[0]
    if faults:
        listed = "\n".join(map(str, faults[:_MOST_FAULTS_LISTED]))
        if len(faults) > _MOST_FAULTS_LISTED:
            listed += " ..."
        total = len(records) + len(faults)
        warnings.warn(f"Left out {len(faults)} of {total} games:\n{listed}", stacklevel=2)
    return records


def write_record(path: StrPath, record: Record | State) -> None:
    """Write a game as SGF if the name ends in .sgf or .blksgf, and otherwise as a move list."""
    if isinstance(record, State):
        record = Record(record)
    if not isinstance(record, Record):
        raise BoardgymError(f"Pass a Record or a State to write, not {brief(record)}.")
    if Path(path).suffix.lower() in SGF_SUFFIXES:
        text = sgf_text.serialise(sgf.to_nodes(record))
    else:
        text = movelist.serialise(record)
    write_atomically(path, text)


def usual_suffix(game: Game) -> str:
    """Return the suffix of the format in which this game is usually saved."""
    return sgf.suffix_of(game) or ".txt"
