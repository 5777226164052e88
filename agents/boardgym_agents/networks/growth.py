"""Weights for a network that is deeper, wider or has more inputs than the one it starts from."""

import torch
from torch.nn import functional

from boardgym_agents.networks.architecture import MismatchError
from boardgym_agents.networks.base import Tensors
from boardgym_agents.networks.encoding import Encoding

# A layer's inputs begin with so many groups, each of so many times the channels.
_READS = {
    "first": (9, 1),
    "second": (9, 1),
    "summary": (2, 1),
    "policy": (1, 1),
    "owners": (1, 1),
    "value_cells": (1, 1),
    "value_hidden": (2, 1),
    "value": (1, 2),
}
_WRITES = ("stem", "scalars", "first", "second", "summary", "value_cells", "value_hidden")


def idle_blocks(weights: Tensors, first: int) -> Tensors:
    """The blocks from `first` on, set to pass their input through until they have learnt."""
    return {
        name: 0 * weight if ".second." in name else weight
        for name, weight in weights.items()
        if name.startswith("blocks.") and int(name.split(".")[1]) >= first
    }


def idle_inputs(weights: Tensors, old: Encoding, new: Encoding) -> Tensors:
    """The first layers, with zeros for the inputs that come after those that they had.

    A layer that was made for another number of players is left out.
    """
    layers = ("stem", 9, old.planes, new.planes), ("scalars", 1, old.scalars, new.scalars)
    widened = {}
    for layer, taps, before, after in layers:
        weight = weights.get(name := f"{layer}.weight")
        if weight is not None and weight.shape[1:] == (taps * before,):
            by_tap = weight.view(len(weight), taps, before)
            widened[name] = functional.pad(by_tap, (0, after - before)).flatten(1)
    return widened


def idle_channels(weights: Tensors, fresh: Tensors, before: int, after: int) -> Tensors:
    """New channels get the `fresh` weights, but no old channel or output reads them yet."""
    widened = {}
    for name, weight in weights.items():
        layer = name.rpartition(".")[0].rpartition(".")[2]
        if weight.ndim == 2 and layer in _READS:
            groups, times = _READS[layer]
            if weight.shape[1] < groups * times * before:
                raise MismatchError(f"{name} has too few inputs.")
            read, rest = weight.tensor_split([groups * times * before], 1)
            read = functional.pad(read.unflatten(1, (groups, -1)), (0, times * (after - before)))
            weight = torch.cat([read.flatten(1), rest], 1)
        if (
            layer in _WRITES
            and weight.ndim
            and name in fresh
            and fresh[name].shape[1:] == weight.shape[1:]
        ):
            weight = torch.cat([weight, fresh[name][len(weight) :]])
        widened[name] = weight
    return widened
