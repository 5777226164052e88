"""The protocol's framing: ids, comments and responses."""

import inspect
import re
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from typing import BinaryIO

from boardgym.util.checks import BoardgymError

MAX_LINE = 100_000

# A response that goes on line by line, until the event says that more input has come.
Stream = Callable[[threading.Event], Iterator[str]]
Command = Callable[..., str | Stream | None]


def serve(commands: Mapping[str, Command], source: BinaryIO, sink: BinaryIO) -> None:
    """Answer commands until `quit` or the end of the input. A command refuses by raising."""
    known: dict[str, Command] = {
        "protocol_version": lambda: "2",
        "known_command": lambda name: str(name in known).lower(),
        "list_commands": lambda: "\n".join(sorted(known)),
        "quit": lambda: None,
        **commands,
    }

    def send(text: str) -> None:
        sink.write(text.encode(errors="replace"))
        sink.flush()

    reader = _Reader(source)
    while (request := reader.next()) is not None:
        words, is_too_long = request
        if not words:
            continue
        number = words.pop(0) if re.fullmatch("[0-9]+", words[0]) else ""
        name, *arguments = words or [""]
        try:
            if is_too_long:
                raise BoardgymError("line too long")
            status, response = "=", _call(known.get(name.lower()), arguments) or ""
            if callable(response):
                _stream(f"={number}", response(reader.look_ahead()), send)
                continue
        except Exception as error:  # The session outlives any one command.
            status, response = "?", str(error) or type(error).__name__
        response = re.sub(r"\n\s*\n", "\n", response).rstrip()  # An empty line would end it.
        send(f"{status}{number} {response}\n\n")
        if name.lower() == "quit" and status == "=":
            return


def _call(command: Command | None, arguments: list[str]) -> str | Stream | None:
    if command is None:
        raise BoardgymError("unknown command")
    try:
        inspect.signature(command).bind(*arguments)
    except TypeError:
        raise BoardgymError("syntax error") from None
    return command(*arguments)


def _stream(heading: str, lines: Iterator[str], send: Callable[[str], None]) -> None:
    first = next(lines)  # Until now, a failure can still be the answer.
    send(f"{heading}\n{first}\n" if first else f"{heading}\n")
    try:
        for line in filter(None, lines):
            send(f"{line}\n")
    except Exception as error:
        print(f"The analysis stopped: {str(error) or type(error).__name__}", file=sys.stderr)
    send("\n")


class _Reader:
    """Lines as words, each with whether it was too long, and None at the end."""

    def __init__(self, source: BinaryIO) -> None:
        self._source = source
        self._arrived: threading.Event | None = None
        self._ahead: tuple[list[str], bool] | None = None

    def look_ahead(self) -> threading.Event:
        """An event that is set when the next line has come, even an empty one."""
        self._arrived, self._ahead = (arrived := threading.Event()), None

        def wait() -> None:
            try:
                self._ahead = self._read()
            finally:
                arrived.set()

        threading.Thread(target=wait, daemon=True).start()
        return arrived

    def next(self) -> tuple[list[str], bool] | None:
        arrived, self._arrived = self._arrived, None
        if arrived is None:
            return self._read()
        arrived.wait()
        return self._ahead

    def _read(self) -> tuple[list[str], bool] | None:
        line = rest = self._source.readline(MAX_LINE)
        is_too_long = False
        while len(rest) == MAX_LINE and not rest.endswith(b"\n"):
            rest, is_too_long = self._source.readline(MAX_LINE), True
        text = re.sub("[\x00-\x08\x0a-\x1f\x7f\ufeff]", "", line.decode(errors="replace"))
        return (text.partition("#")[0].split(), is_too_long) if line else None
