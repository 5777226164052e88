"""The class `Blokus`: the named boards, the tables that the kernels read, and the text of moves."""

import math
import re
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from boardgym.games.blokus import rules
from boardgym.games.blokus.features import FAR_FEATURES_PER_PLAYER, FEATURES_PER_PLAYER, features
from boardgym.games.blokus.pieces import NAMES, PIECES, Shape, extent, orientations
from boardgym.games.game import Game, State, Variant
from boardgym.games.kernels import Kernels
from boardgym.games.symmetry import Symmetry, board_symmetry
from boardgym.util.checks import flag

# For each size of a named board: the number of pieces, and each player's (row, column) start cell.
_NAMED_BOARDS = {
    7: (9, ((0, 0), (6, 6))),
    14: (21, ((4, 4), (9, 9))),
    20: (21, ((0, 0), (0, 19), (19, 19), (19, 0))),
}
# Stored runs refer to a symmetry by its index, so this order must not change.
_TRANSFORMS: tuple[Callable[[np.ndarray], np.ndarray], ...] = (
    partial(np.rot90, k=-1),
    np.transpose,
    np.flip,
    partial(np.rot90, k=1),
    lambda grid: np.flip(grid).T,
    np.fliplr,
    np.flipud,
)
KERNELS = Kernels(
    reset=rules.reset,
    legal_actions=rules.legal_actions,
    is_legal=rules.is_legal,
    play=rules.play,
    playout=rules.playout,
    scores=rules.scores,
    observe=rules.observe,
    heuristic=rules.heuristic,
    key=rules.key,
    progress=rules.progress,
    set_up=rules.set_up,
    features=features,
)


class Blokus(Game):
    """Place pieces so that your own touch at corners only; the most squares placed wins."""

    scoring_options = ("bonus",)

    def __init__(self, size: int, bonus: bool = False) -> None:
        """Make one of the three named boards: `size` is 7, 14 or 20."""
        num_pieces, starts = _NAMED_BOARDS[size]
        options = {"bonus": flag("bonus", bonus)}
        self._set_up(f"Blokus-{size}x{size}", size, num_pieces, starts, options)

    def _set_up(
        self, name: str, size: int, num_pieces: int, starts: Shape, options: dict[str, Any]
    ) -> None:
        self.size = size
        self.pieces = PIECES[:num_pieces]
        self.start_cells = starts
        players = len(starts)
        by_piece = [orientations(piece) for piece in self.pieces]
        self._shapes = [shape for shapes in by_piece for shape in shapes]
        self._tables = tables(size, by_piece)
        constants = self._constants(by_piece)
        bitboards = (players, constants["board"].size)
        best_score = sum(map(len, self.pieces))
        if options["bonus"]:
            best_score += rules.ALL_PIECES_BONUS + rules.SINGLE_LAST_BONUS
        feature_planes = players * (FEATURES_PER_PLAYER + FAR_FEATURES_PER_PLAYER) + 1
        feature_scalars = players * num_pieces + 1
        super().__init__(
            name=name,
            num_players=players,
            num_actions=self._tables["action_shape"].size,
            observation_shape=(size, size, players * rules.PLANES_PER_PLAYER),
            max_moves=players * num_pieces,
            max_margin=best_score,
            # The module `rules` describes these fields.
            state_fields=[
                ("cells", np.int64, bitboards),
                ("free", np.int64, bitboards),
                ("corners", np.int64, bitboards),
                ("hand", np.int64, players),
                ("squares", np.int8, players),
                ("bonus", np.int8, players),
                ("stuck", np.int8, players),
            ],
            kernels=KERNELS,
            rules={
                **constants,
                "starts": [row * (size + 1) + column for row, column in self.start_cells],
                "bonus": options["bonus"],
            },
            options=options,
            feature_shape=(feature_planes, feature_scalars),
        )

    def _constants(self, by_piece: list[list[Shape]]) -> dict[str, np.ndarray]:
        """Return the tables as the kernels get them. `AnyBlokus` overrides this to pad them."""
        return self._tables

    def training_variants(self) -> list[Variant]:
        return [Variant(1.0, {"bonus": bonus}) for bonus in (False, True)]

    def action_piece(self, action: int) -> int:
        """Return the number of the piece that an action places."""
        return self._tables["shape_piece"].item(self._tables["action_shape"].item(action))

    def hand(self, state: State, player: int) -> list[int]:
        """Return the numbers of the pieces that a player has not yet placed."""
        held = int(self.compiled.fields(state.words).hand[player])
        return [piece for piece in range(len(self.pieces)) if held >> piece & 1]

    def open_corners(self, state: State, player: int) -> np.ndarray:
        """Return the cells from which a player's next piece may grow, as [rows, columns] bools."""
        return state.observation(player)[:, :, rules.CORNERS] != 0

    def action_covering(self, cells: Shape) -> int | None:
        """Return the action that covers exactly these (row, column) cells, or None."""
        if not all(0 <= index < self.size for cell in cells for index in cell):
            return None
        return self._actions_by_text.get(self._normalise(self._cells_text(cells)))

    def action_cells(self, action: int) -> Shape:
        top, left = divmod(self._tables["action_origin"].item(action), self.size + 1)
        shape = self._shapes[self._tables["action_shape"].item(action)]
        return tuple([(top + row, left + column) for row, column in shape])

    def policy_cells(self, action: int) -> tuple[tuple[int, int, int], ...]:
        # Plane 0 is shared by all pieces, and is read at every cell that the piece covers. Each
        # shape also has a plane of its own, which is read only at the piece's middle cell.
        shared = super().policy_cells(action)
        row, column, _ = shared[len(shared) // 2]
        return (*shared, (row, column, 1 + self._tables["action_shape"].item(action)))

    def action_text(self, action: int) -> str:
        return self._cells_text(self.action_cells(action))

    def _cells_text(self, cells: Shape) -> str:
        ordered = sorted((self.size - row, column) for row, column in cells)
        return ",".join([f"{chr(ord('a') + column)}{rank}" for rank, column in ordered])

    def other_symmetries(self) -> list[Symmetry]:
        """Return the symmetries that map each start cell onto a start cell.

        A symmetry must not reverse the order of play. So the four-player board has no reflections.
        """
        hand_planes = range(rules.HAND, self.observation_shape[2], rules.PLANES_PER_PLAYER)
        grid = np.arange(self.size**2).reshape(self.size, self.size)
        start_rows, start_columns = zip(*self.start_cells)
        starts = grid[start_rows, start_columns]
        symmetries = []
        for transform in _TRANSFORMS:
            moved_onto_starts = transform(grid)[start_rows, start_columns]
            for shift in range(self.num_players):
                # Each player's start cell must land on that of the player `shift` seats later.
                if np.array_equal(moved_onto_starts, np.roll(starts, shift)):
                    symmetries.append(
                        board_symmetry(self, transform, seat_shift=shift, fixed_planes=hand_planes)
                    )
        return symmetries

    def why_illegal(self, state: State, action: int, player: int) -> str:
        piece = self.action_piece(action)
        cells = self.action_cells(action)
        board = self.board(state)
        players_cells = np.argwhere(board == player)  # [cells, 2]
        if piece not in self.hand(state, player):
            return f"the piece {NAMES[piece]} is already on the board"
        if any(board[cell] >= 0 for cell in cells):
            return "it overlaps another piece"
        for cell in cells:
            distances = np.abs(players_cells - cell).sum(axis=1)
            if (distances == 1).any():
                return "it shares an edge with a piece of its own colour"
        if not players_cells.size:
            return f"the first piece must cover {self._cells_text((self.start_cells[player],))}"
        return "it touches no corner of a piece of its own colour"

    def _normalise(self, text: str) -> str:
        """Sort a move's cells, so that they may be written in any order."""
        cells = re.findall(r"[a-z]\d+|[^,]", super()._normalise(text))
        return ",".join(sorted(cells))

    def _identity(self) -> dict[str, Any]:
        return {"size": self.size}


def tables(size: int, by_piece: list[list[Shape]]) -> dict[str, np.ndarray]:
    """Return the constants that the kernels read from `rules`.

    `by_piece` has the shapes of each piece. `bitboards` explains the bit layout and the terms.
    Actions are numbered by shape, and within one shape by origin.
    """
    stride = size + 1
    shapes = [shape for piece in by_piece for shape in piece]
    bit_of_cell = np.arange(size)[:, None] * stride + np.arange(size)
    words = math.ceil(size * stride / 64)
    on_board = np.zeros(words * 64, np.uint8)
    on_board[bit_of_cell] = 1
    offsets = sorted({cell for shape in shapes for cell in shape})
    most_cells = len(shapes[-1])
    shape_offsets = []
    origins = []
    for shape in shapes:
        # A small shape repeats its last cell, so that loops over cells have one fixed length.
        padded = list(shape) + [shape[-1]] * (most_cells - len(shape))
        shape_offsets.append([offsets.index(cell) for cell in padded])
        height, width = extent(shape)
        origins.append(bit_of_cell[: size - height + 1, : size - width + 1].ravel())
    actions_per_shape = [len(placements) for placements in origins]
    shapes_per_piece = [len(piece) for piece in by_piece]
    return {
        # The board. `rows` holds no data: only its length is read.
        "rows": np.zeros(size, np.int8),
        "side": np.array(size),
        "words": np.array(words),
        "board": np.packbits(on_board, bitorder="little").view("<i8"),
        # The distinct distances in bits from a shape's origin to one of its cells.
        "offsets": np.array([row * stride + column for row, column in offsets], np.uint8),
        # By piece: its number of squares, and its first shape.
        "piece_size": np.array([len(piece[0]) for piece in by_piece]),
        "first_shape": np.cumsum([0, *shapes_per_piece]),
        # By shape: its piece, its width, each cell's index in `offsets`, and its first action.
        "shape_piece": np.repeat(np.arange(len(by_piece)), shapes_per_piece),
        "shape_width": np.array([extent(shape)[1] for shape in shapes]),
        "shape_offsets": np.array(shape_offsets, np.uint8),
        "first_action": np.cumsum([0, *actions_per_shape]),
        # By action: its shape, and the bit of its origin.
        "action_shape": np.repeat(np.arange(len(shapes)), actions_per_shape).astype(np.uint8),
        "action_origin": np.concatenate(origins).astype(np.uint16),
    }
