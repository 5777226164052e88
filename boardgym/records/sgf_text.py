"""SGF as text: from a file's bytes to the main line of each game, and back.

sgfmill parses the grammar. What it does not accept is mended first: other encodings, property
names in lower case, and Pentobi's names with digits.
"""

import codecs
import re
from collections.abc import Iterator

from sgfmill import sgf_grammar

from boardgym.util.checks import BoardgymError
from boardgym.util.files import decode, encoding_of

Node = dict[str, list[str]]
_VALUE_OR_NAME = re.compile(r"\[(?:[^\\\]]++|\\.)*+\]?|([A-Za-z0-9]++)", re.DOTALL)
_STAND_INS = {"1": "QQA", "2": "QQB", "3": "QQC", "4": "QQD"}
# Files that name a national standard mostly use its superset.
_SUPERSETS = {"gb2312": "gb18030", "gbk": "gb18030", "shift_jis": "cp932", "euc_kr": "cp949"}


def main_lines(data: bytes) -> list[list[Node]]:
    problem: Exception | None = None
    for text in _decodings(data):
        start = re.search(r"\(\s*;", text)
        mended = _VALUE_OR_NAME.sub(_mend_name, text[start.start() :]) if start else ""
        try:
            trees = sgf_grammar.parse_sgf_collection(mended.encode(errors="replace"))
        except ValueError as error:
            problem = problem or error
            continue
        return [list(map(_node, sgf_grammar.main_sequence_iter(tree))) for tree in trees]
    reason = re.sub(
        r"error parsing game (\d+):", lambda m: f"in game {int(m[1]) + 1},", str(problem)
    )
    raise BoardgymError(f"it is not valid SGF ({reason}). Save it again from its program.")


def _decodings(data: bytes) -> Iterator[str]:
    """Likeliest first. Decoding precedes parsing, as half of a character may look like `]`."""
    if encoding_of(data) != "utf-8-sig" or data.startswith(codecs.BOM_UTF8):
        yield decode(data, "", errors="replace")
        return
    declared = re.search(rb"(?i)\bCA\s*\[\s*([\w.-]{1,30})\s*\]", data)
    for name in [
        "utf-8",
        *([declared[1].decode()] if declared else []),
        "latin-1",
        "cp932",
        "gb18030",
    ]:
        try:
            name = codecs.lookup(name).name
            if name.startswith(("utf-16", "utf-32", "idna", "punycode", "unicode", "raw")):
                continue
            # Text that is valid UTF-8 is UTF-8, whatever an editor has left in the header.
            yield data.decode(
                _SUPERSETS.get(name, name), "strict" if name == "utf-8" else "replace"
            )
        except (LookupError, ValueError):
            continue


def _mend_name(match: re.Match[str]) -> str:
    name = match[1]
    if name is None:
        return match[0]
    # In mixed case, as in AddBlack, only the capitals count.
    return re.sub(
        r"\d", lambda d: _STAND_INS.get(d[0], "QQZ"), name.upper() if name.islower() else name
    )


def _node(properties: dict[str, list[bytes]]) -> Node:
    node = {}
    for name, values in properties.items():
        for digit, stand_in in _STAND_INS.items() if "QQ" in name else ():
            name = name.replace(stand_in, digit)
        node[name] = [sgf_grammar.simpletext_value(value).decode().strip() for value in values]
    return node


def serialise(nodes: list[Node]) -> str:
    def escaped(value: str) -> str:
        return sgf_grammar.escape_text(value.encode(errors="replace")).decode()

    lines = (
        "".join(name + "".join(f"[{escaped(v)}]" for v in values) for name, values in node.items())
        for node in nodes
    )
    return "(;" + "\n;".join(lines) + ")\n"
