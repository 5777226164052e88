"""boardgym's vector environment, wrapped so that Stable-Baselines3 can train on it."""

import time
from typing import Any

import gymnasium
import numpy as np
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from boardgym.envs import BoardGameVectorEnv
from boardgym.envs.assignment import FixedGame, FixedOption, forward_options
from boardgym.envs.opponents import Opponent, Weights
from boardgym.envs.starts import checked_options
from boardgym.games.registry import GameLike
from boardgym.util.checks import BoardgymError

_INFO_KEYS = ("seat", "illegal_action", "opponent")


class NativeVecEnv(FixedGame, VecEnv):
    """A `BoardGameVectorEnv` with the methods of Stable-Baselines3's `VecEnv`.

    When a game ends, its info has `terminal_observation`. It also has `episode`, with the same
    entries that the library's Monitor wrapper would give.

    Attributes:
        native: The `BoardGameVectorEnv`, which steps all games in one call.
    """

    # Assigning to one of these options raises an error, since it would have no effect.
    seat = FixedOption()
    opening_moves = FixedOption()
    num_threads = FixedOption()
    reward = FixedOption()
    on_illegal = FixedOption()

    def __init__(self, game: GameLike, num_envs: int, **options: Any) -> None:
        _refuse_every_seat(options.get("opponent", "random"))
        env = BoardGameVectorEnv(game, num_envs, autoreset_mode="same_step", **options)
        self.native = env
        super().__init__(num_envs, env.single_observation_space, env.single_action_space)
        # The total reward and the number of steps of each episode that is under way.
        self._returns = np.zeros(num_envs)
        self._lengths = np.zeros(num_envs, int)
        self._started = time.time()
        self._masks: np.ndarray | None = None
        self.game = env.game
        self.fix_game_options()
        # The library's wrappers must pass such assignments on to us, and not swallow them.
        forward_options(VecEnvWrapper, "venv", env.game)

    @property
    def opponent(self) -> Opponent:
        return self.native.opponent

    @opponent.setter
    def opponent(self, opponent: Opponent) -> None:
        self.set_opponent(opponent)

    def set_opponent(self, opponent: Opponent, weights: Weights = None) -> None:
        """Change the opponent of all environments, each from its next episode on."""
        self._set_opponent_of(None, opponent, weights)

    def _set_opponent_of(
        self, indices: VecEnvIndices, opponent: Opponent, weights: Weights = None
    ) -> None:
        _refuse_every_seat(opponent)
        # Indexing a range checks the bounds, and resolves a negative index.
        chosen = [range(self.num_envs)[index] for index in self._get_indices(indices)]
        self.native._batch.set_opponents(dict.fromkeys(chosen, opponent), weights)  # noqa: SLF001

    def action_masks(self) -> np.ndarray:
        """Return the legal actions, as booleans [environments, actions]. MaskablePPO calls this."""
        return self.native.action_masks() if self._masks is None else self._masks.astype(bool)

    def reset(self) -> np.ndarray:
        states = [checked_options(options).get("state") for options in self._options]
        observations, info = self.native.reset(seed=self._seeds, options={"state": states})
        self._reset_seeds()
        self._reset_options()
        self._masks = info["action_mask"]
        self.reset_infos = _by_environment(info)
        self._returns[:] = 0
        self._lengths[:] = 0
        return observations

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, terminated, truncated, info = self.native.step(self._actions)
        dones = terminated | truncated
        self._masks = info["action_mask"]
        infos = _by_environment(info)
        self._returns += rewards
        self._lengths += 1
        for index in np.flatnonzero(dones).tolist():
            # The next game has already begun here, but the library wants the finished game's info.
            self.reset_infos[index] = infos[index]
            final_info = {key: info["final_info"][key].item(index) for key in _INFO_KEYS}
            infos[index] = final_info | {
                "terminal_observation": info["final_obs"][index],
                "TimeLimit.truncated": not terminated[index],
                "episode": {
                    "r": self._returns.item(index),
                    "l": self._lengths.item(index),
                    "t": time.time() - self._started,
                },
            }
        self._returns[dones] = 0
        self._lengths[dones] = 0
        return observations, rewards.astype(np.float32), dones, infos

    def close(self) -> None:
        self.native.close()

    def get_images(self) -> list[np.ndarray | None]:
        return list(self.native.render())

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        chosen = self._get_indices(indices)
        if attr_name in ("game_state", "opponent"):
            values = self.native.get_attr(attr_name)
            return [values[index] for index in chosen]
        owner = self if attr_name in ("observation_space", "action_space") else self.native
        return [getattr(owner, attr_name) for _ in chosen]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        """Set an attribute. Only `opponent` can differ between environments.

        Any other attribute is set for all of them, because they are really one object.
        """
        if attr_name == "opponent":
            self._set_opponent_of(indices, value)
        else:
            setattr(self.native, attr_name, value)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **options: Any
    ) -> list[Any]:
        if method_name == "set_opponent":
            self._set_opponent_of(indices, *args, **options)
            return [None for _ in self._get_indices(indices)]
        if method_name not in ("action_masks", "render"):
            raise AttributeError(
                f"Only action_masks, render and set_opponent can be called, not {method_name}."
            )
        results = self.action_masks() if method_name == "action_masks" else self.native.render()
        return [results[index] for index in self._get_indices(indices)]

    def env_is_wrapped(
        self,
        wrapper_class: type[gymnasium.Wrapper[Any, Any, Any, Any]],
        indices: VecEnvIndices = None,
    ) -> list[bool]:
        # We claim to have a Monitor. `evaluate_policy` then reads the true returns from `episode`,
        # instead of adding up rewards that a wrapper such as VecNormalize has rescaled.
        return [issubclass(Monitor, wrapper_class) for _ in self._get_indices(indices)]


def _refuse_every_seat(opponent: Opponent) -> None:
    """Refuse an `opponent` that would make the learner move for all players."""
    if opponent is None or (isinstance(opponent, str) and opponent == "self"):
        raise BoardgymError(
            f"opponent={opponent!r} does not give self-play, since Stable-Baselines3 learns for "
            "one player in each game. For self-play, leave out opponent, make the model, "
            'and call env.set_opponent(boardgym.make_agent("ppo", model=model, temperature=1)). '
            "Or use ppo.train."
        )


def _by_environment(info: dict[str, Any]) -> list[dict[str, Any]]:
    """Turn a dict of arrays into a list with a dict for each environment."""
    columns = [info[key].tolist() for key in _INFO_KEYS]
    return [dict(zip(_INFO_KEYS, row)) for row in zip(*columns)]
