"""Names and numbers as people read them."""

import math
from collections.abc import Mapping
from typing import Any


def printable(text: str) -> str:
    """Without the control characters that could steer a terminal or break a line."""
    return "".join(character if character.isprintable() else " " for character in text)


def duration(seconds: float) -> str:
    for unit, size in (("s", 1), ("ms", 1e-3)):
        if seconds >= size:
            return f"{seconds / size:.1f} {unit}"
    return f"{seconds * 1e6:.0f} µs"


def yes_or_no(answer: bool | None) -> str:
    return {True: "yes", False: "no", None: ""}[answer]


def without_infinities(values: Mapping[str, Any]) -> dict[str, Any]:
    """For JSON and CSV, in which the open end of an interval is None."""
    return {
        key: None if isinstance(value, float) and math.isinf(value) else value
        for key, value in values.items()
    }
