"""Connect Four on one bitboard per player.

Each column has a spare bit on top, which stops lines from wrapping. On the usual board:

    6 13 20 27 34 41 48   spare
    5 12 19 26 33 40 47
    4 11 18 25 32 39 46
    3 10 17 24 31 38 45
    2  9 16 23 30 37 44
    1  8 15 22 29 36 43
    0  7 14 21 28 35 42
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


@helper
def starts_of_four(bits: int, step: int, stride: int) -> int:
    """A stride is two steps."""
    pairs = bits & bits >> step
    return pairs & pairs >> stride


@helper
def connects(rules: Record, discs: int) -> bool:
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
    return wrapping_add(occupied, rules.bottom) & rules.board


@helper
def drop(rules: Record, state: Record, cell: int) -> None:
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
        out[count] = column
        count += is_legal(rules, state, column)
    return count


@helper
def play(rules: Record, state: Record, action: int) -> None:
    drop(rules, state, landing_cells(rules, state.discs[0] | state.discs[1]) & rules.column[action])


@helper
def playout(rules: Record, state: Record, rng: np.ndarray) -> None:
    while state.to_play != GAME_OVER:
        open_cells = landing_cells(rules, state.discs[0] | state.discs[1])
        cell = open_cells & rules.column[random_below(rng, rules.columns)]
        if cell:
            drop(rules, state, cell)


@helper
def scores(rules: Record, state: Record, out: np.ndarray) -> None:
    out[0] = state.result
    out[1] = -state.result


@helper
def paint(rules: Record, bits: int, out: np.ndarray, plane: int) -> None:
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
    """The heuristic's sum for one player and direction, counting all lines' discs in binary.

    The game is not over, so no line has more than three.
    """
    lines = starts_of_four(usable, step, stride)
    one, both = discs ^ discs >> step, discs & discs >> step  # Of a line's first two cells.
    ones = lines & (one ^ one >> stride)
    twos = lines & (both | both >> stride | one & one >> stride)
    return popcount(ones) + 4 * (popcount(twos) + popcount(ones & twos))


@helper
def heuristic(rules: Record, state: Record, player: int) -> float:
    """Lines that a player can still complete, each worth the square of the discs in it."""
    total = 0
    if rules.connect == 4:
        mine, theirs = state.discs[player], state.discs[1 - player]
        # A count that the compiler cannot see makes it take the directions in one vector.
        for direction in range(rules.num_steps):
            step, stride = rules.steps[direction], rules.strides[direction]
            total += worth_of_fours(mine, rules.board & ~theirs, step, stride)
            total -= worth_of_fours(theirs, rules.board & ~mine, step, stride)
        return float(total)
    for index in range(rules.num_lines):
        own = popcount(rules.lines[index] & state.discs[player])
        other = popcount(rules.lines[index] & state.discs[1 - player])
        if own == 0 or other == 0:
            total += own * own - other * other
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
def winning_cells(rules: Record, own: int, other: int) -> int:
    cells = 0
    for index in range(rules.num_lines):
        missing = rules.lines[index] & ~own
        cells |= missing if missing & (missing - 1) == 0 else 0
    return cells & ~other


@helper
def features(
    rules: Record, observation: np.ndarray, planes: np.ndarray, scalars: np.ndarray
) -> None:
    """Discs, landing cells, cells that would complete a line, odd rows, ones; who began."""
    own = other = odd_rows = 0
    for row in range(rules.rows):
        for column in range(rules.columns):
            height = rules.rows - 1 - row
            bit = 1 << (column * (rules.rows + 1) + height)
            own |= bit * observation[row, column, 0]
            other |= bit * observation[row, column, 1]
            odd_rows |= bit * (height & 1)
    layers = (
        own,
        other,
        landing_cells(rules, own | other),
        winning_cells(rules, own, other),
        winning_cells(rules, other, own),
        odd_rows,
        rules.board,
    )
    for plane in range(len(layers)):
        paint(rules, layers[plane], planes, plane)
    scalars[0] = popcount(own) == popcount(other)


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
        column = [(2**rows - 1) << (index * height) for index in range(columns)]
        bits, steps = np.arange(64), np.array([1, height - 1, height, height + 1])
        super().__init__(
            name="ConnectFour",
            num_players=2,
            num_actions=columns,
            observation_shape=(rows, columns, 2),
            max_moves=rows * columns,
            state_fields=[("discs", np.int64, 2), ("result", np.int64)],
            kernels=KERNELS,
            # Tables have one size for all options, so that all share one compilation.
            rules={
                "rows": rows,
                "columns": columns,
                "connect": connect,
                "steps": np.minimum(steps, 63),
                "strides": np.minimum(2 * steps, 63),
                "num_steps": 4,
                "bottom": sum(mask & -mask for mask in column),
                "board": sum(column),
                "column": np.pad(column, (0, MAX_COLUMNS - columns)),
                "row_of": (rows - 1 - bits % height).astype(np.uint8),
                "column_of": (bits // height).astype(np.uint8),
                "num_lines": len(lines),
                "lines": np.array(lines + [0] * (MAX_LINES - len(lines)), np.int64),
            },
            options={"rows": rows, "columns": columns, "connect": connect},
            feature_shape=(7, 1),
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
        """The (row, column) cells of every completed line."""
        rules = self.compiled.rules[0]
        won = 0
        for discs, line in product(
            self.compiled.fields(state.words).discs.tolist(), rules["lines"].tolist()
        ):
            if discs & line == line:
                won |= line
        bits = [bit for bit in range(64) if won >> bit & 1]
        return [(int(rules["row_of"][bit]), int(rules["column_of"][bit])) for bit in bits]


def _lines(rows: int, columns: int, connect: int) -> list[int]:
    lines = []
    directions = ((0, 1), (1, 0), (1, 1), (1, -1))
    for x, y, (dx, dy) in product(range(columns), range(rows), directions):
        cells = [(x + dx * step, y + dy * step) for step in range(connect)]
        if all(0 <= cx < columns and 0 <= cy < rows for cx, cy in cells):
            lines.append(sum(1 << (cx * (rows + 1) + cy) for cx, cy in cells))
    return lines
