"""Giving dead units of the residual network a new start, as in ReDo (Sokar and others, 2023).

A unit is dead when its ReLU gives 0 in every position. It then gets no gradient, so learning cannot
bring it back. Units that follow pooling die most often. All their inputs are positive, so one step
can lower a unit in every position at once.

A revived unit gets new random weights for its inputs, and the next layer reads it with weights of
zero. So the network's outputs stay as they were, until learning finds a use for the unit.
"""

from torch import Tensor

from boardgym_agents.networks.base import Tensors


def hidden_layers(blocks: int) -> dict[str, str]:
    """Return each layer whose units can be revived, with the one layer that reads those units.

    The stem and each block's second convolution are left out. They write to the trunk, which many
    layers read and add to.
    """
    readers = {"value_cells": "value_hidden", "value_hidden": "value"}
    return {f"blocks.{block}.first": f"blocks.{block}.second" for block in range(blocks)} | readers


def revived(weights: Tensors, dead: dict[str, Tensor], fresh: Tensors) -> Tensors:
    """Return a copy of `weights` in which the dead units are revived.

    Args:
        dead: For each of the `hidden_layers`, a bool for each of its units.
        fresh: The weights of a new network of the same sizes.
    """
    weights = {name: weight.clone() for name, weight in weights.items()}
    readers = hidden_layers(blocks=sum(layer.startswith("blocks.") for layer in dead))
    for layer, units in dead.items():
        # In a block with pooling, `summary` adds to the same units as the first convolution does.
        writers = {layer, layer.replace(".first", ".summary")}
        for name in weights:
            if name.rpartition(".")[0] in writers:
                weights[name][units] = fresh[name][units]

    # This comes second, because a reader may itself have just been given fresh weights.
    for layer, units in dead.items():
        reader = weights[f"{readers[layer]}.weight"]
        # A reader may see a unit several times: at each of 9 cells, or as a mean and a maximum.
        # Its inputs repeat the units in order. Only the tally comes after them.
        repeats = {"value_cells": 2, "value_hidden": 1}.get(layer, 9)
        columns = units.repeat(repeats)
        reader[:, : len(columns)].masked_fill_(columns, 0)
    return weights
