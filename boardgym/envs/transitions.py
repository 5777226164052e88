"""`RecordTransitions`, the wrapper that lets any learner train on every seat's moves.

The `recorder` builds transitions from the game's own observations and rewards. If other wrappers
change those, `_WrappedTransitions` applies the same changes to the transitions.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.vector import VectorEnv, VectorObservationWrapper, VectorRewardWrapper, VectorWrapper
from gymnasium.wrappers.vector import NormalizeReward, RecordEpisodeStatistics

from boardgym.envs.advantages import Critic, Rollout, RolloutBuffer, checked_keywords
from boardgym.envs.opponents import Opponent, Weights
from boardgym.envs.plies import PlyBuffer
from boardgym.envs.recorder import Recorder, Transitions
from boardgym.envs.vector import BoardGameVectorEnv
from boardgym.util.checks import BoardgymError, brief, real

# An assignment to one of these attributes goes to the environment inside.
_PASSED_ON = ("game", "num_threads", "max_episode_steps", "autoreset_mode")
# The wrappers whose changes to observations or rewards can be applied to transitions.
_CHANGING_WRAPPERS = (VectorObservationWrapper, VectorRewardWrapper, NormalizeReward)


class RecordTransitions(VectorWrapper):
    """Records each seat's own transitions, and computes advantages along them.

    `step` returns the same as it does without this wrapper.

    A transition runs from a seat's move to that seat's next turn, or to the end of the episode.
    Its observations are that seat's, and its reward is the sum of that seat's rewards in between.
    Until then, the move is "open". A `reset` in mid-game drops the open moves. Only the moves that
    are given to `step` are recorded, so an opponent's moves are not.

    These wrappers may be inside this one, and any other is refused:

    - A `VectorObservationWrapper`, such as `NormalizeObservation`. A transition's `observations`
      are those that the policy was given. Its `next_observations` go through the wrapper too,
      without changing the running mean.
    - `NormalizeReward`. Every seat's rewards are divided by its latest scale.
    - A `VectorRewardWrapper`, such as `ClipReward`. It is applied to each transition's whole
      reward.
    - `RecordEpisodeStatistics`, which changes nothing.

    A wrapper is called for the rows of several seats and environments at once, so it must treat
    every row alike.

    Args:
        env: The result of `gymnasium.make_vec`. It may be inside wrappers of observations and
            rewards, which then apply to the transitions too. Keep `RecordTransitions` outermost.
    """

    def __init__(self, env: VectorEnv) -> None:
        bare, wrappers = _unwrap(env)
        super().__init__(env)
        self._bare = bare
        self._recorder = bare.start_recording()
        self._wrapped = _WrappedTransitions(env, wrappers, self._recorder) if wrappers else None
        self._rollout = RolloutBuffer(self._recorder)
        self._has_had_values = False
        self._recorder.plies = None

    def __setattr__(self, name: str, value: Any) -> None:
        if "_bare" in vars(self) and (name in _PASSED_ON or name in self._bare.game.options):
            setattr(self._bare, name, value)
        else:
            super().__setattr__(name, value)

    @property
    def opponent(self) -> Opponent:
        """The opponent of the environment inside. Setting it calls `set_opponent`."""
        return self._bare.opponent

    @opponent.setter
    def opponent(self, opponent: Opponent) -> None:
        self.set_opponent(opponent)

    def set_opponent(self, opponent: Opponent, weights: Weights = None) -> None:
        """Change the opponent of all environments, each from its next episode on."""
        self._bare.set_opponent(opponent, weights)

    def reset(
        self, *, seed: Any = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        observations, info = self.env.reset(seed=seed, options=options)
        if self._wrapped is not None:
            self._wrapped.after_reset(observations)
        return observations, info

    def step(
        self, actions: Any, values: Any = None, **extras: Any
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        """Step as usual. Moves that come with `values` are kept until `advantages` is called.

        Args:
            values: [num_envs] The critic's value of each observation, for the seat that moves.
                Or [num_envs, players], with every player's value and the mover's first.
            extras: Arrays or tensors with a row for each environment, such as `log_probs`.
        """
        given = {}
        plies = self._plies_for(values)
        if plies is not None:
            shape = self.num_envs, self._bare.game.num_players
            plies.expect(checked_keywords(values, extras, shape))
        else:
            given = self._rollout.checked(values, extras)
        result = self.env.step(actions)
        if self._wrapped is not None:
            self._wrapped.after_step(result[0])
        self._rollout.add_step(given, self.transitions())
        return result

    def _plies_for(self, values: Any) -> PlyBuffer | None:
        """Return the buffer for moves with a value for every player, or None if there is none.

        The shape of the first `values` that any step is given decides whether there is one.
        """
        players = self._bare.game.num_players
        is_first = values is not None and not self._has_had_values
        if is_first and getattr(values, "shape", None) == (self.num_envs, players):
            if self._wrapped is not None:
                raise BoardgymError(
                    "A value for every player needs the game's own observations and rewards. "
                    "Leave out the other wrappers, or give only the mover's value."
                )
            self._recorder.plies = PlyBuffer(self._recorder, players)
        self._has_had_values |= values is not None
        return self._recorder.plies

    def transitions(self) -> Transitions:
        """Return the transitions that the latest step completed, by environment and then seat."""
        if self._wrapped is not None:
            return self._wrapped.completed
        return self._recorder.completed

    def advantages(self, critic: Critic, gamma: float = 1.0, gae_lambda: float = 0.95) -> Rollout:
        """Return the moves completed since the last call, with GAE along each seat's own moves.

        A move that is still open is kept for the next call, with its value and extras.

        If the steps had a value for every player, all moves are returned at once, and the returns
        are backed up through every player's moves. The critic must then give a value for every
        player too.

        Args:
            critic: A function `critic(observations, masks) -> values`, which is given NumPy arrays.
                It is called once, for the positions where the rollout or an episode was cut short.
            gamma: The discount from one of a seat's moves to its next.
        """
        if not callable(critic):
            raise BoardgymError(
                f"critic must be a function of observations and masks, not {brief(critic)}."
            )
        gamma = real("gamma", gamma, 0, 1)
        gae_lambda = real("gae_lambda", gae_lambda, 0, 1)
        buffer = self._rollout if self._recorder.plies is None else self._recorder.plies
        return buffer.take(critic, gamma, gae_lambda)


def _unwrap(env: Any) -> tuple[BoardGameVectorEnv, list[Any]]:
    """Return our environment and the wrappers that change its output, innermost first."""
    wrappers: list[Any] = []
    while isinstance(env, VectorWrapper):
        wrappers.insert(0, env)
        env = env.env
    if not isinstance(env, BoardGameVectorEnv):
        raise BoardgymError(
            f"RecordTransitions needs boardgym's own vector environment, not {brief(env)}. "
            "Make it with gymnasium.make_vec(id, num_envs), with no vectorization_mode."
        )
    for wrapper in wrappers:
        name = type(wrapper).__name__
        if not isinstance(wrapper, (*_CHANGING_WRAPPERS, RecordEpisodeStatistics)):
            raise BoardgymError(
                f"RecordTransitions cannot tell what {name} does to the other seats' moves. Make "
                "it a VectorObservationWrapper or a VectorRewardWrapper, or leave it out."
            )
        if not isinstance(wrapper.single_observation_space, (spaces.Box, spaces.MultiBinary)):
            raise BoardgymError(
                f"A transition's observation is one array, and {name} gives "
                f"{brief(wrapper.single_observation_space)}. Convert the arrays in your network."
            )
    return env, [wrapper for wrapper in wrappers if isinstance(wrapper, _CHANGING_WRAPPERS)]


class _WrappedTransitions:
    """Applies wrappers of observations and rewards to a recorder's transitions.

    A transition's first observation is stored as the policy was given it. Applying the wrappers
    again would give another result, because their running statistics change while a move is open.

    Attributes:
        completed: The transitions that the latest step completed, with the wrappers applied.
    """

    def __init__(self, env: VectorEnv, wrappers: list[Any], recorder: Recorder) -> None:
        self._wrappers = wrappers
        self._recorder = recorder
        self._space = env.single_observation_space
        self._num_envs = env.num_envs
        # [envs, seats, ...] What each seat's policy was given at its latest turn.
        self._seen = self._wrap_every_seat(recorder.latest_observations())
        self.completed = self._wrap_transitions(recorder.completed)

    def after_reset(self, observations: np.ndarray) -> None:
        self._seen[np.arange(self._num_envs), self._recorder.to_play] = observations

    def after_step(self, observations: np.ndarray) -> None:
        self.completed = self._wrap_transitions(self._recorder.completed)
        self.after_reset(observations)

    def _wrap_every_seat(self, by_seat: np.ndarray) -> np.ndarray:
        rows = self._wrap_observations(by_seat.reshape(-1, *by_seat.shape[2:]))
        return rows.reshape(*by_seat.shape[:2], *rows.shape[1:])

    def _wrap_transitions(self, raw: Transitions) -> Transitions:
        return raw._replace(
            observations=self._seen[raw.env, raw.seat],
            next_observations=self._wrap_observations(raw.next_observations),
            rewards=self._wrap_rewards(raw.rewards),
        )

    def _wrap_observations(self, rows: np.ndarray) -> np.ndarray:
        if not len(rows):
            return np.empty((0, *(self._space.shape or ())), self._space.dtype)
        for wrapper in self._wrappers:
            if isinstance(wrapper, VectorObservationWrapper):
                with _statistics_frozen(wrapper):
                    rows = self._in_batches(wrapper.observations, rows)
        return rows.astype(self._space.dtype, copy=False)

    def _wrap_rewards(self, rewards: np.ndarray) -> np.ndarray:
        if not len(rewards):
            return rewards
        for wrapper in self._wrappers:
            if isinstance(wrapper, NormalizeReward):
                rewards = rewards / np.sqrt(wrapper.return_rms.var + wrapper.epsilon)
            elif isinstance(wrapper, VectorRewardWrapper):
                rewards = self._in_batches(wrapper.rewards, rewards)
        return rewards

    def _in_batches(self, function: Callable[[Any], Any], rows: np.ndarray) -> np.ndarray:
        """Apply a wrapper's function to any number of rows.

        A wrapper expects exactly one row for each environment, and may write to its argument. So
        it is given copies, and the last batch is filled up by repeating the last row.
        """
        parts = []
        for start in range(0, len(rows), self._num_envs):
            batch = rows.take(range(start, start + self._num_envs), axis=0, mode="clip")
            parts.append(np.array(function(batch)))
        return np.concatenate(parts)[: len(rows)]


@contextmanager
def _statistics_frozen(wrapper: Any) -> Iterator[None]:
    """Keep `NormalizeObservation` from counting observations a second time."""
    updates = getattr(wrapper, "update_running_mean", False)
    if updates:
        wrapper.update_running_mean = False
    try:
        yield
    finally:
        if updates:
            wrapper.update_running_mean = True
