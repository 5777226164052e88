"""What the built-in agents share."""

from collections.abc import Sequence

import numpy as np

from boardgym.games import Game, State
from boardgym.util.checks import BoardgymError, positive, whole
from boardgym_agents.deadline import deadline_for


class HookError(BoardgymError):
    """A user's function failed. `kind` is the keyword that it was given by."""

    def __init__(self, message: str, kind: str = "") -> None:
        super().__init__(message)
        self.kind = kind


class SeededAgent:
    """An agent whose every decision follows from the position and one seed."""

    def __init__(self, seed: int | None = None) -> None:
        self._seeds = np.random.default_rng(None if seed is None else whole("seed", seed))
        self._seconds: float | None = None
        self._cap: float | None = None

    def limit_time(self, seconds: float | None) -> None:
        self._cap = seconds

    @property
    def is_timed(self) -> bool:
        return self._seconds is not None or self._cap is not None

    def _deadline(self) -> float:
        limits = [limit for limit in (self._seconds, self._cap) if limit is not None]
        return deadline_for(min(limits)) if limits else np.inf

    def _next_seed(self) -> int:
        return int(self._seeds.integers(2**63))

    def act(self, state: State) -> int:
        return self.act_batch([state], [self._next_seed()])[0]

    def act_batch(self, states: Sequence[State], seeds: Sequence[int]) -> list[int]:
        if any(state.is_terminal for state in states):
            raise BoardgymError("The game is over, so there is no move to choose.")
        return self._choose_all(states, seeds) if states else []

    def _choose_all(self, states: Sequence[State], seeds: Sequence[int]) -> list[int]:
        raise NotImplementedError


def game_of(states: Sequence[State]) -> Game:
    game = states[0].game
    if any(state.game != game for state in states):
        raise BoardgymError("All states of one batch must be of the same game.")
    return game


def effort(
    name: str, count: int | None, seconds: float | None, default: int, low: int, high: int
) -> tuple[int, float | None]:
    """Check a search's limits. With `seconds` alone, the count is as high as it may be."""
    seconds = None if seconds is None else positive("seconds", seconds)
    if count is None:
        return (default if seconds is None else high), seconds
    return whole(name, count, low, high), seconds
