"""Describes errors in users' code, in a form that can be published: no private path is shown."""

import os
import re
import sys
import tempfile
import traceback
from collections.abc import Iterable
from pathlib import Path

from boardgym.util.users_code import is_installed

_LONGEST_MESSAGE = 500
_LONGEST_LINE = 200
_MOST_FRAMES = 12
# These patterns match the folders of an absolute path. A folder's name may hold spaces only in a
# quoted path, because otherwise nothing shows where the path ends.
_ROOT = r"(?:[A-Za-z]:[\\/]+|\\\\+|/)"
_QUOTED_FOLDERS = re.compile(rf"""(?<=['"(]){_ROOT}(?:[^\n/\\'"()]++[\\/]++)++""")
_BARE_FOLDERS = re.compile(rf"""(?<![\w.…/\\)\]<]){_ROOT}(?:[^\s/\\'"]++[\\/]++)++""")


def without_paths(text: str) -> str:
    """Shorten each absolute path in the text to its last name, as in …/agent.py."""
    if "/" not in text and "\\" not in text:
        return text
    text = _QUOTED_FOLDERS.sub("…/", text)
    for folder in (os.getcwd(), os.path.expanduser("~"), tempfile.gettempdir(), sys.prefix):
        if " " in folder:  # The pattern for bare paths would stop at the space.
            text = text.replace(folder, folder.replace(" ", "_"))
    return _BARE_FOLDERS.sub("…/", text)


def describe_error(error: BaseException, root: Path | None = None) -> str:
    """Return an error's type and message. Paths within `root` are made relative to `root`."""
    try:
        message = str(error)
    except Exception:
        message = "(its message could not be made)"
    if root is not None:
        message = message.replace(f"{root}{os.sep}", "")
    name = type(error).__name__
    return _tidy(f"{name}: {message}" if message else name, _LONGEST_MESSAGE)


def lines_that_raised(error: BaseException, root: Path | None = None) -> str:
    """Return the part of an error's traceback that lies in the user's code."""
    frames = list(traceback.extract_tb(error.__traceback__))
    if isinstance(error, SyntaxError) and error.filename and error.lineno:
        frames.append(
            traceback.FrameSummary(error.filename, error.lineno, "<module>", line=error.text)
        )
    return users_lines(frames, root)


def users_lines(frames: Iterable[traceback.FrameSummary], root: Path | None = None) -> str:
    """Describe the frames that lie in the user's code, with the innermost last.

    The user's code is the files within `root`. Without a root, it is all files outside libraries.
    """
    entries: list[str] = []
    for frame in frames:
        path = Path(frame.filename)
        if root is not None and path.is_relative_to(root):
            name = path.relative_to(root).as_posix()
        elif root is None and not _is_library(path):
            name = path.name
        else:
            continue
        entry = _tidy(f"{name}, line {frame.lineno}, in {frame.name}", _LONGEST_LINE)
        if frame.line:
            entry += f"\n    {_tidy(frame.line.strip(), _LONGEST_LINE)}"
        if entry not in entries[-1:]:  # A runaway recursion repeats one line a thousand times.
            entries.append(entry)
    return "\n".join(entries[-_MOST_FRAMES:])


def _tidy(text: str, length: int) -> str:
    """Hide the paths in a text, and cut it to this length."""
    shortened = without_paths(text[: 4 * length])[:length]
    # A file's name may hold bytes that are not Unicode, and those could not be written out.
    return shortened.encode(errors="replace").decode()


def _is_library(path: Path) -> bool:
    is_ours = "boardgym_agents" in path.parts or path.is_relative_to(Path(__file__).parents[1])
    return is_ours or is_installed(path)
