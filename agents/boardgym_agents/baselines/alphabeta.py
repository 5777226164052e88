"""Alpha-beta search with a transposition table and killer moves.

The search finds the value of one move. `begin` sets the question, and `go_on` works on it. The
search keeps a stack of *frames*, one for each ply, in place of recursion. So `go_on` can return
after a slice of its work, to let Python look at the clock and at Ctrl-C.

All values are from the side of one player, the *viewer*. The viewer maximises, and all the other
players minimise. That is the paranoid search of Sturtevant and Korf (2000). It works for any number
of players, and in games where a player may move twice in a row.

A ply's *killer* is the move that last caused a cut-off at that ply. It often does so again in a
sibling position, so near the leaves it is tried first.

Shapes: P plies, A actions, W words of a state.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import int64

from boardgym.games import Game, State, calls
from boardgym.games.calls import GameTable
from boardgym.games.kernels import Record
from boardgym.jit import helper, inlined, kernel, wrapping_add
from boardgym.solver import check_solving_time
from boardgym_agents.baselines.base import take, take_actions, words_for
from boardgym_agents.baselines.evaluation import evaluate, play_into, rate_moves

TO_THE_END = 2**15 - 1
"""The depth that asks for the exact return. Such a search uses no heuristic value and no margin."""

SLICE = 5_000  # The positions that are searched before the kernel returns to Python.

# Bits that say what a stored value is. With both bits, the value is exact.
_LOWER_BOUND = 1
_UPPER_BOUND = 2

_NO_ACTION = -1
_UNEXPANDED = -1  # The `count` of a frame whose moves have not been listed yet.
_SALT_STEP = 0x2545F4914F6CDD1D  # A large odd number, so that no salt comes round again.

# An entry of the transposition table.
_ENTRY = np.dtype(
    [
        ("key", "i8"),
        ("value", "f8"),
        ("action", "i4"),  # The best move that was found.
        ("depth", "i2"),
        ("bounds", "i2"),
    ]
)
# One ply of the stack.
_FRAME = np.dtype(
    [
        ("alpha", "f8"),
        ("beta", "f8"),
        ("first_alpha", "f8"),  # The window with which the frame began.
        ("first_beta", "f8"),
        ("best", "f8"),  # The value of the best move so far.
        ("key", "i8"),
        ("depth", "i8"),  # The plies that are left to search.
        ("start", "i8"),  # Where the frame's moves begin in `SearchMemory.moves`.
        ("count", "i8"),  # The number of its moves.
        ("tried", "i8"),  # The number of its moves that have been begun.
        ("action", "i8"),  # The best move so far. Before any is tried, the table's move.
        ("killer", "i8"),
        ("rank_from", "i8"),  # From this move on, the moves are tried in order of the heuristic.
    ]
)
# The state of the search as a whole.
_CURSOR = np.dtype(
    [
        ("plies", "i8"),  # The length of the stack.
        ("ply", "i8"),  # The frame that is being worked on.
        ("viewer", "i8"),
        ("salt", "i8"),  # This is mixed into every key, so a new salt in effect empties the table.
        ("met_horizon", "i8"),  # Whether some line reached the depth limit before the game's end.
        ("work", "i8"),  # The positions that have been searched in this slice.
    ]
)
_CURSOR_WORDS = words_for(1, _CURSOR)
_FRAME_WORDS = words_for(1, _FRAME)


class SearchMemory(NamedTuple):
    """The arrays of a search, which `search_in` cuts from one flat memory in this order."""

    cursor: np.ndarray  # [1] of _CURSOR
    frames: np.ndarray  # [P] of _FRAME
    states: np.ndarray  # [P, W]: each frame's position. The first is the one after the root's move.
    moves: np.ndarray  # [P * A]: the legal moves of one frame after another.
    ranks: np.ndarray  # [P * A]: the heuristic's value of each of those moves.
    transpositions: np.ndarray  # [a power of two] of _ENTRY


def layout(game: Game, max_depth: int, table_bits: int) -> tuple[int, np.ndarray]:
    """Return how many words a search's memory needs, and the words that it must begin with."""
    plies = min(max_depth, game.max_moves) + 2
    cursor = np.zeros(1, _CURSOR)
    cursor["plies"] = plies
    words = (
        _CURSOR_WORDS
        + plies * _FRAME_WORDS
        + plies * game.compiled.words
        + words_for(plies * game.num_actions, np.int32)
        + words_for(plies * game.num_actions, np.float64)
        + words_for(2**table_bits, _ENTRY)
    )
    return words, cursor.view(np.int64)


@inlined
def search_in(game: GameTable, state: np.ndarray, memory: np.ndarray) -> SearchMemory:
    """Cut a memory that `layout` describes into its arrays. `state` only gives a state's size."""
    head, rest = take(memory, _CURSOR_WORDS)
    cursor = head.view(_CURSOR)
    plies = cursor[0].plies
    frames, rest = take(rest, plies * _FRAME_WORDS)
    states, rest = take(rest, plies * state.size)
    moves, rest = take_actions(rest, plies * game[0].num_actions)
    ranks, transpositions = take(rest, plies * game[0].num_actions)
    return SearchMemory(
        cursor,
        frames.view(_FRAME),
        states.reshape(plies, state.size),
        moves,
        ranks.view(np.float64),
        transpositions.view(_ENTRY),
    )


class AlphaBeta:
    """The search for a caller in Python, to `max_depth` plies with 2**`table_bits` entries."""

    def __init__(self, game: Game, max_depth: int, table_bits: int) -> None:
        words, first_words = layout(game, max_depth, table_bits)
        self.game = game
        self._memory = np.zeros(words, np.int64)
        self._memory[: first_words.size] = first_words

    def forget(self, viewer: int) -> None:
        """Empty the table, and give all further values from the side of `viewer`."""
        _forget(self.game.compiled.table, self.game.new_state().words, self._memory, viewer)

    def value_after(
        self, state: State, action: int, depth: int, alpha: float, beta: float
    ) -> float:
        """Return the value of the position after `action`, searched `depth` plies further.

        A result between `alpha` and `beta` is exact. Any other result is only a bound.
        """
        question = (self.game.compiled.table, state.words, self._memory, action, depth, alpha, beta)
        value = _value_after(*question, True)
        while math.isnan(value):
            check_solving_time()
            value = _value_after(*question, False)
        return value


@kernel
def _forget(game: GameTable, state: np.ndarray, memory: np.ndarray, viewer: int) -> None:
    forget(search_in(game, state, memory), viewer)


@kernel
def _value_after(
    game: GameTable,
    state: np.ndarray,
    memory: np.ndarray,
    action: int,
    depth: int,
    alpha: float,
    beta: float,
    is_new: bool,
) -> float:
    """Do one slice of `AlphaBeta.value_after`. Returns NaN if there is more to do."""
    search = search_in(game, state, memory)
    if is_new:
        begin(game, search, state, action, depth, alpha, beta)
    return go_on(game, search, SLICE)


@helper
def forget(search: SearchMemory, viewer: int) -> None:
    """Drop the table's entries and the killers, and set the viewer."""
    cursor = search.cursor[0]
    cursor.salt = wrapping_add(cursor.salt, _SALT_STEP)
    cursor.viewer = viewer
    cursor.work = 0
    for frame in search.frames:
        frame.killer = _NO_ACTION


@helper
def _enter(frame: Record, depth: int, alpha: float, beta: float, start: int) -> None:
    """Set up a frame for a new position. Its killer stays as the last position left it."""
    frame.depth = depth
    frame.start = start
    frame.count = _UNEXPANDED
    frame.alpha = alpha
    frame.beta = beta
    frame.first_alpha = alpha
    frame.first_beta = beta


@helper
def begin(
    game: GameTable,
    search: SearchMemory,
    state: np.ndarray,
    action: int,
    depth: int,
    alpha: float,
    beta: float,
) -> None:
    """Set up the search of the position after `action`, to `depth` further plies."""
    play_into(game, state, search.states[0], action)
    _enter(search.frames[0], depth, alpha, beta, 0)
    search.cursor[0].ply = 0


@helper
def _known_value(
    game: GameTable, state: np.ndarray, frame: Record, transpositions: np.ndarray, cursor: Record
) -> float:
    """Return the position's value if it is a leaf or the table settles it, or else NaN.

    For a position that must be searched, this also sets the frame's key and its first move to try.
    """
    if calls.is_over(state) and frame.depth == TO_THE_END:
        return calls.outcome(game, calls.winners(game, state), cursor.viewer)
    if calls.is_over(state) or frame.depth == 0:
        cursor.met_horizon |= not calls.is_over(state)
        return evaluate(game, state, cursor.viewer, cursor.ply + 1)

    frame.key = calls.key(game, state) ^ cursor.salt
    frame.action = _NO_ACTION
    entry = transpositions[frame.key & (transpositions.size - 1)]
    if entry.key == frame.key:
        frame.action = entry.action
        if entry.depth >= frame.depth and (
            entry.bounds == (_LOWER_BOUND | _UPPER_BOUND)
            or (entry.bounds == _LOWER_BOUND and entry.value >= frame.beta)
            or (entry.bounds == _UPPER_BOUND and entry.value <= frame.alpha)
        ):
            return entry.value
    return np.nan


@helper
def _expand(game: GameTable, state: np.ndarray, frame: Record, moves: np.ndarray) -> None:
    """List the frame's moves, with the likeliest to cause a cut-off in front.

    That is the table's move. Two plies from the leaves, it is the killer if the table has no move.
    """
    frame.count = calls.legal_actions(game, state, moves)
    frame.tried = 0
    favourite = frame.action
    if frame.depth == 2 and frame.action == _NO_ACTION:
        favourite = frame.killer
    place = 0
    for index in range(frame.count):
        if moves[index] == favourite:
            place = index
    moves[0], moves[place] = moves[place], moves[0]

    if moves[0] != favourite:  # There is no legal favourite, so all the moves are ranked.
        frame.rank_from = 0
    elif frame.depth > 2:  # The other moves are ranked only if the favourite causes no cut-off.
        frame.rank_from = 1
    else:  # So near the leaves, ranking the other moves would cost more than it saves.
        frame.rank_from = frame.count


@helper
def _leaf_value(
    game: GameTable, state: np.ndarray, after: np.ndarray, action: int, cursor: Record, ply: int
) -> float:
    """Return the evaluation of the position after `action`, which is played from frame `ply`."""
    play_into(game, state, after, action)
    cursor.met_horizon |= not calls.is_over(after)
    return evaluate(game, after, cursor.viewer, ply + 2)


@helper
def _last_ply(
    game: GameTable, search: SearchMemory, ply: int, alpha: float, beta: float, start: int
) -> float:
    """Return the value of the position `search.states[ply]`, whose moves all lead to leaves.

    Most of the search's time is spent here, so this uses neither the stack nor the table.
    """
    cursor = search.cursor[0]
    frame = search.frames[ply]
    moves = search.moves[start:]
    state = search.states[ply]
    after = search.states[ply + 1]
    # A value times `sign` is from the mover's side, so the mover always maximises.
    sign = 1.0 if calls.to_play(state) == cursor.viewer else -1.0
    cut_off = beta if sign > 0 else -alpha
    best = -np.inf

    killer = frame.killer  # If the killer causes a cut-off, the moves need not even be listed.
    if calls.is_legal(game, state, killer, moves):
        best = sign * _leaf_value(game, state, after, killer, cursor, ply)
        if best >= cut_off:
            return sign * best

    count = calls.legal_actions(game, state, moves)
    cursor.work += count
    for action in moves[:count]:
        if action != killer:
            value = sign * _leaf_value(game, state, after, int64(action), cursor, ply)
            frame.killer = action if value > best else frame.killer
            best = max(best, value)
            if best >= cut_off:
                break
    return sign * best


@helper
def _next_move(
    game: GameTable,
    state: np.ndarray,
    after: np.ndarray,
    frame: Record,
    moves: np.ndarray,
    ranks: np.ndarray,
) -> int:
    """Return the frame's best untried move, and count that move as tried."""
    first = frame.start + frame.tried
    end = frame.start + frame.count
    if frame.tried == frame.rank_from:
        rate_moves(game, state, after, moves[first:end], ranks[first:end])
    if frame.tried >= frame.rank_from:
        # Most frames are cut off after a move or two, so finding one move is quicker than sorting.
        best = first
        for index in range(first + 1, end):
            if ranks[index] > ranks[best]:
                best = index
        moves[first], moves[best] = moves[best], moves[first]
        ranks[best] = ranks[first]
    frame.tried += 1
    return int64(moves[first])


@helper
def _take_value(frame: Record, value: float, action: int, maximising: bool) -> None:
    """Update a frame's best move and its window with the value of the move just tried."""
    if frame.tried == 1 or (value > frame.best if maximising else value < frame.best):
        frame.best = value
        frame.action = action
        if maximising:
            frame.alpha = max(frame.alpha, value)
        else:
            frame.beta = min(frame.beta, value)
        if frame.alpha >= frame.beta:
            frame.killer = action


@helper
def _store(frame: Record, transpositions: np.ndarray) -> None:
    """Put a finished frame's result into the table, in place of whatever its entry held."""
    entry = transpositions[frame.key & (transpositions.size - 1)]
    entry.key = frame.key
    entry.value = frame.best
    entry.action = frame.action
    entry.depth = frame.depth
    lower = _LOWER_BOUND if frame.best > frame.first_alpha else 0
    upper = _UPPER_BOUND if frame.best < frame.first_beta else 0
    entry.bounds = lower | upper


@helper
def _descend(game: GameTable, search: SearchMemory, work: int) -> bool:
    """Try the current frame's moves, until one of them needs a new frame.

    Returns True if a new frame has been entered, and False if the current frame is finished.
    """
    cursor = search.cursor[0]
    ply = np.uint64(cursor.ply)  # An unsigned index saves Numba's check for negative ones.
    frame = search.frames[ply]
    state = search.states[ply]
    after = search.states[cursor.ply + 1]
    end = frame.start + frame.count
    maximising = calls.to_play(state) == cursor.viewer
    while frame.tried < frame.count and frame.alpha < frame.beta:
        action = _next_move(game, state, after, frame, search.moves, search.ranks)
        play_into(game, state, after, action)
        cursor.work += 1
        if frame.depth != 2 or calls.is_over(after) or cursor.work >= work:
            cursor.ply += 1
            depth = TO_THE_END if frame.depth == TO_THE_END else frame.depth - 1
            _enter(search.frames[cursor.ply], depth, frame.alpha, frame.beta, end)
            return True
        # The child is one ply from the leaves, and the slice is not over, so it needs no frame.
        value = _last_ply(game, search, cursor.ply + 1, frame.alpha, frame.beta, end)
        _take_value(frame, value, action, maximising)
    return False


@kernel
def go_on(game: GameTable, search: SearchMemory, work: int) -> float:
    """Search about `work` more positions.

    Returns the value that `begin` asked for, or NaN if this must be called again.
    """
    cursors, frames, states, moves, _, transpositions = search
    cursor = cursors[0]
    while cursor.work < work:
        frame = frames[cursor.ply]
        state = states[cursor.ply]
        # At a depth of 2, `_descend` goes two plies down at once.
        deepest_ply = cursor.ply + (2 if frame.depth == 2 else 1)
        if deepest_ply >= frames.size and not calls.is_over(state):
            raise ValueError("The game has gone on longer than its max_moves. Raise that limit.")

        # See whether the frame's value can be had without descending.
        value = np.nan
        if frame.depth == 1 and not calls.is_over(state):
            value = _last_ply(game, search, cursor.ply, frame.alpha, frame.beta, frame.start)
        elif frame.count == _UNEXPANDED:
            value = _known_value(game, state, frame, transpositions, cursor)
            if np.isnan(value):
                _expand(game, state, frame, moves[frame.start :])
                cursor.work += frame.count
        if np.isnan(value):
            if _descend(game, search, work):
                continue
            value = frame.best
            _store(frame, transpositions)

        # The frame is finished, so its value goes to its parent.
        if cursor.ply == 0:
            return value
        cursor.ply -= 1
        parent = frames[cursor.ply]
        maximising = calls.to_play(states[cursor.ply]) == cursor.viewer
        _take_value(parent, value, moves[parent.start + parent.tried - 1], maximising)
    cursor.work = 0
    return np.nan
