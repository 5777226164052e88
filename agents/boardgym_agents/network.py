"""`Network`: the built-in network, for our trainers and for any learner that a user writes.

This class joins three things. `networks/network.py` defines the layers, a back end from `backends`
runs them, and `optimiser` trains them. `frozen.py` has the copy that plays.
"""

import warnings
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor, nn

from boardgym.games import Game
from boardgym.games.registry import GameLike, load_game
from boardgym.util.checks import BoardgymError, flag, one_of, real, whole
from boardgym.util.files import StrPath
from boardgym_agents.backends.base import DEVICES, PRECISIONS
from boardgym_agents.backends.choice import training_backends
from boardgym_agents.frozen import FrozenNetwork
from boardgym_agents.networks.architecture import HEADS_THAT_PLAY, MOVERS_RETURN, Architecture
from boardgym_agents.networks.base import LayerOutputs
from boardgym_agents.networks.factory import FactoryLike, choose_factory
from boardgym_agents.networks.predictions import (
    Prediction,
    checked_inputs,
    has_points,
    outputs_wanted,
    prediction_of,
)
from boardgym_agents.optimiser import Optimiser
from boardgym_agents.storage.checkpoint import Checkpoint, SearchHabits
from boardgym_agents.weights import named_checkpoint

# A factor for Muon's learning rate in the built-in layers. They have no normalisation layers, which
# would cancel any growth of the weights, so they need smaller steps.
_BUILT_IN_MUON_GAIN = 0.5


class Network(nn.Module):
    """The residual network that AlphaZero and PPO train, for use in any algorithm.

    `out = network(observations, masks)` takes arrays or tensors with a row for each position. It
    returns a `Prediction` of tensors, whose logits cover only the legal actions. Compute any loss
    from those tensors, and train with `network.optimiser()`. To play, use `network.frozen()`.

    On a CPU the network learns and plays in boardgym's 8-bit kernel. That is compiled code which
    computes the convolutions with 8-bit integers, several times faster than PyTorch does.

    Args:
        game: A Game, or its name.
        blocks: The number of residual blocks.
        channels: The number of channels in each block.
        pooling: Whether every second block also gets each channel's mean and maximum over the
            board.
        action_values: Whether to add `out.q`, the mover's expected return after each action.
        plays_by: The head whose best move the network plays, "q" or "logits". It is required with
            `action_values`.
        seed: The seed of the first weights.
        device: "cpu", "cuda", "mps", or "auto" to choose by the machine and the network's size.
        precision: "int8", "bfloat16", "float32", or "auto" for the fastest on the device.

    Attributes:
        game: The Game that the network is for.
        device: The PyTorch device that holds its weights and its outputs.
    """

    def __init__(
        self,
        game: GameLike,
        blocks: int = 3,
        channels: int = 32,
        *,
        pooling: bool = True,
        action_values: bool = False,
        plays_by: str | None = None,
        seed: int = 0,
        device: str = "auto",
        precision: str = "auto",
    ) -> None:
        game = load_game(game)
        action_values = flag("action_values", action_values)
        plays_by = _checked_plays_by(plays_by, action_values)
        sizes = {
            "blocks": whole("blocks", blocks, 1, 40),
            "channels": whole("channels", channels, 4, 512),
            "pooling": flag("pooling", pooling),
            "ownership": has_points(game),
        }
        # A user's loss might leave the other players' values untrained. So record that only the
        # mover's value can be relied on, in case the network later plays with a tree search.
        architecture = Architecture(
            "conv", sizes, values=MOVERS_RETURN, action_values=action_values, plays_by=plays_by
        )
        self._set_up(game, architecture, whole("seed", seed, 0, 2**32 - 1), device, precision)

    @classmethod
    def load(
        cls,
        game: GameLike,
        source: StrPath,
        *,
        device: str = "auto",
        precision: str = "auto",
        network: FactoryLike = None,
        tower: FactoryLike = None,
    ) -> Self:
        """Load a trained network, with the sizes and the heads that it was saved with.

        Args:
            source: A checkpoint, a run folder, or "alphazero" or "ppo" for the weights that ship
                with boardgym.
            network: If the run was trained with `network=`, the same class or function again.
            tower: If the run was trained with `tower=`, the same class or function again. A tower
                replaces only the body between the inputs and the heads, and not the whole network.
        """
        game = load_game(game)
        checkpoint = named_checkpoint(source, game)
        checkpoint.check_game(game)
        architecture = checkpoint.architecture(choose_factory(network, tower))
        return cls.of_architecture(game, architecture, checkpoint, 0, device, precision)

    @classmethod
    def of_architecture(
        cls,
        game: Game,
        architecture: Architecture,
        start: Checkpoint | None,
        seed: int,
        device: str,
        precision: str,
    ) -> Self:
        """Make a network of any architecture, such as one with a user's layers.

        This method is for boardgym's trainers. The weights come from the checkpoint `start` if
        there is one, and otherwise from `seed`.
        """
        network = cls.__new__(cls)  # This skips `__init__`, which makes only the built-in kind.
        cls._set_up(network, game, architecture, seed, device, precision)
        if start:
            cls._load_weights_from(network, start)
        return network

    def _set_up(
        self, game: Game, architecture: Architecture, seed: int, device: str, precision: str
    ) -> None:
        """Choose the back ends, and make the layers with new weights."""
        super().__init__()
        self.game = game
        self._device_setting = one_of("device", device, DEVICES)
        self._precision_setting = one_of("precision", precision, PRECISIONS)
        # The search options that the weights were trained with: `score_weight` and `endgame`. They
        # are saved with the weights, so that an agent can search in the same way.
        self._search_habits = SearchHabits()
        # `backend` runs the network while it learns. `playing` is the back end on which a trainer
        # plays its games, which may be on another device.
        self.backend, self.playing = training_backends(game, architecture, device, precision)
        self.layers = self.backend.new_network(seed)

    def _load_weights_from(self, checkpoint: Checkpoint) -> None:
        # An architecture has a fingerprint only if its layers come from an edited copy of
        # networks/network.py. The 8-bit kernel copies the unedited layers, so `fits_int8` is true
        # only for a built-in residual network with no such edit.
        was_edited = "fingerprint" in checkpoint.record["network"]
        is_unedited_here = self.architecture.fits_int8
        if was_edited and is_unedited_here:
            warnings.warn(
                f"{checkpoint.path} was trained with an edit to networks/network.py that this "
                "installation lacks, so its weights will play differently here. Make the same "
                "edit to get the same play.",
                stacklevel=1,
            )
        self.backend.run(checkpoint.fill, self.layers, self.game)
        self._search_habits = checkpoint.habits

    @property
    def architecture(self) -> Architecture:
        """The description of the layers that a checkpoint stores."""
        return self.backend.architecture

    @property
    def device(self) -> torch.device:
        return torch.device(self.backend.device)

    def forward(self, observations: Any, masks: Any = None, *, actions: Any = None) -> Prediction:
        """Evaluate a batch of B positions. Give either `masks` or `actions`.

        Args:
            observations: [B, rows, columns, planes] The game's observations, not rescaled.
            masks: [B, all actions] Which actions are legal in each position.
            actions: [B, any] The legal actions of each position, padded with -1, such as an
                earlier result's `actions`. They take far less memory to keep than masks.
        """
        game = self.game
        architecture = self.architecture
        observations, legal = checked_inputs(game, observations, masks, actions)
        # The first columns of `wanted` are the legal actions. Later ones ask for the action values,
        # or are padding for a GPU.
        wanted = self.backend.widened(outputs_wanted(game, architecture, legal), filler=-1)
        (wanted_tensor,) = self.backend.tensors(wanted)
        policy, values, owners, _ = self.predict(observations, wanted_tensor)
        actions = wanted_tensor[:, : legal.shape[1]]
        return prediction_of(torch, game, architecture, actions, policy, values.float(), owners)

    def predict(
        self,
        observations: np.ndarray,
        legal: Tensor,
        variants: np.ndarray | None = None,
        features: bool = False,
    ) -> LayerOutputs:
        """Return the outputs of the last layers as they are, without checking the arguments.

        This method is for boardgym's trainers. `Backend.predict` describes it.
        """
        return self.backend.predict(self.layers, observations, legal, variants, features)

    def optimiser(
        self,
        learning_rate: float = 0.003,
        weight_decay: float = 0.05,
        *,
        extra: nn.Module | None = None,
    ) -> Optimiser:
        """Make the optimiser that our trainers use: Muon for hidden layers, AdamW for the rest.

        It has `zero_grad()`, `step()` and `param_groups`. To change the learning rate later, set
        "lr" in every group.

        Args:
            extra: A module of your own, whose parameters AdamW trains along with the network.
        """
        muon_gain = 1.0 if self.architecture.factory else _BUILT_IN_MUON_GAIN
        weight_decay = real("weight_decay", weight_decay, 0, 10)
        optimiser = Optimiser(self.layers, weight_decay, muon_gain, self._precision_setting, extra)
        optimiser.set_rate(real("learning_rate", learning_rate, 0, 1e30))
        return optimiser

    def frozen(self) -> FrozenNetwork:
        """Return a copy for play, which further learning does not change.

        The copy is an Agent, and can also be called as the network is. It can be pickled and
        deep-copied.
        """
        weights: dict[str, Any] = self.layers.weights()
        if not self.architecture.factory:
            # With NumPy arrays, the copy can be unpickled and played where PyTorch is missing.
            weights = {name: weight.numpy() for name, weight in weights.items()}
        placement = (self._device_setting, self._precision_setting)
        return FrozenNetwork(self.game, self.architecture, weights, placement, self._search_habits)

    def save(self, path: StrPath) -> None:
        """Write a checkpoint file.

        `Network.load` reads it, and the agents `alphazero:path=FILE` and `ppo:path=FILE` play it.
        """
        self.frozen().save(path)

    def _apply(self, function: Any, recurse: bool = True) -> Any:
        """Refuse to move or convert the weights. PyTorch calls this for `to`, `cuda` and `half`.

        The back end was chosen for the present device, and expects float32 weights.
        """
        before = next(self.parameters()).new_zeros(1)
        after = function(before)
        if after.device != before.device or after.dtype != before.dtype:
            raise BoardgymError(
                "A Network cannot be moved or converted. Make it with device= and precision=."
            )
        return super()._apply(function, recurse)


def _checked_plays_by(plays_by: str | None, action_values: bool) -> str:
    """Return the name of the head that chooses the network's moves."""
    if action_values and plays_by is None:
        raise BoardgymError(
            'With action_values, say which head chooses the moves: plays_by="q" or "logits".'
        )
    plays_by = one_of("plays_by", plays_by or "logits", HEADS_THAT_PLAY)
    if plays_by == "q" and not action_values:
        raise BoardgymError('plays_by="q" needs action_values=True.')
    return plays_by
