"""Checking data against a type, with pydantic, which is imported at the first check.

With `strict`, nothing is converted but an int to a float. Without it, a dict may become a
dataclass, a list a tuple, and "3" a number.
"""

import functools
from typing import Any

from boardgym.util.checks import BoardgymError, brief
from boardgym.util.files import StrPath, damaged


def validate(kind: Any, value: object, name: str, *, strict: bool = True) -> Any:
    """What a user gave as `name`, as a `kind`."""
    try:
        return _adapter(kind).validate_python(value, strict=strict)
    except _failure() as error:
        raise BoardgymError(f"{_first_fault(error, name)}.") from None


def validate_stored(kind: Any, value: object, where: StrPath, *, strict: bool = True) -> Any:
    """What was read from the file `where`, as a `kind`."""
    try:
        return _adapter(kind).validate_python(value, strict=strict)
    except _failure() as error:
        raise damaged(where, _first_fault(error)) from None


@functools.cache
def _adapter(kind: Any) -> Any:
    from pydantic import TypeAdapter

    return TypeAdapter(kind)


def _failure() -> type[ValueError]:
    from pydantic import ValidationError

    return ValidationError


def _first_fault(error: Any, *outer: str) -> str:
    fault = error.errors(include_url=False)[0]
    place = ".".join(str(part)[:40] for part in (*outer, *fault["loc"])) or "its content"
    if fault["type"] == "missing":
        return f"{place} is missing"
    if fault["msg"].startswith("Input should"):
        return (
            f"{place} must{fault['msg'].removeprefix('Input should')}, not {brief(fault['input'])}"
        )
    return f"{place}: {fault['msg'].removeprefix('Value error, ').rstrip('.')}"
