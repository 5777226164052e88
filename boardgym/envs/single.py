"""The Gymnasium environment."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded

from boardgym.envs import rewards
from boardgym.envs.batch import OPTIONS, Batch, Opponent, spaces_of
from boardgym.envs.stepping import RESET, Report
from boardgym.games import State
from boardgym.games.game import checked_action
from boardgym.games.registry import GameLike, resolve_game
from boardgym.render.viewer import Viewer


class BoardGameEnv(gymnasium.Env[np.ndarray, Any]):
    """One learner plays; a step lasts until its next turn or the end of the game.

    Args:
        game: A game or its spec. Further keywords are the game's options.
        opponent: A spec, an agent, or a list to draw from each episode. With None the caller
            plays every seat: it sees the view of the player to move, and gets the mover's reward.
        seat: The learner's seat. By default it is drawn each episode.
        opening_moves: Each episode starts after up to this many random moves.
        reward: "outcome", "score" or "shaped".
        on_illegal: "forfeit" or "raise".
    """

    metadata = {"render_modes": rewards.RENDER_MODES, "render_fps": 4}  # noqa: RUF012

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
        self.game = resolve_game(game, options, OPTIONS)
        self.render_mode = rewards.checked_render_mode(render_mode)
        self.observation_space, self.action_space = spaces_of(self.game)
        self._batch = Batch(self.game, 1, opponent, seat, opening_moves, reward, on_illegal)
        self._viewer = Viewer()
        self._done = False

    @property
    def game_state(self) -> State:
        """The live position. After a reset it is a new object, and the old one keeps its game."""
        self._batch.require_game()
        return self._batch.state(0)

    def action_masks(self) -> np.ndarray:
        """A bool for each action: whether it is legal."""
        mask = self.game_state.action_mask()
        return np.zeros_like(mask) if self._done else mask

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        super().reset(seed=seed)
        batch, episodes = self._batch, self._batch.episodes
        if seed is not None:
            batch.seed(0, seed)
        batch.episodes = episodes._replace(states=episodes.states.copy(), logs=episodes.logs.copy())
        report = self._run(RESET)
        return report.observations[0], _info(report)

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        self._batch.require_game()
        if self._done:
            raise ResetNeeded("The game is over. Call reset() to start another.")
        report = self._run(checked_action(self.game, action))
        return report.observations[0], report.reward.item(), self._done, False, _info(report)

    def _run(self, command: int) -> Report:
        report = self._batch.run(np.array([command]))
        self._done = report.terminated.item()
        if self.render_mode == "human":
            self.render()
        return report

    def render(self) -> Any:
        return self._viewer.render(self.game_state, self.render_mode, self.metadata["render_fps"])

    def close(self) -> None:
        self._batch.close()
        self._viewer.close()


def _info(report: Report) -> dict[str, Any]:
    return {
        "action_mask": report.masks[0],
        "seat": report.seats.item(),
        "rewards": report.rewards[0],
        "illegal_action": report.illegal.item(),
    }
