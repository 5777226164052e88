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

    The format is recognised by the file's content. A file may have up to 64 MB, and a game up to
    10,000 moves.

    Real SGF files of Go often bend the standard, or follow other rules than boardgym's. These cases
    are accepted:

    - Syntax: text around the games, a missing first semicolon, old or lower-case property names,
      and unescaped brackets as in `PB[Ann [3k]]`.
    - Moves: two moves in a row by one colour, passes written as `tt` or left empty, play after two
      passes, points written as `B[Q16]`, and stones that are added or removed in mid-game.
    - A move that repeats an earlier position is played. Taking a ko back at once is still illegal.
    - Suicide is played under New Zealand, Ing and Tromp-Taylor rules. If the rules (`RU`) are
      missing or unknown, it is played only if it loses two or more stones.
    - Handicap stones may be listed, or only their number given in `HA`. If a game has only black
      set-up stones and no move, White is to play unless `PL` says otherwise.
    - Game information may be in any node of the main line. Without `SZ`, the board is 19x19.
    - The winner may be written as `W`, `W+` or `White resigns`, or in Chinese, Japanese or Korean
      words.
    - The komi may be written in words, in hundredths of a point (`KM[650]`), or in stones of two
      points each (`KM[3.75]`). A file without a komi has a komi of 0. The Fox server writes 0 for
      its default, which is read as 0.5 with a handicap. Without a handicap it is read as 7.5 under
      Chinese rules, and 6.5 under others.

    Valid UTF-8, or text with a byte-order mark, is read as Unicode. UTF-16 needs that mark. Any
    other game is read in the encoding that its property `CA` declares, and bytes that do not fit
    that encoding are dropped. Without `CA`, the library chardet guesses the encoding.

    Pentobi lets two or three people share the four colours of Blokus. Such games load as
    Blokus-20x20. The recorded result is kept, but boardgym's own scores and analysis treat each
    colour as a separate player.

    A move list may have several lines of moves with no `# game:` line between them. They are read
    as one game if no line has more moves than there are players, or if together they make one legal
    game. Otherwise each line is a game if a line before the last is a finished game, or if every
    line runs its moves together. Lines such as `4453` and `3321` could be read either way, so they
    are refused.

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
    """Write a game as SGF if the name ends in .sgf or .blksgf, and otherwise as a move list.

    The file is written in UTF-8. A record's result, names and `info` are copied word for word.

    A `State`, or a `Record` whose `result` is None, is taken to be a game under boardgym's rules.
    If the game is over, it is written with the result of those rules. A game of Go is then also
    marked `RU[Chinese]`, which is the nearest rule set that other programs know.
    """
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
