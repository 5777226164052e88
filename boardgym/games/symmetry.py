"""Symmetries: the rotations and reflections of a board under which the rules stay the same.

The image of a cell, an action or a position is what a symmetry turns it into.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Protocol

import numpy as np

from boardgym.util.checks import BoardgymError

Array = Any  # A NumPy array or a PyTorch tensor.


class GameGeometry(Protocol):
    """The parts of a `Game` that symmetries need. `Game` itself imports this module."""

    name: str
    num_players: int
    num_actions: int
    observation_shape: tuple[int, int, int]

    def action_cells(self, action: int) -> tuple[tuple[int, int], ...]: ...


@dataclass(frozen=True, eq=False)
class Symmetry:
    """A rotation or reflection that turns every legal game into another legal game, its image.

    Where player `p` plays action `a`, player `seats[p]` plays `actions[a]` in the image.

    Attributes:
        actions: [num_actions] The image of each action.
        seats: The image of each player. The players still move in the same cyclic order.
        cells: [rows * columns] For each cell of the image, the cell that it comes from.
        entries: [rows * columns * planes] For each entry of the image of a flattened observation,
            the entry that it comes from.
    """

    actions: np.ndarray
    seats: tuple[int, ...]
    cells: np.ndarray
    entries: np.ndarray

    def map_observation(self, observation: Array) -> Array:
        """Return the image of an array or tensor of the shape [..., rows, columns, planes]."""
        shape = tuple(np.shape(observation))
        planes = self.entries.size // self.cells.size
        if len(shape) < 3 or (shape[-3] * shape[-2], shape[-1]) != (self.cells.size, planes):
            raise BoardgymError(
                f"Observations must end in the game's observation_shape, with the {planes} planes "
                f"last, but these have the shape {shape}."
            )
        flat = observation.reshape(*shape[:-3], self.entries.size)
        return _take(flat, self.entries).reshape(shape)

    def map_policy(self, policy: Array) -> Array:
        """Return the image of masks, logits or probabilities of the shape [..., num_actions]."""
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
    """Index the last axis. A tensor keeps its type, its device and its gradient."""
    if isinstance(array, (np.ndarray, list, tuple)):
        return np.take(array, indices, -1)
    return array[..., indices.copy()]  # PyTorch warns of read-only indices.


def board_symmetry(
    game: GameGeometry,
    transform: Callable[[np.ndarray], np.ndarray],
    *,
    seat_shift: int = 0,
    fixed_planes: Sequence[int] = (),
) -> Symmetry:
    """Return the symmetry that moves the board by `transform`, such as `numpy.fliplr`.

    Each action is mapped to the action that covers the images of its `Game.action_cells`. An action
    with no cells, such as a pass, is mapped to itself.

    Args:
        seat_shift: The image of player `p` is player `p + seat_shift`, wrapping round.
        fixed_planes: The observation planes that do not show the board, and so must not be moved.
    """
    rows, columns, planes = game.observation_shape
    grid = np.arange(rows * columns).reshape(rows, columns)
    cells = transform(grid).flatten()
    entries = cells[:, None] * planes + np.arange(planes)
    for plane in fixed_planes:
        entries[:, plane] = grid.ravel() * planes + plane
    if np.array_equal(cells, grid.ravel()):
        actions = np.arange(game.num_actions)
    else:
        actions = _images_of_actions(game, cell_images=np.argsort(cells).tolist())
    entries = entries.ravel()
    for array in (actions, cells, entries):
        array.flags.writeable = False
    seats = tuple((seat + seat_shift) % game.num_players for seat in range(game.num_players))
    return Symmetry(actions, seats, cells, entries)


def _images_of_actions(game: GameGeometry, cell_images: list[int]) -> np.ndarray:
    """Return the image of each action, given the image of each cell in reading order."""
    columns = game.observation_shape[1]
    cells_by_action = [
        [row * columns + column for row, column in game.action_cells(action)]
        for action in range(game.num_actions)
    ]
    action_by_cells = {
        frozenset(cells): action for action, cells in enumerate(cells_by_action) if cells
    }
    images = np.arange(game.num_actions)
    for action, cells in enumerate(cells_by_action):
        if cells:
            images[action] = action_by_cells.get(frozenset(cell_images[cell] for cell in cells), -1)
    is_permutation = np.array_equal(np.sort(images), np.arange(game.num_actions))
    if not action_by_cells or not is_permutation:
        raise BoardgymError(
            f"This transform does not map the actions of {game.name} onto each other. "
            "Check action_cells, or build the Symmetry directly."
        )
    return images


def square_symmetries(game: GameGeometry) -> list[Symmetry]:
    """Return the seven rotations and reflections of a square board, other than the identity."""

    def turn(grid: np.ndarray, quarters: int, flip: bool) -> np.ndarray:
        return np.rot90(grid.T if flip else grid, quarters)

    transforms = [
        partial(turn, quarters=quarters, flip=flip)
        for flip in (False, True)
        for quarters in range(4)
    ]
    return [board_symmetry(game, transform) for transform in transforms[1:]]
