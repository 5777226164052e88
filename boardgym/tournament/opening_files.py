"""Reading openings from users' files: tables of moves, move lists, SGF books and folders.

Many such files come from spreadsheets. A column of scores or line numbers could pass for moves,
so much of this module recognises such columns and refuses them.
"""

import re
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

from boardgym.games import Game, IllegalActionError, State
from boardgym.games.go import Go
from boardgym.games.move_tables import cells, is_moves, rows
from boardgym.games.notation import (
    check_counting,
    has_commas_in_moves,
    has_short_moves,
    split_moves,
)
from boardgym.games.registry import plays_like
from boardgym.records import Record, movelist, sgf, sgf_text
from boardgym.records.io import MAX_BYTES, is_sgf, record_files
from boardgym.records.record import BrokenRecordError, move_numbers, position_index, up_to
from boardgym.util.checks import BoardgymError, brief, located
from boardgym.util.files import StrPath, decode, read_bytes
from boardgym.util.patterns import expand

_MOST_OPENINGS = 100_000
_NUMBER = re.compile(r"[+\u2212-]?[0-9]*[.,]?[0-9]+")
_NUMBERED_LINE = re.compile(r'[\s"]*(?P<number>[0-9]{1,9})[.):"]*(?P<separator>[\s,;]+)[\w"]')


class _Entry(NamedTuple):
    """An opening that has been found in a file, and not yet played through.

    Attributes:
        where: Its place, for error messages.
        load: Plays its moves, and returns the record.
    """

    where: str
    load: Callable[[], Record]
    is_move_list: bool = True


def opening_positions(game: Game, source: StrPath, moves: int | None) -> Iterator[State]:
    """Yield the position after each opening in a file, a folder or a pattern of files.

    Each opening is cut to `moves` moves. Every state's history holds only legal moves made in turn.
    """
    entries = []
    for entry in _entries(game, source):
        entries.append(entry)
        if len(entries) > _MOST_OPENINGS:
            raise BoardgymError(
                f"{source} has over {_MOST_OPENINGS:,} openings. Remove some of them."
            )
    other_komi = None
    for entry in entries:
        with located(entry.where):
            record = _first_moves(entry.load, moves)
            _check_game(game, record.game, entry.is_move_list)
            state = _replayed_in_turn(game, record.state)
        if not other_komi and "KM" in record.info and record.game.options != game.options:
            other_komi = f"{entry.where} has komi {record.info['KM']}"
        yield state
    if other_komi:
        warnings.warn(
            f"{other_komi}, but all games are scored as {game.spec}. To score them with the "
            "file's komi, give it in the name of the game.",
            stacklevel=2,
        )


def _entries(game: Game, source: StrPath) -> Iterator[_Entry]:
    for named in expand(source):
        for path in record_files(named):
            data = read_bytes(path, MAX_BYTES)
            with located(path):
                if is_sgf(path, data):
                    yield from _variations(path, data)
                elif path != named:  # In a folder, a text file holds whole records.
                    loaders = enumerate(movelist.loaders(decode(data), game), 1)
                    yield from (_Entry(f"{path}, game {number}", load) for number, load in loaders)
                else:
                    yield from _lines(game, path, decode(data))


def _variations(path: Path, data: bytes) -> Iterator[_Entry]:
    for number, main_line in enumerate(sgf_text.main_lines(data), 1):
        for variation, line in enumerate(sgf_text.variations(main_line), 1):
            where = f"{path}, game {number}"
            if variation > 1:
                where += f", variation {variation}"
            yield _Entry(where, partial(sgf.parse, line), is_move_list=False)


def _lines(game: Game, path: Path, text: str) -> Iterator[_Entry]:
    """Yield an opening for each line. The header comments above a line give its starting board."""
    for section in movelist.sections(text):
        rules = section.game(game)
        lines = rows(game, "\n".join(section.text), section.first_line)
        if section.describes_an_end or not lines:  # The whole section is one record.
            moves = " ".join(section.moves)
            load = partial(section.record, rules, moves if lines else "")
            yield _Entry(f"{path}, line {section.first_line}", load)
            continue
        if len(lines) > 1 and section.sets_up_after(min(lines)):
            raise BoardgymError(
                "a `setup` or `first` line stands between its openings. Put "
                f"'# game: {game.name}' above each opening that starts differently."
            )
        if _is_numbered(game, list(lines.values())):
            remedy = "Remove that column"
            if has_short_moves(game):
                remedy += ", or run each line's moves together, as in 4453"
            raise BoardgymError(f"its first column seems to number the lines. {remedy}.")
        if not has_commas_in_moves(game):
            _refuse_gaps(lines)
        for number, line in lines.items():
            yield _Entry(f"{path}, line {number}", partial(_line_record, section, rules, line))


def _refuse_gaps(lines: dict[int, str]) -> None:
    """Refuse an empty cell among the moves, since the moves after it would go to wrong players."""
    table = {
        number: [cell.strip(' "') for cell in re.split(r",|;|\t", line.rstrip(' \t,;"'))]
        for number, line in lines.items()
        if not line.startswith("\t") or "\t" in line.strip()  # A lone tab only indents.
    }
    filled = {column for row in table.values() for column, cell in enumerate(row) if cell}
    for number, row in table.items():
        for column, cell in enumerate(row):
            if not cell and column in filled:
                raise BoardgymError(
                    f"line {number} has no move in column {column + 1}. Fill that cell, or "
                    "remove the line."
                )


def _line_record(section: movelist.Section, game: Game, line: str) -> Record:
    try:
        words = _words(game, line)
        _refuse_extra_columns(game, words)
        moves = " ".join(words)
        check_counting(game, split_moves(game, moves))
        return section.record(game, moves)
    except BoardgymError as error:
        error.args = (f"{error} Each line must be the moves of one opening.",)
        raise


def _first_moves(load: Callable[[], Record], moves: int | None) -> Record:
    """Load a record, and cut it to `moves` moves. Refuse it if the game is then over."""
    try:
        record = load()
    except BrokenRecordError as error:
        # A fault does no harm if it comes after the moves that are wanted.
        if moves is None or move_numbers(list(error.record.positions()))[-1] < moves:
            raise
        record = error.record
    if moves is not None:
        record = up_to(record, position_index(list(record.positions()), moves))
    if record.state.is_terminal or (moves is None and record.winner is not None):
        raise BoardgymError(
            "the game is over. Shorten this opening, or set opening_moves (--opening-moves) to "
            "the number of moves to take from the start of each game."
        )
    return record


def _check_game(game: Game, recorded: Game, is_move_list: bool) -> None:
    """Refuse an opening that was recorded for another game.

    An SGF record may have another komi, because SGF collections mix games of several komi.
    """
    if is_move_list:
        fits = recorded.spec == game.spec
    else:
        fits = plays_like(game, recorded.name, recorded.options)
    if not fits:
        remedy = "correct its `game` line" if is_move_list else "leave this record out"
        raise BoardgymError(
            f"this opening is for {recorded.spec}, not {game.spec}. Play that game, or {remedy}."
        )


def _replayed_in_turn(game: Game, recorded: State) -> State:
    """Replay a recorded position in `game`.

    A tournament game holds only legal moves made in turn. So at any other move, the stones that are
    on the board become set-up stones.
    """
    state = game.new_state(recorded.setup, recorded.first_player)
    for player, action in recorded.history:
        if player != state.to_play:
            state = _as_setup(state, player)
        try:
            state.play(action)
        except IllegalActionError:  # The record's rule set allows a suicide or a repetition.
            game.force(state, action, player)
            state = _as_setup(state, state.to_play)
    return state if state.to_play == recorded.to_play else _as_setup(state, recorded.to_play)


def _as_setup(state: State, to_play: int | None) -> State:
    """Return the same board with no history. Only Go allows this once moves have been made."""
    if not state.history:
        return state.game.new_state(state.setup, to_play)
    if not isinstance(state.game, Go):
        raise BoardgymError(
            f"in an opening of {state.game.name}, every move must be in turn. Give the others in "
            "a `setup` line."
        )
    return state.game.new_state(sorted(sgf.on_board(state)), to_play)


def _is_numbered(game: Game, lines: list[str]) -> bool:
    """Return whether the first column counts the lines, from 0 or from 1."""
    starts = [_NUMBERED_LINE.match(line) for line in lines]
    numbered = [start for start in starts if start]
    if len(numbered) < max(2, len(lines)):
        return False
    numbers = [int(start["number"]) for start in numbered]
    first = numbers[0]
    if first > 1 or numbers != list(range(first, first + len(numbers))):
        return False
    # In Connect Four, the lines "1 4", "2 4" and "3 4" are a reasonable list of openings. With
    # commas or tabs between the cells, a first column that counts up is too doubtful to accept.
    is_table = len(numbered) > 2 and numbered[0]["separator"].strip(" ") != ""
    return is_table or not all(is_moves(game, start["number"]) for start in numbered)


def _words(game: Game, line: str) -> list[str]:
    """Split a line into words that each hold one move, or several moves run together."""
    line = line.strip(" \t,;")
    if not has_commas_in_moves(game):
        return re.findall(r'[^\s,;"]+', line)
    # A Blokus piece is written with commas, so a spreadsheet quotes it unless it has one square.
    is_csv = '"' in line or not (" " in line or is_moves(game, line))
    if is_csv and not re.search(r"[;\t]", line):
        line = " ".join(cells(line, ","))
    return split_moves(game, re.sub(r'[;"]', " ", line))


def _refuse_extra_columns(game: Game, words: list[str]) -> None:
    """Refuse a number before a line's moves, or a score after them."""
    if len(words) < 2:
        return
    are_digits = has_short_moves(game)
    are_run_together = are_digits and any(len(word) > 1 and word.isdigit() for word in words)
    first = words[0]
    last = words[-1]

    def is_stray_number(word: str) -> bool:
        return bool(_NUMBER.fullmatch(word)) and (are_run_together or not is_moves(game, word))

    if are_run_together and len(first) < len(words[1]) and is_moves(game, words[1]):
        raise BoardgymError(f"the first column, {first}, does not seem to be a move. Remove it.")
    # In "3 3 0" the user has probably counted columns from 0, which has a message of its own.
    counts_from_zero = last == "0" and are_digits and not are_run_together
    if is_stray_number(last) and not counts_from_zero:
        remedy = "Remove it"
        if are_run_together:
            remedy += ", or run it together with the other moves"
        raise BoardgymError(f"{brief(last)} seems to be a score. {remedy}.")
    if is_stray_number(first.rstrip(".)")) and not are_digits:
        raise BoardgymError(f"the first column, {first}, is not a move. Remove it.")
