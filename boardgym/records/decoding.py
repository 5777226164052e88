"""From a record's bytes to text, whatever encoding it has, declares or fails to declare."""

import codecs
import re
from collections.abc import Sequence
from functools import cache
from itertools import islice

from boardgym.util import files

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
# A name or two is all the evidence there is, so the detector chooses among the likely alone.
_LIKELY = ("cp1252", "gb18030", "cp932", "cp949", "big5hkscs", "euc_jis_2004", "cp1250", "cp1251")
_UP_TO_BRACKET = re.compile(rb"[^\]]{1,500}\]?")
_MOST_VALUES = 500
_BROKEN = "\ufffd"
_CUT = re.compile(f"{_BROKEN}(?=\\]|$)", re.MULTILINE)
_SWALLOWED_BRACKET = re.compile(r"[^\0-\x7f](?=\s*+(?:;\s*+)?[A-Z]{1,2}\[|\)\s*+\Z)")


def says_its_encoding(data: bytes) -> bool:
    """Whether the bytes are Unicode by their own evidence, which outranks any declaration."""
    if files.encoding_of(data) != "utf-8-sig":
        return True
    try:
        data.decode()
    except UnicodeDecodeError:
        return data.startswith(codecs.BOM_UTF8)
    return True


def decode(parts: Sequence[bytes]) -> str:
    """Each part may declare its own encoding. Those that do not are taken to share one."""
    encodings = [_known_encoding(part) for part in parts]
    undeclared = b"".join(part for part, encoding in zip(parts, encodings) if not encoding)
    detected = _detect(undeclared) if undeclared else ""
    text = "".join(_decode(part, name or detected) for part, name in zip(parts, encodings))
    return re.sub(r"\r+\n?", "\n", text).rstrip("\x1a")


def _known_encoding(data: bytes) -> str | None:
    if says_its_encoding(data):
        return files.encoding_of(data)
    found = _DECLARATION.search(data)
    declared = _codec(found[1].decode()) if found else None
    # Servers cut long names at a byte, and so in the middle of a character.
    text = data.decode(errors="replace")
    broken, cut = text.count(_BROKEN), len(_CUT.findall(text))
    whole = len(text) - len(text.encode("ascii", "ignore")) - broken
    if whole > 4 * broken or (broken == cut and whole and declared in (None, "utf-8")):
        return "utf-8"
    if declared == "utf-8":  # One stray byte is more likely an accent, as in René.
        return declared if broken == cut and len(data) > len(text) else None
    return declared


@cache
def _codec(name: str) -> str | None:
    """Python's name for an encoding, if SGF can be written in it."""
    try:
        name = codecs.lookup(name).name
        sample = rb"(;\u0041[+-])"
        is_usable = name != "ascii" and sample.decode(name, "replace") == sample.decode()
    except (LookupError, ValueError):
        return None
    return _SUPERSETS.get(name, name) if is_usable else None


def _detect(data: bytes) -> str:
    import chardet

    # Hundreds of moves would drown the few values that tell encodings apart.
    values = (found[0] for found in _UP_TO_BRACKET.finditer(data) if not found[0].isascii())
    evidence = b"".join(islice(values, _MOST_VALUES))
    name = chardet.detect(evidence, include_encodings=_LIKELY)["encoding"]
    return _codec(name or "") or _LIKELY[0]


def _decode(data: bytes, encoding: str) -> str:
    text = data.decode(encoding, "replace")
    if not encoding.startswith("utf"):
        # The first byte of a cut character pairs up with the `]` that ends its value.
        text = _SWALLOWED_BRACKET.sub(
            lambda m: "]" if m[0].encode(encoding, "ignore")[1:] == b"]" else m[0], text
        )
    return _CUT.sub("", text)
