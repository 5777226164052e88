"""A trained network, made fast for search. The 8-bit kernel needs no PyTorch."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from boardgym.games import Game
from boardgym.util.checks import require_extra
from boardgym_agents.backends.choice import KERNEL, place_to_play
from boardgym_agents.backends.int8 import Int8Network
from boardgym_agents.networks.adapter import NetworkEvaluator
from boardgym_agents.networks.architecture import Architecture
from boardgym_agents.networks.encoding import encoding_of
from boardgym_agents.networks.factory import Factory
from boardgym_agents.search import Evaluator
from boardgym_agents.storage.checkpoint import Checkpoint


def make_evaluator(
    game: Game, architecture: Architecture, weights: Mapping[str, Any], place: str, precision: str
) -> Evaluator:
    """From arrays or tensors. Raises MismatchError if they are not those of such a network."""
    if place != KERNEL:
        require_extra("learn", "torch")
        from boardgym_agents.backends.pytorch import torch_evaluator

        return torch_evaluator(game, architecture, weights, place, precision)
    architecture.check_weights(game, weights)
    encoding = encoding_of(game, architecture.edition)
    arrays = {name: np.asarray(weight, np.float32) for name, weight in weights.items()}
    return NetworkEvaluator(encoding, Int8Network(encoding, arrays, architecture.sizes["blocks"]))


def load_evaluator(
    game: Game, checkpoint: Checkpoint, factory: Factory | None, device: str, precision: str
) -> Evaluator:
    architecture = checkpoint.architecture(factory)
    place = place_to_play(game, architecture, device, precision)
    with checkpoint.building():
        return make_evaluator(game, architecture, checkpoint.weights, place, precision)
