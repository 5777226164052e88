"""The kernels of Blokus.

The state has these fields for each player:

- `cells`: a bitboard of the cells that the player has covered.
- `free`: a bitboard of the empty cells that share no edge with the player's pieces.
- `corners`: a bitboard of the open corners, which are the free cells that touch a corner of the
  player's pieces. Before the player's first move, the start cell is the only one.
- `hand`: a bit for each piece that is not yet placed.
- `squares` and `bonus`: the two parts of the score.
- `stuck`: whether the player has been found to have no move.

A move is legal if it lies wholly on free cells and covers an open corner. `game.tables` describes
the fields of `rules`.
"""

import numpy as np
from numba import int64

from boardgym.games.blokus.bitboards import (
    MAX_WORDS,
    SPREAD_SIZE,
    board_size,
    has_bit,
    lowered,
    num_words,
    origins,
    raised,
    set_bit,
    spread,
    stride,
)
from boardgym.games.kernels import GAME_OVER, Record
from boardgym.jit import (
    helper,
    lowest_bit,
    mix,
    popcount,
    random_below,
    scratch,
    without_lowest_bit,
)
from boardgym.jit.intrinsics import flattened

CELLS, CORNERS, HAND = range(3)  # Each player's planes in an observation.
PLANES_PER_PLAYER = 3
MAX_SHAPES = 91  # The 21 pieces have this many orientations in all.
SINGLE_SQUARE = 0  # The number of the smallest piece.
ALL_PIECES_BONUS = 15
SINGLE_LAST_BONUS = 5
CORNER_WORTH = 0.4  # What the heuristic gives for an open corner, in squares.


@helper
def reset(rules: Record, state: Record) -> None:
    for player in range(rules.num_players):
        state.hand[player] = (1 << rules.piece_size.shape[0]) - 1
        for word in range(num_words(rules)):
            state.free[player, word] = rules.board[word]
        set_bit(state.corners[player], rules.starts[player])


@helper
def cell_of(rules: Record, shape: int, origin: int, index: int) -> int:
    """Return the bit of one cell of a placement. Past a shape's end, its last cell repeats."""
    return origin + rules.offsets[rules.shape_offsets[shape, index]]


@helper
def place(rules: Record, state: Record, player: int, shape: int, origin: int) -> None:
    """Put a piece on the board, and update every player's free cells and open corners."""
    words = num_words(rules)
    body = scratch(MAX_WORDS, np.int64)
    sides = scratch(MAX_WORDS, np.int64)  # The body, moved one cell to the left and to the right.
    for word in range(words):
        body[word] = 0
    for index in range(rules.shape_offsets.shape[1]):
        set_bit(body, cell_of(rules, shape, origin, index))
    for word in range(words):
        sides[word] = raised(body, word, 1) | lowered(rules, body, word, 1)
    row = stride(rules)
    for word in range(words):
        edges = sides[word] | raised(body, word, row) | lowered(rules, body, word, row)
        state.cells[player, word] |= body[word]
        state.free[player, word] &= ~edges
        # Moving the sides up and down gives the diagonals. Those that are not free go below.
        state.corners[player, word] |= raised(sides, word, row) | lowered(rules, sides, word, row)
        for other in range(state.free.shape[0]):
            state.free[other, word] &= ~body[word]
            state.corners[other, word] &= state.free[other, word]
    piece = rules.shape_piece[shape]
    state.hand[player] &= ~(1 << piece)
    state.squares[player] += rules.piece_size[piece]
    if rules.bonus and state.hand[player] == 0:
        state.bonus[player] = ALL_PIECES_BONUS
        if piece == SINGLE_SQUARE:
            state.bonus[player] += SINGLE_LAST_BONUS


@helper
def can_move(rules: Record, state: Record, player: int) -> bool:
    corners = 0
    for word in range(num_words(rules)):
        corners |= state.corners[player, word]
    if corners == 0:
        return False
    if state.hand[player] & 1 << SINGLE_SQUARE:  # That piece fits on any open corner.
        return True
    spreads = scratch(SPREAD_SIZE, np.int64)
    spread(rules, state.free[player], state.corners[player], spreads)
    hand = state.hand[player]
    while hand:
        piece = lowest_bit(hand)
        hand &= hand - 1
        for shape in range(rules.first_shape[piece], rules.first_shape[piece + 1]):
            for word in range(num_words(rules)):
                if origins(rules, spreads, shape, word):
                    return True
    return False


@helper
def give_turn(rules: Record, state: Record, first: int) -> None:
    """Give the turn to the first player, counting from `first`, who can move."""
    players = state.free.shape[0]
    for step in range(players):
        player = (first + step) % players
        if not state.stuck[player]:
            if can_move(rules, state, player):
                state.to_play = player
                return
            # A player stays stuck, because the others' moves only take cells away.
            state.stuck[player] = 1
    state.to_play = GAME_OVER


@helper
def play(rules: Record, state: Record, action: int) -> None:
    shape = int64(rules.action_shape[action])
    origin = int64(rules.action_origin[action])
    place(rules, state, state.to_play, shape, origin)
    give_turn(rules, state, state.to_play + 1)


@helper
def is_legal(rules: Record, state: Record, action: int) -> bool:
    player = state.to_play
    shape = int64(rules.action_shape[action])
    origin = int64(rules.action_origin[action])
    fits = state.hand[player] >> rules.shape_piece[shape] & 1 != 0  # The piece must be in hand.
    touches = False
    for index in range(rules.shape_offsets.shape[1]):
        cell = cell_of(rules, shape, origin, index)
        fits &= has_bit(state.free[player], cell)
        touches |= has_bit(state.corners[player], cell)
    return fits and touches


@helper
def legal_actions(rules: Record, state: Record, out: np.ndarray) -> int:
    player = state.to_play
    spreads = scratch(SPREAD_SIZE, np.int64)
    spread(rules, state.free[player], state.corners[player], spreads)
    count = 0
    hand = state.hand[player]
    while hand:
        piece = lowest_bit(hand)
        hand &= hand - 1
        for shape in range(rules.first_shape[piece], rules.first_shape[piece + 1]):
            first = rules.first_action[shape]
            width = rules.shape_width[shape]
            for word in range(num_words(rules)):
                found = origins(rules, spreads, shape, word)
                while found:
                    origin = word * 64 + lowest_bit(found)
                    found = without_lowest_bit(found)
                    # Each row has `width` more bits than it has placements of this shape. So take
                    # that many off for each row above the origin.
                    out[np.uint64(count)] = first + origin - origin // stride(rules) * width
                    count += 1
    return count


@helper
def place_at_random(rules: Record, state: Record, player: int, rng: np.ndarray) -> bool:
    """Make a uniformly random legal move without listing the moves. Return False if none exists."""
    spreads = scratch(SPREAD_SIZE, np.int64)
    counts = scratch(MAX_SHAPES, np.int64)  # The number of legal moves up to and with each shape.
    spread(rules, state.free[player], state.corners[player], spreads)
    total = 0
    for shape in range(rules.shape_piece.shape[0]):
        if state.hand[player] >> rules.shape_piece[shape] & 1:
            for word in range(num_words(rules)):
                total += popcount(origins(rules, spreads, shape, word))
        counts[shape] = total
    if total == 0:
        return False
    # Find the shape of the chosen move, and then its origin among those of that shape.
    choice = random_below(rng, total)
    chosen = 0
    for shape in range(rules.shape_piece.shape[0]):
        chosen += counts[shape] <= choice
    if chosen:
        choice -= counts[chosen - 1]
    for word in range(num_words(rules)):
        found = origins(rules, spreads, chosen, word)
        if choice < popcount(found):
            for _ in range(choice):
                found = without_lowest_bit(found)
            place(rules, state, player, chosen, word * 64 + lowest_bit(found))
            break
        choice -= popcount(found)
    return True


@helper
def playout(rules: Record, state: Record, rng: np.ndarray) -> None:
    player = state.to_play
    skipped = 0
    while skipped < rules.num_players:
        if not state.stuck[player] and place_at_random(rules, state, player, rng):
            skipped = 0
        else:
            state.stuck[player] = 1
            skipped += 1
        player = (player + 1) % state.free.shape[0]
    state.to_play = GAME_OVER


@helper
def scores(rules: Record, state: Record, out: np.ndarray) -> None:
    for player in range(rules.num_players):
        out[player] = state.squares[player] + state.bonus[player]


@helper
def progress(rules: Record, state: Record, player: int) -> float:
    return float(state.squares[player])


@helper
def heuristic(rules: Record, state: Record, player: int) -> float:
    """Return a player's score and weighted open corners, minus the other players' average."""
    total = 0.0
    for other in range(rules.num_players):
        worth = float(state.squares[other] + state.bonus[other])
        if not state.stuck[other]:
            for word in range(num_words(rules)):
                worth += CORNER_WORTH * popcount(state.corners[other, word])
        total += worth if other == player else -worth / (rules.num_players - 1)
    return total


@helper
def key(rules: Record, state: Record) -> int:
    """Hash only what affects the rest of the game, so that more positions share a key."""
    value = mix(state.to_play + 2)
    for player in range(rules.num_players):
        value = mix(value ^ (state.squares[player] + state.bonus[player]))
        if not state.stuck[player]:
            value = mix(value ^ state.hand[player])
            for word in range(num_words(rules)):
                value = mix(mix(value ^ state.free[player, word]) ^ state.corners[player, word])
    return value


@helper
def paint(rules: Record, bits: np.ndarray, out: np.ndarray, plane: int) -> None:
    """Set the cells of a bitboard to 1 in one plane of `out`, of shape [rows, columns, planes]."""
    entries = flattened(out)
    for word in range(num_words(rules)):
        rest = bits[word]
        while rest:
            bit = np.uint32(word * 64 + lowest_bit(rest))
            rest = without_lowest_bit(rest)
            cell = np.uint32(bit - bit // np.uint32(stride(rules)))  # Each row has one spare bit.
            entries[np.uint32(cell * out.shape[2] + plane)] = 1


@helper
def observe(rules: Record, state: Record, player: int, out: np.ndarray) -> None:
    size = board_size(rules)
    for step in range(rules.num_players):
        shown = (player + step) % rules.num_players
        first = step * PLANES_PER_PLAYER
        paint(rules, state.cells[shown], out, first + CELLS)
        paint(rules, state.corners[shown], out, first + CORNERS)
        for piece in range(rules.piece_size.shape[0]):
            out[piece // size, piece % size, first + HAND] = state.hand[shown] >> piece & 1


@helper
def set_up(rules: Record, state: Record, players: np.ndarray, actions: np.ndarray) -> int:
    """Place pieces that need not touch any corner. Each must be in hand and cover empty cells."""
    for index in range(actions.size):
        player = int64(players[index])
        action = actions[index]
        shape = int64(rules.action_shape[action])
        origin = int64(rules.action_origin[action])
        if not state.hand[player] >> rules.shape_piece[shape] & 1:
            return index
        for cell in range(rules.shape_offsets.shape[1]):
            for other in range(rules.num_players):
                if has_bit(state.cells[other], cell_of(rules, shape, origin, cell)):
                    return index
        if state.squares[player] == 0:  # With a piece down, the start cell is no longer special.
            for word in range(num_words(rules)):
                state.corners[player, word] = 0
        place(rules, state, player, shape, origin)
    give_turn(rules, state, state.to_play)
    return -1
