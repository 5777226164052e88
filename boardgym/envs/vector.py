"""The Gymnasium vector environment, which steps all its games in one call of a kernel."""

from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space

from boardgym.envs.assignment import FixedGame, FixedOption, cannot_set, forward_options, set_once
from boardgym.envs.batch import OPTIONS, EnvBatch, spaces_of
from boardgym.envs.opponents import Opponent, Weights
from boardgym.envs.options import RENDER_MODES, checked_render_mode, game_for, warn_of_ignored_mask
from boardgym.envs.recorder import Recorder
from boardgym.envs.starts import checked_options, checked_starts
from boardgym.envs.stepping import RESET, Report, to_commands
from boardgym.games import IllegalActionError, State
from boardgym.games.game import checked_action
from boardgym.games.registry import GameLike
from boardgym.render.viewer import Viewer
from boardgym.util.checks import BoardgymError, unknown, whole
from boardgym.util.threads import thread_count

_OPTIONS = (*OPTIONS, "autoreset_mode", "num_threads", "max_episode_steps")
# `call` gives the same value of these attributes for every environment.
_SHARED = ("game", "metadata", "render_mode", "spec", "max_episode_steps")


class BoardGameVectorEnv(FixedGame, VectorEnv[np.ndarray, Any, np.ndarray]):
    """Steps many games at once, with the same results as `SyncVectorEnv` over `BoardGameEnv`.

    A finished game's mask is all zeros. Under next-step autoreset the policy sees that mask, and
    its action is ignored. Masking the logits with -inf then gives NaN. So mask with a large finite
    number, or use `autoreset_mode="same_step"`.

    It takes the options of `BoardGameEnv`, and also the following.

    Args:
        autoreset_mode: An `AutoresetMode`, or "next_step", "same_step" or "disabled".
        num_threads: How many threads share the work of a step. None uses every core.
        max_episode_steps: Truncate an episode after this many steps, as `TimeLimit` does.
    """

    metadata = {"render_modes": RENDER_MODES, "render_fps": 4}  # noqa: RUF012
    seat = FixedOption()
    opening_moves = FixedOption()
    num_threads = FixedOption()
    reward = FixedOption()
    on_illegal = FixedOption()
    num_envs: int = set_once("num_envs")
    autoreset_mode: AutoresetMode = set_once("autoreset_mode")
    max_episode_steps: int | None = None
    _has_warned = False
    _recorder: Recorder | None = None

    def __init__(
        self,
        game: GameLike,
        num_envs: int = 1,
        *,
        opponent: Opponent = "random",
        seat: int | None = None,
        opening_moves: int = 0,
        reward: str = "outcome",
        on_illegal: str = "forfeit",
        render_mode: str | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        num_threads: int | None = 1,
        max_episode_steps: int | None = None,
        **options: Any,
    ) -> None:
        self.game = game_for(game, options, _OPTIONS)
        self.num_envs = whole("num_envs", num_envs, 1)
        self.render_mode = checked_render_mode(render_mode)
        self.autoreset_mode = _autoreset_mode(autoreset_mode)
        self.metadata = {**self.metadata, "autoreset_mode": self.autoreset_mode}
        if max_episode_steps not in (None, -1):  # Both mean no limit to Gymnasium.
            self.max_episode_steps = whole("max_episode_steps", max_episode_steps, 1)
        threads = thread_count("num_threads", num_threads)
        self._batch = EnvBatch(
            self.game, self.num_envs, opponent, seat, opening_moves, reward, on_illegal, threads
        )
        self.single_observation_space, self.single_action_space = spaces_of(self.game)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._fixed = {
            "seat": seat,
            "opening_moves": opening_moves,
            "reward": reward,
            "on_illegal": on_illegal,
            "num_threads": num_threads,
        }
        self._viewer = Viewer()
        self.fix_game_options()
        forward_options(VectorWrapper, "env", self.game)

    @cached_property
    def _lengths(self) -> np.ndarray:
        """The steps of each episode so far. They are counted only under `max_episode_steps`."""
        return np.zeros(self.num_envs, np.int64)

    @cached_property
    def _attributes(self) -> dict[str, list[Any]]:
        """The attributes of `get_attr` and `set_attr` that have a value for each environment."""
        return {name: [None] * self.num_envs for name in ("np_random", "np_random_seed")}

    @property
    def np_random(self) -> np.random.Generator:
        """The random generator. Setting it seeds one environment after another from it."""
        return super().np_random

    @np_random.setter
    def np_random(self, generator: np.random.Generator) -> None:
        self.set_attr("np_random", [generator] * self.num_envs)
        self._np_random = generator
        self._np_random_seed = -1  # Gymnasium's value for an unknown seed.

    @property
    def game_states(self) -> list[State]:
        """A copy of each environment's position."""
        self._batch.require_game()
        return [self._batch.state(index).copy() for index in range(self.num_envs)]

    @property
    def opponent(self) -> Opponent:
        """The opponent, or list of opponents, for the next episodes. See `set_opponent`."""
        first, *others = self._batch.opponents()
        if any(other is not first for other in others):
            raise AttributeError(
                'The environments have different opponents. Use get_attr("opponent").'
            )
        return first

    @opponent.setter
    def opponent(self, opponent: Opponent) -> None:
        self.set_opponent(opponent)

    def set_opponent(self, opponent: Opponent, weights: Weights = None) -> None:
        """Change the opponent of all environments, each from its next episode on.

        Args:
            opponent: A spec, an agent, a list to draw from, or None to play every seat.
            weights: The relative chance of drawing each opponent. By default all are equal.
        """
        self._batch.set_opponents(dict.fromkeys(range(self.num_envs), opponent), weights)

    def start_recording(self) -> Recorder:
        """Start recording every seat's moves for `RecordTransitions`, and return the recorder."""
        if self._recorder is None:
            self._recorder = Recorder(self.game, self.num_envs)
            with suppress(ResetNeeded):  # Before the first reset there is nothing to record.
                self._batch.require_game()
                self._recorder.after_reset(np.ones(self.num_envs, np.bool_), self._batch.look())
        return self._recorder

    def moves_played(self) -> int:
        """Return how many moves all players have made in all environments so far."""
        return self._batch.moves_played()

    def action_masks(self) -> np.ndarray:
        """Return [num_envs, num_actions] bools, which say whether each action is legal."""
        self._batch.require_game()
        return self._batch.look().masks.view(np.bool_)

    def call(self, name: str, *args: Any, **kwargs: Any) -> tuple[Any, ...]:
        """Return each environment's value of an attribute, or its result if it is a function."""
        if name in ("action_masks", "render"):
            return tuple(getattr(self, name)(*args, **kwargs))
        if name == "set_opponent":
            self.set_opponent(*args, **kwargs)
            return (None,) * self.num_envs
        if name == "opponent":
            return tuple(self._batch.opponents())
        if name == "game_state":
            return tuple(self.game_states)
        if name in ("observation_space", "action_space"):
            return (getattr(self, f"single_{name}"),) * self.num_envs
        if name in _SHARED:
            return (getattr(self, name),) * self.num_envs
        if name in ("np_random", "np_random_seed"):
            self._make_generators()
        if name not in self._attributes:
            spaces = ("observation_space", "action_space")
            methods = ("action_masks", "render", "set_opponent")
            known = (*methods, "game_state", "opponent", *spaces, *_SHARED, *self._attributes)
            raise AttributeError(*unknown("attribute", name, known).args)
        values = self._attributes[name]
        return tuple(value(*args, **kwargs) if callable(value) else value for value in values)

    def _make_generators(self) -> None:
        """Give each environment an `np_random`. Steps do not use it, so it is made on demand."""
        generators = self._attributes["np_random"]
        seeds = self._attributes["np_random_seed"]
        for index, seed in enumerate(seeds):
            if generators[index] is None:
                generators[index], seeds[index] = seeding.np_random(seed)

    def get_attr(self, name: str) -> tuple[Any, ...]:
        """Return each environment's value of an attribute, as `call` does."""
        return self.call(name)

    def set_attr(self, name: str, values: Any) -> None:
        """Set `opponent`, `np_random` or an attribute of your own.

        `values` is one value for all environments, or a list with a value for each.
        """
        if not isinstance(values, (list, tuple)):
            values = [values] * self.num_envs
        if len(values) != self.num_envs:
            hint = " To draw from a list, call set_opponent()." if name == "opponent" else ""
            raise BoardgymError(f"Give one value, or a list of {self.num_envs}.{hint}")
        if name == "opponent":
            self._batch.set_opponents(dict(enumerate(values)))
            return
        if name == "np_random":
            for index, generator in enumerate(values):
                self._batch.seed_from(index, generator)
            self._attributes["np_random_seed"] = [None if value is None else -1 for value in values]
        elif name in (*_OPTIONS, *self.game.options, "game_state", *dir(self)):
            raise cannot_set(name)
        self._attributes[name] = list(values)

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """Start new episodes.

        Args:
            seed: A list with a seed for each environment, or one number. Environment i then gets
                `seed + i`.
            options: "reset_mask" has a bool for each environment, and resets only those where it
                is true. "state" is one position for all environments to start from, or a list
                with a position or None for each.
        """
        given = checked_options(options, ("state", "reset_mask"))
        starts = checked_starts(self.game, given.get("state"), self.num_envs)
        seeds: Sequence[int | None] = [None] * self.num_envs
        if isinstance(seed, (Sequence, np.ndarray)):
            seeds = seed
        elif seed is not None:
            super().reset(seed=whole("seed", seed))
            seeds = range(seed, seed + self.num_envs)
        chosen = np.asarray(given.get("reset_mask", np.ones(self.num_envs, np.bool_)))
        if len(seeds) != self.num_envs or chosen.shape != (self.num_envs,) or chosen.dtype != bool:
            raise BoardgymError(f"Give {self.num_envs} seeds, and as many bools in reset_mask.")
        if chosen.all():
            report = self._batch.new_report()
        else:
            self._batch.require_game()
            report = self._batch.look()
        for index, env_seed in enumerate(seeds):
            if env_seed is not None and chosen[index]:
                self._batch.seed(index, env_seed)
                self._attributes["np_random"][index] = None
                self._attributes["np_random_seed"][index] = int(env_seed)
        self._restart(chosen, starts, report)
        return report.observations, _info(report, chosen)

    def step(
        self, actions: Any
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        self._batch.require_game()
        done = self._batch.episodes.done | self._truncated()
        if self.autoreset_mode is AutoresetMode.DISABLED and done.any():
            raise ResetNeeded(
                f"The game in environment {done.argmax()} is over. Call reset() with a reset_mask."
            )
        commands = self._commands(actions, done)
        report = self._batch.new_report()
        self._batch.run(commands, report)
        self._show()
        if self.max_episode_steps is not None:
            self._lengths[:] = np.where(done, 0, self._lengths + 1)
        reward = report.reward
        terminated = report.terminated
        truncated = self._truncated()
        if self._recorder is not None:
            self._recorder.after_step(commands, report, truncated, self._batch.episodes.states)
        is_first_forfeit = not self._has_warned and np.count_nonzero(report.illegal) > 0
        final = {}
        if self.autoreset_mode is AutoresetMode.SAME_STEP:
            ended = terminated | truncated
            if ended.any():
                # The restart overwrites the report's rows for the games that ended.
                reward = reward.copy()
                terminated = terminated.copy()
                final = _final_info(report, ended)
                self._restart(ended, {}, report)
        if is_first_forfeit:
            self._has_warned = True
            warn_of_ignored_mask()
        info = _info(report, np.ones(self.num_envs, np.bool_)) | final
        return report.observations, reward, terminated, truncated, info

    def _truncated(self) -> np.ndarray:
        if self.max_episode_steps is None:
            return np.zeros(self.num_envs, np.bool_)
        return self._lengths >= self.max_episode_steps

    def _commands(self, actions: Any, done: np.ndarray) -> np.ndarray:
        """Check the actions, and return the kernel's commands. A finished game gets RESET."""
        # A list becomes an array of objects, so that NumPy does not turn True into 1 or 2 into 2.0.
        given = np.asarray(actions, object if isinstance(actions, (list, tuple)) else None)
        if given.shape != done.shape:
            raise IllegalActionError(
                f"Give one action per environment: shape {done.shape}, not {given.shape}."
            )
        commands = np.empty(self.num_envs, np.int64)
        if given.dtype.kind in "iu":
            are_in_range = to_commands(
                given.astype(np.int64), done, self.game.num_actions, commands
            )
            if are_in_range:
                return commands
        # This slow path accepts other types, and names the environment whose action is at fault.
        commands[:] = RESET
        for index in np.flatnonzero(~done):
            try:
                commands[index] = checked_action(self.game, given.item(index))
            except IllegalActionError as error:
                raise IllegalActionError(f"In environment {index}: {error}") from None
        return commands

    def _restart(self, chosen: np.ndarray, starts: dict[int, State], report: Report) -> None:
        self._batch.reset(chosen, starts, report)
        if self._recorder is not None:
            self._recorder.after_reset(chosen, report)
        if self.max_episode_steps is not None:
            self._lengths[chosen] = 0
        self._show()

    def _show(self) -> None:
        if self.render_mode == "human":
            self.render()

    def render(self) -> Any:
        """Return a frame for each environment. In "human" mode the window shows the first game."""
        self._batch.require_game()
        count = 1 if self.render_mode in ("human", None) else self.num_envs
        frames = [
            self._viewer.render(self._batch.state(i), self.render_mode, self.metadata["render_fps"])
            for i in range(count)
        ]
        return tuple(frames * (self.num_envs // count))

    def close_extras(self, **options: Any) -> None:
        self._batch.close()
        self._viewer.close()


def _autoreset_mode(mode: AutoresetMode | str) -> AutoresetMode:
    """Return the `AutoresetMode` with this name, whatever its case, hyphens and underscores."""
    spelling = str(getattr(mode, "value", mode)).replace("_", "").replace("-", "").lower()
    for known in AutoresetMode:
        if spelling == known.value.lower():
            return known
    raise unknown("autoreset_mode", mode, [known.name.lower() for known in AutoresetMode])


def _info(report: Report, present: np.ndarray) -> dict[str, Any]:
    """Return the info for the environments where `present` is true. Other rows are zeros.

    As Gymnasium requires, each key has a mask `_key` that says which environments have it.
    """
    info = {
        "action_mask": report.masks,
        "seat": report.seats,
        "rewards": report.rewards,
        "illegal_action": report.illegal,
        "opponent": report.opponents,
    }
    if not present.all():
        for key, values in info.items():
            info[key] = np.zeros(values.shape, values.dtype)
            info[key][present] = values[present]
    return info | {f"_{key}": present.copy() for key in info}


def _final_info(report: Report, ended: np.ndarray) -> dict[str, Any]:
    """Return the info keys that hold the last observation and info of the games that `ended`."""
    observations = np.full(len(ended), None, object)
    for index in np.flatnonzero(ended):
        observations[index] = report.observations[index].copy()
    info = _info(report, ended)
    if ended.all():  # `_info` then returns the report's own arrays, which the reset overwrites.
        info = {key: values.copy() for key, values in info.items()}
    flags = {"_final_obs": ended.copy(), "_final_info": ended.copy()}
    return {"final_obs": observations, "final_info": info, **flags}
