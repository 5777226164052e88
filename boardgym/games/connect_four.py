"""Connect Four on one bitboard per player.

Bit `column * (rows + 1) + height` stands for a cell, where the height counts from the bottom. Each
column has a spare bit on top that is never set, so no line can wrap into the next column. On the
usual board the bits are:

    6 13 20 27 34 41 48   spare
    5 12 19 26 33 40 47
    4 11 18 25 32 39 46
    3 10 17 24 31 38 45
    2  9 16 23 30 37 44
    1  8 15 22 29 36 43
    0  7 14 21 28 35 42

A step is the distance in bits between neighbouring cells of a line: here 1 upwards, 7 sideways,
and 6 or 8 diagonally. A stride is two steps. `ConnectFour.__init__` describes the fields of `state`
and `rules`.
"""

from itertools import product

import numpy as np
from numba import int64

from boardgym.games.game import Game, State
from boardgym.games.kernels import GAME_OVER, Kernels, Record
from boardgym.games.symmetry import Symmetry, board_symmetry
from boardgym.jit import helper, lowest_bit, mix, popcount, random_below, wrapping_add
from boardgym.util.checks import BoardgymError, whole

MAX_COLUMNS = 9
MAX_LINES = 256
FEATURE_SHAPE = (7, 1)  # The planes and the scalars that `features` writes.


@helper
def starts_of_four(bits: int, step: int, stride: int) -> int:
    """Return the bits at which four set bits begin in the direction `step`."""
    pairs = bits & bits >> step
    return pairs & pairs >> stride


@helper
def connects(rules: Record, discs: int) -> bool:
    """Return whether one player's discs hold a winning line."""
    found = 0
    if rules.connect == 4:
        for direction in range(rules.steps.size):
            found |= starts_of_four(discs, rules.steps[direction], rules.strides[direction])
        return found != 0
    for step in rules.steps:
        run = discs
        for _ in range(rules.connect - 1):
            run &= run >> step
        found |= run
    return found != 0


@helper
def landing_cells(rules: Record, occupied: int) -> int:
    """Return the lowest empty cell of each column. The addition carries up over its discs."""
    return wrapping_add(occupied, rules.bottom) & rules.board


@helper
def drop(rules: Record, state: Record, cell: int) -> None:
    """Put the mover's disc on a cell, given as a single bit, and then hand over the turn."""
    player = state.to_play
    state.discs[player] |= cell
    if connects(rules, state.discs[player]):
        state.result = 1 - 2 * player
        state.to_play = GAME_OVER
    elif state.discs[0] | state.discs[1] == rules.board:
        state.to_play = GAME_OVER
    else:
        state.to_play = 1 - player


@helper
def is_legal(rules: Record, state: Record, action: int) -> bool:
    return rules.column[action] & ~(state.discs[0] | state.discs[1]) != 0


@helper
def legal_actions(rules: Record, state: Record, out: np.ndarray) -> int:
    count = 0
    for column in range(rules.columns):
        # Always writing the column, and counting it only if it is legal, avoids a branch.
        out[count] = column
        count += is_legal(rules, state, column)
    return count


@helper
def play(rules: Record, state: Record, action: int) -> None:
    occupied = state.discs[0] | state.discs[1]
    drop(rules, state, landing_cells(rules, occupied) & rules.column[action])


@helper
def playout(rules: Record, state: Record, rng: np.ndarray) -> None:
    while state.to_play != GAME_OVER:
        open_cells = landing_cells(rules, state.discs[0] | state.discs[1])
        cell = open_cells & rules.column[random_below(rng, rules.columns)]
        if cell:  # If the column is full, the loop draws another.
            drop(rules, state, cell)


@helper
def scores(rules: Record, state: Record, out: np.ndarray) -> None:
    out[0] = state.result
    out[1] = -state.result


@helper
def paint(rules: Record, bits: int, out: np.ndarray, plane: int) -> None:
    """Set the cells of a bitboard to 1 in one plane of `out`, of shape [rows, columns, planes]."""
    while bits:
        bit = lowest_bit(bits)
        out[rules.row_of[bit], rules.column_of[bit], plane] = 1
        bits &= bits - 1


@helper
def observe(rules: Record, state: Record, player: int, out: np.ndarray) -> None:
    for plane in range(2):
        paint(rules, state.discs[player ^ plane], out, plane)


@helper
def worth_of_fours(discs: int, usable: int, step: int, stride: int) -> int:
    """Return one player's part of the heuristic for one direction, when `connect` is 4.

    `usable` is the cells without an opponent's disc. The discs of all lines are counted at once, as
    binary numbers with a ones digit and a twos digit. The game is not over, so no count exceeds 3.
    """
    lines = starts_of_four(usable, step, stride)
    # Add up each pair of neighbouring cells, and then the two pairs of each line.
    pair_ones = discs ^ discs >> step
    pair_twos = discs & discs >> step
    ones = lines & (pair_ones ^ pair_ones >> stride)
    twos = lines & (pair_twos | pair_twos >> stride | pair_ones & pair_ones >> stride)
    # This sum gives 1, 4 and 9 for counts of 1, 2 and 3.
    return popcount(ones) + 4 * (popcount(twos) + popcount(ones & twos))


@helper
def heuristic(rules: Record, state: Record, player: int) -> float:
    """Value each line that a player can still complete at (number of discs in it) ** 2.

    Returns the player's total minus the opponent's.
    """
    total = 0
    if rules.connect == 4:
        discs = state.discs[player]
        opponent_discs = state.discs[1 - player]
        # With a constant 4, the compiler would unroll this loop. Reading the count from `rules`
        # makes it use vector instructions for all four directions instead.
        for direction in range(rules.num_steps):
            step = rules.steps[direction]
            stride = rules.strides[direction]
            total += worth_of_fours(discs, rules.board & ~opponent_discs, step, stride)
            total -= worth_of_fours(opponent_discs, rules.board & ~discs, step, stride)
        return float(total)
    for index in range(rules.num_lines):
        count = popcount(rules.lines[index] & state.discs[player])
        opponent_count = popcount(rules.lines[index] & state.discs[1 - player])
        if count == 0 or opponent_count == 0:
            total += count * count - opponent_count * opponent_count
    return float(total)


@helper
def key(rules: Record, state: Record) -> int:
    return mix(mix(~state.discs[0] ^ state.to_play << 63) ^ state.discs[1])


@helper
def set_up(rules: Record, state: Record, players: np.ndarray, actions: np.ndarray) -> int:
    first = state.to_play
    for index in range(actions.size):
        if state.to_play == GAME_OVER or not is_legal(rules, state, int64(actions[index])):
            return index
        state.to_play = players[index]
        play(rules, state, int64(actions[index]))
    if state.to_play != GAME_OVER:
        state.to_play = first
    return -1


@helper
def winning_cells(rules: Record, discs: int, opponent_discs: int) -> int:
    """Return the empty cells on which one more of these discs would complete a line."""
    cells = 0
    for index in range(rules.num_lines):
        missing = rules.lines[index] & ~discs
        is_single_cell = missing & (missing - 1) == 0
        cells |= missing if is_single_cell else 0
    return cells & ~opponent_discs


@helper
def features(
    rules: Record, observation: np.ndarray, planes: np.ndarray, scalars: np.ndarray
) -> None:
    """Write a network's inputs: the planes in `layers`, and whether the observer moved first."""
    discs = 0
    opponent_discs = 0
    odd_heights = 0  # Who wins an endgame often depends on the parity of a threat's row.
    for row in range(rules.rows):
        for column in range(rules.columns):
            height = rules.rows - 1 - row
            bit = 1 << (column * (rules.rows + 1) + height)
            discs |= bit * observation[row, column, 0]
            opponent_discs |= bit * observation[row, column, 1]
            odd_heights |= bit * (height & 1)
    layers = (
        discs,
        opponent_discs,
        landing_cells(rules, discs | opponent_discs),
        winning_cells(rules, discs, opponent_discs),
        winning_cells(rules, opponent_discs, discs),
        odd_heights,
        rules.board,
    )
    for plane in range(len(layers)):
        paint(rules, layers[plane], planes, plane)
    scalars[0] = popcount(discs) == popcount(opponent_discs)


KERNELS = Kernels(
    legal_actions=legal_actions,
    is_legal=is_legal,
    play=play,
    playout=playout,
    scores=scores,
    observe=observe,
    heuristic=heuristic,
    key=key,
    set_up=set_up,
    features=features,
)


class ConnectFour(Game):
    """Drop discs into columns; the first to have `connect` in a line wins."""

    def __init__(self, rows: int = 6, columns: int = 7, connect: int = 4) -> None:
        rows = whole("rows", rows, 1, 63)
        columns = whole("columns", columns, 1, MAX_COLUMNS)
        if (rows + 1) * columns > 64:
            raise BoardgymError(
                f"A board of {rows} rows and {columns} columns is too large: "
                "(rows + 1) * columns may be at most 64."
            )
        connect = whole("connect", connect, 2, max(rows, columns, 2))
        height = rows + 1
        lines = _lines(rows, columns, connect)
        column_masks = [(2**rows - 1) << (column * height) for column in range(columns)]
        bits = np.arange(64)
        steps = np.array([1, height - 1, height, height + 1])
        super().__init__(
            name="ConnectFour",
            num_players=2,
            num_actions=columns,
            observation_shape=(rows, columns, 2),
            max_moves=rows * columns,
            state_fields=[
                ("discs", np.int64, 2),  # A bitboard for each player.
                ("result", np.int64),  # 1 if player 0 has won, -1 if player 1 has, and otherwise 0.
            ],
            kernels=KERNELS,
            # The arrays are padded to fixed sizes, so that all options share one compilation.
            rules={
                "rows": rows,
                "columns": columns,
                "connect": connect,
                "steps": np.minimum(steps, 63),  # A shift by more than 63 is undefined.
                "strides": np.minimum(2 * steps, 63),
                "num_steps": 4,
                # Bitboards of the bottom row, of all the cells, and of each column.
                "bottom": sum(mask & -mask for mask in column_masks),
                "board": sum(column_masks),
                "column": np.pad(column_masks, (0, MAX_COLUMNS - columns)),
                # For each bit, its row and column in an observation.
                "row_of": (rows - 1 - bits % height).astype(np.uint8),
                "column_of": (bits // height).astype(np.uint8),
                # A bitboard for each line that wins.
                "num_lines": len(lines),
                "lines": np.array(lines + [0] * (MAX_LINES - len(lines)), np.int64),
            },
            options={"rows": rows, "columns": columns, "connect": connect},
            feature_shape=FEATURE_SHAPE,
        )

    def action_text(self, action: int) -> str:
        return str(action + 1)

    def action_cells(self, action: int) -> tuple[tuple[int, int], ...]:
        return tuple((row, action) for row in range(self.observation_shape[0]))

    def other_symmetries(self) -> list[Symmetry]:
        return [board_symmetry(self, np.fliplr)] if self.num_actions > 1 else []

    def why_illegal(self, state: State, action: int, player: int) -> str:
        return "the column is full"

    def winning_cells(self, state: State) -> list[tuple[int, int]]:
        """Return the (row, column) cells of every completed line."""
        rules = self.compiled.rules[0]
        won = 0
        for discs in self.compiled.fields(state.words).discs.tolist():
            for line in rules["lines"].tolist():
                if discs & line == line:
                    won |= line
        bits = [bit for bit in range(64) if won >> bit & 1]
        return [(int(rules["row_of"][bit]), int(rules["column_of"][bit])) for bit in bits]


def _lines(rows: int, columns: int, connect: int) -> list[int]:
    """Return a bitboard for each line of `connect` cells that fits on the board."""
    lines = []
    directions = ((0, 1), (1, 0), (1, 1), (1, -1))
    for x, y, (dx, dy) in product(range(columns), range(rows), directions):
        cells = [(x + dx * step, y + dy * step) for step in range(connect)]
        if all(0 <= cx < columns and 0 <= cy < rows for cx, cy in cells):
            lines.append(sum(1 << (cx * (rows + 1) + cy) for cx, cy in cells))
    return lines
