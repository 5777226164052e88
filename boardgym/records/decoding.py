"""From an SGF file's bytes to text, by the encoding that each game declares."""

import codecs
import re
from collections.abc import Sequence

from boardgym.util.files import detect_encoding, plain_newlines, unicode_encoding

_DECLARATION = re.compile(rb"(?i)\bCA\s*\[\s*([\w.-]{1,30})\s*\]")
# Files that name a national standard mostly use its superset.
_SUPERSETS = {
    "big5": "cp950",
    "euc_kr": "cp949",
    "gb2312": "gb18030",
    "gbk": "gb18030",
    "iso8859-1": "cp1252",
    "shift_jis": "cp932",
}


def decode_games(games: Sequence[bytes]) -> str:
    """Games that declare no encoding are taken to share one."""
    # Editors convert a file to UTF-8 and leave its CA, so valid Unicode outranks that.
    encodings = [unicode_encoding(game) or _declared(game) for game in games]
    undeclared = b"".join(game for game, name in zip(games, encodings) if not name)
    detected = detect_encoding(undeclared) if undeclared else ""
    # Servers cut long names at a byte, which leaves half a character.
    texts = (game.decode(name or detected, "ignore") for game, name in zip(games, encodings))
    return plain_newlines("".join(texts))


def _declared(game: bytes) -> str | None:
    """Python's name for the encoding in CA, if SGF can be written in it."""
    if not (found := _DECLARATION.search(game)):
        return None
    try:
        name = codecs.lookup(found[1].decode()).name
        sample = rb"(;\u0041[+-])"
        is_usable = name != "ascii" and sample.decode(name, "ignore") == sample.decode()
    except (LookupError, ValueError):
        return None
    return _SUPERSETS.get(name, name) if is_usable else None
