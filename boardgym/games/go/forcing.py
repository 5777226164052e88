"""Moves that boardgym's rules forbid and other rule sets allow: repetitions and suicides.

They are rare, so the kernels know nothing of them. The stone goes down as any other, and after a
suicide the position is mended from here.
"""

from enum import Enum

import numpy as np

from boardgym.games import moves
from boardgym.games.calls import GameTable
from boardgym.games.game import Game, State
from boardgym.jit import kernel

# The fields that follow from the stones on the board, whatever the moves that led there.
_BOARD_FIELDS = (
    "hash colour weak head next stones liberties chain_hash num_empty empties empty_index"
)


class Breach(Enum):
    """Why a move is illegal here. Each value ends an error message."""

    OCCUPIED = "the point is occupied"
    KO = "it repeats an earlier position (ko)"  # The one before the last move.
    REPETITION = "it repeats an earlier position (superko)"
    SUICIDE = "it is suicide"


@kernel
def _play(game: GameTable, state: np.ndarray, log: np.ndarray, action: int) -> None:
    moves.play_and_log(game, state, log, action)


def breach_of(state: State, action: int, player: int) -> Breach | None:
    """The rule that a move would break, if any."""
    game = state.game
    after = state.with_turn(player)
    if after.action_mask()[action]:
        return None
    if game.board(state).flat[action] >= 0:
        return Breach.OCCUPIED
    if place(after, action, player):
        return Breach.SUICIDE
    fields = game.compiled.fields
    before_capture = fields(state.words).before_capture
    is_ko = before_capture and before_capture == fields(after.words).hash
    return Breach.KO if is_ko else Breach.REPETITION


def place(state: State, action: int, player: int) -> int:
    """Play on an empty point, whatever the rules say. Returns the stones lost by suicide."""
    game = state.game
    if state.log[0] + 1 == state.log.size:
        state.log = np.pad(state.log, (0, state.log.size))
    state.words[0] = player
    _play(game.compiled.table, state.words, state.log, action)
    fields, rules = game.compiled.fields(state.words), game.compiled.rules[0]
    head = fields.head[rules["point"].flat[action]]
    if fields.liberties[head]:
        return 0
    lost = (fields.head == head) & (fields.colour == player + 1)
    _take_off(game, state, lost)
    fields.captures[1 - player] += lost.sum()
    return int(lost.sum())


def _take_off(game: Game, state: State, lost: np.ndarray) -> None:
    """Make it as if the last move had itself emptied the points that `lost` marks."""
    fields = game.compiled.fields(state.words)
    owners = game.board(state).ravel()
    owners[game.compiled.rules[0]["action"][lost]] = -1
    rebuilt = game.new_state([(owner, at) for at, owner in enumerate(owners) if owner >= 0])
    fresh = game.compiled.fields(rebuilt.words)
    for name in _BOARD_FIELDS.split():
        fields[name] = fresh[name]
    fields.past[lost] &= 0xFFFC
    now, position = int(fields.num_seen) - 1, int(fields.hash)
    fields.emptied_at[lost] = min(now, 0xFFFF)
    fields.seen[now % fields.seen.size] = position
    fields.seen_filter[(position >> 6) % fields.seen_filter.size] |= np.int64(1) << (position & 63)
