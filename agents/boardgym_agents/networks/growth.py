"""Starting a residual network from the weights of a smaller one.

The new network may have more inputs, more channels or more blocks. Each added part starts out idle:
it has no effect on the outputs until training changes its weights. So the new network begins by
playing as the old one did.
"""

import torch
from torch import Tensor
from torch.nn import functional

from boardgym_agents.networks.architecture import MismatchError
from boardgym_agents.networks.base import Tensors
from boardgym_agents.networks.encoding import Encoding

# The layers whose inputs grow with the channels, each as (runs, multiple). A row of such a layer's
# weight begins with `runs` runs of `multiple * channels` entries. A 3x3 convolution has a run for
# each of its 9 cells. A layer after pooling has a run for the means and a run for the maxima.
_INPUT_LAYOUTS = {
    "first": (9, 1),
    "second": (9, 1),
    "summary": (2, 1),
    "policy": (1, 1),
    "owners": (1, 1),
    "value_cells": (1, 1),
    "value_hidden": (2, 1),
    "value": (1, 2),
}
# The layers whose outputs grow with the channels.
_HIDDEN_LAYERS = ("stem", "scalars", "first", "second", "summary", "value_cells", "value_hidden")


def idle_blocks(weights: Tensors, first: int) -> Tensors:
    """Return the weights of the blocks from number `first` on, made to pass their input through.

    A residual block does that when its second convolution is zero.
    """
    return {
        name: 0 * weight if ".second." in name else weight
        for name, weight in weights.items()
        if name.startswith("blocks.") and int(name.split(".")[1]) >= first
    }


def idle_inputs(weights: Tensors, old: Encoding, new: Encoding) -> Tensors:
    """Return the weights of the two input layers, with zeros for the inputs that `new` adds.

    A layer that does not fit `old` is left out. That happens if it was trained on a board with
    another number of players.
    """
    layers = [
        ("stem.weight", 9, old.planes, new.planes),
        ("scalars.weight", 1, old.scalars, new.scalars),
    ]
    widened = {}
    for name, runs, before, after in layers:
        weight = weights.get(name)
        if weight is not None and weight.shape[1:] == (runs * before,):
            by_run = weight.view(len(weight), runs, before)
            widened[name] = functional.pad(by_run, (0, after - before)).flatten(1)
    return widened


def idle_channels(weights: Tensors, fresh: Tensors, before: int, after: int) -> Tensors:
    """Return `weights`, widened from `before` channels to `after`.

    The new channels are computed with the random weights in `fresh`, which come from a new network
    of the larger size. The old channels and the heads read the new channels with weights of zero.
    """
    widened = {}
    for name, weight in weights.items():
        layer = name.rpartition(".")[0].rpartition(".")[2]  # "blocks.0.first.bias" gives "first".
        if weight.ndim == 2 and layer in _INPUT_LAYOUTS:
            weight = _with_zeros_for_new_inputs(name, weight, _INPUT_LAYOUTS[layer], before, after)
        has_fresh_rows = name in fresh and fresh[name].shape[1:] == weight.shape[1:]
        if layer in _HIDDEN_LAYERS and weight.ndim > 0 and has_fresh_rows:
            weight = torch.cat([weight, fresh[name][len(weight) :]])
        widened[name] = weight
    return widened


def _with_zeros_for_new_inputs(
    name: str, weight: Tensor, layout: tuple[int, int], before: int, after: int
) -> Tensor:
    """Lengthen each run of a weight's inputs. Inputs after the runs, such as the tally, stay."""
    runs, multiple = layout
    channel_inputs = runs * multiple * before
    if weight.shape[1] < channel_inputs:
        raise MismatchError(f"{name} has too few inputs.")
    on_channels, on_others = weight.tensor_split([channel_inputs], 1)
    by_run = functional.pad(on_channels.unflatten(1, (runs, -1)), (0, multiple * (after - before)))
    return torch.cat([by_run.flatten(1), on_others], 1)


def with_fresh_misfits(weights: Tensors, fresh: Tensors) -> Tensors:
    """Return `weights`, with the layers that are missing or do not fit taken from `fresh`.

    This serves a move to another board of the same game, where the shapes of some layers change
    with the number of pieces or players. A layer's weight and bias are always replaced together.
    """
    misfit_layers = {
        name.rpartition(".")[0]
        for name in fresh
        if name not in weights or weights[name].shape != fresh[name].shape
    }
    return {
        name: fresh[name] if name.rpartition(".")[0] in misfit_layers else weights[name]
        for name in fresh
    }
