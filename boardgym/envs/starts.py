"""Checks the options of `reset`, above all the position in `options={"state": state}`."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from boardgym.games import Game, State
from boardgym.util.checks import BoardgymError, brief, unknown


def checked_options(
    options: Any, known: Sequence[str] = ("state",), only_warns: bool = False
) -> Mapping[str, Any]:
    """Return the options of a reset, after checking that all their keys are `known`.

    Without this check, a misspelt key would silently give the usual starting position.
    """
    if options is None:
        return {}
    if not isinstance(options, Mapping):
        raise BoardgymError(
            f'options must be a dict, such as {{"state": state}}, not {brief(options)}.'
        )
    for key in options:
        if key not in known:
            error = unknown("reset option", key, known)
            if not only_warns:
                hint = " To change the opponent, call set_opponent()." if key == "opponent" else ""
                raise BoardgymError(f"{error}{hint}")
            warnings.warn(f"{error} It is ignored.", stacklevel=3)
    return options


def checked_start(game: Game, state: Any) -> State:
    """Check that an episode of the game can start from `state`, and return a copy of it."""
    if not isinstance(state, State):
        raise BoardgymError(
            f"The option state must be a State, not {brief(state)}. Make one with new_state() "
            "of the environment's game, and play moves on it."
        )
    if state.game != game:
        raise BoardgymError(
            f"The state is of {state.game.spec}, but the environment plays {game.spec}. "
            "Make both with the same options."
        )
    if state.log[0] >= game.max_moves or not state.legal_actions().size:
        raise BoardgymError("The game is over in that state. Start from an earlier position.")
    return state.copy()


def checked_starts(game: Game, states: Any, count: int) -> dict[int, State]:
    """Return the starting positions of `count` environments, by the environment's index.

    `states` is one state for all, or a list. None in the list stands for the usual start, and
    gets no entry in the result.
    """
    if states is None:
        return {}
    if isinstance(states, np.ndarray):  # For example, the result of `rng.choice(puzzles, count)`.
        states = states.tolist()
    if not isinstance(states, Sequence) or isinstance(states, str):
        return dict.fromkeys(range(count), checked_start(game, states))
    if len(states) != count:
        raise BoardgymError(
            f"Give one state, or a list of {count} states. This list has {len(states)}."
        )
    starts = {}
    for index, state in enumerate(states):
        try:
            if state is not None:
                starts[index] = checked_start(game, state)
        except BoardgymError as error:
            raise BoardgymError(f"In environment {index}: {error}") from None
    return starts
