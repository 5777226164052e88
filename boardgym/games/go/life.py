"""Judges which stones are dead, and counts the area with those stones taken off.

The rules count every stone as alive. This module makes the count that people make after two passes.

In this module, `board` is [rows, columns] with the player on each point, or -1. A set of points is
[rows, columns] of bools. A stone's fate is the mean result of its chain in the playouts: 1 if its
owner always keeps the chain's points, and -1 if the opponent always gets them.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from boardgym.games.game import State, checked_action
from boardgym.games.go.game import Go
from boardgym.games.go.playouts import play_out
from boardgym.util.checks import BoardgymError

PLAYOUTS = 400
_SURE = 0.7  # A chain is in doubt if its fate is closer to 0 than this.
_SAFER = 0.4  # A wall is much safer than the group inside it if its fate is higher by this much.
_DEAD = -0.2  # A chain is dead if its fate is below this.
_PER_POINT = 0.05  # A group loses this much fate for each point that its life makes neutral.


@dataclass(frozen=True, eq=False)
class Count:
    """A position counted by area.

    Attributes:
        dead: The points of the stones that were taken off, as actions.
        owners: The player for whom each point counts, or -1, as [rows, columns].
        scores: Black's area, and White's area plus komi.
    """

    dead: frozenset[int]
    owners: np.ndarray
    scores: np.ndarray


def count(state: State, dead: Iterable[int] | None = None) -> Count:
    """Count a Go position without its dead stones.

    `dead` gives their actions. By default they are judged from playouts.

    The same board always gets the same judgement.
    """
    if not isinstance(state.game, Go):
        raise BoardgymError(f"Only Go has dead stones. For {state.game.name}, use state.scores().")
    board = state.game.board(state)
    if dead is None:
        return judge(state, play_out(board, PLAYOUTS).mean(0))
    named = [checked_action(state.game, action) for action in dead]
    for action in named:
        if action == board.size or board.flat[action] < 0:
            raise BoardgymError(
                f"There is no stone at {state.game.action_text(action)} to be dead."
            )
    return _counted(state, np.isin(np.arange(board.size), named).reshape(board.shape))


def judge(state: State, ownership: np.ndarray) -> Count:
    """Judge which stones are dead, and return the count.

    `ownership` is each point's mean result in the playouts, from 1 for Black to -1 for White.
    """
    board = state.game.board(state)
    fate = np.zeros(board.shape)
    for player in (0, 1):
        sign = 1 if player == 0 else -1
        for chain in connected_parts(board == player):
            fate[chain] = ownership[chain].mean() * sign
    dead = fate < _DEAD
    # Judge the weakest group first, because its death may make a neighbour safe.
    for group in sorted(_besieged(board, fate), key=lambda group: fate[group].mean()):
        # Playouts let too many groups live inside a wide territory. Players close their borders
        # before they pass, so a group is likely to be dead if its life leaves many points neutral.
        extra_neutral = _num_neutral(board, dead & ~group) - _num_neutral(board, dead | group)
        dead[group] = fate[group].mean() - _PER_POINT * extra_neutral < _DEAD
    return _counted(state, dead & ~unenclosed(board, dead))


def _besieged(board: np.ndarray, fate: np.ndarray) -> Iterator[np.ndarray]:
    """Yield the groups in doubt whose surrounding stones are safe, or much safer than they are."""
    for player in (0, 1):
        doubtful = (board == player) & (abs(fate) < _SURE)
        for room in connected_parts(doubtful | (board < 0)):
            group = room & doubtful
            wall = around(room) & (board == 1 - player)
            if not group.any() or not wall.any():
                continue
            if fate[wall].mean() >= min(_SURE, max(fate[group].mean(), 0) + _SAFER):
                yield group


def unenclosed(board: np.ndarray, dead: np.ndarray) -> np.ndarray:
    """Return the regions that have too few living stones around them to be territory.

    In the opening, for example, one stone does not own the whole board.
    """
    found = np.zeros(board.shape, bool)
    for region in connected_parts(dead | (board < 0)):
        wall = around(region) & ~region
        if region.sum() > wall.sum() ** 2:
            found |= region
    return found


def toggled(state: State, counted: Count, action: int) -> Count:
    """Return the count with the chain at `action` changed from alive to dead, or the reverse."""
    board = state.game.board(state)
    stones = []
    for player in (0, 1):
        for chain in connected_parts(board == player):
            if chain.flat[action]:
                stones = actions_of(chain)
    return count(state, counted.dead.symmetric_difference(stones))


def seki_points(counted: Count, endings: np.ndarray) -> np.ndarray:
    """Return the neutral points that stay unfilled in most playouts. Neither player dares to."""
    return (counted.owners < 0) & ((endings == 0).mean(0) > 0.5)


def seki_stones(state: State) -> list[int]:
    """Return the actions of the living stones whose chains have a liberty in a seki."""
    board = state.game.board(state)
    endings = play_out(board, PLAYOUTS)
    counted = judge(state, endings.mean(0))
    beside_seki = around(seki_points(counted, endings))
    stones = []
    for player in (0, 1):
        for chain in connected_parts((board == player) & (counted.owners == player)):
            if beside_seki[chain].any():
                stones += actions_of(chain)
    return sorted(stones)


def actions_of(points: np.ndarray) -> list[int]:
    return list(np.flatnonzero(points).tolist())


def around(points: np.ndarray) -> np.ndarray:
    """Return the points together with their neighbours."""
    wide = np.pad(points, 1)
    return points | wide[:-2, 1:-1] | wide[2:, 1:-1] | wide[1:-1, :-2] | wide[1:-1, 2:]


def connected_parts(points: np.ndarray) -> Iterator[np.ndarray]:
    """Yield the connected parts of a set of points."""
    labels, number = _labelled(points)
    return (labels == index for index in range(1, number + 1))


def _labelled(points: np.ndarray) -> tuple[np.ndarray, int]:
    """Number the connected parts from 1. Return each point's number, or 0, and the count."""
    from scipy.ndimage import label  # SciPy is slow to import.

    return label(points)


def _owners(board: np.ndarray, dead: np.ndarray) -> np.ndarray:
    """Return the player for whom each point counts, or -1, once the dead stones are taken off."""
    living = np.where(dead, -1, board)
    regions, _ = _labelled(living < 0)
    reaches_black = np.isin(regions, regions[around(living == 0)])
    reaches_white = np.isin(regions, regions[around(living == 1)])
    owners = living.astype(np.int8)
    owners[(living < 0) & reaches_black & ~reaches_white] = 0
    owners[(living < 0) & reaches_white & ~reaches_black] = 1
    return owners


def _num_neutral(board: np.ndarray, dead: np.ndarray) -> int:
    return int((_owners(board, dead) < 0).sum())


def _counted(state: State, dead: np.ndarray) -> Count:
    owners = _owners(state.game.board(state), dead)
    scores = np.array([(owners == 0).sum(), (owners == 1).sum() + state.game.options["komi"]])
    return Count(frozenset(actions_of(dead)), owners, scores)
