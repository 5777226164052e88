"""Where a network learns, and where it plays. PyTorch is imported only if the answer needs it."""

import sys
import warnings
from dataclasses import replace
from importlib.util import find_spec

from boardgym.games import Game
from boardgym.util.checks import BoardgymError, one_of, require_extra
from boardgym_agents.backends import int8
from boardgym_agents.backends.base import DEVICES, PRECISIONS, Backend
from boardgym_agents.backends.gpu import CPU
from boardgym_agents.networks.architecture import Architecture

ONLY_BUILT_IN = "Only the built-in network, unedited, runs in int8. Use precision=auto."
_failed: set[str] = set()  # Networks whose gradients the GPU got wrong. They do not play there.


def training_backends(
    game: Game, architecture: Architecture, device: str, precision: str
) -> tuple[Backend, Backend]:
    """Where a run learns, and where it plays, each checked against PyTorch on the cores.

    The run must go on with their `architecture`, which notes an edit to the built-in network.
    """
    from boardgym_agents.backends import checks
    from boardgym_agents.networks.building import fingerprint

    if architecture.fits_int8 and (fault := checks.int8_fault(game, architecture)):
        _warn_of_edit(fault, "Training goes on in PyTorch, and its checkpoints will play there")
        architecture = replace(architecture, fingerprint=fingerprint(game, architecture))
    on_cores = _on_cores(game, architecture, precision, is_training=True)
    stays = device == "auto" and architecture.is_small(game) and "mps" in accelerators()
    learning = on_cores
    if not stays and (gpu := pick_device(device)) != CPU:
        on_gpu = _in_pytorch(game, architecture, precision, gpu)
        if _is_sound(gpu, device, checks.gradient_fault(on_gpu)):
            learning = on_gpu
        (_failed.discard if learning.is_gpu else _failed.add)(_key(game, architecture))
    if learning.name == "int8" and (fault := checks.int8_gradient_fault(game, architecture)):
        _warn_of_edit(fault, "Learning goes on in PyTorch")
        learning = _in_pytorch(game, architecture, precision, CPU)
    return learning, playing_backend(game, architecture, device, precision, in_batches=True)


def playing_backend(
    game: Game, architecture: Architecture, device: str, precision: str, in_batches: bool = False
) -> Backend:
    """`in_batches` is for a run's own games."""
    on_cores = _on_cores(game, architecture, precision, in_batches)
    is_wanted = wants_gpu(game, architecture, one_of("device", device, DEVICES), precision)
    if is_wanted and (gpu := pick_device(device)) != CPU:
        return _in_pytorch(game, architecture, precision, gpu)
    return on_cores


def wants_gpu(game: Game, architecture: Architecture, device: str, precision: str) -> bool:
    """For playing. Unless one is named, a small network keeps to the cores."""
    if device == CPU or (precision == "int8" and architecture.fits_int8):
        return False
    return device != "auto" or not (
        architecture.is_small(game) or _key(game, architecture) in _failed
    )


def accelerators() -> dict[str, str]:
    """PyTorch's name for the device of each kind that it finds."""
    if not sys.modules.get("torch") and find_spec("torch") is None:
        return {}
    import torch

    if torch.cuda.is_available():
        # The current device is each thread's own, and another thread will use it.
        return {"cuda": f"cuda:{torch.cuda.current_device() if torch.cuda.is_initialized() else 0}"}
    return {"mps": "mps"} if torch.backends.mps.is_available() else {}


def pick_device(name: str) -> str:
    if one_of("device", name, DEVICES) == CPU:
        return CPU
    if name != "auto":
        require_extra("learn", "torch")
    if not (found := [gpu for kind, gpu in accelerators().items() if name in (kind, "auto")]):
        if name == "auto":
            return CPU
        raise BoardgymError(f"PyTorch finds no {name} device here. Use device=cpu.")
    from boardgym_agents.backends import checks

    return found[0] if _is_sound(found[0], name, checks.arithmetic_fault(found[0])) else CPU


def _on_cores(game: Game, architecture: Architecture, precision: str, is_training: bool) -> Backend:
    is_asked = one_of("precision", precision, PRECISIONS) == "int8"
    # A run has said that it leaves the engine for an edited network. An agent would not.
    if is_asked and (architecture.factory or (architecture.fingerprint and not is_training)):
        raise BoardgymError(ONLY_BUILT_IN)
    is_best = precision == "auto" and (int8.IS_FAST or not is_training)
    if architecture.fits_int8 and (is_asked or is_best):
        return int8.Int8Backend(game, architecture, precision)
    return _in_pytorch(game, architecture, precision, CPU)


def _in_pytorch(game: Game, architecture: Architecture, precision: str, device: str) -> Backend:
    require_extra("learn", "torch")
    from boardgym_agents.backends.pytorch import TorchBackend

    return TorchBackend(game, architecture, precision, device)


def _is_sound(gpu: str, name: str, fault: str) -> bool:
    """A faulty GPU is refused if the user named it."""
    if fault:
        finding = f"The device {gpu} failed a comparison with the CPU: {fault.rstrip('.')}."
        if name != "auto":
            raise BoardgymError(f"{finding} Use device=cpu, or a PyTorch that suits this device.")
        warnings.warn(f"{finding} Using the CPU instead.", stacklevel=1)
    return not fault


def _warn_of_edit(fault: str, outcome: str) -> None:
    warnings.warn(
        "The 8-bit engine does not compute the network in networks/network.py, as after an edit "
        f"to that file: {fault}. {outcome}, which is several times slower.",
        stacklevel=1,
    )


def _key(game: Game, architecture: Architecture) -> str:
    return f"{game.spec} {architecture.describe()}"
