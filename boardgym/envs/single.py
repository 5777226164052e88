"""The Gymnasium environment, which is a batch of one episode."""

from functools import cached_property
from typing import Any, NamedTuple

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded

from boardgym.envs.assignment import FixedGame, FixedOption, forward_options
from boardgym.envs.batch import OPTIONS, EnvBatch, spaces_of
from boardgym.envs.opponents import Opponent, Weights
from boardgym.envs.options import RENDER_MODES, checked_render_mode, game_for, warn_of_ignored_mask
from boardgym.envs.starts import checked_options, checked_start
from boardgym.envs.stepping import RESET, Report
from boardgym.games import State
from boardgym.games.game import checked_action
from boardgym.games.registry import GameLike
from boardgym.render.viewer import Viewer


class _Scratch(NamedTuple):
    """The arrays that every step reuses.

    Copying the three arrays that a step returns is quicker than making a new report of eight.
    """

    commands: np.ndarray  # [1]
    report: Report
    # These three are views of the report's only row.
    observation: np.ndarray
    mask: np.ndarray
    rewards: np.ndarray


class BoardGameEnv(FixedGame, gymnasium.Env[np.ndarray, Any]):
    """One learner plays against an opponent. A step lasts until its next turn or the game's end.

    Once the environment is made, only its opponent can be changed. Assigning to any other option
    raises a `BoardgymError`.

    The seed of `reset` decides the seat, the choice of opponent and the opponent's moves. You can
    also seed them by assigning a generator to `np_random`.

    `reset(options={"state": state})` starts from a copy of that state. No random `opening_moves`
    are then added, and shaped rewards pay only for the moves that follow.

    Args:
        game: A game, or its spec such as "Go-9x9:komi=7". Keywords that are not listed here are
            the game's options.
        opponent: An agent, an agent's spec such as "minimax:depth=2", or a list from which one is
            drawn for each episode. With None the caller plays every seat. The observation is then
            for the player to move, and the reward is for the player who has just moved.
        seat: The learner's seat. By default it is drawn each episode.
        opening_moves: Each episode starts after up to this many random moves.
        reward: "outcome", "score" or "shaped".
        on_illegal: "forfeit" or "raise".
    """

    metadata = {"render_modes": RENDER_MODES, "render_fps": 4}  # noqa: RUF012
    seat = FixedOption()
    opening_moves = FixedOption()
    reward = FixedOption()
    on_illegal = FixedOption()
    _live_state: State | None = None  # The view that `game_state` has handed out in this episode.
    _has_warned = False

    def __init__(
        self,
        game: GameLike,
        *,
        opponent: Opponent = "random",
        seat: int | None = None,
        opening_moves: int = 0,
        reward: str = "outcome",
        on_illegal: str = "forfeit",
        render_mode: str | None = None,
        **options: Any,
    ) -> None:
        self.game = game_for(game, options, OPTIONS)
        self.render_mode = checked_render_mode(render_mode)
        self.observation_space, self.action_space = spaces_of(self.game)
        self._batch = EnvBatch(self.game, 1, opponent, seat, opening_moves, reward, on_illegal)
        self._fixed = {
            "seat": seat,
            "opening_moves": opening_moves,
            "reward": reward,
            "on_illegal": on_illegal,
        }
        self._viewer = Viewer()
        self._done = False
        self.fix_game_options()
        forward_options(gymnasium.Wrapper, "env", self.game)

    def __getstate__(self) -> dict[str, Any]:
        # A copy of a view would no longer follow its array, so the views are made again instead.
        views = ("_scratch", "_live_state")
        return {key: value for key, value in vars(self).items() if key not in views}

    @cached_property
    def _scratch(self) -> _Scratch:
        report = self._batch.new_report()
        views = report.observations[0], report.masks[0], report.rewards[0]
        return _Scratch(np.zeros(1, np.int64), report, *views)

    @property
    def np_random(self) -> np.random.Generator:
        """The random generator. Setting it seeds the draws of seats, opponents and their moves."""
        return super().np_random

    @np_random.setter
    def np_random(self, generator: np.random.Generator) -> None:
        self._batch.seed_from(0, generator)
        self._np_random = generator
        self._np_random_seed = -1  # Gymnasium's value for an unknown seed.

    @property
    def game_state(self) -> State:
        """The live position. After a reset it is a new object, and the old one keeps its game."""
        self._batch.require_game()
        if self._live_state is None:
            self._live_state = self._batch.state(0)
        return self._live_state

    @property
    def opponent(self) -> Opponent:
        """The opponent, or list of opponents, for the next episode. See `set_opponent`."""
        return self._batch.opponents()[0]

    @opponent.setter
    def opponent(self, opponent: Opponent) -> None:
        self.set_opponent(opponent)

    def set_opponent(self, opponent: Opponent, weights: Weights = None) -> None:
        """Change the opponent, from the next episode on.

        If this raises an error, nothing has changed. A spec is loaded again at each call. An agent
        object is used as it is, unless it has a method `reset` and must play several seats or games
        at once. It is then copied, and another call brings the copies up to date.

        The usual ways to set an attribute work too:

        - `env.unwrapped.opponent = x`, or `env.set_wrapper_attr("opponent", x)`.
        - Gymnasium's `envs.call("set_opponent", x, weights)`, also in `SyncVectorEnv` and
          `AsyncVectorEnv`.
        - Gymnasium's `envs.set_attr("opponent", x)`. If `x` is a list, environment `i` gets `x[i]`,
          and no opponent is drawn from the list.
        - Stable-Baselines3's `envs.env_method("set_opponent", x, weights)` and
          `envs.set_attr("opponent", x)`. Both take `indices`.

        The wrappers of those two libraries, and `RecordTransitions`, pass an assignment to
        `opponent` on to the environment inside. A wrapper class of your own does not. If yours is
        the outermost wrapper, use `set_wrapper_attr` or `env_method`.

        Args:
            opponent: A spec, an agent, a list to draw from, or None to play every seat.
            weights: The relative chance of drawing each opponent. By default all are equal.
        """
        self._batch.set_opponents({0: opponent}, weights)

    def action_masks(self) -> np.ndarray:
        """Return a bool for each action, which says whether the action is legal."""
        mask = self.game_state.action_mask()
        return np.zeros_like(mask) if self._done else mask

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """Start an episode. With `options={"state": state}`, it starts from a copy of `state`."""
        batch = self._batch
        scratch = self._scratch
        start = checked_options(options).get("state")
        if start is not None:
            start = checked_start(self.game, start)
        if seed is not None:
            super().reset(seed=seed)
            batch.seed(0, seed)
        old_state = self._live_state
        if old_state is not None:
            # The caller may still hold the old game, whose arrays are about to be overwritten.
            old_state.words = old_state.words.copy()
            old_state.log = old_state.log.copy()
            self._live_state = None
        if start is None:
            scratch.commands[0] = RESET
            batch.run(scratch.commands, scratch.report)
        else:
            batch.reset(np.ones(1, np.bool_), {0: start}, scratch.report)
        return scratch.observation.copy(), self._after_run(scratch)

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        self._batch.require_game()
        if self._done:
            raise ResetNeeded("The game is over. Call reset() to start another.")
        scratch = self._scratch
        scratch.commands[0] = checked_action(self.game, action)
        self._batch.run(scratch.commands, scratch.report)
        info = self._after_run(scratch)
        if info["illegal_action"] and not self._has_warned:
            self._has_warned = True
            warn_of_ignored_mask()
        return scratch.observation.copy(), scratch.report.reward.item(), self._done, False, info

    def _after_run(self, scratch: _Scratch) -> dict[str, Any]:
        """Note whether the game is over, show it if asked to, and return the info."""
        report = scratch.report
        self._done = report.terminated.item()
        if self.render_mode == "human":
            self.render()
        return {
            "action_mask": scratch.mask.copy(),
            "seat": report.seats.item(),
            "rewards": scratch.rewards.copy(),
            "illegal_action": report.illegal.item(),
            "opponent": report.opponents.item(),
        }

    def render(self) -> Any:
        return self._viewer.render(self.game_state, self.render_mode, self.metadata["render_fps"])

    def close(self) -> None:
        self._batch.close()
        self._viewer.close()
