"""The only code that knows an older format. It turns what an old file holds into today's.

Versions: 2 added users' networks, 3 more input features, and 4 dropped the `edition` of a network.
"""

import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from torch import Tensor

# The planes and scalars of the first edition. In other games it had all of today's.
_FIRST_INPUTS = {
    "Go-": [14, 3],
    "Blokus-7x7": [9, 18],
    "Blokus-14x14": [9, 42],
    "Blokus-20x20": [17, 84],
}
_NORMED = re.compile(r"((?:.*:)?(?:network\.)?(?:stem|blocks\.\d+\.\w+))\.norm\.running_var")


def checkpoint_record(record: dict[str, Any]) -> dict[str, Any]:
    """The weights need no change. The fields that are read here have been checked."""
    if record["version"] >= 4:
        return record
    network, name = dict(record["network"]), record["game"]["name"]
    inputs = [own for game, own in _FIRST_INPUTS.items() if name.startswith(game)]
    if network.pop("edition", 1) == 1 and inputs and "network" not in network:
        network["inputs"] = inputs[0]
    return record | {"version": 4, "network": network}


def without_batch_norm(weights: Mapping[str, "Tensor"]) -> dict[str, "Tensor"]:
    """The first edition trained its built-in convolutions with it. This folds it into them."""
    folded = dict(weights)
    built_in = (_NORMED.fullmatch(name) for name in weights)
    for layer in (found[1] for found in built_in if found):
        gain, bias, mean, variance, _ = (
            folded.pop(f"{layer}.norm.{key}")
            for key in ("weight", "bias", "running_mean", "running_var", "num_batches_tracked")
        )
        scale = gain * (variance + 1e-5).rsqrt()
        folded[f"{layer}.weight"] = weights[f"{layer}.weight"] * scale[:, None]
        folded[f"{layer}.bias"] = bias - scale * mean
    return folded
