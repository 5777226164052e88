"""Where a network learns, and where it plays. PyTorch is imported only if the answer needs it."""

import sys
import warnings
from importlib.util import find_spec

from boardgym.games import Game
from boardgym.util.checks import BoardgymError, one_of, require_extra
from boardgym_agents.backends import int8
from boardgym_agents.networks.architecture import Architecture
from boardgym_agents.networks.options import DEVICES, PRECISIONS

CPU, KERNEL = "cpu", "int8"  # The cores, by PyTorch or by the 8-bit kernel. Else it is a device.
_failed: set[str] = set()  # Networks whose gradients the device got wrong. They do not play there.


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
    if not (found := [place for kind, place in accelerators().items() if name in (kind, "auto")]):
        if name == "auto":
            return CPU
        raise BoardgymError(f"PyTorch finds no {name} device here. Use device=cpu.")
    from boardgym_agents.backends.device_check import arithmetic_fault

    return _unless_faulty(found[0], name, arithmetic_fault(found[0]))


def _unless_faulty(place: str, name: str, fault: str) -> str:
    if not fault:
        return place
    finding = f"The device {place} failed a comparison with the CPU: {fault.rstrip('.')}."
    if name != "auto":
        raise BoardgymError(f"{finding} Use device=cpu, or a PyTorch that suits this device.")
    warnings.warn(f"{finding} Using the CPU instead.", stacklevel=1)
    return CPU


def is_device(place: str) -> bool:
    return place not in (CPU, KERNEL)


def plays_on_device(evaluator: object) -> bool:
    return is_device(getattr(evaluator, "place", CPU))


def _suits_kernel(architecture: Architecture, precision: str, in_batches: bool) -> bool:
    if one_of("precision", precision, PRECISIONS) == "int8" and architecture.factory:
        raise BoardgymError("Only the built-in network runs in int8. Use precision=auto.")
    is_best = precision == "auto" and (int8.IS_FAST or not in_batches)
    return architecture.kind == "conv" and (precision == "int8" or is_best)


def place_to_learn(game: Game, architecture: Architecture, device: str, precision: str) -> str:
    """Ask this before `place_to_play`, which keeps off a device that fails here."""
    has_kernel = _suits_kernel(architecture, precision, True)
    stays = device == "auto" and architecture.is_small(game) and "mps" in accelerators()
    if (place := CPU if stays else pick_device(device)) != CPU:
        from boardgym_agents.backends.device_check import gradient_fault

        place = _unless_faulty(place, device, gradient_fault(game, architecture, place))
        (_failed.add if place == CPU else _failed.discard)(_key(game, architecture))
    return KERNEL if has_kernel and place == CPU else place


def _key(game: Game, architecture: Architecture) -> str:
    return f"{game.spec} {architecture.describe()}"


def wants_device(game: Game, architecture: Architecture, device: str, precision: str) -> bool:
    """For playing. Unless one is named, a small network keeps to the cores."""
    if device == CPU or (precision == "int8" and architecture.kind == "conv"):
        return False
    return device != "auto" or not (
        architecture.is_small(game) or _key(game, architecture) in _failed
    )


def place_to_play(
    game: Game, architecture: Architecture, device: str, precision: str, in_batches: bool = False
) -> str:
    has_kernel = _suits_kernel(architecture, precision, in_batches)
    is_wanted = wants_device(game, architecture, one_of("device", device, DEVICES), precision)
    place = pick_device(device) if is_wanted else CPU
    return KERNEL if has_kernel and place == CPU else place
