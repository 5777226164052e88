"""The kernels of Blokus.

Each player has three bitboards: `cells` covered, cells still `free` (empty, and sharing no edge
with the player's own), and the open `corners` among those. `hand` has a bit per piece.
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

CELLS, CORNERS, HAND = range(3)
PLANES_PER_PLAYER = 3
MAX_SHAPES = 91
ALL_PIECES_BONUS = 15
SINGLE_LAST_BONUS = 5
CORNER_WORTH = 0.4


@helper
def reset(rules: Record, state: Record) -> None:
    for player in range(rules.num_players):
        state.hand[player] = (1 << rules.piece_size.shape[0]) - 1
        for word in range(num_words(rules)):
            state.free[player, word] = rules.board[word]
        set_bit(state.corners[player], rules.starts[player])


@helper
def cell_of(rules: Record, shape: int, origin: int, index: int) -> int:
    """The bit of one cell of a placement. Small pieces repeat their last cell."""
    return origin + rules.offsets[rules.shape_offsets[shape, index]]


@helper
def place(rules: Record, state: Record, player: int, shape: int, origin: int) -> None:
    words = num_words(rules)
    body = scratch(MAX_WORDS, np.int64)
    sides = scratch(MAX_WORDS, np.int64)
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
        state.corners[player, word] |= raised(sides, word, row) | lowered(rules, sides, word, row)
        for other in range(state.free.shape[0]):
            state.free[other, word] &= ~body[word]
            state.corners[other, word] &= state.free[other, word]
    piece = rules.shape_piece[shape]
    state.hand[player] &= ~(1 << piece)
    state.squares[player] += rules.piece_size[piece]
    if rules.bonus and state.hand[player] == 0:
        state.bonus[player] = ALL_PIECES_BONUS + (SINGLE_LAST_BONUS if piece == 0 else 0)


@helper
def can_move(rules: Record, state: Record, player: int) -> bool:
    corners = 0
    for word in range(num_words(rules)):
        corners |= state.corners[player, word]
    if corners == 0 or state.hand[player] & 1:  # The single square fits any open corner.
        return corners != 0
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
    """Give the turn to the first player from `first` on who can move."""
    players = state.free.shape[0]
    for step in range(players):
        player = (first + step) % players
        if not state.stuck[player]:
            if can_move(rules, state, player):
                state.to_play = player
                return
            state.stuck[player] = 1  # For good: others' moves only take cells away.
    state.to_play = GAME_OVER


@helper
def play(rules: Record, state: Record, action: int) -> None:
    shape, origin = int64(rules.action_shape[action]), int64(rules.action_origin[action])
    place(rules, state, state.to_play, shape, origin)
    give_turn(rules, state, state.to_play + 1)


@helper
def is_legal(rules: Record, state: Record, action: int) -> bool:
    player = state.to_play
    shape, origin = int64(rules.action_shape[action]), int64(rules.action_origin[action])
    fits, touches = state.hand[player] >> rules.shape_piece[shape] & 1 != 0, False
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
            first, width = rules.first_action[shape], rules.shape_width[shape]
            for word in range(num_words(rules)):
                found = origins(rules, spreads, shape, word)
                while found:
                    origin = word * 64 + lowest_bit(found)
                    found = without_lowest_bit(found)
                    # A row has `width` more bits than it has placements.
                    out[np.uint64(count)] = first + origin - origin // stride(rules) * width
                    count += 1
    return count


@helper
def place_at_random(rules: Record, state: Record, player: int, rng: np.ndarray) -> bool:
    """Make a uniformly random legal move, if there is one, without listing the moves."""
    spreads = scratch(SPREAD_SIZE, np.int64)
    counts = scratch(MAX_SHAPES, np.int64)
    spread(rules, state.free[player], state.corners[player], spreads)
    total = 0
    for shape in range(rules.shape_piece.shape[0]):
        if state.hand[player] >> rules.shape_piece[shape] & 1:
            for word in range(num_words(rules)):
                total += popcount(origins(rules, spreads, shape, word))
        counts[shape] = total
    if total == 0:
        return False
    choice = random_below(rng, total)
    chosen = 0
    for shape in range(rules.shape_piece.shape[0]):
        chosen += counts[shape] <= choice
    choice -= counts[chosen - 1] if chosen else 0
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
    player, skipped = state.to_play, 0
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
    """Score plus open corners, less the others' average of the same."""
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
    """Hashes only what still matters, so that more positions transpose."""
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
    entries = flattened(out)
    for word in range(num_words(rules)):
        rest = bits[word]
        while rest:
            cell = np.uint32(word * 64 + lowest_bit(rest))
            rest = without_lowest_bit(rest)
            cell = np.uint32(cell - cell // np.uint32(stride(rules)))  # Less the spare columns.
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
    for index in range(actions.size):
        player, action = int64(players[index]), actions[index]
        shape, origin = int64(rules.action_shape[action]), int64(rules.action_origin[action])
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
