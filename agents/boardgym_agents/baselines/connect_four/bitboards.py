"""What can be read from a position without search. Bits lie as in `games/connect_four.py`.

The helpers have no loops of unknown length, so that the search can run them on eight moves at once.
"""

from typing import NamedTuple

from boardgym.jit import helper, kernel, popcount

_SLOPES = 3  # A step of `rows`, or one or two more, goes falling, level or rising to the right.


class Board(NamedTuple):
    """A board's size, and masks of its cells. `even` is the top row and every second one below."""

    rows: int
    columns: int
    cells: int
    bottom: int
    spare: int
    even: int


def make_board(rows: int, columns: int) -> Board:
    bottom = sum(1 << column * (rows + 1) for column in range(columns))
    even = sum(bottom << row for row in range(rows - 1, -1, -2))
    return Board(rows, columns, (bottom << rows) - bottom, bottom, bottom << rows, even)


@kernel
def landing_cells(board: Board, occupied: int) -> int:
    return (occupied + board.bottom) & board.cells


@helper
def _column_of(board: Board, cell: int) -> int:
    spare = (cell + board.cells) & board.spare
    return spare - (spare >> board.rows)


@helper
def _above(board: Board, cells: int) -> int:
    """Every cell that has one of `cells` somewhere below it."""
    capped = cells | board.spare
    return board.cells & ~(capped ^ (capped - board.bottom))


@helper
def _fours(discs: int, step: int) -> int:
    """The first cell of each four in one direction."""
    pairs = discs & discs >> step
    return pairs & pairs >> 2 * step


@helper
def _in_fours(discs: int, step: int) -> int:
    first = _fours(discs, step)
    pairs = first | first << step
    return pairs | pairs << 2 * step


@helper
def _cells_in_fours(board: Board, discs: int) -> int:
    cells = _in_fours(discs, 1)
    for slope in range(_SLOPES):
        cells |= _in_fours(discs, board.rows + slope)
    return cells


@kernel
def threats(board: Board, discs: int, occupied: int) -> int:
    """The empty cells that would give `discs` four in a line."""
    cells = discs << 1 & discs << 2 & discs << 3
    for slope in range(_SLOPES):
        step = board.rows + slope
        left, right = discs << step, discs >> step
        cells |= left & discs << 2 * step & (discs << 3 * step | right)
        cells |= right & discs >> 2 * step & (discs >> 3 * step | left)
    return cells & board.cells & ~occupied


@kernel
def winning_moves(board: Board, own: int, other: int) -> int:
    return threats(board, own, own | other) & landing_cells(board, own | other)


@kernel
def safe_moves(board: Board, occupied: int, their_threats: int) -> int:
    """The landing cells after which the opponent cannot win at once."""
    moves = landing_cells(board, occupied)
    forced = moves & their_threats
    if forced:
        moves = 0 if forced & forced - 1 else forced
    return moves & ~(their_threats >> 1)


@helper
def upper_bound(board: Board, own: int, other: int, their_threats: int) -> int:
    """The most that the mover can get if the opponent only ever follows up.

    The opponent answers each disc by playing on top of it, and so gets the even cells: Allis's
    claimeven. Where an even cell can be played at once, it answers with another such cell. That
    takes an even number of empty cells, or else a threat on an odd cell, which ends one column.
    """
    empty = board.cells & ~(own | other)
    covered = empty & ~landing_cells(board, own | other)
    is_odd = popcount(empty) & 1
    odd_threats = their_threats & covered & ~board.even & -is_odd
    claimed = covered & (board.even ^ _column_of(board, odd_threats & -odd_threats))
    mine = own | empty & ~claimed & ~_above(board, their_threats & claimed)
    my_fours, their_fours = _fours(mine, 1), 0
    for slope in range(_SLOPES):
        fours = _fours(other | claimed, board.rows + slope)
        # A four right above one of the opponent's comes too late.
        my_fours |= _fours(mine, board.rows + slope) & ~_above(board, fours)
        their_fours |= fours
    if (my_fours != 0) | (is_odd > odd_threats):
        return 1 if _cells_in_fours(board, own | empty) else 0
    return -1 if their_fours else 0


@helper
def _open_lines(board: Board, discs: int, empty: int) -> int:
    """A point for each line that `discs` have begun and can complete, and two more if half full."""
    points = 0
    for slope in range(_SLOPES):
        step = board.rows + slope
        a, b, c, d = discs, discs >> step, discs >> 2 * step, discs >> 3 * step
        lines = _fours(discs | empty, step)
        points += popcount(lines & (a | b | c | d))
        points += 2 * popcount(lines & ((a | b) & (c | d) | a & b | c & d))
    return points


@helper
def promise(board: Board, own: int, other: int, cell: int, my_threats: int) -> int:
    """How good the move to `cell`, already among `own`, looks. It only orders the search."""
    empty = board.cells & ~(own | other)
    # The rows that fall to this player if the board fills up in turn.
    my_rows = ~board.even if popcount(empty) & 1 else board.even
    lasting = my_threats & my_rows & ~landing_cells(board, own | other)
    points = _open_lines(board, own, empty) - _open_lines(board, other, empty)
    points += 5 * popcount(my_threats) + 8 * popcount(lasting) + 2 * popcount(cell & my_rows)
    return points + 4 * popcount(my_threats & my_threats >> 1)


@helper
def table_key(board: Board, own: int, other: int) -> tuple[int, int]:
    """Two words that leave out the colour of discs that can never be part of a four."""
    empty = board.cells & ~(own | other)
    tops = (own | other) + board.bottom
    live_own = own & _cells_in_fours(board, own | empty)
    return tops | live_own, other & _cells_in_fours(board, other | empty)


@kernel
def book_key(board: Board, own: int, other: int) -> int:
    """A number that a position shares only with its mirror image."""
    key, mirrored, height = (own | other) + board.bottom | own, 0, board.rows + 1
    for column in range(board.columns):
        mirrored = mirrored << height | key >> column * height & (1 << height) - 1
    return min(key, mirrored)
