"""Sequences of moves as text."""

import re
from collections.abc import Iterable

from boardgym.games.game import Game
from boardgym.games.state import IllegalActionError, State


def parse_moves(game: Game, text: str) -> list[int]:
    """Moves separated by spaces. Moves of one character each may run together, as in 4453."""
    if len(game.action_text(game.num_actions - 1)) == 1 == len(game.action_text(0)):
        words = list(re.sub(r"[\s,]", "", text))
    else:
        words = ",".join(part.strip() for part in text.split(",")).split()
    actions = []
    for number, word in enumerate(words, 1):
        try:
            actions.append(game.parse_action(word))
        except IllegalActionError as error:
            raise IllegalActionError(f"move {number}: {error}") from None
    return actions


def play_moves(state: State, actions: Iterable[int]) -> State:
    for number, action in enumerate(actions, 1):
        try:
            state.play(action)
        except IllegalActionError as error:
            raise IllegalActionError(f"move {number}: {error}") from None
    return state
