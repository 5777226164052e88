"""The protocol's framing: ids, comments and responses."""

import inspect
import re
from collections.abc import Callable, Mapping
from typing import BinaryIO

from boardgym.util.checks import BoardgymError

MAX_LINE = 100_000


def serve(
    commands: Mapping[str, Callable[..., str | None]], source: BinaryIO, sink: BinaryIO
) -> None:
    """Answer commands until `quit` or the end of the input. A command refuses by raising."""
    known: dict[str, Callable[..., str | None]] = {
        "protocol_version": lambda: "2",
        "known_command": lambda name: str(name in known).lower(),
        "list_commands": lambda: "\n".join(sorted(known)),
        "quit": lambda: None,
        **commands,
    }
    while line := source.readline(MAX_LINE):
        rest, is_too_long = line, False
        while len(rest) == MAX_LINE and not rest.endswith(b"\n"):
            rest, is_too_long = source.readline(MAX_LINE), True
        text = re.sub("[\x00-\x08\x0a-\x1f\x7f\ufeff]", "", line.decode(errors="replace"))
        words = text.partition("#")[0].split()
        if not words:
            continue
        number = words.pop(0) if re.fullmatch("[0-9]+", words[0]) else ""
        name, *arguments = words or [""]
        try:
            if is_too_long:
                raise BoardgymError("line too long")
            status, response = "=", _call(known.get(name.lower()), arguments) or ""
        except Exception as error:  # The session outlives any one command.
            status, response = "?", str(error) or type(error).__name__
        response = re.sub(r"\n\s*\n", "\n", response).rstrip()  # An empty line would end it.
        sink.write(f"{status}{number} {response}\n\n".encode(errors="replace"))
        sink.flush()
        if name.lower() == "quit" and status == "=":
            return


def _call(command: Callable[..., str | None] | None, arguments: list[str]) -> str | None:
    if command is None:
        raise BoardgymError("unknown command")
    try:
        inspect.signature(command).bind(*arguments)
    except TypeError:
        raise BoardgymError("syntax error") from None
    return command(*arguments)
