"""Reading files as people really save them, and writing them so that a crash loses nothing."""

import codecs
import json
import os
import re
import uuid
from collections.abc import Mapping
from itertools import islice
from pathlib import Path
from typing import Any

from boardgym.util.checks import BoardgymError, brief

StrPath = str | os.PathLike[str]
MEGABYTE = 2**20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
# All of them leave ASCII as it is, so a wrong guess cannot change a move or a number.
_CODE_PAGES = (
    "cp1252",
    "gb18030",
    "cp932",
    "cp949",
    "big5hkscs",
    "euc_jis_2004",
    "cp1250",
    "cp1251",
)
_PHRASE = re.compile(rb"[^\]\n]{1,500}\]?")


def read_bytes(path: StrPath, limit: int) -> bytes:
    try:
        with open(path, "rb") as file:
            size = os.fstat(file.fileno()).st_size
            # Devices and pipes report no size, so the read is bounded as well.
            data = b"" if size > limit else file.read(size or min(limit, 256 * MEGABYTE) + 1)
    except OSError as error:
        raise BoardgymError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    if max(size, len(data)) > limit:
        raise BoardgymError(
            f"{path} is over the limit of {limit // MEGABYTE:,} MB. Is it the right file?"
        )
    return data


def unicode_encoding(data: bytes) -> str | None:
    """The form of Unicode that the bytes show themselves to be in, if any."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 gives itself away by the zero half of its first character.
    if len(data) > 1 and (data[0] == 0) != (data[1] == 0):
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        data.decode()
    except UnicodeDecodeError:
        return None
    return "utf-8"


def detect_encoding(data: bytes) -> str:
    import chardet

    # Hundreds of moves would drown the few names and comments that tell code pages apart.
    phrases = (found[0] for found in _PHRASE.finditer(data) if not found[0].isascii())
    sample = b"".join(islice(phrases, 500))
    return chardet.detect(sample, include_encodings=_CODE_PAGES)["encoding"] or _CODE_PAGES[0]


def plain_newlines(text: str) -> str:
    return re.sub(r"\r+\n?", "\n", text).rstrip("\x1a")


def decode(data: bytes) -> str:
    return plain_newlines(data.decode(unicode_encoding(data) or detect_encoding(data), "replace"))


def read_text(path: StrPath, limit: int = 16 * MEGABYTE) -> str:
    """A file that a person wrote, in any encoding."""
    return decode(read_bytes(path, limit))


def read_unicode(path: StrPath, limit: int = 16 * MEGABYTE) -> str:
    """A file that boardgym wrote, in which a byte that is not Unicode is damage."""
    data = read_bytes(path, limit)
    try:
        return plain_newlines(data.decode(unicode_encoding(data) or "utf-8"))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise BoardgymError(f"{path}, line {line}: not Unicode text. Save it as UTF-8.") from None


def parse_json(text: str, where: StrPath) -> dict[str, Any]:
    try:
        value = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise damaged(where, f"not valid JSON: {error}") from None
    if not isinstance(value, dict):
        raise damaged(where, "not a JSON object")
    return value


def damaged(where: StrPath, reason: str) -> BoardgymError:
    return BoardgymError(f"{where} is damaged ({reason}). Restore it from a copy, or remove it.")


def check_version(stored: Mapping[str, Any], supported: int, where: StrPath) -> None:
    version = stored.get("version")
    if not isinstance(version, int) or version < 1:
        raise damaged(where, f"its format version is {brief(version)}")
    if version > supported:
        raise BoardgymError(
            f"{where} has format version {version}, and this boardgym reads up to {supported}. "
            "Upgrade boardgym."
        )


def read_json(path: StrPath, version: int) -> dict[str, Any]:
    stored = parse_json(read_unicode(path), path)
    check_version(stored, version, path)
    return stored


def write_atomically(path: StrPath, content: str | bytes) -> None:
    """Replace `path` in one step, so that it is always whole, old or new."""
    path = Path(path)
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.partial")
    try:
        with open(partial, "wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        os.replace(partial, path)
    except OSError as error:
        raise cannot_write(path, error) from None
    finally:
        if os.path.exists(partial):
            partial.unlink()


def make_folder(path: Path) -> None:
    try:
        path.mkdir(exist_ok=True)
    except OSError as error:
        raise cannot_write(path, error) from None


def write_json(path: StrPath, value: Any) -> None:
    write_atomically(path, json.dumps(value, indent=2) + "\n")


def cannot_write(path: StrPath, error: OSError) -> BoardgymError:
    return BoardgymError(
        f"Cannot write {path}: {error.strerror}. Free some space or choose another place, "
        "then run the same command again."
    )
