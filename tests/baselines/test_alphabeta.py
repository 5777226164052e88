"""Alpha-beta's values against plain minimax, and what `minimax` does with them."""

import itertools
from functools import cache

import numpy as np
import pytest

from boardgym import make_agent
from boardgym_agents.baselines.alphabeta import AlphaBeta
from support import after, position
from toy_games import DRAW, LOSS, WIN, TreeGame

SMALL = "ConnectFour:rows=4,columns=4"
CELLS = np.arange(16).reshape(4, 4)
LINES = [line.tolist() for line in (*CELLS, *CELLS.T, CELLS.diagonal(), CELLS[::-1].diagonal())]


@cache
def plain_value(cells, mover, viewer, depth):
    """Plain minimax on 4 by 4, where a win is worth 1,000.

    `cells` holds each cell's seat in reading order, or -1 for an empty cell.
    """
    counts = [[[cells[i] for i in line].count(p) for p in (viewer, 1 - viewer)] for line in LINES]
    for friendly, hostile in counts:
        if 4 in (friendly, hostile):
            return 1000 if friendly else -1000
    if depth == 0 or -1 not in cells:
        return sum(
            friendly**2 - hostile**2 for friendly, hostile in counts if friendly * hostile == 0
        )
    landing = [i for i in range(16) if cells[i] == -1 and (i > 11 or cells[i + 4] != -1)]
    children = [(*cells[:i], mover, *cells[i + 1 :]) for i in landing]
    values = [plain_value(child, 1 - mover, viewer, depth - 1) for child in children]
    return max(values) if mover == viewer else min(values)


def true_value(state, action, depth):
    cells = tuple(state.game.board(after(state, action)).ravel().tolist())
    return plain_value(cells, 1 - state.to_play, state.to_play, depth)


def choices(spec, state):
    return set(make_agent(spec).act_batch([state] * 30, range(30)))


@pytest.mark.parametrize("table_bits", [3, 12])
def test_values_are_exact_inside_the_window_and_true_bounds_outside(table_bits):
    rng = np.random.default_rng(0)
    search = AlphaBeta(position(SMALL).game, 6, table_bits)
    for moves in ("", "2", "2 3", "1 2 2", "2 3 3 2"):
        state = position(SMALL, moves)
        search.forget(state.to_play)
        for depth, _, action in itertools.product(range(6), range(6), range(4)):
            true = true_value(state, action, depth)
            alpha = true + rng.integers(-6, 6) + 0.5
            beta = alpha + rng.integers(1, 6)
            if abs(true) < 1000:
                found = search.value_after(state, action, depth, alpha, beta)
                assert np.clip(found, alpha, beta) == np.clip(true, alpha, beta)


@pytest.mark.parametrize("depth", [2, 3, 5])
def test_minimax_plays_every_best_move_of_its_depth_and_no_other(depth):
    for moves in itertools.product("1234", repeat=2):
        state = position(SMALL, " ".join(moves))
        values = [true_value(state, action, depth - 1) for action in range(4)]
        best = {action for action in range(4) if values[action] == max(values)}
        assert choices(f"minimax:depth={depth}", state) == best


def test_minimax_wins_soon_loses_late_and_by_the_best_margin():
    def tree(*children):
        return TreeGame((0, list(children))).new_state()

    assert choices("minimax", tree((1, [WIN]), WIN, DRAW)) == {1}
    assert choices("minimax", tree(LOSS, (1, [LOSS]))) == {1}
    assert choices("minimax", tree([1, 0], (1, [[2, 0]]))) == {1}


def test_minimax_looks_past_a_shared_win_for_one_of_its_own():
    alone = (1, [(2, [(3, [[1, 0, 0, 0]])])])
    assert choices("minimax", TreeGame((0, [[1, 1, 0, 0], alone]), 4).new_state()) == {1}
