"""Weights for a network that is deeper, or has more inputs, than the one it starts from."""

from torch.nn import functional

from boardgym_agents.networks.base import Tensors
from boardgym_agents.networks.encoding import Encoding


def idle_blocks(weights: Tensors, first: int) -> Tensors:
    """The blocks from `first` on, set to pass their input through until they have learnt."""
    return {
        name: 0 * weight if ".second." in name else weight
        for name, weight in weights.items()
        if name.startswith("blocks.") and int(name.split(".")[1]) >= first
    }


def idle_inputs(weights: Tensors, old: Encoding, new: Encoding) -> Tensors:
    """The first layers, with zeros for the inputs that a later edition puts after the old ones.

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
