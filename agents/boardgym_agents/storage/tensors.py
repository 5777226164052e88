"""Reading and writing files of named arrays, each with one JSON record.

The files are in the safetensors format, so loading one never runs code. The record is stored in the
file's metadata, under the key "boardgym". Numbers that are not finite are neither saved nor loaded.
"""

import json
from collections.abc import Callable, Iterator, Mapping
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

VERSION = 5  # The version of the format that is written today. `migrations` reads earlier ones.
T = TypeVar("T")


class DivergedError(BoardgymError):
    """Training has produced a number that is not finite."""

    def __init__(self) -> None:
        super().__init__(
            "The loss or the weights became NaN or infinite, so training stopped. The last good "
            "checkpoint is untouched. Start a new run with a lower learning_rate."
        )


def save_arrays(path: Path, arrays: Mapping[str, np.ndarray], record: Mapping[str, Any]) -> None:
    """Write NumPy arrays and a record. This needs no PyTorch."""
    stored = {name: np.ascontiguousarray(array) for name, array in arrays.items()}
    _save(path, safetensors.numpy.save, stored, record)


def save_tensors(path: Path, tensors: Mapping[str, "Tensor"], record: Mapping[str, Any]) -> None:
    """Write PyTorch tensors, which must be on the CPU, and a record."""
    from safetensors.torch import save

    stored = {name: tensor.detach().contiguous() for name, tensor in tensors.items()}
    _save(path, save, stored, record)


def _save(
    path: Path, encode: Callable[..., bytes], arrays: dict[str, Any], record: Mapping[str, Any]
) -> None:
    if not all(map(_is_finite, arrays.values())):
        raise DivergedError
    metadata = {"boardgym": json.dumps({**record, "version": VERSION})}
    write_atomically(path, encode(arrays, metadata))


@contextmanager
def _opened(path: Path, framework: str) -> Iterator[tuple[Any, dict[str, Any]]]:
    """Yield an open file and its record. `framework` is "np" for NumPy or "pt" for PyTorch."""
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
        # TypeError and AttributeError mean that the file has a type of number that NumPy lacks.
        raise damaged(path, f"cut off, or not a safetensors file: {error}") from None


def read_record(path: Path) -> dict[str, Any]:
    """Return a file's record, without reading its arrays."""
    with _opened(path, "np") as (_, record):
        return record


def load_arrays(path: Path) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
    """Return a file's arrays by name, and its record."""
    return _load(path, "np", np.copy)


def load_tensors(path: Path) -> tuple[dict[str, "Tensor"], dict[str, Any]]:
    """Return a file's arrays as PyTorch tensors by name, and its record."""
    require_extra("learn", "torch")
    return _load(path, "pt", lambda tensor: tensor.clone())


def _load(
    path: Path, framework: str, copy: Callable[[Any], T]
) -> tuple[dict[str, T], dict[str, Any]]:
    with _opened(path, framework) as (file, record):
        # Without the copies the file would stay mapped, and Windows could not replace it.
        arrays = {name: copy(file.get_tensor(name)) for name in file.keys()}  # noqa: SIM118
    if not all(map(_is_finite, arrays.values())):
        raise damaged(path, "it holds numbers that are not finite")
    return arrays, record


def _is_finite(array: Any) -> bool:
    finite = np.isfinite(array) if isinstance(array, np.ndarray) else array.isfinite()
    return bool(finite.all())


def with_prefix(prefix: str, tensors: Mapping[str, T]) -> dict[str, T]:
    """Rename each tensor to "prefix:name", so that several sets can share one file."""
    return {f"{prefix}:{name}": tensor for name, tensor in tensors.items()}


def under_prefix(prefix: str, tensors: Mapping[str, T]) -> dict[str, T]:
    """Return the tensors that `with_prefix` gave this prefix, under their original names."""
    start = f"{prefix}:"
    return {
        name.removeprefix(start): tensor
        for name, tensor in tensors.items()
        if name.startswith(start)
    }
