"""The kernels of Go. Player 0 is Black, so a player's colour is the player's number plus one."""

import numpy as np
from numba import int64

from boardgym.games.calls import clear
from boardgym.games.go.chains import (
    BLACK,
    BORDER,
    EMPTY,
    MAX_POINTS,
    STONE,
    WHITE,
    Point,
    add_empty,
    add_stone,
    board_size,
    flood,
    gives_liberty,
    in_atari,
    mark_weak,
    may_play,
    neighbours,
    remove_chain,
    swap_empties,
)
from boardgym.games.go.superko import earliest_repeat, might_repeat, remember
from boardgym.games.kernels import GAME_OVER, Record
from boardgym.jit import helper, lowest_bit, mix, random_below, scratch
from boardgym.jit.intrinsics import pack_64_bits, unpack_16_bits, without_lowest_bit

HISTORY = 8  # An observation shows this many positions.
PASS = 0  # As a point, a pass is this point of the border, where no stone can go.
# The length of an array by point, padded so that it can be read 64 points at a time.
_PADDED = 64 * (MAX_POINTS // 64 + 1)
_BLACK_BITS = 0x5555  # The bits of `state.past` that stand for a black stone.


@helper
def point_of(rules: Record, action: int) -> Point:
    size = board_size(rules)
    return Point(PASS if action == size * size else rules.point[action // size, action % size])


@helper
def reset(rules: Record, state: Record) -> None:
    for point in range(state.colour.shape[0]):
        state.colour[point] = BORDER
    for action in range(board_size(rules) ** 2):
        add_empty(state, point_of(rules, action))
    remember(state)


@helper
def is_legal(rules: Record, state: Record, action: int) -> bool:
    point = point_of(rules, action)
    if point == PASS:
        return True
    return state.colour[point] == EMPTY and may_play(rules, state, point, state.to_play + 1)


@helper
def _mark_non_suicides(rules: Record, state: Record, colour: np.uint8, out: np.ndarray) -> None:
    """Set `out[point]` to whether the point is empty and a stone there would not be suicide.

    Neither loop has a branch, so the compiler can do many points with each instruction.
    """
    helps = scratch(_PADDED, np.uint8)  # Whether a point would give its neighbour a liberty.
    row = board_size(rules) + 2
    for point in range(state.colour.shape[0]):
        helps[point] = gives_liberty(state.colour[point], state.weak[point] != 0, colour)
    for point in range(row + 1, row * (row - 1) - 1):
        around = helps[point - 1] | helps[point + 1] | helps[point - row] | helps[point + row]
        out[point] = (state.colour[point] == EMPTY) & (np.uint8(around) != 0)


@helper
def _unmark_repetitions(rules: Record, state: Record, colour: np.uint8, legal: np.ndarray) -> None:
    """Clear `legal[point]` wherever a move would repeat a position.

    The shortcuts of `superko` rule out nearly all points. Only the rest get the full test.
    """
    suspects = scratch(_PADDED, np.uint8)
    row = board_size(rules) + 2
    clear(suspects)
    earliest = np.uint16(earliest_repeat(state, colour))
    for point in range(row + 1, row * (row - 1) - 1):
        suspects[point] = (legal[point] != 0) & might_repeat(state, point, colour, earliest)
    for start in range(0, row * (row - 1), 64):
        bits = pack_64_bits(suspects[start:])
        while bits:
            suspect = Point(start + lowest_bit(bits))
            bits = without_lowest_bit(bits)
            legal[suspect] = may_play(rules, state, suspect, int64(colour))


@helper
def legal_mask(rules: Record, state: Record, out: np.ndarray) -> None:
    size = board_size(rules)
    colour = np.uint8(state.to_play + 1)
    legal = scratch(_PADDED, np.uint8)  # By point, whereas `out` is by action.
    _mark_non_suicides(rules, state, colour, legal)
    _unmark_repetitions(rules, state, colour, legal)
    for row in range(size):
        for column in range(size):
            out[row * size + column] = legal[(row + 1) * (size + 2) + column + 1]
    out[size * size] = 1  # A pass is always legal.


@helper
def legal_actions(rules: Record, state: Record, out: np.ndarray) -> int:
    mask = scratch(_PADDED, np.int8)
    count = 0
    clear(mask)
    legal_mask(rules, state, mask)
    for start in range(0, board_size(rules) ** 2 + 1, 64):
        bits = pack_64_bits(mask[start:])
        while bits:
            out[Point(count)] = start + lowest_bit(bits)
            bits = without_lowest_bit(bits)
            count += 1
    return count


@helper
def move(rules: Record, state: Record, point: Point) -> None:
    """Make a move, but leave `weak` and `past` out of date. That is all that a playout needs."""
    player = state.to_play
    state.before_capture = 0
    if point == PASS:
        state.passes += 1
    else:
        before = state.hash
        add_stone(rules, state, point, BLACK + player)
        for near in neighbours(rules, point):
            if state.colour[near] == WHITE - player and state.liberties[state.head[near]] == 0:
                state.captures[player] += remove_chain(rules, state, Point(state.head[near]))
                state.before_capture = before
        remember(state)
        state.passes = 0
    state.moves += 1
    over = state.passes >= 2 or state.moves >= 2 * board_size(rules) ** 2
    state.to_play = GAME_OVER if over else 1 - player


@helper
def push_history(state: Record) -> None:
    """Add each point's present colour to `state.past`.

    A point's 16 bits hold its last eight colours. In each pair, the low bit is Black's:

        bits 15 and 14: seven moves ago | ... | bits 3 and 2: one move ago | bits 1 and 0: now
    """
    for point in range(state.past.shape[0]):
        state.past[point] = state.past[point] << 2 | state.colour[point] & STONE


@helper
def play(rules: Record, state: Record, action: int) -> None:
    point = point_of(rules, action)
    # The move takes one point off the list of empty points, and then appends those it captures.
    first_freed = state.num_empty - 1
    move(rules, state, point)
    if point != PASS:
        # Only a chain that touches the new stone or a captured one can have changed its liberties.
        mark_weak(state, point)
        for near in neighbours(rules, point):
            mark_weak(state, near)
        for index in range(first_freed, state.num_empty):
            for near in neighbours(rules, Point(state.empties[index])):
                mark_weak(state, near)
    push_history(state)


@helper
def is_eye(rules: Record, state: Record, point: Point, colour: int) -> bool:
    """Return whether a point is ringed by one colour, and its diagonals do not make the eye false.

    An eye is false if two diagonals are the opponent's. The edge of the board counts as one.
    """
    colours_around = 0  # Bit c is set if a neighbour has the colour c.
    for near in neighbours(rules, point):
        colours_around |= 1 << state.colour[near]
    if colours_around & ~(1 << colour | 1 << BORDER):
        return False
    row = board_size(rules) + 2
    hostile = colours_around >> BORDER & 1
    for step in (-row - 1, -row + 1, row - 1, row + 1):
        hostile += state.colour[Point(point + step)] == BLACK + WHITE - colour
    return hostile < 2


@helper
def playout(rules: Record, state: Record, rng: np.ndarray) -> None:
    """Play uniformly random legal moves that fill no eye of the mover's. Pass if none is left."""
    while state.to_play != GAME_OVER:
        colour = state.to_play + 1
        untried = state.num_empty  # A point that is rejected is swapped past this many.
        chosen = Point(PASS)
        while untried:
            index = random_below(rng, untried)
            point = Point(state.empties[index])
            if not is_eye(rules, state, point, colour) and may_play(rules, state, point, colour):
                chosen = point
                break
            untried -= 1
            swap_empties(state, index, untried)
        move(rules, state, chosen)


@helper
def find_owners(rules: Record, state: Record, owners: np.ndarray) -> None:
    """Write the colour for which each point counts, or EMPTY, by the Tromp-Taylor rules.

    A stone counts for its colour. An empty region counts for a colour if it touches only that one.
    """
    marks = scratch(MAX_POINTS, np.uint16)
    region = scratch(MAX_POINTS, np.uint16)
    colour = state.colour[:]
    for point in range(colour.size):
        marks[point] = 0
        owners[point] = colour[point]
    for index in range(state.num_empty):
        start = Point(state.empties[index])
        if not marks[start]:
            count, around = flood(rules, colour, start, marks, region)
            for member in range(count):
                owners[region[member]] = EMPTY if around == BLACK | WHITE else around


@helper
def scores(rules: Record, state: Record, out: np.ndarray) -> None:
    owners = scratch(MAX_POINTS, np.uint8)
    find_owners(rules, state, owners)
    black = 0
    white = 0
    for point in range(state.colour.shape[0]):
        black += owners[point] == BLACK
        white += owners[point] == WHITE
    out[0] = black
    out[1] = white + rules.komi


@helper
def territory(rules: Record, state: Record, out: np.ndarray) -> None:
    owners = scratch(MAX_POINTS, np.uint8)
    find_owners(rules, state, owners)
    for row in range(board_size(rules)):
        for column in range(board_size(rules)):
            out[row, column] = owners[rules.point[row, column]] - 1


@helper
def progress(rules: Record, state: Record, player: int) -> float:
    return float(state.captures[player])


@helper
def observe(rules: Record, state: Record, player: int, out: np.ndarray) -> None:
    size = board_size(rules)
    # Each bit of `past` becomes a plane. The observer's stones come first in each pair, so for
    # White the two bits of each pair are swapped.
    planes_by_point = scratch(MAX_POINTS, np.uint16)
    for point in range(state.past.shape[0]):
        past = state.past[point]
        swapped = (past & _BLACK_BITS) << 1 | (past >> 1) & _BLACK_BITS
        planes_by_point[point] = swapped if player else past
    for row in range(size):
        for column in range(size):
            cell = out[row, column]
            unpack_16_bits(int64(planes_by_point[(row + 1) * (size + 2) + column + 1]), cell)
            cell[2 * HISTORY] = 1 - player


@helper
def heuristic(rules: Record, state: Record, player: int) -> float:
    """Return a player's lead by a rough area count.

    A stone is worth 1, or -0.5 if it is in atari. An empty point that touches only one colour is
    worth 0.5 to it. If that point is enclosed it is worth 1.1, so that filling it is a loss.
    """
    black_lead = -rules.komi
    for action in range(board_size(rules) ** 2):
        point = point_of(rules, action)
        colour = int64(state.colour[point])
        if colour == EMPTY:
            enclosed = True
            for near in neighbours(rules, point):
                colour |= state.colour[near] & STONE
                enclosed &= state.colour[near] != EMPTY
            worth = 1.1 if enclosed else 0.5
        else:
            worth = -0.5 if in_atari(state, Point(state.head[point])) else 1.0
        # The sign is 1 for BLACK, -1 for WHITE, and 0 for both colours or neither.
        black_lead += worth * ((colour & BLACK) - (colour >> 1))
    return -black_lead if player else black_lead


@helper
def key(rules: Record, state: Record) -> int:
    """Hash the stones, the turn, the counts of moves and passes, and any ban on retaking a ko.

    Positions that differ only in which longer repetitions they forbid get the same key.
    """
    turn = (state.moves * 4 + min(state.passes, 2)) * 4 + state.to_play + 1
    return state.hash ^ mix(state.before_capture ^ turn)


@helper
def set_up(rules: Record, state: Record, players: np.ndarray, actions: np.ndarray) -> int:
    for index in range(actions.size):
        point = point_of(rules, int64(actions[index]))
        if state.colour[point] != EMPTY:
            return index
        add_stone(rules, state, point, int64(players[index] + 1))
    for index in range(actions.size):
        if state.liberties[state.head[point_of(rules, int64(actions[index]))]] == 0:
            return index
    for any_point in range(state.colour.shape[0]):
        state.weak[any_point] = in_atari(state, Point(state.head[any_point]))
    # The game begins here, so superko forgets the empty board.
    state.num_seen = 0
    clear(state.seen_filter[:])
    remember(state)
    push_history(state)
    return -1
