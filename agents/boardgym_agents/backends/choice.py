"""Choosing the back end on which a network learns, and the one on which it plays.

The user's `device` and `precision` decide, and docs/machines.md has the rules for "auto". PyTorch
is imported only if the choice needs it, so that a shipped agent can play without it.
"""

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
# The networks whose gradients the GPU got wrong. With device="auto" they do not play there either.
_failed: set[str] = set()


def training_backends(
    game: Game, architecture: Architecture, device: str, precision: str
) -> tuple[Backend, Backend]:
    """Return the back end on which a run learns, and the one on which it plays its games.

    Both are first compared with PyTorch on the CPU. If that shows an edit to the built-in network,
    the back ends' `architecture` records the edit. So the run must use their `architecture` from
    here on, and not the one that it passed.
    """
    from boardgym_agents.backends import checks

    architecture = _with_any_edit_noted(game, architecture)
    learning = _cpu_backend(game, architecture, precision, is_training=True)
    learning = _gpu_backend_for_learning(game, architecture, device, precision) or learning
    if learning.name == "int8":
        fault = checks.int8_gradient_fault(game, architecture)
        if fault:
            _warn_of_edit(fault, "Learning goes on in PyTorch")
            learning = _torch_backend(game, architecture, precision, CPU)
    playing = playing_backend(game, architecture, device, precision, in_batches=True)
    return learning, playing


def _with_any_edit_noted(game: Game, architecture: Architecture) -> Architecture:
    """Add a fingerprint to the architecture if its layers no longer match the 8-bit kernel."""
    from boardgym_agents.backends import checks
    from boardgym_agents.networks.building import fingerprint

    if not architecture.fits_int8:
        return architecture
    fault = checks.int8_fault(game, architecture)
    if not fault:
        return architecture
    _warn_of_edit(fault, "Training goes on in PyTorch, and its checkpoints will play there")
    return replace(architecture, fingerprint=fingerprint(game, architecture))


def _gpu_backend_for_learning(
    game: Game, architecture: Architecture, device: str, precision: str
) -> Backend | None:
    """Return a back end on a GPU whose gradients are right, or None to learn on the CPU."""
    from boardgym_agents.backends import checks

    if device == "auto" and architecture.is_small(game) and "mps" in accelerators():
        return None  # On a Mac, a small network learns on the CPU.
    gpu = pick_device(device)
    if gpu == CPU:
        return None
    backend = _torch_backend(game, architecture, precision, gpu)
    fault = checks.gradient_fault(backend)
    if fault:
        _report_faulty_gpu(gpu, device, fault)
        _failed.add(_network_key(game, architecture))
        return None
    _failed.discard(_network_key(game, architecture))
    return backend


def playing_backend(
    game: Game, architecture: Architecture, device: str, precision: str, in_batches: bool = False
) -> Backend:
    """Return the back end on which a network plays.

    A training run sets `in_batches`, because it evaluates many positions at once. An agent may
    evaluate only one at a time.
    """
    on_cpu = _cpu_backend(game, architecture, precision, is_training=in_batches)
    if wants_gpu(game, architecture, one_of("device", device, DEVICES), precision):
        gpu = pick_device(device)
        if gpu != CPU:
            return _torch_backend(game, architecture, precision, gpu)
    return on_cpu


def wants_gpu(game: Game, architecture: Architecture, device: str, precision: str) -> bool:
    """Whether this network should play on a GPU, if there is one."""
    if device == CPU or (precision == "int8" and architecture.fits_int8):
        return False
    if device != "auto":
        return True
    return not architecture.is_small(game) and _network_key(game, architecture) not in _failed


def accelerators() -> dict[str, str]:
    """Return the GPU that PyTorch finds, as {kind: PyTorch's name for it}, or {} for none."""
    if not sys.modules.get("torch") and find_spec("torch") is None:
        return {}
    import torch

    if torch.cuda.is_available():
        # The name includes the number. Each thread has its own current device, and a plain "cuda"
        # could mean another device in the thread that will use it.
        number = torch.cuda.current_device() if torch.cuda.is_initialized() else 0
        return {"cuda": f"cuda:{number}"}
    return {"mps": "mps"} if torch.backends.mps.is_available() else {}


def pick_device(name: str) -> str:
    """Turn a user's `device` setting into PyTorch's name for a device that works."""
    if one_of("device", name, DEVICES) == CPU:
        return CPU
    if name != "auto":
        require_extra("learn", "torch")
    gpus = [gpu for kind, gpu in accelerators().items() if name in (kind, "auto")]
    if not gpus:
        if name == "auto":
            return CPU
        raise BoardgymError(f"PyTorch finds no {name} device here. Use device=cpu.")

    from boardgym_agents.backends import checks

    fault = checks.arithmetic_fault(gpus[0])
    if fault:
        _report_faulty_gpu(gpus[0], name, fault)
        return CPU
    return gpus[0]


def _cpu_backend(
    game: Game, architecture: Architecture, precision: str, is_training: bool
) -> Backend:
    """Choose between the 8-bit kernel and PyTorch on the CPU."""
    if one_of("precision", precision, PRECISIONS) == "int8":
        # A run with an edited network has already warned that it moves to PyTorch. An agent gives
        # no such warning, so it refuses rather than ignore the setting.
        if architecture.factory or (architecture.fingerprint and not is_training):
            raise BoardgymError(ONLY_BUILT_IN)
        prefers_int8 = True
    else:
        # Without special instructions, the kernel beats PyTorch only on an agent's small batches.
        prefers_int8 = precision == "auto" and (int8.IS_FAST or not is_training)
    if prefers_int8 and architecture.fits_int8:
        return int8.Int8Backend(game, architecture, precision)
    return _torch_backend(game, architecture, precision, CPU)


def _torch_backend(game: Game, architecture: Architecture, precision: str, device: str) -> Backend:
    require_extra("learn", "torch")
    from boardgym_agents.backends.pytorch import TorchBackend

    return TorchBackend(game, architecture, precision, device)


def _report_faulty_gpu(gpu: str, setting: str, fault: str) -> None:
    """Raise an error if the user's `device` setting named this GPU, and otherwise warn."""
    finding = f"The device {gpu} failed a comparison with the CPU: {fault.rstrip('.')}."
    if setting != "auto":
        raise BoardgymError(f"{finding} Use device=cpu, or a PyTorch that suits this device.")
    warnings.warn(f"{finding} Using the CPU instead.", stacklevel=1)


def _warn_of_edit(fault: str, outcome: str) -> None:
    warnings.warn(
        "The 8-bit kernel does not match the network in networks/network.py, probably because that "
        f"file was edited: {fault}. {outcome}. PyTorch is several times slower than the kernel.",
        stacklevel=1,
    )


def _network_key(game: Game, architecture: Architecture) -> str:
    return f"{game.spec} {architecture.describe()}"
