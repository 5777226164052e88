"""Reads files that have moves on each line, as people type them and as spreadsheets save them."""

import csv
import re

from boardgym.games.game import Game, IllegalActionError
from boardgym.games.notation import parse_moves
from boardgym.util.checks import BoardgymError, brief

_START_OF_JSON = re.compile(r'\s*(?:\{\s*"|\[\s*[\[{"0-9])')
_PADDING = " \t,;"  # A spreadsheet fills out a short row with these.
# Matches a line whose first # begins a spreadsheet's error, in any language.
_ERROR_CELL = re.compile(
    r"""^[^\#\n]*+
    (\#(?: N/[ADB] | NV | \u041d/\u0414            # N/A and its translations,
         | [¡¿]? [^\Wa-z]{3,} (?:/0)? [!?] ))      # or REF!, NAME?, DIV/0! and so on.
    (?![^\s,;|"])                                  # The cell must end here.""",
    re.MULTILINE | re.VERBOSE,
)


def refuse_json(text: str) -> None:
    """Raise a BoardgymError if the text is JSON. The caller adds the file's name to the message."""
    if _START_OF_JSON.match(text):
        is_episode = '"steps"' in text or '"observation"' in text
        raise BoardgymError(
            f"it is {'a Kaggle episode in JSON' if is_episode else 'JSON'}, which is not "
            "supported. Write the moves as plain text, with Connect Four's columns counted from 1."
        )


def refuse_error_cells(text: str) -> None:
    """Raise a BoardgymError if a cell holds a spreadsheet's error, such as #N/A.

    Its # would otherwise turn the rest of the line into a comment, and moves would be lost.
    """
    if found := _ERROR_CELL.search(text):
        line = text.count("\n", 0, found.start()) + 1
        raise BoardgymError(
            f"line {line} holds {brief(found[1])}, which is a spreadsheet's error. Correct that "
            "cell, or if it is a comment, put a space after the #."
        )


def comment_of(line: str) -> str:
    """Return the line if it is a comment, and otherwise "".

    A spreadsheet saves a comment with empty cells after it, and may quote it. Both are removed.
    """
    line = line.strip(_PADDING)
    if len(line) > 2 and line.startswith('"#') and line.endswith('"'):
        return line[1:-1].replace('""', '"')
    return line if line.startswith("#") else ""


def rows(game: Game, text: str, first_line: int = 1) -> dict[int, str]:
    """Return the lines that hold data, by line number.

    Comments, empty rows, and any title or header at the top are left out.
    """
    found: dict[int, str] = {}
    for number, line in enumerate(text.split("\n"), first_line):
        line = line.partition("#")[0]
        is_empty = not line.strip(_PADDING + '"|').strip()
        if is_empty or (not found and _is_heading(game, line)):
            continue
        found[number] = line
    return found


def _is_heading(game: Game, line: str) -> bool:
    """Return whether a line is a title or a header. A mistyped line of moves must not count."""
    words = re.findall(r"\w+", line)
    if not words or not re.match(r"[^\W\d]{2}", words[0]):  # A heading begins with two letters.
        return False
    for cell in re.split(r"[,;|\t]", line):
        if re.fullmatch(r'[\s"]*[+-]?[0-9.]+[\s"]*', cell):  # No cell of it is a number.
            return False
    # No word of it is a move. Numbers are ignored, so that "Round 1" is a heading in Connect Four.
    return not any(is_moves(game, word) for word in words if not word.isdigit() or word == words[0])


def is_moves(game: Game, text: str) -> bool:
    """Return whether the text names moves of this game, whether or not they are legal."""
    try:
        parse_moves(game, text)
    except IllegalActionError:
        return False
    return True


def cells(line: str, separator: str) -> list[str]:
    """Split a line of CSV into its cells, and drop the empty cells at its end."""
    try:
        found = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error as error:
        raise BoardgymError(f"cannot read its cells ({error}).") from None
    while found and not found[-1].strip():
        found.pop()
    return [cell.strip() for cell in found]
