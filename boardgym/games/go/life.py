"""Life and death: which stones are dead, and the area count with them taken off.

The rules count every stone as alive. This is the count that people make after two passes.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from boardgym.games.game import State, checked_action
from boardgym.games.go.game import Go
from boardgym.games.go.playouts import play_out
from boardgym.util.checks import BoardgymError

PLAYOUTS = 400
# A stone's fate runs from -1, if every playout takes it, to 1, if none does.
_SURE = 0.7
_SAFER = 0.4
_DEAD = -0.2
_PER_POINT = 0.05  # The fate that a group loses for each point that its life leaves to nobody.


@dataclass(frozen=True, eq=False)
class Count:
    """A position counted by area.

    Attributes:
        dead: The points of the stones taken off, as actions.
        owners: For whom each point counts, or -1, as [rows, columns].
        scores: Black's area, and White's area plus komi.
    """

    dead: frozenset[int]
    owners: np.ndarray
    scores: np.ndarray


def count(state: State, dead: Iterable[int] | None = None) -> Count:
    """Count a Go position without its `dead` stones, which by default are judged from the board.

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
    """The count, given each point's mean over playouts, from 1 for Black to -1 for White."""
    board = state.game.board(state)
    fate = np.zeros(board.shape)
    for player in (0, 1):
        for chain in blocks(board == player):
            fate[chain] = ownership[chain].mean() * (1 - 2 * player)
    dead = fate < _DEAD
    # The weakest first, since its death may be what secures a neighbour.
    for group in sorted(_besieged(board, fate), key=lambda group: fate[group].mean()):
        # Playouts let too much live in a wide territory. But players close their borders
        # before they pass, so a group is suspect if its life would leave them open.
        opened = _neutral(board, dead & ~group) - _neutral(board, dead | group)
        dead[group] = fate[group].mean() - _PER_POINT * opened < _DEAD
    return _counted(state, dead & ~unenclosed(board, dead))


def _besieged(board: np.ndarray, fate: np.ndarray) -> Iterator[np.ndarray]:
    """The groups in doubt that are ringed by safe stones, or by far safer ones."""
    for player in (0, 1):
        doubtful = (board == player) & (abs(fate) < _SURE)
        for room in blocks(doubtful | (board < 0)):
            group, wall = room & doubtful, around(room) & (board == 1 - player)
            if not group.any() or not wall.any():
                continue
            if fate[wall].mean() >= min(_SURE, max(fate[group].mean(), 0) + _SAFER):
                yield group


def unenclosed(board: np.ndarray, dead: np.ndarray) -> np.ndarray:
    """The regions with too few living stones around them to be territory, as in the opening."""
    found = np.zeros(board.shape, bool)
    for region in blocks(dead | (board < 0)):
        if region.sum() > (around(region) & ~region).sum() ** 2:
            found |= region
    return found


def toggled(state: State, counted: Count, action: int) -> Count:
    """The count once the chain on a point, if any, has changed between life and death."""
    board = state.game.board(state)
    chains = (chain for player in (0, 1) for chain in blocks(board == player))
    stones = next((actions_of(chain) for chain in chains if chain.flat[action]), [])
    return count(state, counted.dead.symmetric_difference(stones))


def seki_points(counted: Count, endings: np.ndarray) -> np.ndarray:
    """The neutral points that neither player dares to fill in most playouts."""
    return (counted.owners < 0) & ((endings == 0).mean(0) > 0.5)


def seki_stones(state: State) -> list[int]:
    """The living stones whose chains share a liberty in a seki."""
    board = state.game.board(state)
    endings = play_out(board, PLAYOUTS)
    counted = judge(state, endings.mean(0))
    beside = around(seki_points(counted, endings))
    chains = (c for p in (0, 1) for c in blocks((board == p) & (counted.owners == p)))
    return sorted(stone for chain in chains if beside[chain].any() for stone in actions_of(chain))


def actions_of(points: np.ndarray) -> list[int]:
    return list(np.flatnonzero(points).tolist())


def around(points: np.ndarray) -> np.ndarray:
    """The points and their neighbours."""
    wide = np.pad(points, 1)
    return points | wide[:-2, 1:-1] | wide[2:, 1:-1] | wide[1:-1, :-2] | wide[1:-1, 2:]


def blocks(points: np.ndarray) -> Iterator[np.ndarray]:
    """The connected parts of a set of points."""
    labels, number = _labelled(points)
    return (labels == index for index in range(1, number + 1))


def _labelled(points: np.ndarray) -> tuple[np.ndarray, int]:
    from scipy.ndimage import label

    return label(points)


def _owners(board: np.ndarray, dead: np.ndarray) -> np.ndarray:
    living = np.where(dead, -1, board)
    regions, _ = _labelled(living < 0)
    black, white = (np.isin(regions, regions[around(living == player)]) for player in (0, 1))
    return np.where(living >= 0, living, np.where(black == white, -1, white)).astype(np.int8)


def _neutral(board: np.ndarray, dead: np.ndarray) -> int:
    return int((_owners(board, dead) < 0).sum())


def _counted(state: State, dead: np.ndarray) -> Count:
    owners = _owners(state.game.board(state), dead)
    scores = np.array([(owners == 0).sum(), (owners == 1).sum() + state.game.options["komi"]])
    return Count(frozenset(actions_of(dead)), owners, scores)
