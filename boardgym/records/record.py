"""One recorded game, and the playing of its moves.

A file may add or remove stones in mid-game without making a move. That is called an edit of the
board. A `State` cannot hold an edit, so a record with edits is a series of parts. Each part is a
`State` whose set-up is the board after an edit, and whose history is the moves until the next one.
"""

import re
from bisect import bisect_right
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import accumulate, pairwise, zip_longest

from boardgym.games import Game, IllegalActionError, State
from boardgym.games.game import replay
from boardgym.games.go import Go
from boardgym.games.go.forcing import Breach, breach_of, place
from boardgym.records.results import outcome_of
from boardgym.util.checks import BoardgymError, brief

MAX_MOVES = 10_000
# Names of Go's rule sets, as SGF's property RU gives them.
_RULES_WITH_SUICIDE = re.compile(r"(?i)\b(?:nz|goe|ing|tt)\b|zealand|tromp|sui1|应氏|應氏")
_RULES_WITHOUT_SUICIDE = re.compile(
    r"(?i)japan|chin|korea|french|british|\b(?:aga|bga|jp|cn|kr)\b|sui0|日本|中国|中國|한국"
)


@dataclass(frozen=True)
class Record:
    """A game and what is known about it.

    Attributes:
        state: The last position, with its `setup` and `history`.
        players: The players' names by seat, as far as they are known.
        winner: The seat that won according to the record, for example by resignation. It counts
            even if the board shows another winner.
        earlier: The last position before each edit of the board. An edit adds or removes stones
            in mid-game without a move.
        opening: In a tournament game, the number of random moves that it began with.
        result: The result as recorded, such as "B+1.5", "W+R" or "0". It is "" if the record comes
            from a file that leaves the result unknown. It is None if the game was played under
            boardgym's own rules, so that the result follows from the last position.
        info: The other game information by its SGF name, such as {"DT": "2020-01-01"}.
        problem: Why the record stops early, if it was read with `errors="keep"`.
    """

    state: State
    players: tuple[str, ...] = ()
    winner: int | None = None
    earlier: tuple[State, ...] = ()
    opening: int = 0
    result: str | None = None
    info: Mapping[str, str] = field(default_factory=dict, hash=False)
    problem: str | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.result, str | None):
            raise BoardgymError(f"result must be text, such as 'B+1.5', not {brief(self.result)}.")
        if self.result and self.game.num_players == 2:
            # Make `winner` and `result` agree. If they conflict, `winner` decides.
            winner_of_result = outcome_of(self.result).winner
            if self.winner is None:
                object.__setattr__(self, "winner", winner_of_result)
            elif self.winner != winner_of_result:
                object.__setattr__(self, "result", f"{'BW'[self.winner]}+")

    @property
    def game(self) -> Game:
        return self.state.game

    def positions(self) -> Iterator[State]:
        """Yield every position from the first to the last.

        In each position the player to move is whoever moved next in the record.
        """
        parts = (*self.earlier, self.state)
        for part, next_part in zip_longest(parts, parts[1:]):
            state = self.game.new_state(part.setup, part.first_player)
            for player, action in part.history:
                yield state.with_turn(player)
                self.game.force(state, action, player)
            turn = part.to_play
            if turn is None and next_part and self.game.resumable:
                turn = next_part.first_player  # The game had ended, but the record plays on.
            yield state if turn is None else state.with_turn(turn)


class BrokenRecordError(BoardgymError):
    """A game that can be read only in part. `record` is that part."""

    record: Record


class IllegalMoveError(BrokenRecordError, IllegalActionError):
    """A game that breaks off at an illegal move."""


def broken(error: BoardgymError, record: Record) -> BrokenRecordError:
    """Return an error with the same message, which carries the `record` of the moves before it."""
    kind = IllegalMoveError if isinstance(error, IllegalActionError) else BrokenRecordError
    raised = kind(str(error))
    raised.record = replace(record, problem=str(error))
    return raised


def move_numbers(positions: Sequence[State]) -> list[int]:
    """Return how many moves precede each of a record's `positions`. An edit is not a move."""
    is_move = (len(after.history) > len(before.history) for before, after in pairwise(positions))
    return list(accumulate(is_move, initial=0))


def position_index(positions: Sequence[State], moves: int) -> int:
    """Return the index of the position after this number of moves.

    If the board is edited before the next move, that is the position after the edits.
    """
    return bisect_right(move_numbers(positions), moves) - 1


def up_to(record: Record, index: int) -> Record:
    """Return the record up to the position with this index. A shortened game has no result."""
    positions = list(record.positions())
    if index == len(positions) - 1 and not record.problem:
        return record
    earlier: list[State] = []
    for part in record.earlier:
        positions_through_part = sum(len(state.history) + 1 for state in (*earlier, part))
        if positions_through_part > index:
            break
        earlier.append(part)
    return replace(
        record,
        state=positions[index],
        earlier=tuple(earlier),
        winner=None,
        result=None if record.result is None else "",
        problem=None,
    )


def usual_turn(state: State) -> int | None:
    """Return who would be to move after the state's moves, if nobody had set the turn."""
    return replay(state.game, state.history, state.setup, state.first_player).to_play


def play_recorded(
    state: State, number: int, move: int | str, player: int | None, rules: str | None = None
) -> None:
    """Play one move of a record on `state`. The error for an illegal move gives its `number`.

    Args:
        player: The seat that made the move, or None for the player to move.
        rules: The name of the record's rule set, or "" if the record names none. A move that this
            rule set allows is played even if boardgym's rules forbid it. With None, only
            boardgym's rules apply.
    """
    if number > MAX_MOVES:
        raise BoardgymError(
            f"the game has over {MAX_MOVES:,} moves. Check that the file is a game record."
        )
    game = state.game
    if player is None and state.is_terminal and game.resumable:
        player = 1 - state.history[-1][0]  # In Go, play may resume after two passes.
    action = None
    try:
        action = game.parse_action(move) if isinstance(move, str) else move
        state.play(action, player)
    except IllegalActionError as error:
        mover = state.to_play if player is None else player
        if (
            rules is None
            or action is None
            or mover is None
            or not _rule_set_allows(rules, state, action, mover)
        ):
            raise IllegalActionError(f"move {number}: {error}") from None
        game.force(state, action, mover)


def _rule_set_allows(rules: str, state: State, action: int, player: int) -> bool:
    """Return whether a Go rule set allows a move that boardgym's rules forbid.

    Every rule set forbids taking a ko back at once. Any longer repetition is accepted, because
    servers and referees treat it differently even when they name the same rule set.
    """
    if not isinstance(state.game, Go):
        return False
    breach = breach_of(state, action, player)
    if breach is not Breach.SUICIDE:
        return breach is Breach.REPETITION
    if _RULES_WITH_SUICIDE.search(rules):
        return True
    if _RULES_WITHOUT_SUICIDE.search(rules):
        return False
    # The rule set is unknown. The suicide of a single stone is then probably a recording error.
    stones_lost = place(state.copy(), action, player)
    return stones_lost > 1
