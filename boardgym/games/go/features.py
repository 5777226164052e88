"""What a network sees of a Go position, derived from the observation alone."""

import numpy as np
from numba import int64

from boardgym.games.go.chains import BORDER, EMPTY, MAX_POINTS, Point, board_size, flood
from boardgym.games.go.rules import HISTORY
from boardgym.games.kernels import Record
from boardgym.jit import helper, scratch

# Planes come in pairs, the observer's first, up to LAST_MOVE.
STONES, AREA, LIBERTIES = 0, 2, 4
LAST_MOVE, MOVE_BEFORE, CAPTURED, ONES = range(10, 14)
IS_BLACK, AFTER_PASS, AHEAD, KOMI = range(4)
FIRST_FEATURE_SHAPE = FEATURE_SHAPE = (14, 3)


@helper
def features(
    rules: Record, observation: np.ndarray, planes: np.ndarray, scalars: np.ndarray
) -> None:
    """Stones, area, chains with one to three liberties, and what the last two moves changed."""
    size = board_size(rules)
    colour, visited = scratch(MAX_POINTS, np.uint8), scratch(MAX_POINTS, np.uint8)
    marks, region = scratch(MAX_POINTS, np.uint16), scratch(MAX_POINTS, np.uint16)
    for point in range(MAX_POINTS):
        colour[point] = BORDER
        visited[point] = marks[point] = 0
    moved, started = False, False
    for row in range(size):
        for column in range(size):
            seen, out = observation[row, column], planes[row, column]
            now, before, earlier = seen[0] | seen[1], seen[2] | seen[3], seen[4] | seen[5]
            colour[rules.point[row, column]] = seen[0] + 2 * seen[1]
            out[STONES], out[STONES + 1], out[ONES] = seen[0], seen[1], 1
            out[LAST_MOVE], out[MOVE_BEFORE] = now > before, before > earlier
            out[CAPTURED] = now < before
            moved |= now > before
            started |= now > 0
    lead = 0
    for action in range(size * size):
        start = Point(rules.point[action // size, action % size])
        if visited[start]:
            continue
        count, around, liberties = flood(rules, colour, start, marks, region)
        owner = around if colour[start] == EMPTY else int64(colour[start])
        for member in range(count):
            visited[region[member]] = 1
            cell = rules.action[region[member]]
            out = planes[cell // size, cell % size]
            if owner == 1 or owner == 2:
                out[AREA + owner - 1] = 1
                lead += 3 - 2 * owner
            if 1 <= liberties <= 3:
                out[LIBERTIES + 2 * (liberties - 1) + owner - 1] = 1
    is_black = observation[0, 0, 2 * HISTORY]
    scalars[IS_BLACK] = is_black
    scalars[AFTER_PASS] = not moved and (started or not is_black)
    scalars[AHEAD] = lead > (rules.komi if is_black else -rules.komi)
