"""PettingZoo's turn-based (AEC) environment, and the same game behind its parallel interface."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded
from pettingzoo import AECEnv
from pettingzoo.utils.conversions import turn_based_aec_to_parallel_wrapper

from boardgym.envs.assignment import FixedGame, FixedOption
from boardgym.envs.options import (
    COMMON_OPTIONS,
    RENDER_MODES,
    NoGameError,
    checked_render_mode,
    game_for,
    raises_on_illegal,
    warn_of_forfeit,
)
from boardgym.envs.rewards import NOBODY, RewardRule, pay, reward_rule
from boardgym.envs.starts import checked_options, checked_start
from boardgym.games import IllegalActionError, State, calls
from boardgym.games.calls import GameTable
from boardgym.games.game import checked_action
from boardgym.games.moves import play_and_log
from boardgym.games.registry import GameLike
from boardgym.jit import kernel
from boardgym.render.viewer import Viewer
from boardgym.util.checks import unknown

# What came of a move: no seat got a reward, some seat got one, or the move was illegal.
_NO_REWARD, _REWARDED, _ILLEGAL = range(3)
# The rows of an environment's `_payouts`, which has a column for each seat.
_PROGRESS_PAID, _LATEST_REWARDS = range(2)
_INT8 = np.dtype(np.int8)


class BoardGameAECEnv(FixedGame, AECEnv):
    """A game in which the agents `player_0`, `player_1` and so on take turns.

    An agent that has no legal move is not selected until the game ends.

    Args:
        game: A game, or its spec such as "Go-9x9:komi=7". Keywords that are not listed here are
            the game's options.
        reward: "outcome", "score" or "shaped".
        on_illegal: "forfeit" or "raise".
    """

    metadata: ClassVar[dict[str, Any]] = {
        "render_modes": RENDER_MODES,
        "render_fps": 4,
        "is_parallelizable": False,
    }
    opponent = FixedOption()
    reward = FixedOption()
    on_illegal = FixedOption()
    _has_warned = False

    def __init__(
        self,
        game: GameLike,
        *,
        reward: str = "outcome",
        on_illegal: str = "forfeit",
        render_mode: str | None = None,
        **options: Any,
    ) -> None:
        super().__init__()
        self.game = game_for(game, options, COMMON_OPTIONS)
        self.metadata = {**self.metadata, "name": self.game.name}  # type: ignore[misc]
        self.render_mode = checked_render_mode(render_mode)
        self._reward_rule = reward_rule(self.game, reward)
        self._raises_on_illegal = raises_on_illegal(on_illegal)
        self._fixed = {"reward": reward, "on_illegal": on_illegal}
        self._viewer = Viewer()
        self.possible_agents = [f"player_{seat}" for seat in range(self.game.num_players)]
        self._seats = {agent: seat for seat, agent in enumerate(self.possible_agents)}
        shapes = {
            "observation": self.game.observation_shape,
            "action_mask": (self.game.num_actions,),
        }
        self.observation_spaces = {
            agent: spaces.Dict(
                {key: spaces.Box(0, 1, size, np.int8) for key, size in shapes.items()}
            )
            for agent in self.possible_agents
        }
        self.action_spaces = {
            agent: spaces.Discrete(self.game.num_actions) for agent in self._seats
        }
        self.agents: list[str] = []
        self._state: State | None = None
        self._action_buffer = np.empty(self.game.num_actions, np.int32)
        self.fix_game_options()

    @property
    def game_state(self) -> State:
        """The live position."""
        if self._state is None:
            raise NoGameError("There is no game yet. Call reset() first.")
        return self._state

    @cached_property
    def state_space(self) -> spaces.Box:
        rows, columns, planes = self.game.observation_shape
        return spaces.Box(0, 1, (rows, columns, planes + self.game.num_players), np.int8)

    def state(self) -> np.ndarray:
        """Return the observation of `player_0`, followed by a plane for each player.

        The plane of the player to move is all ones, and the others are all zeros.
        """
        state = self.game_state
        planes = self.game.observation_shape[2]
        view = np.zeros(self.state_space.shape, _INT8)
        view[:, :, :planes] = state.observation(0)
        if not self._over:
            view[:, :, planes + self._seats[self.agent_selection]] = 1
        return view

    def observation_space(self, agent: str) -> spaces.Space[Any]:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Space[Any]:
        return self.action_spaces[agent]

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> None:
        """Start a game, from a copy of `options["state"]` if given. The seed has no effect."""
        # An unknown key only gives a warning, because PettingZoo's own api_test passes one.
        start = checked_options(options, only_warns=True).get("state")
        self._state = self.game.new_state() if start is None else checked_start(self.game, start)
        self.agents = self.possible_agents.copy()
        self.rewards = dict.fromkeys(self.agents, 0.0)
        self._cumulative_rewards = self.rewards.copy()
        self.terminations = dict.fromkeys(self.agents, False)
        self.truncations = self.terminations.copy()
        self.infos: dict[str, dict[str, Any]] = {a: {"illegal_action": False} for a in self.agents}
        self.agent_selection = self.possible_agents[self._state.to_play or 0]
        self._payouts = np.zeros((2, self.game.num_players))
        if start is not None:
            # Shaped rewards pay only for progress that is made after the given position.
            table = self.game.compiled.table
            _write_progress(table, self._state.words, self._payouts[_PROGRESS_PAID])
        self._over = False
        self._last_move_rewarded = False
        if self.render_mode == "human":
            self.render()

    def observe(self, agent: str) -> dict[str, np.ndarray]:
        game = self.game
        words = self.game_state.words
        if agent not in self._seats:
            raise unknown("agent", agent, self.possible_agents)
        planes = np.empty(game.observation_shape, _INT8)
        mask = np.empty(game.num_actions, _INT8)
        seat = self._seats[agent]
        _observe(game.compiled.table, words, seat, self._over, self._action_buffer, planes, mask)
        return {"observation": planes, "action_mask": mask}

    def last(self, observe: bool = True) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        if not self.agents:
            raise ResetNeeded("No game is in progress. Call reset() first.")
        # This repeats PettingZoo's `last`, because calling it would slow a whole move by a tenth.
        agent = self.agent_selection
        return (
            self.observe(agent) if observe else None,
            self._cumulative_rewards[agent],
            self.terminations[agent],
            self.truncations[agent],
            self.infos[agent],
        )

    def step(self, action: int | None) -> None:
        if not self.agents:
            raise ResetNeeded("No game is in progress. Call reset() first.")
        if self._over:
            if action is not None:
                raise ResetNeeded("The game is over. Step each agent with None, or call reset().")
            self._was_dead_step(None)
            return
        game = self.game
        state = self.game_state
        agent = self.agent_selection
        action = checked_action(game, action)
        if self._raises_on_illegal:
            state.copy().play(action)  # For an illegal action, this raises with the reason.
        mode, forfeit = self._reward_rule
        event = _step(
            game.compiled.table,
            state.words,
            state.log,
            action,
            mode,
            forfeit,
            self._payouts,
            self._action_buffer,
        )
        self._cumulative_rewards[agent] = 0.0
        # After two moves without a reward, `self.rewards` is all zeros already.
        if event != _NO_REWARD or self._last_move_rewarded:
            self.rewards = dict(zip(self.agents, self._payouts[_LATEST_REWARDS].tolist()))
            self._accumulate_rewards()
            self._last_move_rewarded = event != _NO_REWARD
        seat = state.to_play
        if seat is None or event == _ILLEGAL:
            self._over = True
            self.terminations = dict.fromkeys(self.agents, True)
            self.infos[agent] = {"illegal_action": event == _ILLEGAL}
            seat = (self._seats[agent] + 1) % game.num_players
        self.agent_selection = self.possible_agents[seat]
        if event == _ILLEGAL and not self._has_warned:
            self._has_warned = True
            warn_of_forfeit('Choose among the actions of observation["action_mask"].')
        if self.render_mode == "human":
            self.render()

    def render(self) -> np.ndarray | str | None:
        return self._viewer.render(self.game_state, self.render_mode, self.metadata["render_fps"])

    def close(self) -> None:
        self._viewer.close()


@kernel
def _observe(
    game: GameTable,
    state: np.ndarray,
    player: int,
    over: bool,
    buffer: np.ndarray,
    planes: np.ndarray,
    mask: np.ndarray,
) -> None:
    """Write a player's observation and mask. The mask is all zeros unless the player is to move."""
    calls.observe(game, state, player, planes)
    if calls.to_play(state) == player and not over:
        calls.write_mask(game, state, buffer, mask)
    else:
        calls.clear(mask)


@kernel
def _write_progress(game: GameTable, state: np.ndarray, out: np.ndarray) -> None:
    """Write each player's progress, which is what shaped rewards pay for."""
    for player in range(out.size):
        out[player] = calls.progress(game, state, player)


@kernel
def _step(
    game: GameTable,
    state: np.ndarray,
    log: np.ndarray,
    action: int,
    mode: int,
    forfeit: float,
    payouts: np.ndarray,
    buffer: np.ndarray,
) -> int:
    """Play an action if it is legal, and write the rewards to `payouts`. Return what came of it."""
    offender = NOBODY if calls.is_legal(game, state, action, buffer) else calls.to_play(state)
    if offender == NOBODY:
        play_and_log(game, state, log, action)
    rule = RewardRule(mode, forfeit)
    pay(game, state, rule, offender, payouts[_PROGRESS_PAID], payouts[_LATEST_REWARDS])
    if offender != NOBODY:
        return _ILLEGAL
    for reward in payouts[_LATEST_REWARDS]:
        if reward:
            return _REWARDED
    return _NO_REWARD


class BoardGameParallelEnv(FixedGame, turn_based_aec_to_parallel_wrapper):
    """The same game behind PettingZoo's parallel interface. A step is still one move.

    Each info names the player to move as `active_agent`. The other agents' actions are ignored.
    """

    opponent = FixedOption()
    reward = FixedOption()
    on_illegal = FixedOption()

    def __init__(self, game: GameLike, **options: Any) -> None:
        super().__init__(BoardGameAECEnv(game, **options))
        self._fixed = {name: getattr(self.aec_env, name) for name in ("reward", "on_illegal")}
        self.agents: list[str] = []
        self.game = self.aec_env.game
        self.fix_game_options()

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        observations, infos = super().reset(seed, options)
        return observations, self._with_active_agent(infos)

    def step(self, actions: dict[str, Any]) -> Any:
        if not self.agents:
            raise ResetNeeded("No game is in progress. Call reset() first.")
        mover = self.aec_env.agent_selection
        if not isinstance(actions, Mapping) or mover not in actions:
            raise IllegalActionError(f"Give a dict with an action for {mover}, who is to move.")
        *results, infos = super().step(actions)
        return (*results, self._with_active_agent(infos))

    def _with_active_agent(self, infos: dict[str, Any]) -> dict[str, Any]:
        """Return copies of the infos, with `active_agent` added.

        Without the copies, PettingZoo's wrapper would write to dicts that the caller still holds.
        """
        active = self.aec_env.agent_selection
        return {agent: {**info, "active_agent": active} for agent, info in infos.items()}
