"""Logs of JSON objects, one to a line."""

import json
import os
import time
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, BinaryIO, Self

from boardgym.util.checks import BoardgymError
from boardgym.util.files import (
    MEGABYTE,
    cannot_write,
    check_version,
    parse_json,
    read_unicode,
    write_atomically,
)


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
        *lines, last = read_unicode(self.path, 4096 * MEGABYTE).split("\n")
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
