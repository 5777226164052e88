"""Reading files as people really save them, and writing them so that a crash loses nothing."""

import codecs
import json
import os
import re
import time
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO, Self

from boardgym._util.checks import BoardgymError, brief

StrPath = str | os.PathLike[str]
MEGABYTE = 2**20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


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


def encoding_of(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 gives itself away by the zero half of its first character.
    if len(data) > 1 and (data[0] == 0) != (data[1] == 0):
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return "utf-8-sig"


def decode(data: bytes, path: StrPath, errors: str = "strict") -> str:
    """Decode any Unicode encoding, and end lines with a plain newline."""
    try:
        text = data.decode(encoding_of(data), errors)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise BoardgymError(f"{path}, line {line}: not Unicode text. Save it as UTF-8.") from None
    return re.sub(r"\r+\n?", "\n", text).rstrip("\x1a")


def read_text(path: StrPath, limit: int = 16 * MEGABYTE) -> str:
    return decode(read_bytes(path, limit), path)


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
    stored = parse_json(read_text(path), path)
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


def write_json(path: StrPath, value: Any) -> None:
    write_atomically(path, json.dumps(value, indent=2) + "\n")


def cannot_write(path: StrPath, error: OSError) -> BoardgymError:
    return BoardgymError(
        f"Cannot write {path}: {error.strerror}. Free some space or choose another place, "
        "then run the same command again."
    )


@contextmanager
def claim_folder(folder: Path, name: str, settings: Mapping[str, Any]) -> Iterator[None]:
    """Lock an output folder, and check that what it holds was made with the same settings.

    The settings, which include their format `version`, are kept in the file `name`.
    """
    from filelock import FileLock, Timeout

    lock = FileLock(folder / ".lock")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if not (folder / name).exists() and any(p.name[0] != "." for p in folder.iterdir()):
            raise BoardgymError(
                f"{folder} already holds other files, and no {name}. Choose a new or empty folder."
            )
        lock.acquire(timeout=0)
    except Timeout:
        raise BoardgymError(
            f"Another process is using {folder}. Wait for it, stop it, or choose another folder."
        ) from None
    except OSError as error:
        raise cannot_write(folder, error) from None
    try:
        if (folder / name).exists():
            stored = read_json(folder / name, settings["version"])
            if changes := _differences(stored, json.loads(json.dumps(settings))):
                raise BoardgymError(
                    f"{folder} was made with other settings ({'; '.join(changes[:5])}). "
                    "Repeat its settings to resume, or choose another folder."
                )
        else:
            write_json(folder / name, settings)
        for leftover in folder.glob("**/.*.partial"):
            leftover.unlink()
        yield
    finally:
        lock.release()


def _same_length(one: Any, other: Any) -> bool:
    return isinstance(one, list) and isinstance(other, list) and len(one) == len(other)


def _differences(stored: Mapping[str, Any], wanted: Mapping[str, Any]) -> list[str]:
    changes = []
    for key, value in wanted.items():
        before: Any = stored.get(key)
        if isinstance(value, dict) and isinstance(before, dict):
            changes += _differences(before, value)
        elif before != value and _same_length(before, value):
            changes += _differences(
                *({f"{key} {n}": v for n, v in enumerate(x, 1)} for x in (before, value))
            )
        elif before != value:
            changes.append(f"{key} was {brief(before)}, now {brief(value)}")
    return changes


class JsonLines:
    """A file that grows by a versioned JSON object at a time, and survives being cut off."""

    def __init__(self, path: Path, version: int) -> None:
        self.path = path
        self._version = version
        self._file: BinaryIO | None = None
        self._synced = time.monotonic()

    def read(self) -> Iterator[tuple[str, dict[str, Any]]]:
        """Each line's place and content, leaving out a last line that was cut off."""
        for number, line in enumerate(self._whole_lines(), 1):
            if line.strip():
                where = f"{self.path}, line {number}"
                value = parse_json(line, where)
                check_version(value, self._version, where)
                yield where, value

    def _whole_lines(self) -> list[str]:
        if not self.path.exists():
            return []
        *lines, last = read_text(self.path, 4096 * MEGABYTE).split("\n")
        try:
            parse_json(last, self.path)
        except BoardgymError:
            return lines
        return [*lines, last]

    def rewrite(self, values: Iterable[Mapping[str, Any]]) -> None:
        """Replace the content. Do so before appending: it mends a cut-off line and the encoding."""
        self.close()
        write_atomically(self.path, "".join(map(self._line, values)))

    def append(self, value: Mapping[str, Any]) -> None:
        try:
            self._file = self._file or open(self.path, "ab", buffering=0)  # noqa: SIM115
            data = self._line(value).encode()
            while data:
                data = data[self._file.write(data) :]
            if time.monotonic() > self._synced + 1:  # A kill loses nothing; a power cut, a second.
                os.fsync(self._file.fileno())
                self._synced = time.monotonic()
        except OSError as error:
            raise cannot_write(self.path, error) from None

    def _line(self, value: Mapping[str, Any]) -> str:
        return json.dumps({**value, "version": self._version}) + "\n"

    def close(self) -> None:
        if self._file is not None:
            self._file.close()
            self._file = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()
