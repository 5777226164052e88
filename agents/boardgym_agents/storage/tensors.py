"""Safetensors files with one JSON record, so that loading never runs code."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import safetensors
import safetensors.numpy

from boardgym.util.checks import BoardgymError, require_extra
from boardgym.util.files import check_version, damaged, parse_json, write_atomically

if TYPE_CHECKING:
    from torch import Tensor

VERSION = 4  # migrations.py knows the earlier ones.
T = TypeVar("T")


class DivergedError(BoardgymError):
    def __init__(self) -> None:
        super().__init__(
            "The loss or the weights became NaN or infinite, so training stopped. The last good "
            "checkpoint is untouched. Start a new run with a lower learning_rate."
        )


def _metadata(record: Mapping[str, Any]) -> dict[str, str]:
    return {"boardgym": json.dumps({**record, "version": VERSION})}


def save_arrays(path: Path, arrays: Mapping[str, np.ndarray], record: Mapping[str, Any]) -> None:
    stored = {name: np.ascontiguousarray(array) for name, array in arrays.items()}
    if not _finite_arrays(stored):
        raise DivergedError
    write_atomically(path, safetensors.numpy.save(stored, _metadata(record)))


def save_tensors(path: Path, tensors: Mapping[str, "Tensor"], record: Mapping[str, Any]) -> None:
    """They must be on the CPU."""
    from safetensors.torch import save

    stored = {name: tensor.detach().contiguous() for name, tensor in tensors.items()}
    if not _finite_tensors(stored):
        raise DivergedError
    write_atomically(path, save(stored, _metadata(record)))


@contextmanager
def _opened(path: Path, framework: str) -> Iterator[tuple[Any, dict[str, Any]]]:
    try:
        with safetensors.safe_open(path, framework) as file:
            text = (file.metadata() or {}).get("boardgym")
            if text is None:
                raise BoardgymError(f"{path} was not written by boardgym. Check the path.")
            record = parse_json(text, path)
            check_version(record, VERSION, path)
            yield file, record
    except FileNotFoundError:
        raise BoardgymError(f"{path} does not exist. Check the path, or restore it.") from None
    except (safetensors.SafetensorError, OSError, TypeError, AttributeError) as error:
        # The last two are for types of number that NumPy lacks.
        raise damaged(path, f"cut off, or not a safetensors file: {error}") from None


def read_record(path: Path) -> dict[str, Any]:
    with _opened(path, "np") as (_, record):
        return record


def load_arrays(path: Path) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
    with _opened(path, "np") as (file, record):
        names = file.keys()
        arrays = {name: file.get_tensor(name).copy() for name in names}
    if not _finite_arrays(arrays):
        raise damaged(path, "it holds numbers that are not finite")
    return arrays, record


def load_tensors(path: Path) -> tuple[dict[str, "Tensor"], dict[str, Any]]:
    require_extra("learn", "torch")
    with _opened(path, "pt") as (file, record):
        names = file.keys()
        tensors = {name: file.get_tensor(name).clone() for name in names}
    if not _finite_tensors(tensors):
        raise damaged(path, "it holds numbers that are not finite")
    return tensors, record


def _finite_arrays(arrays: Mapping[str, np.ndarray]) -> bool:
    return all(np.isfinite(array).all() for array in arrays.values())


def _finite_tensors(tensors: Mapping[str, "Tensor"]) -> bool:
    return all(t.isfinite().all() for t in tensors.values() if t.is_floating_point())


def with_prefix(prefix: str, tensors: Mapping[str, T]) -> dict[str, T]:
    return {f"{prefix}:{name}": tensor for name, tensor in tensors.items()}


def under_prefix(prefix: str, tensors: Mapping[str, T]) -> dict[str, T]:
    start = f"{prefix}:"
    return {name.removeprefix(start): t for name, t in tensors.items() if name.startswith(start)}
