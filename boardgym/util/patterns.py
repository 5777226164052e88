"""Patterns such as games/*.sgf, which Windows's shells and Python programs leave unexpanded."""

import glob
import os
from pathlib import Path

from boardgym.util.checks import BoardgymError
from boardgym.util.files import StrPath


def _is_pattern(text: str) -> bool:
    """A name that exists is taken as it is, whatever characters it holds."""
    return any(sign in text for sign in "*?[") and not os.path.lexists(text)


def matches(pattern: StrPath) -> list[Path]:
    """In order. `**` stands for any number of folders."""
    text = os.path.expanduser(pattern)
    if not _is_pattern(text):
        return [Path(text)] if os.path.lexists(text) else []
    # Brackets are common in the names of folders of games, so first they stand for themselves.
    found = glob.glob(text.replace("[", "[[]"), recursive=True) or glob.glob(text, recursive=True)
    return sorted(map(Path, found))


def expand(pattern: StrPath) -> list[Path]:
    if found := matches(pattern):
        return found
    problem = "matches nothing" if _is_pattern(os.fspath(pattern)) else "does not exist"
    raise BoardgymError(f"{pattern} {problem}. Check the path.")


def only_match(pattern: StrPath) -> Path:
    """Where one path is wanted. A plain name is left for its reader to check."""
    if not _is_pattern(text := os.path.expanduser(pattern)):
        return Path(text)
    first, *others = expand(pattern)
    if others:
        raise BoardgymError(
            f"{pattern} matches {len(others) + 1:,} paths, such as {first} and {others[0]}. "
            "Name one of them."
        )
    return first
