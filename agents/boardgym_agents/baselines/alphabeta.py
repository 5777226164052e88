"""Alpha-beta search with a transposition table, on an explicit stack so that it can pause.

Values are always the viewer's. The viewer maximises and everyone else minimises, which is the
paranoid search of Sturtevant and Korf (2000) and assumes nothing about whose turn comes next.
"""

import time

import numpy as np

from boardgym.games import Game, State, calls
from boardgym.games.calls import Table
from boardgym.games.kernels import Record
from boardgym.jit import helper, kernel
from boardgym_agents.baselines.evaluation import evaluate, rate_moves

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
)
_CURSOR = np.dtype([(name, "i8") for name in ("ply", "viewer", "salt", "met_horizon")])


class OutOfTimeError(Exception):
    pass


class AlphaBeta:
    """The memory of a search: a stack of `max_depth` plies and a table of 2**`table_bits`."""

    def __init__(self, game: Game, max_depth: int, table_bits: int) -> None:
        plies = min(max_depth, game.max_moves) + 2
        self.game = game
        self._frames = np.zeros(plies, _FRAME)
        self._states = np.empty((plies, game.compiled.words), np.int64)
        self._moves = np.empty(plies * game.num_actions, np.int32)
        self._ranks = np.empty(plies * game.num_actions)
        self._table = np.zeros(2**table_bits, _ENTRY)
        self._cursor = np.zeros(1, _CURSOR)

    def forget(self, viewer: int) -> None:
        """Start afresh: with another salt, no stored key matches any more."""
        self._cursor["salt"] += 0x2545F4914F6CDD1D
        self._cursor["viewer"] = viewer
        self._frames["killer"] = -1

    def met_horizon(self) -> bool:
        """Whether a line was cut short by depth since this was last asked."""
        met = bool(self._cursor["met_horizon"][0])
        self._cursor["met_horizon"] = 0
        return met

    def value_after(
        self, state: State, action: int, depth: int, alpha: float, beta: float, deadline: float
    ) -> float:
        """An action's value, searched `depth` plies further. Outside the window, a bound."""
        table, stack = self.game.compiled.table, (self._frames, self._states)
        _begin(table, *stack, self._cursor, state.words, action, depth, alpha, beta)
        while True:
            value = _search(table, *stack, self._moves, self._ranks, self._table, self._cursor)
            if value == value:
                return value
            if time.perf_counter() > deadline:
                raise OutOfTimeError


@helper
def _enter(frame: Record, depth: int, alpha: float, beta: float, start: int) -> None:
    frame.depth, frame.start, frame.count = depth, start, _UNEXPANDED
    frame.alpha = frame.first_alpha = alpha
    frame.beta = frame.first_beta = beta


@kernel
def _begin(
    game: Table,
    frames: np.ndarray,
    states: np.ndarray,
    cursor: np.ndarray,
    state: np.ndarray,
    action: int,
    depth: int,
    alpha: float,
    beta: float,
) -> None:
    calls.copy(state, states[0])
    calls.play(game, states[0], action)
    _enter(frames[0], depth, alpha, beta, 0)
    cursor[0].ply = 0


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
def _expand(
    game: Table,
    state: np.ndarray,
    after: np.ndarray,
    frame: Record,
    moves: np.ndarray,
    ranks: np.ndarray,
) -> None:
    """List and rank moves: the table's first, then by evaluation, or at depth 1 the killer."""
    frame.count, frame.tried = calls.legal_actions(game, state, moves), 0
    if frame.depth > 1:
        rate_moves(game, state, after, moves[: frame.count], ranks)
    for index in range(frame.count):
        if moves[index] == frame.action:
            ranks[index] = np.inf
        elif frame.depth == 1:
            ranks[index] = moves[index] == frame.killer


@helper
def _next_move(frame: Record, moves: np.ndarray, ranks: np.ndarray) -> int:
    # Selecting one at a time beats sorting, as most nodes are cut off after a move or two.
    first = best = frame.start + frame.tried
    if frame.depth > 1 or frame.tried < 2:
        for index in range(first + 1, frame.start + frame.count):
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
def _search(
    game: Table,
    frames: np.ndarray,
    states: np.ndarray,
    moves: np.ndarray,
    ranks: np.ndarray,
    table: np.ndarray,
    cursors: np.ndarray,
) -> float:
    """Go on for one slice. Returns the value of ply 0, or NaN if there is more to do."""
    cursor, work = cursors[0], 0
    while work < _SLICE:
        work += 1
        frame, state = frames[cursor.ply], states[cursor.ply]
        value = np.nan
        if frame.count == _UNEXPANDED:
            value = _known_value(game, state, frame, table, cursor)
            if np.isnan(value):
                if cursor.ply + 1 == frames.size:
                    raise ValueError("The game has gone on longer than its max_moves.")
                after = states[cursor.ply + 1]
                _expand(game, state, after, frame, moves[frame.start :], ranks[frame.start :])
                work += frame.count
        if np.isnan(value):
            if frame.tried < frame.count and frame.alpha < frame.beta:
                cursor.ply += 1
                calls.copy(state, states[cursor.ply])
                calls.play(game, states[cursor.ply], _next_move(frame, moves, ranks))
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
    return np.nan
