"""Output folders that one process uses at a time, and that resume only with their own settings."""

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
    """Lock an output folder, and check that what it holds was made with the same settings.

    The settings, which include their format `version`, are kept in the file `name`. `migrate`
    turns an older file's into today's. Gives what the file holds.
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
        if not (folder / name).exists() and any(p.name[0] != "." for p in folder.iterdir()):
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
        for leftover in folder.glob("**/.*.partial"):
            leftover.unlink()
        yield
    finally:
        lock.release()


def check_settings(
    folder: Path, stored: Mapping[str, Any], settings: Mapping[str, Any], hint: str = ""
) -> None:
    """Refuse a folder whose `stored` settings differ in any of these."""
    if changes := _differences(stored, json.loads(json.dumps(settings))):
        raise BoardgymError(
            f"{folder} was made with other settings ({'; '.join(changes[:5])}). "
            f"Repeat its settings to resume, or choose another folder. {hint}".rstrip()
        )


def _same_length(one: Any, other: Any) -> bool:
    return isinstance(one, list) and isinstance(other, list) and len(one) == len(other)


def _differences(stored: Mapping[str, Any], wanted: Mapping[str, Any]) -> list[str]:
    changes = []
    for key, value in wanted.items():
        before: Any = stored.get(key)
        if isinstance(value, dict) and isinstance(before, dict):
            changes += _differences(before, value)
        elif before != value and _same_length(before, value):
            changes += _differences(
                *({f"{key} {n}": v for n, v in enumerate(x, 1)} for x in (before, value))
            )
        elif before != value:
            changes.append(f"{key} was {brief(before)}, now {brief(value)}")
    return changes
