"""Turning what a file from an earlier release holds into today's format.

No other module of this package knows an older format. Checkpoints, run.json, state.safetensors and
replay files share one series of versions:

1. The first format.
2. Users' networks were added.
3. The games gained more input features. A network's `edition` said whether it took them.
4. `inputs` replaced `edition`. Hooks and the setting `endgame` were added.
5. A checkpoint says what its network's heads mean, and how long earlier runs trained it. The
   setting `plain` and those for long runs were added.

The "first edition" is the built-in network of versions 1 and 2. The file of a tuning study has a
series of versions of its own.
"""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import numpy as np
from annotated_types import Predicate
from typing_extensions import TypedDict

from boardgym.games.registry import describes_game
from boardgym.util.validation import validate_stored

if TYPE_CHECKING:
    from torch import Tensor

# How many planes and scalars the first edition took, by the start of the game's name. In any other
# game it took all of today's.
_FIRST_EDITION_INPUTS = {
    "Go-": [14, 3],
    "Blokus-7x7": [9, 18],
    "Blokus-14x14": [9, 42],
    "Blokus-20x20": [17, 84],
}
# It matches one tensor of each built-in convolution's batch norm, and captures the convolution.
_BUILT_IN_BATCH_NORM = re.compile(
    r"((?:.*:)?(?:network\.)?(?:stem|blocks\.\d+\.\w+))\.norm\.running_var"
)
# Settings that came with version 5, with the values that match how an earlier run trained.
_ALPHAZERO_SETTINGS_OF_VERSION_4 = {
    "plain": False,
    "averaging": 0.0,
    "learn_after": 0.0,
    "earlier_steps": 0,
}
# Settings that a run from before version 4 may lack, with the values that match how it trained.
_EARLY_ALPHAZERO_SETTINGS = {
    "prior_temperature": 1.0,
    "first_effort": 1.0,
    "most_simulations": 1,
    "variety": 0.0,
    "endgame": 0,
    "window_share": 1 / 3,
}
_EARLY_PPO_SETTINGS = {"score_weight": 0.0, "score_loss": 0.0, "ownership_loss": 0.0}


class _OldCheckpoint(TypedDict):
    algorithm: Literal["alphazero", "ppo"]
    game: Annotated[Any, Predicate(describes_game)]
    network: dict[str, Any]


def checkpoint_record(record: dict[str, Any], path: Path) -> dict[str, Any]:
    """Update a checkpoint's record. The weights need no change."""
    if record["version"] >= 5:
        return record
    validate_stored(_OldCheckpoint, record, path)
    network = dict(record["network"])
    is_users_module = "network" in network

    if record["version"] < 4:
        edition = network.pop("edition", 1)
        if edition == 1 and not is_users_module:
            for start_of_name, inputs in _FIRST_EDITION_INPUTS.items():
                if record["game"]["name"].startswith(start_of_name):
                    network["inputs"] = inputs

    # The meaning of the value outputs used to follow from the algorithm.
    if record["algorithm"] == "ppo":
        network["values"] = "movers_return"
    elif is_users_module:
        network["values"] = "returns"
    else:
        network["values"] = "win_shares"
    return record | {"version": 5, "network": network}


def run_description(stored: dict[str, Any]) -> dict[str, Any]:
    """Update a run.json. A setting that it lacks gets the value that matches how it trained."""
    settings = stored.get("settings")
    if stored["version"] >= 5 or not isinstance(settings, dict):
        return stored  # The caller's validation reports a damaged file.
    is_alphazero = stored.get("algorithm") == "alphazero"
    settings = {"revive_units": False} | settings
    if is_alphazero:
        settings = _ALPHAZERO_SETTINGS_OF_VERSION_4 | settings
    if stored["version"] == 4:
        return stored | {"version": 5, "settings": settings}

    if is_alphazero:
        settings = _EARLY_ALPHAZERO_SETTINGS | settings
    else:
        settings = _EARLY_PPO_SETTINGS | {"td_lambda": settings.get("gae_lambda")} | settings
    settings.pop("edition", None)
    return stored | {"version": 5, "settings": settings, "hooks": {}, "failed_hook": None}


def run_state(
    tensors: dict[str, "Tensor"], record: dict[str, Any]
) -> tuple[dict[str, "Tensor"], dict[str, Any]]:
    """Update the tensors and the record of a state.safetensors."""
    trainer = record.get("trainer")
    if record["version"] >= 4 or not isinstance(trainer, dict):
        return tensors, record

    if record["version"] == 3:
        optimiser_steps = record.get("updates")
    else:
        # The first edition's optimiser treated the layers differently, so its state is of no use.
        optimiser_steps = 0
        tensors = {
            name: tensor for name, tensor in tensors.items() if not name.startswith("optimiser:")
        }

    if record.get("algorithm") == "alphazero":
        for old, new in (("learner:network.", "network:"), ("optimiser:network.", "optimiser:")):
            tensors = {name.replace(old, new, 1): tensor for name, tensor in tensors.items()}
        # Only the built-in network has this tensor. A user's layers keep their batch norm.
        if "network:stem.norm.running_var" in tensors:
            tensors = without_batch_norm(tensors)
        renamed = {"samples_due": trainer.get("owed"), "iteration": record.get("iteration")}
        trainer = trainer | renamed
    return tensors, record | {"version": 4, "trainer": trainer, "optimiser_steps": optimiser_steps}


def without_batch_norm(weights: Mapping[str, "Tensor"]) -> dict[str, "Tensor"]:
    """Fold each batch norm of the first edition into the convolution that comes before it."""
    folded = dict(weights)
    for name in weights:
        match = _BUILT_IN_BATCH_NORM.fullmatch(name)
        if not match:
            continue
        layer = match[1]
        gain = folded.pop(f"{layer}.norm.weight")
        bias = folded.pop(f"{layer}.norm.bias")
        mean = folded.pop(f"{layer}.norm.running_mean")
        variance = folded.pop(f"{layer}.norm.running_var")
        del folded[f"{layer}.norm.num_batches_tracked"]
        scale = gain * (variance + 1e-5).rsqrt()
        folded[f"{layer}.weight"] = weights[f"{layer}.weight"] * scale[:, None]
        folded[f"{layer}.bias"] = bias - scale * mean
    return folded


def replay_file(
    arrays: dict[str, np.ndarray], record: dict[str, Any]
) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
    """Update a file of AlphaZero's self-play games.

    Before version 4, every game began at the usual start, and no move had a measured surprise. The
    earliest files also have no `variants`, because all of their games had the same scoring options.
    """
    if record["version"] >= 4 or "lengths" not in arrays or "actions" not in arrays:
        return arrays, record
    game_lengths = arrays["lengths"]
    defaults = {
        "variants": np.zeros_like(game_lengths),
        "surprises": np.zeros(arrays["actions"].shape, np.float16),
    }
    return defaults | arrays, {"version": 4, "starts": [None] * game_lengths.size}


def study(stored: dict[str, Any]) -> dict[str, Any]:
    """Update the file of a tuning study.

    Version 2 only added users' networks, so version 1 needs no change for that. In both versions,
    the search space may list the setting `edition`, which no longer exists.
    """
    space = stored.get("space")
    if isinstance(space, list):  # Its entries are pairs of a setting's name and its range.
        space = [pair for pair in space if not (isinstance(pair, list) and pair[:1] == ["edition"])]
    return stored | {"version": 2, "space": space}
