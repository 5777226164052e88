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
    """A file to which JSON objects are appended, one to a line, each with its format's `version`.

    If a process is killed in the middle of a line, the lines before it can still be read.
    """

    def __init__(self, path: Path, version: int) -> None:
        self.path = path
        self._version = version
        self._file: BinaryIO | None = None
        self._last_synced = time.monotonic()

    def read(self) -> Iterator[tuple[str, dict[str, Any]]]:
        """Yield each line's file and number as text, and its object. Skip a cut-off last line."""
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
        """Replace the whole file.

        Call this before appending to an existing file. It removes a cut-off last line, and converts
        a file that someone saved in another encoding.
        """
        self.close()
        write_atomically(self.path, "".join(map(self._line, values)))

    def append(self, value: Mapping[str, Any]) -> None:
        try:
            if self._file is None:
                self._file = open(self.path, "ab", buffering=0)  # noqa: SIM115
            data = self._line(value).encode()
            while data:
                written = self._file.write(data)
                data = data[written:]
            # The file has no buffer, so killing the process loses nothing. Syncing once a second
            # limits what a power cut can lose.
            if time.monotonic() > self._last_synced + 1:
                os.fsync(self._file.fileno())
                self._last_synced = time.monotonic()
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
