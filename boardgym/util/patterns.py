"""Expands patterns such as games/*.sgf. Unix shells do that, but Windows and Python do not."""

import glob
import os
from pathlib import Path

from boardgym.util.checks import BoardgymError
from boardgym.util.files import StrPath


def _is_pattern(text: str) -> bool:
    """Return whether the text has wildcards. The name of an existing file is never a pattern."""
    return any(wildcard in text for wildcard in "*?[") and not os.path.lexists(text)


def matches(pattern: StrPath) -> list[Path]:
    """Return the matching paths, sorted. In a pattern, `**` stands for any number of folders."""
    text = os.path.expanduser(pattern)
    if not _is_pattern(text):
        return [Path(text)] if os.path.lexists(text) else []
    # Folders of games often have brackets in their names, so first take brackets literally.
    found = glob.glob(text.replace("[", "[[]"), recursive=True)
    if not found:
        found = glob.glob(text, recursive=True)
    return sorted(map(Path, found))


def expand(pattern: StrPath) -> list[Path]:
    """Return the matching paths, or raise a BoardgymError if there are none."""
    if found := matches(pattern):
        return found
    problem = "matches nothing" if _is_pattern(os.fspath(pattern)) else "does not exist"
    raise BoardgymError(f"{pattern} {problem}. Check the path.")


def only_match(pattern: StrPath) -> Path:
    """Return the one path that a pattern matches. A plain path need not exist."""
    text = os.path.expanduser(pattern)
    if not _is_pattern(text):
        return Path(text)
    first, *others = expand(pattern)
    if others:
        raise BoardgymError(
            f"{pattern} matches {len(others) + 1:,} paths, such as {first} and {others[0]}. "
            "Name one of them."
        )
    return first
