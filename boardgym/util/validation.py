"""Checks data against a type annotation, with pydantic.

pydantic is slow to import, so it is imported at the first check.

With `strict=True`, the only conversion is from an int to a float. With `strict=False`, a dict may
also become a dataclass, a list may become a tuple, and "3" may become a number.
"""

import functools
from typing import Any

from boardgym.util.checks import BoardgymError, brief
from boardgym.util.files import StrPath, damaged


def validate(kind: Any, value: object, name: str, *, strict: bool = True) -> Any:
    """Return a user's argument `name` as the type `kind`, or raise a BoardgymError."""
    try:
        return _adapter(kind).validate_python(value, strict=strict)
    except _validation_error() as error:
        raise BoardgymError(f"{_first_fault(error, name)}.") from None


def validate_stored(kind: Any, value: object, where: StrPath, *, strict: bool = True) -> Any:
    """Return a value from the file `where` as the type `kind`, or report the file as damaged."""
    try:
        return _adapter(kind).validate_python(value, strict=strict)
    except _validation_error() as error:
        raise damaged(where, _first_fault(error)) from None


@functools.cache
def _adapter(kind: Any) -> Any:
    from pydantic import TypeAdapter

    return TypeAdapter(kind)


def _validation_error() -> type[ValueError]:
    from pydantic import ValidationError

    return ValidationError


def _first_fault(error: Any, *outer: str) -> str:
    """Describe the first fault that pydantic found. `outer` is the name of the whole value."""
    fault = error.errors(include_url=False)[0]
    place = ".".join(str(part)[:40] for part in (*outer, *fault["loc"])) or "its content"
    if fault["type"] == "missing":
        return f"{place} is missing"
    if fault["msg"].startswith("Input should"):
        requirement = fault["msg"].removeprefix("Input should")
        return f"{place} must{requirement}, not {brief(fault['input'])}"
    return f"{place}: {fault['msg'].removeprefix('Value error, ').rstrip('.')}"
