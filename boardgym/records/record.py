"""One recorded game."""

from collections.abc import Iterator
from dataclasses import dataclass

from boardgym.games import Game, IllegalActionError, State
from boardgym.util.checks import BoardgymError

MAX_MOVES = 10_000


@dataclass(frozen=True)
class Record:
    """A game and what is known about it.

    Attributes:
        state: The last position, with its `setup` and `history`.
        players: Names by seat, as far as they are known.
        winner: The seat that the record says won, as by resignation. It outranks the board.
        earlier: Where a file edits the board in mid-game, the last position before each edit.
        opening: In a tournament game, how many first moves were random.
    """

    state: State
    players: tuple[str, ...] = ()
    winner: int | None = None
    earlier: tuple[State, ...] = ()
    opening: int = 0

    @property
    def game(self) -> Game:
        return self.state.game

    def positions(self) -> Iterator[State]:
        """Every position from the first to the last, each with the turn of whoever moved next."""
        for last in (*self.earlier, self.state):
            state = self.game.new_state(last.setup, last.first_player)
            for player, action in last.history:
                yield state.with_turn(player)
                self.game.force(state, action, player)
            yield state


def play_recorded(state: State, number: int, move: int | str, player: int | None) -> None:
    """Play move `number` of a record, and say which it was if it is illegal."""
    if number > MAX_MOVES:
        raise BoardgymError(f"it has over {MAX_MOVES:,} moves. Check that it is a game record.")
    try:
        if player is None and state.is_terminal and state.game.resumable:
            player = 1 - state.history[-1][0]
        state.play(state.game.parse_action(move) if isinstance(move, str) else move, player)
    except IllegalActionError as error:
        raise IllegalActionError(f"move {number}: {error}") from None
