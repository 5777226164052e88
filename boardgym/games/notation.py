"""Reads sequences of moves from text, such as "4453" or "E5 C3 pass"."""

import re
from collections.abc import Iterable

from boardgym.games.connect_four import ConnectFour
from boardgym.games.game import Game, IllegalActionError, State


def has_short_moves(game: Game) -> bool:
    """Return whether each move is one character, judging by the first and the last action."""
    return len(game.action_text(0)) == 1 and len(game.action_text(game.num_actions - 1)) == 1


def has_commas_in_moves(game: Game) -> bool:
    """Return whether a move's own text has commas, as "a7,b7" in Blokus has."""
    return "," in game.action_text(game.num_actions - 1)


def split_moves(game: Game, text: str) -> list[str]:
    """Split text into the texts of its moves.

    Spaces or commas separate the moves. Moves of one character may also run together, as in 4453.
    """
    if has_short_moves(game):
        # A move list may put a player's number and a colon before a move, as in "1:4".
        return re.findall(r"(?:\d:)?[^\s,]", text)
    # A comma that belongs to a move is kept, without the spaces around it.
    separator = "," if has_commas_in_moves(game) else " "
    return separator.join(part.strip() for part in text.split(",")).split()


def check_counting(game: Game, words: Iterable[str]) -> None:
    """Raise an error if the words number the moves from 0, in a game that numbers them from 1.

    A single "0" shows that all the other moves are off by one too, even though they look legal.
    """
    if "0" in words and game.action_text(0) == "1":
        moves = "columns" if isinstance(game, ConnectFour) else "moves"
        raise IllegalActionError(
            f"'0' is not a move of {game.name}, whose {moves} count from 1. Add 1 to every move."
        )


def parse_moves(game: Game, text: str) -> list[int]:
    """Return the actions that the text names. An error says which move could not be read."""
    actions = []
    for number, word in enumerate(split_moves(game, text), 1):
        try:
            check_counting(game, [word])
            actions.append(game.parse_action(word))
        except IllegalActionError as error:
            raise IllegalActionError(f"move {number}: {error}") from None
    return actions


def play_moves(state: State, actions: Iterable[int]) -> State:
    """Play the actions on `state`, and return it. An error says which move was illegal."""
    for number, action in enumerate(actions, 1):
        try:
            state.play(action)
        except IllegalActionError as error:
            raise IllegalActionError(f"move {number}: {error}") from None
    return state
