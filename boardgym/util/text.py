"""Formatting names and numbers for people to read."""

import math
from collections.abc import Mapping
from typing import Any


def printable(text: str) -> str:
    """Return the text with a space for each control character, which could steer a terminal."""
    return "".join(character if character.isprintable() else " " for character in text)


def duration(seconds: float) -> str:
    """Format a time in seconds, milliseconds or microseconds, whichever suits its size."""
    for unit, size in (("s", 1), ("ms", 1e-3)):
        if seconds >= size:
            return f"{seconds / size:.1f} {unit}"
    return f"{seconds * 1e6:.0f} µs"


def yes_or_no(answer: bool | None) -> str:
    return {True: "yes", False: "no", None: ""}[answer]


def without_infinities(values: Mapping[str, Any]) -> dict[str, Any]:
    """Replace each infinite value by None, because JSON and CSV cannot hold an infinity."""
    return {
        key: None if isinstance(value, float) and math.isinf(value) else value
        for key, value in values.items()
    }
