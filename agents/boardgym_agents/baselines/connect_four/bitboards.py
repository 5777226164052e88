"""What can be read from a Connect Four position without a search.

A set of cells is a *bitboard*: an int with one bit for each cell. The bits lie as in
`boardgym/games/connect_four.py`, with a spare bit on top of each column. On a board of 4 by 4:

    4  9 14 19   spare
    3  8 13 18   even
    2  7 12 17   odd
    1  6 11 16   even
    0  5 10 15   odd, bottom

The *even* rows are the top row and every second row below it, whatever the board's height.

A position is two bitboards: the discs of the `mover`, and the discs of the `opponent`. A *threat*
is an empty cell that would complete a four. A *landing cell* is the lowest empty cell of a column.

The helpers have no loops of unknown length, and they combine conditions with `&` and `|`. That lets
the compiler run them on eight moves at once, with vector instructions.
"""

from typing import NamedTuple

from boardgym.jit import helper, kernel, popcount

# A line that is not vertical goes to the right by steps of `rows + slope` bits. With a slope of 0
# it falls, with 1 it is level, and with 2 it rises. A vertical line has steps of 1 bit.
_SLOPES = 3


class BoardMasks(NamedTuple):
    """A board's size, and bitboards of its parts."""

    rows: int
    columns: int
    cells: int  # All the cells, without the spare bits.
    bottom: int  # The bottom row.
    spare: int  # The spare bits.
    even: int  # The even rows.


def make_board(rows: int, columns: int) -> BoardMasks:
    bottom = sum(1 << (column * (rows + 1)) for column in range(columns))
    spare = bottom << rows
    even = sum(bottom << row for row in range(rows - 1, -1, -2))
    return BoardMasks(rows, columns, cells=spare - bottom, bottom=bottom, spare=spare, even=even)


@kernel
def landing_cells(board: BoardMasks, occupied: int) -> int:
    """Return the landing cells. Adding a column's bottom bit carries into its first empty cell."""
    return (occupied + board.bottom) & board.cells


@helper
def _column_of(board: BoardMasks, cell: int) -> int:
    """Return all the cells in the column of one `cell`, or 0 if `cell` is 0."""
    spare = (cell + board.cells) & board.spare  # The carry runs up to that column's spare bit.
    return spare - (spare >> board.rows)


@helper
def _above(board: BoardMasks, cells: int) -> int:
    """Return every cell that has one of `cells` somewhere below it."""
    capped = cells | board.spare
    # The subtraction flips each column's bits from the bottom up to its lowest set bit.
    flipped = capped ^ (capped - board.bottom)
    return board.cells & ~flipped


@helper
def _fours(discs: int, step: int) -> int:
    """Return the first cell of each four that `discs` form in one direction."""
    pairs = discs & (discs >> step)
    return pairs & (pairs >> (2 * step))


@helper
def _cells_in_fours_along(discs: int, step: int) -> int:
    """Return all the cells of the fours that `discs` form in one direction."""
    first = _fours(discs, step)
    pairs = first | (first << step)
    return pairs | (pairs << (2 * step))


@helper
def _cells_in_fours(board: BoardMasks, discs: int) -> int:
    """Return all the cells of the fours that `discs` form in any direction."""
    cells = _cells_in_fours_along(discs, 1)
    for slope in range(_SLOPES):
        cells |= _cells_in_fours_along(discs, board.rows + slope)
    return cells


@kernel
def threats(board: BoardMasks, discs: int, occupied: int) -> int:
    """Return the empty cells that would give `discs` four in a line."""
    cells = (discs << 1) & (discs << 2) & (discs << 3)  # These lie on top of three discs.
    for slope in range(_SLOPES):
        step = board.rows + slope
        one_on_left = discs << step
        one_on_right = discs >> step
        two_on_left = one_on_left & (discs << (2 * step))
        two_on_right = one_on_right & (discs >> (2 * step))
        cells |= two_on_left & ((discs << (3 * step)) | one_on_right)
        cells |= two_on_right & ((discs >> (3 * step)) | one_on_left)
    return cells & board.cells & ~occupied


@kernel
def winning_moves(board: BoardMasks, mover: int, opponent: int) -> int:
    """Return the landing cells with which the mover wins at once."""
    occupied = mover | opponent
    return threats(board, mover, occupied) & landing_cells(board, occupied)


@kernel
def safe_moves(board: BoardMasks, occupied: int, opponent_threats: int) -> int:
    """Return the landing cells after which the opponent cannot win at once."""
    moves = landing_cells(board, occupied)
    forced = moves & opponent_threats
    if forced:
        # The mover must block. With two threats to block, no move is safe.
        moves = 0 if forced & (forced - 1) else forced
    return moves & ~(opponent_threats >> 1)  # A disc just below a threat makes that playable.


@helper
def upper_bound(board: BoardMasks, mover: int, opponent: int, opponent_threats: int) -> int:
    """Return a value that the mover cannot exceed, because the opponent can simply follow up.

    To *follow up* is to answer each disc by playing on top of it. That gives the opponent the even
    cells, which is Allis's claimeven. Landing cells that are themselves even are paired: if the
    mover takes one of them, the opponent takes another.

    The pairing works out if the number of empty cells is even. If that number is odd, the opponent
    needs a threat on an odd cell. In the column of that threat, the opponent then claims the odd
    cells instead.

    If the mover cannot make a four against this plan, the mover gets at most a draw. If the plan
    also gives the opponent a four, the mover loses.
    """
    empty = board.cells & ~(mover | opponent)
    covered = empty & ~landing_cells(board, mover | opponent)  # These cannot be played yet.
    is_odd = popcount(empty) & 1
    # -is_odd has all bits set or none, so odd threats count only if the number of cells is odd.
    odd_threats = opponent_threats & covered & ~board.even & -is_odd
    odd_column = _column_of(board, odd_threats & -odd_threats)  # The first such threat's column.
    claimed = covered & (board.even ^ odd_column)

    # The mover may get any other cell, unless the opponent has won below that cell.
    reachable = mover | (empty & ~claimed & ~_above(board, opponent_threats & claimed))
    mover_fours = _fours(reachable, 1)
    opponent_fours = 0
    for slope in range(_SLOPES):
        fours = _fours(opponent | claimed, board.rows + slope)
        # A four comes too late if it runs above a parallel four of the opponent's.
        mover_fours |= _fours(reachable, board.rows + slope) & ~_above(board, fours)
        opponent_fours |= fours

    lacks_odd_threat = is_odd > odd_threats  # This holds if is_odd is 1 and odd_threats is 0.
    if (mover_fours != 0) | lacks_odd_threat:
        # The plan proves nothing. But the mover still cannot win if all its lines are blocked.
        return 1 if _cells_in_fours(board, mover | empty) else 0
    return -1 if opponent_fours else 0


@helper
def _open_line_points(board: BoardMasks, discs: int, empty: int) -> int:
    """Return points for the lines that `discs` can still complete, other than vertical ones.

    A line gets 1 point if it has one disc, and 3 points if it has more.
    """
    points = 0
    for slope in range(_SLOPES):
        step = board.rows + slope
        # Each line is named by its first cell. These four say which of its cells hold a disc.
        first = discs
        second = discs >> step
        third = discs >> (2 * step)
        fourth = discs >> (3 * step)
        has_one = first | second | third | fourth
        has_two = ((first | second) & (third | fourth)) | (first & second) | (third & fourth)
        open_lines = _fours(discs | empty, step)
        points += popcount(open_lines & has_one)
        points += 2 * popcount(open_lines & has_two)
    return points


@helper
def promise(board: BoardMasks, mover: int, opponent: int, cell: int, mover_threats: int) -> int:
    """Return how good the move to `cell` looks. It only decides which move is searched first.

    `mover` and `mover_threats` are those after the move.
    """
    empty = board.cells & ~(mover | opponent)
    # The mover gets these rows if the players fill the rest of the board by following up.
    good_rows = ~board.even if popcount(empty) & 1 else board.even
    # The opponent cannot block these threats now, and they will fall to the mover in the end.
    lasting_threats = mover_threats & good_rows & ~landing_cells(board, mover | opponent)
    stacked_threats = mover_threats & (mover_threats >> 1)
    return (
        _open_line_points(board, mover, empty)
        - _open_line_points(board, opponent, empty)
        + 5 * popcount(mover_threats)
        + 8 * popcount(lasting_threats)
        + 2 * popcount(cell & good_rows)
        + 4 * popcount(stacked_threats)
    )


@helper
def table_key(board: BoardMasks, mover: int, opponent: int) -> tuple[int, int]:
    """Return the position's key for the transposition table, as two words.

    A disc is *live* if it can still be part of a four. The key holds the columns' heights and each
    player's live discs. Positions that differ only in the colours of other discs have the same
    value, and they get the same key.
    """
    empty = board.cells & ~(mover | opponent)
    tops = (mover | opponent) + board.bottom  # One bit just above the discs of each column.
    live_mover = mover & _cells_in_fours(board, mover | empty)
    live_opponent = opponent & _cells_in_fours(board, opponent | empty)
    return tops | live_mover, live_opponent


@kernel
def book_key(board: BoardMasks, mover: int, opponent: int) -> int:
    """Return a number that the position shares only with its mirror image."""
    tops = (mover | opponent) + board.bottom  # One bit just above the discs of each column.
    key = tops | mover
    height = board.rows + 1
    mirrored = 0
    for column in range(board.columns):
        column_bits = (key >> (column * height)) & ((1 << height) - 1)
        mirrored = (mirrored << height) | column_bits
    return min(key, mirrored)
