"""SGF's syntax: from a file's bytes to the nodes of each game, and from nodes back to text.

A game is a tree in parentheses, such as `(;SZ[9];B[ee](;W[cc])(;W[dd]))`. A semicolon begins a
node, which holds properties such as `B[ee]`. Inner parentheses are variations. The main line takes
the first variation at every branch, so it is the text up to the first closing parenthesis.

Reading has three stages:

1. `_decode_game` turns each game's bytes into text, by the encoding that the game declares.
2. `_split` finds where each game begins and ends.
3. `nodes_of` has the library sgfmill parse one game. It first mends what sgfmill does not accept:
   property names in lower case or with digits, missing semicolons, and brackets inside values.
"""

import codecs
import re
import warnings
from collections.abc import Iterator
from itertools import islice, pairwise
from typing import NamedTuple

from boardgym.util.checks import BoardgymError, brief
from boardgym.util.files import Decoded, plain_newlines, to_text

# Python warns about a docstring in sgfmill when it compiles that module. pip compiles modules when
# it installs them, but uv leaves that to the first import.
with warnings.catch_warnings():
    warnings.filterwarnings("ignore", ".*invalid escape sequence")
    from sgfmill import sgf_grammar

Node = dict[str, list[str]]  # The values of each property, by its name.
MULTILINE = ("GC", "C")  # The properties whose values keep their line breaks. Both are comments.
_MAX_GAMES = 500_000
_MAX_NODES = 200_000
_MAX_VARIATIONS = 2_000_000
# Pentobi's property names have digits, which sgfmill refuses. These letters stand in for them.
_DIGIT_STAND_INS = {"1": "QQA", "2": "QQB", "3": "QQC", "4": "QQD"}
_OTHER_DIGIT = "QQZ"

_ENCODING_PROPERTY = re.compile(rb"(?i)\bCA\s*\[\s*([\w.-]{1,30})\s*\]")
# A file that names a national standard is usually written in a superset of that standard.
_SUPERSETS = {
    "big5": "cp950",
    "euc_kr": "cp949",
    "gb2312": "gb18030",
    "gbk": "gb18030",
    "iso8859-1": "cp1252",
    "shift_jis": "cp932",
}

# The start of a game or a variation. Some files leave out the semicolon.
START = r"\(\s*+(?:;|[A-Z]{1,2}\[)"
# A start that only a game can have. It shows where the next game begins, even after a game that
# was cut short.
_ROOT = r"\(\s*+;\s*+(?:GM|FF|SZ|CA|AP|EV|GN|DT|PB|PW)\[[^\\\]]{0,99}\]"
# A pair of brackets inside a value, as in PB[Ann [3k]]. It is recognised by what follows it, which
# is not the start of a property, a node or a variation.
_INNER_PAIR = r"\[[^\\\[\]]*+\](?!\s*+(?:[\[;()]|\w++\s*+\[|\Z))"
# A value with its brackets. It cannot run on into the root of another game.
_VALUE = rf"\[(?:[^\\\[\](]++|\\.|{_INNER_PAIR}|\[|(?!{_ROOT})\()*+\]"
# Everything up to the next parenthesis that is outside a value.
_TO_NEXT_PARENTHESIS = re.compile(rf"(?:[^\[()]++|{_VALUE})*+", re.DOTALL)
# A value, a property's name, or the start of a variation.
_TOKEN = re.compile(rf"{_VALUE}|[A-Za-z0-9]++|\(\s*+;?", re.DOTALL)
# A value that has swallowed the next property. In GBK and Shift JIS, a character has two bytes.
# If a name was cut after the first byte, the closing `]` is decoded as the second.
_SWALLOWED_PROPERTY = re.compile(r"[^\0-\x7f]\s*+;?\s*+[A-Z]{1,2}\[[^\]]*+\Z")


class MainLine(NamedTuple):
    """The text of one game, which is not yet parsed.

    Attributes:
        text: The game up to its first closing parenthesis.
        is_cut: Whether the text ends before any closing parenthesis.
        is_unicode: Whether the whole file was in a Unicode encoding.
        rest: The game after `text`, which holds its other variations.
    """

    text: str
    is_cut: bool
    is_unicode: bool = True
    rest: str = ""


def main_lines(data: bytes) -> list[MainLine]:
    """Split the bytes of an SGF file into its games."""
    # Decode before splitting properly, because one byte of a character may look like `]`.
    roots = re.finditer(_ROOT.encode(), data)
    bounds = [0, *(root.start() for root in islice(roots, _MAX_GAMES)), len(data)]
    games = [_decode_game(data[start:end]) for start, end in pairwise(bounds)]
    text = plain_newlines("".join(game.text for game in games))
    lines = list(islice(_split(text), _MAX_GAMES + 1))
    if len(lines) > _MAX_GAMES:
        raise BoardgymError(f"the file has over {_MAX_GAMES:,} games. Split it into smaller files.")
    if not lines:
        raise not_sgf("no SGF data found")
    if all(game.is_unicode for game in games):
        return lines
    return [line._replace(is_unicode=False) for line in lines]


def not_sgf(reason: str) -> BoardgymError:
    return BoardgymError(
        f"it is not valid SGF ({reason}). Save it again from the program that wrote it."
    )


def _decode_game(game: bytes) -> Decoded:
    """Decode one game, by the encoding that its property CA declares.

    Valid Unicode is read as Unicode whatever CA says, because editors convert a file to UTF-8
    without changing its CA.
    """
    declared = _declared_encoding(game)
    decoded = to_text(game, declared)
    if declared is None or decoded.is_unicode:
        return decoded
    # Servers cut long names after a number of bytes, which can leave half a character.
    return Decoded(game.decode(declared, "ignore"), is_unicode=False)


def _declared_encoding(game: bytes) -> str | None:
    """Return Python's name for the encoding in CA, or None if there is no usable one."""
    declaration = _ENCODING_PROPERTY.search(game)
    if not declaration:
        return None
    try:
        name = codecs.lookup(declaration[1].decode()).name
        # A usable encoding leaves ASCII as it is. Python's escape codecs and UTF-7 do not.
        sample = rb"(;\u0041[+-])"
        is_usable = name != "ascii" and sample.decode(name, "ignore") == sample.decode()
    except (LookupError, ValueError):
        return None
    return _SUPERSETS.get(name, name) if is_usable else None


def _split(text: str) -> Iterator[MainLine]:
    """Yield each game of a text, and skip whatever lies between the games."""
    starts = re.compile(START)
    roots = re.compile(_ROOT)
    position = 0
    limit = len(text)  # No game may go past this index.
    is_damaged = False  # Once a game has lacked its end, every game is ended by the next root.
    while start := starts.search(text, position):
        if is_damaged and limit <= start.start():
            next_root = roots.search(text, start.start() + 1)
            limit = next_root.start() if next_root else len(text)
        line, end = _scan(text, start.start(), limit)
        if end is None and not is_damaged:
            # This game may have swallowed later games, so scan it again with a limit.
            is_damaged = True
            position = start.start()
            limit = 0
        else:
            position = limit if end is None else end
            yield line


def _scan(text: str, start: int, limit: int) -> tuple[MainLine, int | None]:
    """Return the game that begins at `start`, and the index of its end.

    The index is None if the game's parentheses are not all closed before `limit`.
    """
    position = start
    depth = 0
    line = None  # The main line, once its closing parenthesis has been found.
    for _ in range(2 * _MAX_VARIATIONS):
        position = _next_parenthesis(text, position, limit)
        if position == limit or text[position] == "[":  # The text ends, perhaps inside a value.
            if line is not None:
                return line._replace(rest=text[start + len(line.text) : position]), None
            last_bracket = max(start, text.rfind("]", start, position))
            return MainLine(text[start : last_bracket + 1], is_cut=True), None
        if text[position] == "(":
            depth += 1
        else:
            depth -= 1
            if line is None:
                line = MainLine(text[start:position], is_cut=False)
        position += 1
        if line is not None and depth == 0:
            return line._replace(rest=text[start + len(line.text) : position]), position
    raise BoardgymError(
        f"a game has over {_MAX_VARIATIONS:,} variations. Save its main line alone."
    )


def _next_parenthesis(text: str, start: int, limit: int) -> int:
    """Return the index of the next parenthesis outside a value, an unclosed `[`, or `limit`."""
    skipped = _TO_NEXT_PARENTHESIS.match(text, start, limit)
    assert skipped is not None
    return skipped.end()


def variations(game: MainLine) -> Iterator[MainLine]:
    """Yield every line of play from the root to a leaf, each as if it were the main line."""
    text = game.text + game.rest
    branches: list[str] = []  # The text of each variation that is open, from the root down.
    position = 0
    while position < len(text):
        end = _next_parenthesis(text, position + 1, len(text))
        if text[position] == "(":
            branches.append(text[position:end])
            if text[end : end + 1] == ")":
                yield game._replace(text="".join(branches), rest="")
        else:
            branches.pop()
        position = end
    if branches:
        yield game._replace(text="".join(branches), is_cut=True, rest="")


def nodes_of(line: MainLine) -> list[Node]:
    """Parse a game's main line into its nodes."""
    if line.text.count(";") > _MAX_NODES:
        raise BoardgymError(
            f"the game has over {_MAX_NODES:,} nodes. Check that the file is a game record."
        )
    try:
        mended = f"({_TOKEN.sub(_mend, line.text)})"
        tree = sgf_grammar.parse_sgf_game(mended.encode(errors="replace"))
    except ValueError as error:
        raise not_sgf(str(error)) from None
    nodes = list(map(_node, tree.sequence))
    if not line.is_unicode:
        _refuse_swallowed_properties(nodes)
    return nodes


def _refuse_swallowed_properties(nodes: list[Node]) -> None:
    for node in nodes:
        for name, (value, *_) in node.items():
            if name not in MULTILINE and _SWALLOWED_PROPERTY.search(value):
                raise BoardgymError(
                    f"{name}[{brief(value)}] runs into the next property, as when a name is cut "
                    "in the middle of a character. End the name with ], and save the file as UTF-8."
                )


def _mend(match: re.Match[str]) -> str:
    """Return a `_TOKEN` in a form that sgfmill accepts."""
    token = match[0]
    if token[0] == "[":
        return _escape_inner_brackets(token)
    if token[0] == "(":
        return ";"  # This joins the variations of the main line into one sequence of nodes.
    # A name in mixed case, such as AddBlack, needs no mending: sgfmill reads only its capitals.
    name = token.upper() if token.islower() else token
    if name.isalpha():
        return name
    return re.sub(r"\d", lambda digit: _DIGIT_STAND_INS.get(digit[0], _OTHER_DIGIT), name)


def _escape_inner_brackets(value: str) -> str:
    """Put a backslash before each `]` inside a bracketed value, unless it has one."""
    inside = value[1:-1]
    if "]" not in inside:
        return value
    escaped = re.sub(r"(?s)\\.|\]", lambda match: r"\]" if match[0] == "]" else match[0], inside)
    return f"[{escaped}]"


def _node(properties: dict[str, list[bytes]]) -> Node:
    """Convert one of sgfmill's nodes: restore the digits in names, and unescape the values."""
    node = {}
    for name, values in properties.items():
        if "QQ" in name:
            for digit, stand_in in _DIGIT_STAND_INS.items():
                name = name.replace(stand_in, digit)
        unescape = sgf_grammar.text_value if name in MULTILINE else sgf_grammar.simpletext_value
        node[name] = [unescape(value).decode().strip() for value in values]
    return node


def serialise(nodes: list[Node]) -> str:
    """Return the SGF text of one game, with a line for each node."""
    lines = []
    for node in nodes:
        properties = [name + "".join(map(_bracketed, values)) for name, values in node.items()]
        lines.append("".join(properties))
    return "(;" + "\n;".join(lines) + ")\n"


def _bracketed(value: str) -> str:
    text = sgf_grammar.escape_text(value.encode(errors="replace")).decode()
    text = re.sub(r"(\(\s*);", r"\1\\;", text)  # Otherwise "(;" could pass for a game's start.
    return f"[{text}]"
