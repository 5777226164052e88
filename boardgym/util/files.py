"""Reads files in whatever encoding people saved them, and writes files so that crashes are safe."""

import json
import logging
import os
import re
import uuid
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from boardgym.util.checks import BoardgymError, brief, located

StrPath = str | os.PathLike[str]
MEGABYTE = 2**20
# Beautiful Soup logs each character that it replaces. Without a handler, Python would print those.
logging.getLogger("bs4.dammit").addHandler(logging.NullHandler())


class Decoded(NamedTuple):
    text: str
    is_unicode: bool  # Whether the bytes were valid in a UTF encoding, so that nothing was guessed.


def read_bytes(path: StrPath, limit: int) -> bytes:
    """Return the content of a file, or raise a BoardgymError if it has over `limit` bytes."""
    try:
        with open(path, "rb") as file:
            size = os.fstat(file.fileno()).st_size
            if size > limit:
                data = b""
            elif size:
                data = file.read(size)
            else:  # Devices and pipes report a size of 0, and may never end.
                data = file.read(min(limit, 256 * MEGABYTE) + 1)
    except OSError as error:
        raise BoardgymError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    if max(size, len(data)) > limit:
        raise BoardgymError(
            f"{path} is over the limit of {limit // MEGABYTE:,} MB. Is it the right file?"
        )
    return data


def to_text(data: bytes, declared: str | None = None) -> Decoded:
    """Decode bytes of an unknown encoding.

    A byte-order mark decides if there is one. Otherwise UTF-8 is tried first, then the `declared`
    encoding, and then chardet's guess.
    """
    from bs4.dammit import UnicodeDammit

    found = UnicodeDammit(data, user_encodings=["utf-8", declared or "utf-8"])
    is_exact = not found.contains_replacement_characters or not found.unicode_markup
    return Decoded(found.unicode_markup or "", is_exact and "utf" in str(found.original_encoding))


def plain_newlines(text: str) -> str:
    """Turn every kind of line ending into a newline, and drop DOS's end-of-file mark."""
    return re.sub(r"\r+\n?", "\n", text).rstrip("\x1a")


def decode(data: bytes) -> str:
    """Return the text of a file's bytes, or raise a BoardgymError if they are not text."""
    text = plain_newlines(to_text(data).text)
    if "\0" in text.rstrip("\0"):
        raise BoardgymError("it holds zero bytes, which text does not. Save it as UTF-8 text.")
    return text


def read_text(path: StrPath, limit: int = 16 * MEGABYTE) -> str:
    """Read a file that a person wrote, in any encoding."""
    data = read_bytes(path, limit)
    with located(path):
        return decode(data)


def read_unicode(path: StrPath, limit: int = 16 * MEGABYTE) -> str:
    """Read a JSON file that boardgym wrote. No encoding is guessed: a bad byte is an error."""
    data = read_bytes(path, limit)
    try:
        return plain_newlines(data.decode(json.detect_encoding(data)))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise BoardgymError(f"{path}, line {line}: not Unicode text. Save it as UTF-8.") from None


def parse_json(text: str, where: StrPath) -> dict[str, Any]:
    """Parse text that must be a JSON object. `where` names its source in an error."""
    try:
        value = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise damaged(where, f"not valid JSON: {error}") from None
    if not isinstance(value, dict):
        raise damaged(where, "not a JSON object")
    return value


def damaged(where: StrPath, reason: str) -> BoardgymError:
    """Return the error for a stored file that cannot be used."""
    return BoardgymError(f"{where} is damaged ({reason}). Restore it from a copy, or remove it.")


def check_version(stored: Mapping[str, Any], supported: int, where: StrPath) -> None:
    """Raise a BoardgymError unless the stored format's version is from 1 to `supported`."""
    version = stored.get("version")
    if not isinstance(version, int) or version < 1:
        raise damaged(where, f"its format version is {brief(version)}")
    if version > supported:
        raise BoardgymError(
            f"{where} has format version {version}, and this boardgym reads up to {supported}. "
            "Upgrade boardgym."
        )


def read_json(path: StrPath, version: int) -> dict[str, Any]:
    """Read a JSON object whose format's version may be at most `version`."""
    stored = parse_json(read_unicode(path), path)
    check_version(stored, version, path)
    return stored


def write_atomically(path: StrPath, content: str | bytes) -> None:
    """Replace a file in one step, so that a crash leaves either the old content or the new."""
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
