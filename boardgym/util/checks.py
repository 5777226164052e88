"""Checks on users' input, with messages that name the cause and the remedy."""

import difflib
import numbers
import reprlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from importlib.util import find_spec
from typing import Any


class BoardgymError(ValueError):
    """Input that boardgym cannot use. The message says why, and what to do."""


@contextmanager
def located(where: object) -> Iterator[None]:
    """Put `where`, such as a file and line, before the message of a BoardgymError in this block."""
    try:
        yield
    except BoardgymError as error:
        error.args = (f"{where}: {error}",)
        raise


_brief = reprlib.Repr()
_brief.maxstring = _brief.maxother = 80


def brief(value: object) -> str:
    """Return a value's repr for a message, shortened if it is long."""
    try:
        return _brief.repr(value)
    except ValueError:  # Python refuses to print integers of thousands of digits.
        return "a huge number"


def unknown(kind: str, name: object, known: Iterable[str]) -> BoardgymError:
    """Return the error for a name that is not known. It suggests the nearest known name."""
    names = list(known)
    folded = {valid.lower(): valid for valid in names}
    nearest = difflib.get_close_matches(str(name)[:100].lower(), folded, n=1, cutoff=0.5)
    hint = f" Did you mean {folded[nearest[0]]!r}?" if nearest else ""
    choices = f"Choose from: {', '.join(names)}." if names else "There are none."
    return BoardgymError(f"Unknown {kind} {brief(name)}.{hint} {choices}")


def one_of(kind: str, value: object, choices: Sequence[str]) -> str:
    """Return the value if it is one of the choices. `kind` says in the error what is chosen."""
    if not isinstance(value, str) or value not in choices:
        raise unknown(kind, value, choices)
    return value


def whole(name: str, value: object, low: int = 0, high: int | None = None) -> int:
    """Return the value as an int, or raise an error unless it is an integer within the bounds."""
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        number = int(value)
        if low <= number and (high is None or number <= high):
            return number
    bounds = f"of at least {low:,}" if high is None else f"from {low:,} to {high:,}"
    raise BoardgymError(f"{name} must be a whole number {bounds}, not {brief(value)}.")


def real(name: str, value: Any, low: float = 0, high: float = 1e9) -> float:
    """Return the value as a float, or raise an error unless it is a number within the bounds."""
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if is_number and low <= value <= high:
        return float(value)
    raise BoardgymError(f"{name} must be a number from {low:,g} to {high:,g}, not {brief(value)}.")


def positive(name: str, value: object) -> float:
    """Return the value as a float, or raise an error unless it is at least one millionth."""
    return real(name, value, 1e-6)


def flag(name: str, value: object) -> bool:
    """Return the value as a bool, or raise an error unless it is True, False, 1 or 0."""
    if not isinstance(value, (bool, numbers.Integral)) or value not in (0, 1):
        raise BoardgymError(f"{name} must be true or false, not {brief(value)}.")
    return bool(value)


class MissingExtraError(BoardgymError, ImportError):
    """An optional dependency is not installed."""


def require_extra(extra: str, *modules: str) -> None:
    """If any of the modules is missing, raise an error that says how to install the extra."""
    for module in modules:
        if find_spec(module) is None:
            # This command keeps the installed boardgym, wherever it came from, and adds the extra.
            raise MissingExtraError(f"This needs {module}: run pip install 'boardgym[{extra}]'")
