"""The wrapper that lets any learner train on every seat's moves."""

from typing import Any

import numpy as np
from gymnasium.vector import VectorEnv, VectorWrapper
from gymnasium.wrappers.vector import RecordEpisodeStatistics

from boardgym.envs.advantages import Critic, Rollout, RolloutBuffer
from boardgym.envs.recorder import Transitions
from boardgym.envs.vector import BoardGameVectorEnv
from boardgym.util.checks import BoardgymError, brief, real


class RecordTransitions(VectorWrapper):
    """Gives each seat's own transitions, and advantages along them. Steps are unchanged.

    A transition runs from one seat's move to that seat's next turn, or the end, in its own view,
    with every reward that it got in between. Only moves given to `step` have one, and a `reset`
    in mid-game drops those that are still open.

    Args:
        env: What `gymnasium.make_vec` returns, bare or in `RecordEpisodeStatistics`.
    """

    def __init__(self, env: VectorEnv) -> None:
        bare = env.env if isinstance(env, RecordEpisodeStatistics) else env
        if not isinstance(bare, BoardGameVectorEnv):
            raise BoardgymError(
                f"RecordTransitions needs boardgym's own vector environment, not {brief(env)}. "
                "Make it with gymnasium.make_vec(id, num_envs), with no vectorization_mode, and "
                "put other wrappers outside: transitions would not show what they change."
            )
        super().__init__(env)
        self._recorder = bare.start_recording()
        self._rollout = RolloutBuffer(self._recorder)

    def step(
        self, actions: Any, values: Any = None, **extras: Any
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        """Step as usual. Moves that come with `values` are kept until `advantages` is called.

        Args:
            values: [num_envs] The critic's value of each observation, for the seat that moves.
            extras: Arrays or tensors with a row for each environment, such as `log_probs`.
        """
        given = self._rollout.checked(values, extras)
        result = self.env.step(actions)
        self._rollout.add_step(given)
        return result

    def transitions(self) -> Transitions:
        """Those that the latest step completed, by environment and then by seat."""
        return self._recorder.completed

    def advantages(self, critic: Critic, gamma: float = 1.0, gae_lambda: float = 0.95) -> Rollout:
        """The moves completed since the last call, with GAE along each seat's own moves.

        A move that is still open waits for the next call, with its value and extras.

        Args:
            critic: `critic(observations, masks) -> values`, given NumPy arrays. It is called once,
                for the next observations at which the rollout or an episode was cut short.
            gamma: The discount from one of a seat's moves to its next.
        """
        if not callable(critic):
            raise BoardgymError(
                f"critic must be a function of observations and masks, not {brief(critic)}."
            )
        gamma, gae_lambda = real("gamma", gamma, 0, 1), real("gae_lambda", gae_lambda, 0, 1)
        return self._rollout.take(critic, gamma, gae_lambda)
