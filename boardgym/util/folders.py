"""Output folders. One process may use a folder at a time, and only with the folder's settings."""

import json
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from boardgym.util.checks import BoardgymError, brief
from boardgym.util.files import cannot_write, read_json, write_json


@contextmanager
def claim_folder(
    folder: Path, name: str, settings: Mapping[str, Any], migrate: Callable[[Any], Any] = dict
) -> Iterator[Mapping[str, Any]]:
    """Lock an output folder, check that it was made with these settings, and yield the stored ones.

    Args:
        folder: The folder, which is made if it does not exist.
        name: The file in the folder that holds its settings. It is written if it is missing.
        settings: The settings, including the `version` of their format.
        migrate: Turns the content of a file in an older format into the current format.
    """
    with lock_folder(folder, name):
        if not (folder / name).exists():
            write_json(folder / name, settings)
        stored = migrate(read_json(folder / name, settings["version"]))
        check_settings(folder, stored, settings)
        yield stored


@contextmanager
def lock_folder(folder: Path, name: str) -> Iterator[None]:
    """Lock an output folder, which must be new, be empty, or hold the file `name`."""
    from filelock import FileLock, Timeout

    lock = FileLock(folder / ".lock")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        has_files = any(not path.name.startswith(".") for path in folder.iterdir())
        if has_files and not (folder / name).exists():
            raise BoardgymError(
                f"{folder} already holds other files, and no {name}. Choose a new or empty folder."
            )
        lock.acquire(timeout=0)
    except Timeout:
        raise BoardgymError(
            f"Another process is using {folder}. Wait for it, stop it, or choose another folder."
        ) from None
    except OSError as error:
        raise cannot_write(folder, error) from None
    try:
        for leftover in folder.glob("**/.*.partial"):  # A killed `write_atomically` leaves these.
            leftover.unlink()
        yield
    finally:
        lock.release()


def check_settings(
    folder: Path, stored: Mapping[str, Any], settings: Mapping[str, Any], hint: str = ""
) -> None:
    """Raise a BoardgymError if any of `settings` differs from the folder's `stored` settings."""
    changes = _differences(stored, json.loads(json.dumps(settings)))
    if changes:
        raise BoardgymError(
            f"{folder} was made with other settings ({'; '.join(changes[:5])}). "
            f"Repeat its settings to resume, or choose another folder. {hint}".rstrip()
        )


def _are_lists_of_one_length(first: Any, second: Any) -> bool:
    return isinstance(first, list) and isinstance(second, list) and len(first) == len(second)


def _numbered(key: str, items: list[Any]) -> dict[str, Any]:
    return {f"{key} {number}": item for number, item in enumerate(items, 1)}


def _differences(stored: Mapping[str, Any], wanted: Mapping[str, Any]) -> list[str]:
    """Describe each wanted value that differs from the stored one, also within dicts and lists."""
    changes = []
    for key, value in wanted.items():
        before: Any = stored.get(key)
        if isinstance(value, dict) and isinstance(before, dict):
            changes += _differences(before, value)
        elif before != value and _are_lists_of_one_length(before, value):
            changes += _differences(_numbered(key, before), _numbered(key, value))
        elif before != value:
            changes.append(f"{key} was {brief(before)}, now {brief(value)}")
    return changes
