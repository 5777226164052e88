"""Playing a model that was trained with Stable-Baselines3 itself, such as a MaskablePPO or a DQN.

A model that cannot play correctly is refused with the cause. The usual cause is a wrapper that
changed the observations in training, which an agent cannot repeat.
"""

import io
import math
import os
import pickle
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.save_util import load_from_zip_file
from stable_baselines3.common.vec_env import VecNormalize

from boardgym.games import Game
from boardgym.util.checks import BoardgymError, brief
from boardgym.util.files import MEGABYTE, StrPath, read_bytes
from boardgym_agents.backends.choice import pick_device
from boardgym_agents.backends.gpu import on_device
from boardgym_agents.backends.pytorch import ModuleEvaluator
from boardgym_agents.search import Evaluator

_OR_WRAP_IT = "or wrap the model in an agent of your own whose act(state) prepares its input."


class _Normalisation(NamedTuple):
    """The rescaling that a VecNormalize applies to observations."""

    # The wrapper's running mean and variance. This is no copy, so it follows further training.
    running: Any
    epsilon: float
    clip: float

    def apply(self, observations: np.ndarray) -> np.ndarray:
        scaled = (observations - self.running.mean) / np.sqrt(self.running.var + self.epsilon)
        return scaled.clip(-self.clip, self.clip)


class Sb3Policy(torch.nn.Module):
    """A Stable-Baselines3 policy, called as `logits, values = module(observations, masks)`.

    It holds only the policy and not the whole model, so that it can be pickled without the model's
    environments and buffers. `name` is what error messages call the model.
    """

    def __init__(self, name: str, policy: Any, normalisation: _Normalisation | None) -> None:
        super().__init__()
        self.name = name
        self.policy = policy
        self.normalisation = normalisation
        self.training = False  # Calling `eval()` would change the mode of the user's policy too.

    def __getstate__(self) -> dict[str, Any]:
        # After `learn`, a policy keeps its last action distribution, which is part of autograd's
        # graph and cannot be copied. It is safe to drop, because every call makes a new one.
        if hasattr(self.policy, "action_dist"):
            self.policy.action_dist.distribution = None
        return super().__getstate__()

    def evaluator_for(self, game: Game) -> Evaluator:
        """Return the policy as an evaluator, after checking that it was trained on this game."""
        self._check_game(game, self.policy.observation_space.shape, self.policy.action_space.n)
        self._players = game.num_players
        return ModuleEvaluator(game, self, name=self.name)

    def forward(self, observations: torch.Tensor, masks: torch.Tensor) -> tuple[Any, Any]:
        """Return the logits, or a DQN's Q-values. The values are zeros: the agent needs none."""
        inputs = observations.reshape(-1, *self.policy.observation_space.shape)
        if self.normalisation:  # This is computed in NumPy's float64, as it was in training.
            inputs = inputs.new_tensor(self.normalisation.apply(inputs.cpu().numpy()))
        if hasattr(self.policy, "q_net"):
            logits = self.policy.q_net(inputs)
        else:
            logits = self.policy.get_distribution(inputs).distribution.logits
        return logits, np.zeros((len(inputs), self._players))

    def _check_game(self, game: Game, shape: tuple[int, ...], actions: int) -> None:
        """Refuse a game that does not have the policy's observation `shape` and `actions`."""
        trained_on = f"{self.name} was trained on observations of shape {shape}"
        if actions != game.num_actions:
            raise BoardgymError(
                f"{trained_on} and {actions:,} actions, but {game.name} has "
                f"{game.observation_shape} and {game.num_actions:,}. Name the game that the model "
                "was trained on."
            )
        flattened = (math.prod(game.observation_shape),)
        if shape not in (game.observation_shape, flattened):
            cause, remedy = _explain_shape(game, shape)
            raise BoardgymError(f"{trained_on}, {cause}. {remedy}, {_OR_WRAP_IT}")


def _explain_shape(game: Game, shape: tuple[int, ...]) -> tuple[str, str]:
    """Guess which wrapper gave the game's observations this shape. Return a cause and a remedy."""
    game_shape = game.observation_shape
    rows, columns, planes = game_shape
    size = math.prod(game_shape)
    frames, remainder = divmod(math.prod(shape), size)
    stacked_shapes = {
        (frames * size,),
        (frames, size),
        (frames, rows, columns, planes),
        (rows, columns, frames * planes),
        (frames * rows, columns, planes),
    }
    if remainder == 0 and shape in stacked_shapes:
        cause = f"which are {frames} stacked frames of {game_shape}, but an agent sees one position"
        return cause, "Train it without frame stacking"
    if sorted(shape) == sorted(game_shape):
        cause = f"which is {game.name}'s {game_shape} transposed"
        return cause, "Train it without the wrapper that transposes them"
    cause = f"but those of {game.name} have the shape {game_shape}, or {(size,)} when flattened"
    return cause, "Name the game with the options it had, or train without observation wrappers"


def from_object(model: Any, statistics: Any) -> Sb3Policy:
    """Wrap the policy of a model in this process. The wrapper follows any further training."""
    if not isinstance(model, BaseAlgorithm):
        raise BoardgymError(
            f"model must be a Stable-Baselines3 model, such as MaskablePPO(...), not "
            f"{brief(model)}. For a saved one, give its .zip as path."
        )
    name = f"This {type(model).__name__} model"
    if statistics is None:
        statistics = model.get_vec_normalize_env()
    return _checked_policy(name, getattr(model, "policy", None), vars(model), statistics)


def from_file(path: StrPath, statistics: Any, device: str) -> Sb3Policy:
    """Load the policy from a .zip that `model.save` wrote. This runs code from the file."""
    content = read_bytes(Path(path).expanduser(), 2048 * MEGABYTE)
    device = pick_device(device)
    try:
        # Only the policy is built. Loading the whole model would allocate its buffers, and would
        # reseed NumPy's global generator.
        attributes, parameters, _ = load_from_zip_file(io.BytesIO(content), device="cpu")
        assert attributes is not None
        with torch.random.fork_rng([]):
            policy = attributes["policy_class"](
                attributes["observation_space"],
                attributes["action_space"],
                lambda _: 0.0,  # This is the schedule of learning rates, which play never uses.
                **attributes["policy_kwargs"],
            )
        policy.load_state_dict(parameters["policy"])
    except ImportError as error:
        raise BoardgymError(
            f"{path} needs code that cannot be imported here ({error}). Install that code, or run "
            "from the folder that holds it."
        ) from error
    except Exception as error:
        raise BoardgymError(
            f"{path} is not a model that Stable-Baselines3 saved ({error!r:.200}). Check the file."
        ) from error
    policy = on_device(device, policy.to, device).eval()
    return _checked_policy(str(path), policy, attributes, statistics)


def _checked_policy(
    name: str, policy: Any, attributes: dict[str, Any], statistics: Any
) -> Sb3Policy:
    """Wrap a policy, unless it cannot play as an agent. `attributes` are those of its model."""
    if hasattr(policy, "lstm_actor"):
        raise BoardgymError(
            f"{name} is recurrent, but an agent sees one position with no memory. Train a model "
            f"that is not recurrent, {_OR_WRAP_IT}"
        )
    scores_actions = hasattr(policy, "q_net") or hasattr(policy, "get_distribution")
    if not scores_actions or not isinstance(policy.action_space, spaces.Discrete):
        raise BoardgymError(
            f"{name} gives no logit or Q-value for each of a set of discrete actions, so illegal "
            "actions cannot be masked. Use MaskablePPO, PPO, A2C or DQN on the game's own action "
            "space."
        )
    if not isinstance(policy.observation_space, (spaces.Box, spaces.MultiBinary)):
        raise BoardgymError(
            f"{name} takes {type(policy.observation_space).__name__} observations, not the game's "
            f"array. Train it on the game's array, {_OR_WRAP_IT}"
        )
    if statistics is None:
        if _was_normalised(attributes):
            raise BoardgymError(
                f"{name} was trained on rescaled observations, as by VecNormalize, and would play "
                "different moves without their statistics. Save the statistics with "
                f"env.save('statistics.pkl') and give statistics=statistics.pkl, {_OR_WRAP_IT}"
            )
        return Sb3Policy(name, policy, None)

    normalisation = _normalisation_of(statistics)
    shape = policy.observation_space.shape
    if normalisation and np.shape(getattr(normalisation.running, "mean", ())) != shape:
        raise BoardgymError(
            f"These statistics are not for observations of shape {shape}. Name the statistics that "
            "the model was trained with."
        )
    return Sb3Policy(name, policy, normalisation)


def _was_normalised(attributes: dict[str, Any]) -> bool:
    """Guess from a model's attributes whether its observations were rescaled in training."""
    # A model keeps the last observation that it saw. A game's observations are whole numbers.
    last_observation = attributes.get("_last_obs")
    if isinstance(last_observation, np.ndarray):
        return not np.array_equal(last_observation, last_observation.round())
    # Loading a model with an environment drops `_last_obs`. Under VecNormalize, a model also keeps
    # the observation before rescaling. But a model with a replay buffer keeps that in any case.
    has_replay_buffer = "buffer_size" in attributes
    return attributes.get("_last_original_obs") is not None and not has_replay_buffer


def _normalisation_of(source: Any) -> _Normalisation | None:
    """Read a VecNormalize or its file. Return None if it does not rescale observations."""
    wrapper = source
    if isinstance(source, (str, os.PathLike)):
        content = read_bytes(Path(source).expanduser(), 256 * MEGABYTE)
        try:
            wrapper = pickle.loads(content)
        except Exception:
            wrapper = None
    if not isinstance(wrapper, VecNormalize):
        raise BoardgymError(
            f"statistics must be a VecNormalize or a file that one saved, not {brief(source)}."
        )
    if not wrapper.norm_obs:
        return None
    return _Normalisation(wrapper.obs_rms, wrapper.epsilon, wrapper.clip_obs)
