"""Exact values, for the games that the `perfect` agent can play."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Protocol, cast

from boardgym.agent import make_agent
from boardgym.games import Game, State
from boardgym.util.checks import BoardgymError, brief

# The word for each exact value.
OUTCOMES = {1: "win", 0: "draw", -1: "loss"}
_deadline = ContextVar("solver_deadline", default=math.inf)


class OutOfTimeError(Exception):
    """A solver passed the deadline of `solving_until`. The solver can still be used afterwards."""


@contextmanager
def solving_until(deadline: float) -> Iterator[None]:
    """Within this block, solvers give up once `time.perf_counter` passes the deadline."""
    token = _deadline.set(deadline)
    try:
        yield
    finally:
        _deadline.reset(token)


def check_solving_time() -> None:
    """Raise OutOfTimeError if the deadline has passed. Solvers call this as they search."""
    if time.perf_counter() > _deadline.get():
        raise OutOfTimeError


class PerfectPlayer(Protocol):
    """The methods of the `perfect` agent.

    That agent lives in boardgym_agents, which this package may not import. So it is made by name.
    """

    def prepare(self, game: Game) -> None: ...

    def act_batch(self, states: list[State], seeds: list[int]) -> list[int]: ...

    def value(self, state: State) -> int: ...

    def best_move(self, state: State) -> int: ...

    def action_values(self, state: State) -> dict[int, int]: ...


@cache
def _perfect() -> PerfectPlayer:
    return cast(PerfectPlayer, make_agent("perfect"))


def find_solver(game: Game) -> PerfectPlayer | None:
    """Return the solver, prepared for this game, or None if the game is too large to solve."""
    try:
        _perfect().prepare(game)
    except BoardgymError:
        return None
    return _perfect()


def solve(state: State) -> dict[int, int]:
    """Return the exact value of each legal action, in ascending order of the actions.

    The value is the mover's result if both sides play perfectly afterwards: 1 for a win, 0 for a
    draw and -1 for a loss. For a finished game the dict is empty.

    Raises:
        BoardgymError: If the game is too large to solve.
    """
    if not isinstance(state, State):
        raise BoardgymError(
            f"solve takes a State, such as load_game(name).new_state(), not {brief(state)}."
        )
    return _perfect().action_values(state)
