"""A null-window search to the end of a game of Connect Four, and its transposition table.

Each node asks one question: can its mover be sure of at least a *target* value? The target is 1 to
win, or 0 not to lose. The answer is yes if some move leaves the opponent at most -target. So each
child is asked about the target 1 - target, and a child's no is its parent's yes.

The search never makes a move that lets the opponent win at once. So below the root, no mover can
win at once, and the search need not check for that.

The search keeps a stack of *frames*, one for each ply, in place of recursion. So it can return to
Python after each slice of its work, where Ctrl-C can stop it. `bitboards` explains the other terms.
"""

import numpy as np

from boardgym.games.kernels import Record
from boardgym.jit import helper, kernel, mix, popcount, scratch, shift_right
from boardgym.jit.intrinsics import address_of, prefetch, wrapping_multiply
from boardgym.solver import check_solving_time
from boardgym_agents.baselines.connect_four.bitboards import (
    BoardMasks,
    promise,
    safe_moves,
    table_key,
    threats,
    upper_bound,
    winning_moves,
)

MAX_COLUMNS = 8  # The search looks at this many moves at once.

# The answers to a node's question.
_NO = 0
_YES = 1
_OPEN = 2  # The answer is not known yet.

_UNEXPANDED = -1  # The `untried` of a frame whose children have not been listed yet.
_SLICE = 200_000  # The nodes that are searched before the kernel returns to Python.

_POSITION_FIELDS = [
    ("mover", "i8"),
    ("opponent", "i8"),
    ("opponent_threats", "i8"),
    ("key", "i8"),  # The first word of the `table_key`.
    ("second_key", "i8"),  # Its second word.
    ("bucket", "i8"),  # The index of the position's first entry in the table.
]
_CHILD = np.dtype([*_POSITION_FIELDS, ("promise", "i8")])
_FRAME = np.dtype(
    [
        *_POSITION_FIELDS,
        ("target", "i8"),
        ("untried", "i8"),  # The number of children that are still to be searched.
        ("first_node", "i8"),  # The count of nodes when this frame began, to measure its cost.
    ]
)
_CURSOR = np.dtype(
    [
        ("ply", "i8"),  # The frame that is being worked on.
        ("nodes", "i8"),  # The count of all nodes that have been searched.
    ]
)


class BitboardSearch:
    """Solves positions on one board, with a transposition table of 2**`table_bits` entries.

    A position is two bitboards: the discs of the `mover`, and the discs of the `opponent`.
    """

    def __init__(self, board: BoardMasks, table_bits: int) -> None:
        plies = board.rows * board.columns
        self.board = board
        self._frames = np.zeros(plies, _FRAME)
        self._children = np.zeros((plies, board.columns), _CHILD)
        self._table = np.zeros(2**table_bits, _ENTRY)
        self._cursor = np.zeros(1, _CURSOR)

    def forget(self) -> None:
        """Empty the transposition table."""
        self._table.view(np.int64).fill(0)

    def reaches(self, mover: int, opponent: int, target: int) -> bool:
        """Return whether the mover can be sure of at least `target`, which is 0 or 1."""
        board = self.board
        answer = _begin(board, self._frames, self._table, self._cursor, mover, opponent, target)
        while answer == _OPEN:
            answer = _search(board, self._frames, self._children, self._table, self._cursor)
            if answer == _OPEN:
                check_solving_time()
        return answer == _YES

    def value(self, mover: int, opponent: int) -> int:
        """Return the mover's return with best play on both sides: 1, 0 or -1."""
        for target in (1, 0):
            if self.reaches(mover, opponent, target):
                return target
        return -1


@kernel
def _begin(
    board: BoardMasks,
    frames: np.ndarray,
    table: np.ndarray,
    cursors: np.ndarray,
    mover: int,
    opponent: int,
    target: int,
) -> int:
    """Answer at once if the board is full or the mover can win. Otherwise set up the root."""
    empty_cells = popcount(board.cells & ~(mover | opponent))
    if empty_cells == 0:
        return _YES if target == 0 else _NO
    if winning_moves(board, mover, opponent):
        return _YES
    root = frames[0]
    root.mover = mover
    root.opponent = opponent
    root.opponent_threats = threats(board, opponent, mover | opponent)
    root.key, root.second_key = table_key(board, mover, opponent)
    root.bucket = _bucket_of(table.size, root.key, root.second_key, empty_cells)
    root.target = target
    root.untried = _UNEXPANDED
    cursors[0].ply = 0
    return _OPEN


@helper
def _list_children(
    board: BoardMasks, frame: Record, children: np.ndarray, table: np.ndarray
) -> bool:
    """Fill `children` [columns] with the position after each safe move, and set `frame.untried`.

    Returns True instead if one of those moves reaches the frame's target without any search.
    """
    mover = frame.mover
    opponent = frame.opponent
    target = frame.target
    safe = safe_moves(board, mover | opponent, frame.opponent_threats)
    empty_cells = popcount(board.cells & ~(mover | opponent)) - 1  # This is after the move.
    frame.untried = popcount(safe)

    # Each move has a *lane* in these arrays. They have a fixed length, and the main loop has no
    # branches, so the compiler turns that loop into vector instructions.
    cells = scratch(MAX_COLUMNS, np.int64)
    new_threats = scratch(MAX_COLUMNS, np.int64)
    keys = scratch(MAX_COLUMNS, np.int64)
    second_keys = scratch(MAX_COLUMNS, np.int64)
    promises = scratch(MAX_COLUMNS, np.int64)
    for lane in range(MAX_COLUMNS):
        cells[lane] = safe & -safe  # This is the lowest set bit, or 0 for a lane without a move.
        safe &= safe - 1
    reaching_cells = 0
    for lane in range(MAX_COLUMNS):
        discs = mover | cells[lane]
        new_threats[lane] = threats(board, discs, discs | opponent)
        replies = safe_moves(board, discs | opponent, new_threats[lane])
        has_no_safe_reply = (replies == 0) & (empty_cells > 0)
        follow_up_suffices = upper_bound(board, opponent, discs, new_threats[lane]) <= -target
        reaching_cells |= cells[lane] * (has_no_safe_reply | follow_up_suffices)
        keys[lane], second_keys[lane] = table_key(board, opponent, discs)
        points = promise(board, discs, opponent, cells[lane], new_threats[lane])
        promises[lane] = points - popcount(replies)
    if reaching_cells:
        return True

    if empty_cells == 0:  # The last disc only draws, and a draw would have reached a target of 0.
        frame.untried = 0
    for lane in range(frame.untried):
        child = children[lane]
        child.mover = opponent
        child.opponent = mover | cells[lane]
        child.opponent_threats = new_threats[lane]
        child.key = keys[lane]
        child.second_key = second_keys[lane]
        child.promise = promises[lane]
        child.bucket = _bucket_of(table.size, child.key, child.second_key, empty_cells)
        # Start to load the bucket into the processor's cache, because `_expand` reads it next.
        prefetch(address_of(table) + child.bucket * table.itemsize)
    return False


@helper
def _expand(board: BoardMasks, frame: Record, children: np.ndarray, table: np.ndarray) -> int:
    """Try to answer the frame's question from the table, or from one look at each child.

    If the answer stays open, `children[: frame.untried]` are the children that must be searched.
    """
    lower, upper = _known_bounds(table, frame)
    if lower >= frame.target:
        return _YES
    if upper < frame.target:
        return _NO
    if _list_children(board, frame, children, table):
        return _YES
    listed = frame.untried
    frame.untried = 0
    for index in range(listed):
        lower, upper = _known_bounds(table, children[index])
        if upper <= -frame.target:
            return _YES
        if lower <= -frame.target:  # Otherwise the move is known to fall short, and is dropped.
            children[frame.untried] = children[index]
            frame.untried += 1
    return _OPEN


@helper
def _descend(frame: Record, children: np.ndarray, below: Record) -> None:
    """Move the frame's most promising untried child into the next frame, `below`."""
    best = 0
    for index in range(1, frame.untried):
        if children[index].promise > children[best].promise:
            best = index
    child = children[best]
    below.mover = child.mover
    below.opponent = child.opponent
    below.opponent_threats = child.opponent_threats
    below.key = child.key
    below.second_key = child.second_key
    below.bucket = child.bucket
    below.target = 1 - frame.target
    below.untried = _UNEXPANDED
    frame.untried -= 1
    children[best] = children[frame.untried]


@kernel
def _search(
    board: BoardMasks,
    frames: np.ndarray,
    children: np.ndarray,
    table: np.ndarray,
    cursors: np.ndarray,
) -> int:
    """Search for one slice. Returns the root's answer, which is _OPEN if there is more to do."""
    cursor = cursors[0]
    ply = cursor.ply
    nodes = cursor.nodes
    answer = _OPEN  # The answer of the frame at `ply`.
    # The cursor has no field for an answer, so the search pauses only while the answer is open.
    while answer != _OPEN or nodes < cursor.nodes + _SLICE:
        frame = frames[ply]
        if frame.untried == _UNEXPANDED:
            frame.first_node = nodes
            nodes += 1
            answer = _expand(board, frame, children[ply], table)
        if answer == _OPEN and frame.untried:
            _descend(frame, children[ply], frames[ply + 1])
            ply += 1
            continue

        # The frame is finished. If no child has made its answer yes, the answer is no.
        if answer == _YES:
            _store_bounds(table, frame, frame.target, 1, nodes - frame.first_node)
        else:
            answer = _NO
            _store_bounds(table, frame, -1, frame.target - 1, nodes - frame.first_node)
        if ply == 0:
            break
        ply -= 1
        answer = _YES if answer == _NO else _OPEN
    cursor.ply = ply
    cursor.nodes = nodes
    return answer


# The transposition table holds a lower and an upper bound on each position's value for its mover.
#
# A *bucket* is two neighbouring entries. The first keeps the position that took the most nodes to
# solve, and the second keeps the latest of the others. An entry holds the whole `table_key`, so two
# positions are never confused. The bits of its field `rest` are:
#
#     63 ..................... 10 | 9 ...... 4 | 3       2 | 1       0
#     the second word of the key  | log2 nodes | 1 - upper | 1 + lower
#
# So a `rest` of 0 gives the bounds -1 and 1, which say nothing.
_ENTRY = np.dtype([("key", "i8"), ("rest", "i8")])
_KEY_SHIFT = 10
_COST_SHIFT = 4
_COST_BITS = 63 << _COST_SHIFT

# Positions with fewer empty cells than this are many, and quick to solve. They use only the table's
# first entries, which stay in the processor's cache.
_ENDGAME_CELLS = 20
_ENDGAME_ENTRIES = 2**15

_SPREAD = 0x2545F4914F6CDD1D  # An odd multiplier, which spreads the bits of the key's second word.


@helper
def _bucket_of(size: int, key: int, second_key: int, empty_cells: int) -> int:
    """Return the even index at which a position's bucket begins, in a table of `size` entries."""
    if empty_cells < _ENDGAME_CELLS:
        size = min(size, _ENDGAME_ENTRIES)
    hashed = mix(key ^ wrapping_multiply(second_key, _SPREAD))
    return shift_right(hashed, 8) & (size - 2)


@helper
def _holds(entry: Record, position: Record) -> bool:
    """Return whether a table entry is about this position, which is a frame or a child."""
    return (entry.key == position.key) & ((entry.rest >> _KEY_SHIFT) == position.second_key)


@helper
def _known_bounds(table: np.ndarray, position: Record) -> tuple[int, int]:
    """Return the lower and upper bound that the table has for a position, or else -1 and 1."""
    costliest = table[position.bucket]
    latest = table[position.bucket + 1]
    # Multiplying by a truth value avoids a branch that the processor could not predict.
    rest = (costliest.rest * _holds(costliest, position)) | (latest.rest * _holds(latest, position))
    return (rest & 3) - 1, 1 - ((rest >> 2) & 3)


@helper
def _store_bounds(table: np.ndarray, position: Record, lower: int, upper: int, nodes: int) -> None:
    """Narrow a position's bounds in the table. It took `nodes` nodes to prove the new bounds."""
    known_lower, known_upper = _known_bounds(table, position)
    log_nodes = (np.float64(nodes).view(np.int64) >> 52) - 1023  # A float's exponent is its log2.
    rest = (position.second_key << _KEY_SHIFT) | (log_nodes << _COST_SHIFT)
    rest |= ((1 - min(upper, known_upper)) << 2) | (1 + max(lower, known_lower))

    costliest = table[position.bucket]
    latest = table[position.bucket + 1]
    if _holds(costliest, position):
        costliest.rest = rest
    elif (rest & _COST_BITS) >= (costliest.rest & _COST_BITS):
        latest.key = costliest.key
        latest.rest = costliest.rest
        costliest.key = position.key
        costliest.rest = rest
    else:
        latest.key = position.key
        latest.rest = rest
