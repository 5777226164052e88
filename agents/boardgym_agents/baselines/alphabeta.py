"""Alpha-beta search with a transposition table, on an explicit stack so that it can pause.

Values are always the viewer's. The viewer maximises and everyone else minimises, which is the
paranoid search of Sturtevant and Korf (2000) and assumes nothing about whose turn comes next.
"""

import time
from typing import NamedTuple

import numpy as np

from boardgym.games import Game, State, calls
from boardgym.games.calls import Table
from boardgym.games.kernels import Record
from boardgym.jit import helper, inlined, kernel, wrapping_add
from boardgym_agents.baselines.evaluation import evaluate, rate_moves
from boardgym_agents.baselines.memory import take, take_actions, words_for

TO_THE_END = 2**15 - 1
"""The depth that asks for the exact return, with no heuristic and no margin."""

_LOWER, _UPPER = 1, 2
_UNEXPANDED = -1
_SLICE = 5_000  # Positions between looks at the clock and at Ctrl-C.
_ENTRY = np.dtype(
    [("key", "i8"), ("value", "f8"), ("action", "i4"), ("depth", "i2"), ("bounds", "i2")]
)
_FRAME = np.dtype(
    [(name, "f8") for name in ("alpha", "beta", "first_alpha", "first_beta", "best")]
    + [(name, "i8") for name in ("key", "depth", "start", "count", "tried", "action", "killer")]
    + [("rank_from", "i8")]  # Moves from this one on are tried in the order of their evaluation.
)
_CURSOR = np.dtype(
    [(name, "i8") for name in ("plies", "ply", "viewer", "salt", "met_horizon", "work")]
)
_CURSOR_WORDS, _FRAME_WORDS = words_for(1, _CURSOR), words_for(1, _FRAME)


class Search(NamedTuple):
    """The parts of a search's memory."""

    cursor: np.ndarray  # [1]
    frames: np.ndarray  # [plies]
    states: np.ndarray  # [plies, state words]
    moves: np.ndarray  # [plies * actions]
    ranks: np.ndarray  # [plies * actions]
    table: np.ndarray  # [a power of two]


def layout(game: Game, max_depth: int, table_bits: int) -> tuple[int, np.ndarray]:
    """The length of a search's memory, and its first words."""
    cursor = np.zeros(1, _CURSOR)
    cursor["plies"] = plies = min(max_depth, game.max_moves) + 2
    words = _CURSOR_WORDS + plies * (_FRAME_WORDS + game.compiled.words + game.num_actions)
    words += words_for(plies * game.num_actions, np.int32) + words_for(2**table_bits, _ENTRY)
    return words, cursor.view(np.int64)


@inlined
def search_in(game: Table, state: np.ndarray, memory: np.ndarray) -> Search:
    head, rest = take(memory, _CURSOR_WORDS)
    cursor = head.view(_CURSOR)
    plies = cursor[0].plies
    frames, rest = take(rest, plies * _FRAME_WORDS)
    states, rest = take(rest, plies * state.size)
    moves, rest = take_actions(rest, plies * game[0].num_actions)
    ranks, table = take(rest, plies * game[0].num_actions)
    return Search(
        cursor,
        frames.view(_FRAME),
        states.reshape(plies, state.size),
        moves,
        ranks.view(np.float64),
        table.view(_ENTRY),
    )


class OutOfTimeError(Exception):
    pass


class AlphaBeta:
    """A search for Python to drive: a stack of `max_depth` plies and a table of 2**`table_bits`."""

    def __init__(self, game: Game, max_depth: int, table_bits: int) -> None:
        words, first = layout(game, max_depth, table_bits)
        self.game, self._memory = game, np.zeros(words, np.int64)
        self._memory[: first.size] = first

    def forget(self, viewer: int) -> None:
        _forget(self.game.compiled.table, self.game.new_state().words, self._memory, viewer)

    def value_after(
        self, state: State, action: int, depth: int, alpha: float, beta: float, deadline: float
    ) -> float:
        """An action's value, searched `depth` plies further. Outside the window, a bound."""
        shared = self.game.compiled.table, state.words, self._memory, action, depth, alpha, beta
        value = _value_after(*shared, True)
        while value != value:
            if time.perf_counter() > deadline:
                raise OutOfTimeError
            value = _value_after(*shared, False)
        return value


@kernel
def _forget(game: Table, state: np.ndarray, memory: np.ndarray, viewer: int) -> None:
    forget(search_in(game, state, memory), viewer)


@kernel
def _value_after(
    game: Table,
    state: np.ndarray,
    memory: np.ndarray,
    action: int,
    depth: int,
    alpha: float,
    beta: float,
    is_new: bool,
) -> float:
    search = search_in(game, state, memory)
    if is_new:
        begin(game, search, state, action, depth, alpha, beta)
    return go_on(game, search)


@helper
def forget(search: Search, viewer: int) -> None:
    """Start afresh: with another salt, no stored key matches any more."""
    cursor = search.cursor[0]
    cursor.salt, cursor.viewer = wrapping_add(cursor.salt, 0x2545F4914F6CDD1D), viewer
    cursor.work = 0
    for frame in search.frames:
        frame.killer = -1


@helper
def _enter(frame: Record, depth: int, alpha: float, beta: float, start: int) -> None:
    frame.depth, frame.start, frame.count = depth, start, _UNEXPANDED
    frame.alpha = frame.first_alpha = alpha
    frame.beta = frame.first_beta = beta


@helper
def begin(
    game: Table,
    search: Search,
    state: np.ndarray,
    action: int,
    depth: int,
    alpha: float,
    beta: float,
) -> None:
    """Set out to find an action's value, searched `depth` plies further."""
    calls.copy(state, search.states[0])
    calls.play(game, search.states[0], action)
    _enter(search.frames[0], depth, alpha, beta, 0)
    search.cursor[0].ply = 0


@helper
def _known_value(
    game: Table, state: np.ndarray, frame: Record, table: np.ndarray, cursor: Record
) -> float:
    """The value of a leaf or of a position in the table, or else NaN."""
    if calls.is_over(state) and frame.depth == TO_THE_END:
        return calls.outcome(game, calls.winners(game, state), cursor.viewer)
    if calls.is_over(state) or frame.depth == 0:
        cursor.met_horizon |= not calls.is_over(state)
        return evaluate(game, state, cursor.viewer, cursor.ply + 1)
    frame.key = calls.key(game, state) ^ cursor.salt
    frame.action = -1
    entry = table[frame.key & (table.size - 1)]
    if entry.key == frame.key:
        frame.action = entry.action
        if entry.depth >= frame.depth and (
            entry.bounds == _LOWER | _UPPER
            or (entry.bounds == _LOWER and entry.value >= frame.beta)
            or (entry.bounds == _UPPER and entry.value <= frame.alpha)
        ):
            return entry.value
    return np.nan


@helper
def _expand(game: Table, state: np.ndarray, frame: Record, moves: np.ndarray, first: int) -> bool:
    """List the moves, with `first` in front. Returns whether that is one of them."""
    frame.count, frame.tried = calls.legal_actions(game, state, moves), 0
    place = 0
    for index in range(frame.count):
        place = index if moves[index] == first else place
    moves[0], moves[place] = moves[place], moves[0]
    return moves[0] == first


@helper
def _last_ply(
    game: Table,
    state: np.ndarray,
    after: np.ndarray,
    frame: Record,
    moves: np.ndarray,
    cursor: Record,
) -> None:
    """Search a position whose moves all lead to leaves, which need no frames. Killer first."""
    viewer, ply = cursor.viewer, cursor.ply + 2
    sign = 1.0 if calls.to_play(state) == viewer else -1.0
    enough = frame.beta if sign > 0 else -frame.alpha
    best, best_action, is_open = -np.inf, -1, False
    _expand(game, state, frame, moves, frame.killer)
    for action in moves[: frame.count]:
        calls.copy(state, after)
        calls.play(game, after, action)
        is_open |= not calls.is_over(after)
        value = sign * evaluate(game, after, viewer, ply)
        best_action = action if value > best else best_action
        best = max(best, value)
        if best >= enough:
            frame.killer = action
            break
    cursor.met_horizon |= is_open
    frame.best, frame.action, frame.tried = sign * best, best_action, frame.count


@helper
def _next_move(
    game: Table,
    state: np.ndarray,
    after: np.ndarray,
    frame: Record,
    moves: np.ndarray,
    ranks: np.ndarray,
) -> int:
    first = best = frame.start + frame.tried
    end = frame.start + frame.count
    if frame.tried == frame.rank_from:
        rate_moves(game, state, after, moves[first:end], ranks[first:end])
    if frame.tried >= frame.rank_from:
        # Selecting one at a time beats sorting, as most nodes are cut off after a move or two.
        for index in range(first + 1, end):
            if ranks[index] > ranks[best]:
                best = index
        moves[first], moves[best], ranks[best] = moves[best], moves[first], ranks[first]
    frame.tried += 1
    return moves[first]


@helper
def _take_value(frame: Record, value: float, action: int, maximising: bool) -> None:
    if frame.tried == 1 or (value > frame.best if maximising else value < frame.best):
        frame.best, frame.action = value, action
        if maximising:
            frame.alpha = max(frame.alpha, value)
        else:
            frame.beta = min(frame.beta, value)
        if frame.alpha >= frame.beta:
            frame.killer = action


@helper
def _store(frame: Record, table: np.ndarray) -> None:
    entry = table[frame.key & (table.size - 1)]
    entry.key, entry.value = frame.key, frame.best
    entry.action, entry.depth = frame.action, frame.depth
    entry.bounds = _LOWER * (frame.best > frame.first_alpha)
    entry.bounds |= _UPPER * (frame.best < frame.first_beta)


@kernel
def go_on(game: Table, search: Search) -> float:
    """Returns the value that `begin` asked for, or NaN if a slice of work ends first."""
    cursors, frames, states, moves, ranks, table = search
    cursor = cursors[0]
    while cursor.work < _SLICE:
        cursor.work += 1
        frame, state = frames[cursor.ply], states[cursor.ply]
        value = np.nan
        if frame.count == _UNEXPANDED:
            value = _known_value(game, state, frame, table, cursor)
            if np.isnan(value):
                if cursor.ply + 1 == frames.size:
                    raise ValueError("The game has gone on longer than its max_moves.")
                after = states[cursor.ply + 1]
                if frame.depth == 1:
                    _last_ply(game, state, after, frame, moves[frame.start :], cursor)
                elif not _expand(game, state, frame, moves[frame.start :], frame.action):
                    frame.rank_from = 0
                else:  # The table's move often cuts off, and near the leaves ranking never pays.
                    frame.rank_from = 1 if frame.depth > 2 else frame.count
                cursor.work += frame.count
        if np.isnan(value):
            if frame.tried < frame.count and frame.alpha < frame.beta:
                cursor.ply += 1
                action = _next_move(game, state, states[cursor.ply], frame, moves, ranks)
                calls.copy(state, states[cursor.ply])
                calls.play(game, states[cursor.ply], action)
                depth = frame.depth - (frame.depth != TO_THE_END)
                _enter(
                    frames[cursor.ply], depth, frame.alpha, frame.beta, frame.start + frame.count
                )
                continue
            value = frame.best
            _store(frame, table)
        if cursor.ply == 0:
            return value
        cursor.ply -= 1
        parent = frames[cursor.ply]
        maximising = calls.to_play(states[cursor.ply]) == cursor.viewer
        _take_value(parent, value, moves[parent.start + parent.tried - 1], maximising)
    cursor.work = 0
    return np.nan
