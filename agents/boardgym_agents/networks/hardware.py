"""Choosing the device, the precision and the number of threads."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import torch

from boardgym.util.checks import BoardgymError, one_of
from boardgym_agents.networks.options import DEVICES


def pick_device(name: str) -> torch.device:
    present = {"cuda": torch.cuda.is_available(), "mps": torch.backends.mps.is_available()}
    if one_of("device", name, DEVICES) == "auto":
        name = next((kind for kind, found in present.items() if found), "cpu")
    if not present.get(name, True):
        raise BoardgymError(f"PyTorch finds no {name} device here. Use device=cpu.")
    return torch.device(name)


@cache
def fastest_dtype(device: torch.device) -> torch.dtype:
    """bfloat16 where the hardware computes in it. Emulated, it is slower than float32."""
    if device.type == "cuda":
        native = torch.cuda.is_bf16_supported(including_emulation=False)
    else:
        abilities = torch.cpu.get_capabilities() if device.type == "cpu" else {}
        native = any(abilities.get(name) for name in ("avx512_bf16", "amx_bf16"))
    return torch.bfloat16 if native else torch.float32


def training_dtype(
    device: torch.device, has_users_layers: bool, precision: str, is_8_bit: bool
) -> torch.dtype:
    """Of the layers that PyTorch runs. A user's may not bear bfloat16, so get it only if asked."""
    if has_users_layers:
        return torch.bfloat16 if precision == "bfloat16" else torch.float32
    return torch.float32 if is_8_bit else fastest_dtype(device)


def autocast(device: torch.device, dtype: torch.dtype) -> torch.autocast:
    return torch.autocast(device.type, torch.bfloat16, dtype == torch.bfloat16)


@contextmanager
def torch_threads(count: int) -> Iterator[None]:
    before = torch.get_num_threads()
    torch.set_num_threads(count)
    try:
        yield
    finally:
        torch.set_num_threads(before)
