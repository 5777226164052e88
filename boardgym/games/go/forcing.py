"""Plays the moves that boardgym's rules forbid and other rule sets allow: repetition and suicide.

Records may hold such moves. They are rare, so the kernels have no code for them. The stone is
placed like any other, and after a suicide this module corrects the position in Python.
"""

from enum import Enum

import numpy as np

from boardgym.games import moves
from boardgym.games.calls import GameTable
from boardgym.games.game import Game, State
from boardgym.games.go.superko import LATEST_TIME
from boardgym.games.kernels import TO_PLAY
from boardgym.jit import kernel

# These fields of a position depend only on the stones on the board, and not on the earlier moves.
_BOARD_FIELDS = (
    "hash",
    "colour",
    "weak",
    "head",
    "next",
    "stones",
    "liberties",
    "chain_hash",
    "num_empty",
    "empties",
    "empty_index",
)


class Breach(Enum):
    """The reason why a move is illegal in boardgym. Each value is the end of an error message."""

    OCCUPIED = "the point is occupied"
    KO = "it repeats an earlier position (ko)"  # The position just before the last move.
    REPETITION = "it repeats an earlier position (superko)"
    SUICIDE = "it is suicide"


@kernel
def _play(game: GameTable, state: np.ndarray, log: np.ndarray, action: int) -> None:
    moves.play_and_log(game, state, log, action)


def breach_of(state: State, action: int, player: int) -> Breach | None:
    """Return the rule that a move would break, or None if the move is legal."""
    game = state.game
    after = state.with_turn(player)
    if after.action_mask()[action]:
        return None
    if game.board(state).flat[action] >= 0:
        return Breach.OCCUPIED
    if place(after, action, player):
        return Breach.SUICIDE
    before_capture = game.compiled.fields(state.words).before_capture
    if before_capture and before_capture == game.compiled.fields(after.words).hash:
        return Breach.KO
    return Breach.REPETITION


def place(state: State, action: int, player: int) -> int:
    """Play on an empty point even if that is illegal. Return how many stones die by suicide."""
    game = state.game
    if state.log[moves.NUM_MOVES] + 1 == state.log.size:
        state.log = np.pad(state.log, (0, state.log.size))
    state.words[TO_PLAY] = player
    _play(game.compiled.table, state.words, state.log, action)
    fields = game.compiled.fields(state.words)
    rules = game.compiled.rules[0]
    head = fields.head[rules["point"].flat[action]]
    if fields.liberties[head]:
        return 0
    lost = (fields.head == head) & (fields.colour == player + 1)
    _take_off(game, state, lost)
    fields.captures[1 - player] += lost.sum()
    return int(lost.sum())


def _take_off(game: Game, state: State, lost: np.ndarray) -> None:
    """Remove the stones that `lost` marks by point, as if the last move had removed them."""
    fields = game.compiled.fields(state.words)
    # Set up the remaining stones in a new state, and copy its board.
    owners = game.board(state).ravel()
    owners[game.compiled.rules[0]["action"][lost]] = -1
    rebuilt = game.new_state([(owner, action) for action, owner in enumerate(owners) if owner >= 0])
    rebuilt_fields = game.compiled.fields(rebuilt.words)
    for name in _BOARD_FIELDS:
        fields[name] = rebuilt_fields[name]
    # Correct the newest entry of the history, which is the lowest two bits.
    fields.past[lost] &= 0xFFFC
    # Correct what `superko.note_capture` and `superko.remember` have recorded for this move.
    now = int(fields.num_seen) - 1
    new_hash = int(fields.hash)
    fields.emptied_at[lost] = min(now, LATEST_TIME)
    fields.seen[now % fields.seen.size] = new_hash
    fields.seen_filter[(new_hash >> 6) % fields.seen_filter.size] |= np.int64(1) << (new_hash & 63)
