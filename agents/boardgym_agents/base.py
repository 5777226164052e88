"""What all the built-in agents share: seeds, time limits, and the checks on their options."""

from collections.abc import Sequence

import numpy as np

from boardgym.games import Game, State
from boardgym.util.checks import BoardgymError, positive, whole
from boardgym_agents.deadline import deadline_for


class HookError(BoardgymError):
    """A function that the user supplied has failed.

    Attributes:
        kind: The keyword by which the user gave the function, such as "selection" or "loss".
    """

    def __init__(self, message: str, kind: str = "") -> None:
        super().__init__(message)
        self.kind = kind


class SeededAgent:
    """An agent whose every move follows from the position and one seed, unless it is timed.

    `act_batch` is given a seed for each move. `act` draws one from the agent's generator, which
    begins at `seed`. A subclass defines `_choose_all`.
    """

    def __init__(self, seed: int | None = None) -> None:
        self._seeds = np.random.default_rng(None if seed is None else whole("seed", seed))
        self._seconds: float | None = None  # The limit from the agent's option `seconds`.
        self._cap: float | None = None  # The limit from `limit_time`.

    def limit_time(self, seconds: float | None) -> None:
        """Make each later move within `seconds`. None lifts this limit again."""
        self._cap = seconds

    @property
    def is_timed(self) -> bool:
        """Whether the agent has a time limit, so that its moves may depend on the clock."""
        return self._seconds is not None or self._cap is not None

    def _deadline(self) -> float:
        """Return when a search that starts now must end, or infinity if there is no time limit."""
        limits = [limit for limit in (self._seconds, self._cap) if limit is not None]
        return deadline_for(min(limits)) if limits else np.inf

    def _next_seed(self) -> int:
        return int(self._seeds.integers(2**63))

    def act(self, state: State) -> int:
        """Return a legal action for the player to move."""
        return self.act_batch([state], [self._next_seed()])[0]

    def act_batch(self, states: Sequence[State], seeds: Sequence[int]) -> list[int]:
        """Return a legal action for each state, chosen with the seed at the same index."""
        if any(state.is_terminal for state in states):
            raise BoardgymError("The game is over, so there is no move to choose.")
        return self._choose_all(states, seeds) if states else []

    def _choose_all(self, states: Sequence[State], seeds: Sequence[int]) -> list[int]:
        """Do the work of `act_batch`. There is at least one state, and none is finished."""
        raise NotImplementedError


def game_of(states: Sequence[State]) -> Game:
    """Return the game of the states, which must all have the same one."""
    game = states[0].game
    if any(state.game != game for state in states):
        raise BoardgymError(
            "All states of one batch must be of the same game. Give each game a batch of its own."
        )
    return game


def effort(
    name: str, count: int | None, seconds: float | None, default: int, low: int, high: int
) -> tuple[int, float | None]:
    """Check the two options that limit a search, and return them as (count, seconds).

    Args:
        name: The name of the option that counts the work, such as "simulations" or "depth".
        count: The user's value for that option, or None. It must be from `low` to `high`.
        seconds: The user's time limit, or None.
        default: The count if the user gave neither option. With `seconds` alone, the count is
            `high`, so that the clock ends the search.
    """
    if seconds is not None:
        seconds = positive("seconds", seconds)
    if count is not None:
        return whole(name, count, low, high), seconds
    if seconds is not None:
        return high, seconds
    return default, None
