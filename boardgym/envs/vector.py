"""The native Gymnasium vector environment."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from boardgym.envs import rewards
from boardgym.envs.batch import OPTIONS, Batch, Opponent, spaces_of
from boardgym.envs.stepping import RESET, SKIP, Report, to_commands
from boardgym.games import IllegalActionError, State
from boardgym.games.game import checked_action
from boardgym.games.registry import GameLike, resolve_game
from boardgym.render.viewer import Viewer
from boardgym.util.checks import BoardgymError, unknown, whole
from boardgym.util.threads import thread_count


class BoardGameVectorEnv(VectorEnv[np.ndarray, Any, np.ndarray]):
    """Many games in one kernel, with the results of `SyncVectorEnv` over `BoardGameEnv`.

    It takes that environment's options, and:

    Args:
        autoreset_mode: An `AutoresetMode`, or "next_step", "same_step" or "disabled".
        num_threads: How many cores share a step; None for all.
    """

    metadata = {"render_modes": rewards.RENDER_MODES, "render_fps": 4}  # noqa: RUF012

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
        **options: Any,
    ) -> None:
        self.game = resolve_game(game, options, (*OPTIONS, "autoreset_mode", "num_threads"))
        self.num_envs = whole("num_envs", num_envs, 1)
        self.render_mode = rewards.checked_render_mode(render_mode)
        self.autoreset_mode = _autoreset_mode(autoreset_mode)
        self.metadata = {**self.metadata, "autoreset_mode": self.autoreset_mode}
        threads = thread_count("num_threads", num_threads)
        self._batch = Batch(
            self.game, self.num_envs, opponent, seat, opening_moves, reward, on_illegal, threads
        )
        self.single_observation_space, self.single_action_space = spaces_of(self.game)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._viewer = Viewer()

    @property
    def game_states(self) -> list[State]:
        """A copy of each environment's position."""
        self._batch.require_game()
        return [self._batch.state(index).copy() for index in range(self.num_envs)]

    def moves_played(self) -> int:
        """By all players of all environments, so far."""
        return self._batch.moves_played()

    def action_masks(self) -> np.ndarray:
        """[num_envs, num_actions] bools: which actions are legal."""
        self._batch.require_game()
        return self._batch.look().masks.view(np.bool_)

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """Environment i gets `seed + i`. `options={"reset_mask": bools}` resets only some."""
        seeds: Sequence[int | None] = [None] * self.num_envs
        if isinstance(seed, (Sequence, np.ndarray)):
            seeds = seed
        elif seed is not None:
            super().reset(seed=whole("seed", seed))
            seeds = range(seed, seed + self.num_envs)
        chosen = np.asarray((options or {}).get("reset_mask", np.ones(self.num_envs, np.bool_)))
        if len(seeds) != self.num_envs or chosen.shape != (self.num_envs,) or chosen.dtype != bool:
            raise BoardgymError(f"Give {self.num_envs} seeds, and as many bools in reset_mask.")
        report = None
        if not chosen.all():
            self._batch.require_game()
            report = self._batch.look()
        for index, own_seed in enumerate(seeds):
            if own_seed is not None and chosen[index]:
                self._batch.seed(index, own_seed)
        report = self._run(np.where(chosen, RESET, SKIP), report)
        return report.observations, _info(report, chosen)

    def step(
        self, actions: Any
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        self._batch.require_game()
        done = self._batch.episodes.done
        if self.autoreset_mode is AutoresetMode.DISABLED and done.any():
            raise ResetNeeded(
                f"The game in environment {done.argmax()} is over. Call reset() with a reset_mask."
            )
        report = self._run(self._commands(actions, done))
        reward, terminated, final = report.reward, report.terminated, {}
        if self.autoreset_mode is AutoresetMode.SAME_STEP and terminated.any():
            reward, terminated = reward.copy(), terminated.copy()
            final = _final_info(report, terminated)
            self._run(np.where(terminated, RESET, SKIP), report)
        info = _info(report, np.ones(self.num_envs, np.bool_)) | final
        return report.observations, reward, terminated, np.zeros(self.num_envs, np.bool_), info

    def _commands(self, actions: Any, done: np.ndarray) -> np.ndarray:
        """Check the actions. Those of finished games are ignored, since these start again."""
        # A list stays a list of objects, lest NumPy turn True into 1 or 2 into 2.0.
        given = np.asarray(actions, object if isinstance(actions, (list, tuple)) else None)
        if given.shape != done.shape:
            raise IllegalActionError(
                f"Give one action per environment: shape {done.shape}, not {given.shape}."
            )
        commands = np.empty(self.num_envs, np.int64)
        if given.dtype.kind in "iu" and to_commands(
            given.astype(np.int64), done, self.game.num_actions, commands
        ):
            return commands
        commands[:] = RESET
        for index in np.flatnonzero(~done):
            try:
                commands[index] = checked_action(self.game, given.item(index))
            except IllegalActionError as error:
                raise IllegalActionError(f"In environment {index}: {error}") from None
        return commands

    def _run(self, commands: np.ndarray, report: Report | None = None) -> Report:
        report = self._batch.run(commands, report)
        if self.render_mode == "human":
            self.render()
        return report

    def render(self) -> Any:
        """A frame per environment. In "human" mode the window shows the first."""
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
    spelling = str(getattr(mode, "value", mode)).replace("_", "").replace("-", "").lower()
    for known in AutoresetMode:
        if spelling == known.value.lower():
            return known
    raise unknown("autoreset_mode", mode, [known.name.lower() for known in AutoresetMode])


def _info(report: Report, present: np.ndarray) -> dict[str, Any]:
    """In Gymnasium's layout: beside each key, `_key` says which environments have it."""
    info = {
        "action_mask": report.masks,
        "seat": report.seats,
        "rewards": report.rewards,
        "illegal_action": report.illegal,
    }
    if not present.all():
        for key, values in info.items():
            info[key] = np.zeros(values.shape, values.dtype)
            info[key][present] = values[present]
    return info | {f"_{key}": present.copy() for key in info}


def _final_info(report: Report, ended: np.ndarray) -> dict[str, Any]:
    observations = np.full(len(ended), None, object)
    for index in np.flatnonzero(ended):
        observations[index] = report.observations[index].copy()
    info = _info(report, ended)
    if ended.all():  # Then these are the report's own arrays, which the reset will overwrite.
        info = {key: values.copy() for key, values in info.items()}
    flags = {"_final_obs": ended.copy(), "_final_info": ended.copy()}
    return {"final_obs": observations, "final_info": info, **flags}
