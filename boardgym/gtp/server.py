"""Reads GTP commands and writes the responses.

A command is a line with an optional id, a name and arguments. Its response is "=" for success or
"?" for failure, then the same id, then a text, and then an empty line.
"""

import inspect
import re
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from typing import BinaryIO, NamedTuple

from boardgym.util.checks import BoardgymError

MAX_LINE = 100_000  # In bytes.
_IGNORED_CHARACTERS = re.compile("[\x00-\x08\x0a-\x1f\x7f\ufeff]")  # Tabs are kept, as spaces are.

# A response that goes on until the next command. It is a function that yields the lines. Its
# argument is an event that is set when the next command has arrived.
Stream = Callable[[threading.Event], Iterator[str]]
# A command takes its arguments as texts, and returns its response. It fails by raising an error.
Command = Callable[..., str | Stream | None]


def serve(commands: Mapping[str, Command], source: BinaryIO, sink: BinaryIO) -> None:
    """Answer the commands from `source` on `sink`, until `quit` or the end of the input."""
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

    reader = _CommandReader(source)
    while (line := reader.next()) is not None:
        words = line.words
        if not words:
            continue
        command_id = words.pop(0) if re.fullmatch("[0-9]+", words[0]) else ""
        name = words[0].lower() if words else ""
        try:
            if line.is_too_long:
                raise BoardgymError("line too long")
            response = _call(known.get(name), words[1:]) or ""
            if callable(response):
                _stream(f"={command_id}", response(reader.look_ahead()), send)
                continue
            status = "="
        except Exception as error:  # No failure of one command may end the session.
            status = "?"
            response = str(error) or type(error).__name__
        # An empty line inside the text would be taken for the end of the response.
        response = re.sub(r"\n\s*\n", "\n", response).rstrip()
        send(f"{status}{command_id} {response}\n\n")
        if name == "quit" and status == "=":
            return


def _call(command: Command | None, arguments: list[str]) -> str | Stream | None:
    """Call a command, after checking that it exists and takes this number of arguments."""
    if command is None:
        raise BoardgymError("unknown command")
    try:
        inspect.signature(command).bind(*arguments)
    except TypeError:
        raise BoardgymError("syntax error") from None
    return command(*arguments)


def _stream(heading: str, lines: Iterator[str], send: Callable[[str], None]) -> None:
    """Send a response line by line, as its lines are made."""
    # Make the first line before sending the heading, so that an early error can still get a "?".
    first = next(lines)
    send(f"{heading}\n{first}\n" if first else f"{heading}\n")
    try:
        for line in filter(None, lines):
            send(f"{line}\n")
    except Exception as error:
        print(f"The analysis stopped: {str(error) or type(error).__name__}", file=sys.stderr)
    send("\n")


class _CommandLine(NamedTuple):
    words: list[str]  # Without any comment.
    is_too_long: bool  # If so, `words` holds only the line's start.


class _CommandReader:
    """Reads command lines. It can also wait for the next line in another thread."""

    def __init__(self, source: BinaryIO) -> None:
        self._source = source
        self._arrived: threading.Event | None = None  # The event of a `look_ahead` in progress.
        self._line_ahead: _CommandLine | None = None

    def look_ahead(self) -> threading.Event:
        """Return an event that is set when the next line has arrived, even if it is empty."""
        arrived = threading.Event()
        self._arrived = arrived
        self._line_ahead = None

        def wait() -> None:
            try:
                self._line_ahead = self._read()
            finally:
                arrived.set()

        threading.Thread(target=wait, daemon=True).start()
        return arrived

    def next(self) -> _CommandLine | None:
        """Return the next line, or None at the end of the input."""
        if self._arrived is None:
            return self._read()
        self._arrived.wait()
        self._arrived = None
        return self._line_ahead

    def _read(self) -> _CommandLine | None:
        line = self._source.readline(MAX_LINE)
        if not line:
            return None
        is_too_long = False
        piece = line
        while len(piece) == MAX_LINE and not piece.endswith(b"\n"):  # Skip the rest of the line.
            piece = self._source.readline(MAX_LINE)
            is_too_long = True
        text = _IGNORED_CHARACTERS.sub("", line.decode(errors="replace"))
        return _CommandLine(text.partition("#")[0].split(), is_too_long)
