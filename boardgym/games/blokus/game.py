"""Blokus: its named boards, action table and move text."""

import re
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from boardgym.games.blokus import rules
from boardgym.games.blokus.features import FAR_FEATURES_PER_PLAYER, FEATURES_PER_PLAYER, features
from boardgym.games.blokus.pieces import NAMES, PIECES, Shape, extent, orientations
from boardgym.games.game import Game, State
from boardgym.games.kernels import Kernels
from boardgym.games.symmetry import Symmetry, board_symmetry
from boardgym.games.variant import Variant
from boardgym.util.checks import flag

# Board size: the number of pieces, and each player's start cell as (row, column).
_VARIANTS = {
    7: (9, ((0, 0), (6, 6))),
    14: (21, ((4, 4), (9, 9))),
    20: (21, ((0, 0), (0, 19), (19, 19), (19, 0))),
}
# Stored runs name a board's symmetries by place, so this order stays.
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
        """One of the three named boards."""
        count, starts = _VARIANTS[size]
        self._set_up(f"Blokus-{size}x{size}", size, count, starts, {"bonus": flag("bonus", bonus)})

    def _set_up(
        self, name: str, size: int, count: int, starts: Shape, options: dict[str, Any]
    ) -> None:
        self.size, self.pieces, self.start_cells = size, PIECES[:count], starts
        players, bonus = len(starts), options["bonus"]
        by_piece = [orientations(piece) for piece in self.pieces]
        self._shapes = [shape for shapes in by_piece for shape in shapes]
        self._tables = tables(size, by_piece)
        constants = self._constants(by_piece)
        words = constants["board"].size
        best_bonus = rules.ALL_PIECES_BONUS + rules.SINGLE_LAST_BONUS
        planes, scalars = players * FEATURES_PER_PLAYER + 1, players * count
        super().__init__(
            name=name,
            num_players=players,
            num_actions=self._tables["action_shape"].size,
            observation_shape=(size, size, players * rules.PLANES_PER_PLAYER),
            max_moves=players * count,
            max_margin=sum(map(len, self.pieces)) + bonus * best_bonus,
            state_fields=[
                *((name, np.int64, (players, words)) for name in ("cells", "free", "corners")),
                ("hand", np.int64, players),
                *((name, np.int8, players) for name in ("squares", "bonus", "stuck")),
            ],
            kernels=KERNELS,
            rules={
                **constants,
                "starts": [row * (size + 1) + column for row, column in self.start_cells],
                "bonus": bonus,
            },
            options=options,
            feature_shape=(planes + players * FAR_FEATURES_PER_PLAYER, scalars + 1),
        )

    def _constants(self, by_piece: list[list[Shape]]) -> dict[str, np.ndarray]:
        return self._tables

    def training_variants(self) -> list[Variant]:
        return [Variant(1.0, {"bonus": bonus}) for bonus in (False, True)]

    def action_piece(self, action: int) -> int:
        """The number of the piece that an action places."""
        return self._tables["shape_piece"].item(self._tables["action_shape"].item(action))

    def hand(self, state: State, player: int) -> list[int]:
        """The numbers of the pieces that a player has yet to place."""
        held = int(self.compiled.fields(state.words).hand[player])
        return [piece for piece in range(len(self.pieces)) if held >> piece & 1]

    def open_corners(self, state: State, player: int) -> np.ndarray:
        """The cells from which a player's next piece may grow, as a board of bools."""
        return state.observation(player)[:, :, rules.CORNERS] != 0

    def action_covering(self, cells: Shape) -> int | None:
        """The action that covers exactly these (row, column) cells, if there is one."""
        if not all(0 <= index < self.size for cell in cells for index in cell):
            return None
        return self._actions_by_text.get(self._normalise(self._cells_text(cells)))

    def action_cells(self, action: int) -> Shape:
        top, left = divmod(self._tables["action_origin"].item(action), self.size + 1)
        shape = self._shapes[self._tables["action_shape"].item(action)]
        return tuple([(top + row, left + column) for row, column in shape])

    def policy_cells(self, action: int) -> tuple[tuple[int, int, int], ...]:
        # A plane per orientation, read at the middle cell, on top of one that all pieces share.
        shared = super().policy_cells(action)
        row, column, _ = shared[len(shared) // 2]
        return (*shared, (row, column, 1 + self._tables["action_shape"].item(action)))

    def action_text(self, action: int) -> str:
        return self._cells_text(self.action_cells(action))

    def _cells_text(self, cells: Shape) -> str:
        ordered = sorted((self.size - row, column) for row, column in cells)
        return ",".join([f"{chr(ord('a') + column)}{rank}" for rank, column in ordered])

    def other_symmetries(self) -> list[Symmetry]:
        hands = range(rules.HAND, self.observation_shape[2], rules.PLANES_PER_PLAYER)
        symmetry = partial(board_symmetry, self, fixed_planes=hands)
        grid, starts = np.arange(self.size**2).reshape(self.size, -1), tuple(zip(*self.start_cells))
        return [
            symmetry(transform, seat_shift=shift)
            for transform in _TRANSFORMS
            for shift in range(self.num_players)
            # Each start cell must go to that of the player so many seats on.
            if np.array_equal(transform(grid)[starts], np.roll(grid[starts], shift))
        ]

    def why_illegal(self, state: State, action: int, player: int) -> str:
        piece, cells, board = (
            self.action_piece(action),
            self.action_cells(action),
            self.board(state),
        )
        own = {(int(row), int(column)) for row, column in np.argwhere(board == player)}
        if piece not in self.hand(state, player):
            return f"the piece {NAMES[piece]} is already on the board"
        if any(board[cell] >= 0 for cell in cells):
            return "it overlaps another piece"
        if any(abs(r - y) + abs(c - x) == 1 for r, c in cells for y, x in own):
            return "it shares an edge with a piece of its own colour"
        if not own:
            row, column = self.start_cells[player]
            return f"the first piece must cover {self.action_text(row * self.size + column)}"
        return "it touches no corner of a piece of its own colour"

    def _normalise(self, text: str) -> str:
        cells = re.findall(r"[a-z]\d+|[^,]", super()._normalise(text))
        return ",".join(sorted(cells))

    def _identity(self) -> dict[str, Any]:
        return {"size": self.size}


def tables(size: int, by_piece: list[list[Shape]]) -> dict[str, np.ndarray]:
    """The constants of the kernels, for the bit layout that `bitboards` describes."""
    stride = size + 1
    shapes = [shape for piece in by_piece for shape in piece]
    grid = np.arange(size)[:, None] * stride + np.arange(size)
    on_board = np.zeros(-(-size * stride // 64) * 64, np.uint8)
    on_board[grid] = 1
    offsets = sorted({cell for shape in shapes for cell in shape})
    largest = len(shapes[-1])
    origins = [grid[: stride - h, : stride - w].ravel() for h, w in map(extent, shapes)]
    counts = [len(placements) for placements in origins]
    per_piece = [len(piece) for piece in by_piece]
    return {
        "rows": np.zeros(size, np.int8),
        "side": np.array(size),
        "words": np.array(on_board.size // 64),
        "board": np.packbits(on_board, bitorder="little").view("<i8"),
        "offsets": np.array([row * stride + column for row, column in offsets], np.uint8),
        "piece_size": np.array([len(piece[0]) for piece in by_piece]),
        "first_shape": np.cumsum([0, *per_piece]),
        "shape_piece": np.repeat(np.arange(len(by_piece)), per_piece),
        "shape_width": np.array([extent(shape)[1] for shape in shapes]),
        "shape_offsets": np.array(
            [[offsets.index(s[min(i, len(s) - 1)]) for i in range(largest)] for s in shapes],
            np.uint8,
        ),
        "first_action": np.cumsum([0, *counts]),
        "action_shape": np.repeat(np.arange(len(shapes)), counts).astype(np.uint8),
        "action_origin": np.concatenate(origins).astype(np.uint16),
    }
