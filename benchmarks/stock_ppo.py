"""sb3-contrib's MaskablePPO, unchanged, on PettingZoo's Connect Four, for `peers.py` to time.

PettingZoo's tutorial feeds both players' moves to the learner as one trajectory, so a loss is never
punished. Here the learner has one seat in each game, and its current policy replies from the other.
Those replies are computed in one batch, and the games run without PettingZoo's checking wrappers.
All of that is in the peer's favour.
"""

import time
from dataclasses import dataclass

import numpy as np
import pettingzoo
import torch
from gymnasium import spaces
from sb3_contrib import MaskablePPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from stable_baselines3.common.vec_env import VecEnv
from torch import nn


@dataclass(frozen=True)
class Recipe:
    """The defaults are the library's own."""

    convolutions: int = 0  # Layers of 32 channels, before the dense ones.
    dense: tuple[int, ...] = (64, 64)
    num_envs: int = 1
    n_steps: int = 2048
    batch_size: int = 64
    n_epochs: int = 10
    learning_rate: float = 3e-4
    ent_coef: float = 0.0
    decays: bool = False  # Whether the learning rate falls over the second half, as ours does.


class Convolutions(BaseFeaturesExtractor):
    def __init__(self, space, layers):
        super().__init__(space, features_dim=32 * 6 * 7)
        inputs = [2] + [32] * (layers - 1)
        pairs = [(nn.Conv2d(size, 32, 3, padding=1), nn.ReLU()) for size in inputs]
        self.layers = nn.Sequential(*(layer for pair in pairs for layer in pair), nn.Flatten())

    def forward(self, observations):
        return self.layers(observations.permute(0, 3, 1, 2))


class SelfPlayGames(VecEnv):
    """Games in which `self.policy` is the opponent. It moves first in every second game."""

    render_mode = None

    def __init__(self, count):
        self._games = [
            pettingzoo.make("aec", "classic/connect_four-v3").unwrapped for _ in range(count)
        ]
        self._started = 0
        self.policy = None
        super().__init__(count, spaces.Box(0, 1, (6, 7, 2), np.int8), spaces.Discrete(7))

    def reset(self):
        self._start(range(self.num_envs))
        return self._observe_for_learner()

    def step_async(self, actions):
        self._actions = actions

    def step_wait(self):
        rewards = np.zeros(self.num_envs, np.float32)
        ends = np.zeros(self.num_envs, bool)
        everyone = np.arange(self.num_envs)
        rewards[:], ends[:] = self._play(everyone, self._actions)
        going_on = everyone[~ends]
        if going_on.size:
            opponents_rewards, ends[going_on] = self._reply(going_on)
            rewards[going_on] = -opponents_rewards
        self._start(everyone[ends])
        return self._observe_for_learner(), rewards, ends, [{} for _ in everyone]

    def _start(self, numbers):
        opponent_begins = []
        for number in numbers:
            self._games[number].reset()
            self._started += 1
            if self._started % 2:
                opponent_begins.append(number)
        if opponent_begins:
            self._reply(opponent_begins)

    def _play(self, numbers, actions):
        """Returns the movers' rewards, and whether each game has ended."""
        rewards = []
        ends = []
        for number, action in zip(numbers, actions):
            game = self._games[number]
            mover = game.agent_selection
            game.step(int(action))
            rewards.append(game.rewards[mover])
            ends.append(game.terminations[mover])
        return np.array(rewards), np.array(ends)

    def _reply(self, numbers):
        observations, masks = self._observe(numbers)
        actions, _ = self.policy.predict(observations, action_masks=masks)
        return self._play(numbers, actions)

    def _observe(self, numbers):
        games = [self._games[number] for number in numbers]
        seen = [game.observe(game.agent_selection) for game in games]
        return [np.stack([one[key] for one in seen]) for key in ("observation", "action_mask")]

    def _observe_for_learner(self):
        observations, self._masks = self._observe(range(self.num_envs))
        return observations

    # MaskablePPO asks for the masks through these methods, and the others must merely exist.
    def env_method(self, method_name, *args, indices=None, **options):
        return self._masks

    def get_attr(self, attr_name, indices=None):
        return [None] * self.num_envs

    def set_attr(self, attr_name, value, indices=None):
        raise NotImplementedError

    def env_is_wrapped(self, wrapper_class, indices=None):
        return [False] * self.num_envs

    def close(self):
        for game in self._games:
            game.close()


class Stopwatch(BaseCallback):
    """Ends the training after so many seconds of the processor."""

    def __init__(self, seconds):
        super().__init__()
        self._seconds = seconds
        self._started = None

    @property
    def progress(self):
        if self._started is None:
            return 0.0
        return (time.process_time() - self._started) / self._seconds

    def _on_training_start(self):
        self._started = time.process_time()

    def _on_step(self):
        return self.progress < 1


def train(game, recipe, seconds, seed):
    """Train for so many seconds of the processor. Returns the agent."""
    assert game == "ConnectFour"
    torch.set_num_threads(1)
    games = SelfPlayGames(recipe.num_envs)
    stopwatch = Stopwatch(seconds)
    network = {"net_arch": list(recipe.dense)}
    if recipe.convolutions:
        network["features_extractor_class"] = Convolutions
        network["features_extractor_kwargs"] = {"layers": recipe.convolutions}
    if recipe.dense != Recipe.dense:  # The library's tanh suits only its own small layers.
        network["activation_fn"] = nn.ReLU

    def learning_rate(_):
        share = min(1.0, max(0.05, 2 * (1 - stopwatch.progress))) if recipe.decays else 1.0
        return recipe.learning_rate * share

    model = MaskablePPO(
        "MlpPolicy",
        games,
        learning_rate,
        n_steps=recipe.n_steps,
        batch_size=recipe.batch_size,
        n_epochs=recipe.n_epochs,
        ent_coef=recipe.ent_coef,
        policy_kwargs=network,
        seed=seed,
        device="cpu",
    )
    games.policy = model.policy
    model.learn(10**12, stopwatch)
    return Agent(model.policy)


class Agent:
    """The trained policy's likeliest move, as a boardgym agent."""

    def __init__(self, policy):
        self._policy = policy

    def act(self, state):
        return self.act_batch([state], [0])[0]

    def act_batch(self, states, seeds):
        # The first two planes of our observation are PettingZoo's whole observation.
        observations = np.stack([state.observation()[..., :2] for state in states])
        masks = np.stack([state.action_mask() for state in states])
        actions, _ = self._policy.predict(observations, action_masks=masks, deterministic=True)
        return actions.tolist()
