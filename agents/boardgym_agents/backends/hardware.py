"""Choosing PyTorch's precision and the number of threads."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache
from typing import Any

import torch

from boardgym_agents.backends.choice import CPU, KERNEL
from boardgym_agents.backends.int8.processor import FEATURES
from boardgym_agents.backends.owner import on_device


@cache
def fastest_dtype(place: str) -> torch.dtype:
    """bfloat16 where the hardware computes in it. Emulated, it is slower than float32."""
    if place.startswith("cuda"):
        native = on_device(place, torch.cuda.is_bf16_supported, including_emulation=False)
    else:
        native = place == CPU and not FEATURES.isdisjoint(("+avx512bf16", "+amx-bf16"))
    return torch.bfloat16 if native else torch.float32


def training_dtype(place: str, has_users_layers: bool, precision: str) -> torch.dtype:
    """Of the layers that PyTorch runs. A user's may not bear bfloat16, so get it only if asked."""
    if precision == "bfloat16":
        return torch.bfloat16
    is_full = precision == "float32" or has_users_layers or place == KERNEL
    return torch.float32 if is_full else fastest_dtype(place)


def torch_device(place: str) -> torch.device:
    return torch.device(CPU if place == KERNEL else place)


def autocast(place: str, dtype: torch.dtype) -> AbstractContextManager[Any]:
    is_full = dtype == torch.float32
    return nullcontext() if is_full else torch.autocast(torch_device(place).type, dtype)


@contextmanager
def torch_threads(count: int) -> Iterator[None]:
    before = torch.get_num_threads()
    torch.set_num_threads(count)
    try:
        yield
    finally:
        torch.set_num_threads(before)


@contextmanager
def seeded(seed: int) -> Iterator[None]:
    """For drawing first weights on the CPU. Other generators are left as they are."""
    with torch.random.fork_rng([]):
        torch.default_generator.manual_seed(seed)
        yield
