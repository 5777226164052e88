"""Symmetries of observations and actions."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Protocol

import numpy as np

from boardgym.util.checks import BoardgymError

Array = Any  # NumPy's, or a tensor.


class Board(Protocol):
    """What symmetries need to know of a game."""

    name: str
    num_players: int
    num_actions: int
    observation_shape: tuple[int, int, int]

    def action_cells(self, action: int) -> tuple[tuple[int, int], ...]: ...


@dataclass(frozen=True, eq=False)
class Symmetry:
    """A map from every game to an equally valid one.

    Where player `p` plays action `a`, player `seats[p]` plays `actions[a]` in the image.

    Attributes:
        actions: [num_actions] The image of each action.
        seats: The image of each player. Turn order is kept.
        cells: [rows * columns] For each cell of the image, the cell it comes from.
        entries: [rows * columns * planes] The same for each entry of an observation.
    """

    actions: np.ndarray
    seats: tuple[int, ...]
    cells: np.ndarray
    entries: np.ndarray

    def map_observation(self, observation: Array) -> Array:
        """The image of an array or tensor shaped [..., rows, columns, planes]."""
        shape, planes = tuple(np.shape(observation)), self.entries.size // self.cells.size
        if len(shape) < 3 or (shape[-3] * shape[-2], shape[-1]) != (self.cells.size, planes):
            raise BoardgymError(
                f"Observations must end in the game's observation_shape, with the {planes} planes "
                f"last, but these have the shape {shape}."
            )
        flat = observation.reshape(*shape[:-3], self.entries.size)
        return _take(flat, self.entries).reshape(shape)

    def map_policy(self, policy: Array) -> Array:
        """The image of masks, logits or probabilities: an array or tensor [..., num_actions]."""
        shape = tuple(np.shape(policy))
        if shape[-1:] != self.actions.shape:
            raise BoardgymError(
                f"A policy must end in the game's {self.actions.size} actions, but this has the "
                f"shape {shape}. The image of an action is symmetry.actions[action]."
            )
        return _take(policy, self._action_sources)

    @cached_property
    def _action_sources(self) -> np.ndarray:
        return np.argsort(self.actions)


def _take(array: Any, indices: np.ndarray) -> Any:
    """Along the last axis. A tensor keeps its type, device and gradient."""
    if isinstance(array, (np.ndarray, list, tuple)):
        return np.take(array, indices, -1)
    return array[..., indices.copy()]  # PyTorch warns of read-only indices.


def board_symmetry(
    game: Board,
    transform: Callable[[np.ndarray], np.ndarray],
    *,
    seat_shift: int = 0,
    fixed_planes: Sequence[int] = (),
) -> Symmetry:
    """The symmetry that moves the board by `transform`, such as `numpy.fliplr`.

    Actions follow their `Game.action_cells`, and those with no cells stay as they are.

    Args:
        seat_shift: How many seats further on each player's image sits.
        fixed_planes: Observation planes that are not pictures of the board.
    """
    rows, columns, planes = game.observation_shape
    grid = np.arange(rows * columns).reshape(rows, columns)
    cells = transform(grid).flatten()
    entries = cells[:, None] * planes + np.arange(planes)
    for plane in fixed_planes:
        entries[:, plane] = grid.ravel() * planes + plane
    actions = np.arange(game.num_actions)
    if not np.array_equal(cells, grid.ravel()):
        image = np.argsort(cells).tolist()
        covered = [[r * columns + c for r, c in game.action_cells(a)] for a in actions.tolist()]
        by_cells = {frozenset(cover): action for action, cover in enumerate(covered) if cover}
        for action, cover in enumerate(covered):
            if cover:
                actions[action] = by_cells.get(frozenset(image[cell] for cell in cover), -1)
        if not by_cells or not np.array_equal(np.sort(actions), np.arange(game.num_actions)):
            raise BoardgymError(
                f"This transform does not map the actions of {game.name} onto each other. "
                "Check action_cells, or build the Symmetry directly."
            )
    entries = entries.ravel()
    for array in (actions, cells, entries):
        array.flags.writeable = False
    seats = tuple((seat + seat_shift) % game.num_players for seat in range(game.num_players))
    return Symmetry(actions, seats, cells, entries)


def square_symmetries(game: Board) -> list[Symmetry]:
    """The seven rotations and reflections of a square board besides the identity."""

    def turn(grid: np.ndarray, quarters: int, flip: bool) -> np.ndarray:
        return np.rot90(grid.T if flip else grid, quarters)

    return [
        board_symmetry(game, partial(turn, quarters=index % 4, flip=index >= 4))
        for index in range(1, 8)
    ]
