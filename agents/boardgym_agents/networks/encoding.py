"""How any game's observations become a network's inputs, and its outputs become logits.

Shapes: B positions.
"""

from functools import cache, cached_property
from typing import Any

import numpy as np

from boardgym.games import Game, calls
from boardgym.games.calls import GameTable
from boardgym.jit import helper, kernel
from boardgym.jit.linking import with_first_types
from boardgym.util.threads import in_threads
from boardgym_agents.search.evaluator import score_scale
from boardgym_agents.search.variants import usually_scored, variants_of

Inputs = tuple[int, int]  # A number of planes and a number of scalars.


class Encoding:
    """The layout of a network's inputs and of its policy output, for one game.

    The inputs are the game's features. A plane has a number for each cell, such as the liberties
    of the stone there. A scalar describes the whole position, as komi does.

    The policy output is one flat vector in three parts:

        [ `policy_planes` entries for each cell | one for each action without a cell | 0 ]

    An action's logit is the sum of a few entries, which `Game.policy_cells` lists. A move in Go has
    one entry. A move in Blokus has one at each cell that it covers, and one more on the plane of
    its piece's orientation. So the head stays small even where a game has 30,000 actions.

    Args:
        inputs: How many of the game's planes and scalars to use, or None for all. This serves
            networks that were trained before the game gained its later features.
        action_values: Whether to add a second set of policy planes, for the action values.
        raw: Whether to use the observation itself instead of the game's features.

    Attributes:
        rows, columns: The size of the board.
        planes, scalars: How many of each the network takes.
        head_start: The index of the scalar that holds the mover's head start in points, such as
            komi. It is None if there is no such scalar.
        score_scale: The number of points that an output of 1 for a lead stands for.
        policy_planes: The number of policy entries at each cell.
        cell_free_actions: The number of policy entries that belong to no cell, as a pass's does.
        policy_size: The length of the policy output.
        policy_index: [actions, K] The indices of the entries that add up to each action's logit.
            A short row is padded with the index of the final zero. With action values there are
            twice as many rows, and row `num_actions + a` gives the action value of action `a`.
    """

    def __init__(self, game: Game, inputs: Inputs | None, action_values: bool, raw: bool) -> None:
        self.game = game
        self._arguments = (game, inputs, action_values, raw)
        self._is_raw = raw
        self.rows, self.columns, observed_planes = game.observation_shape

        if raw or not game.compiled.feature_shape:
            self._all_inputs = (observed_planes + 1, 0)  # `encode` adds a plane of ones.
        else:
            self._all_inputs = game.compiled.feature_shape
        wanted = inputs or self._all_inputs
        self.planes = min(wanted[0], self._all_inputs[0])
        self.scalars = min(wanted[1], self._all_inputs[1])

        self.head_start = None if inputs or raw else game.compiled.head_start
        # A network that sees the scoring options learns several of them on one scale, which is
        # that of the usual options. The earlier features show no such options, so a network that
        # takes only those has the scale of the game that it plays.
        self.score_scale = score_scale(game if inputs else usually_scored(game))
        self._lay_out_policy(action_values)

    def _lay_out_policy(self, action_values: bool) -> None:
        """Set the attributes that describe the policy output."""
        # Each action has a tuple of cells, and each cell is (row, column, plane).
        cells_by_action = [self.game.policy_cells(a) for a in range(self.game.num_actions)]
        used_planes = (plane for cells in cells_by_action for _, _, plane in cells)
        self.policy_planes = 1 + max(used_planes, default=0)
        if action_values:
            cells_by_action += [
                tuple((row, column, self.policy_planes + plane) for row, column, plane in cells)
                for cells in cells_by_action
            ]
            self.policy_planes *= 2

        cell_entries = self.rows * self.columns * self.policy_planes
        self.cell_free_actions = sum(not cells for cells in cells_by_action)
        self.policy_size = cell_entries + self.cell_free_actions + 1

        final_zero = self.policy_size - 1
        most_cells = max(1, *map(len, cells_by_action))
        next_cell_free = cell_entries
        index = []
        for cells in cells_by_action:
            entries = [
                (row * self.columns + column) * self.policy_planes + plane
                for row, column, plane in cells
            ]
            if not entries:
                entries = [next_cell_free]
                next_cell_free += 1
            index.append(entries + [final_zero] * (most_cells - len(entries)))
        self.policy_index = np.array(index, np.uint32)

    def __reduce__(self) -> tuple[Any, ...]:
        # Unpickling gives the receiving process's shared instance.
        return encoding_of, self._arguments

    @cached_property
    def _table_of_game(self) -> GameTable:
        return variants_of(self.game, False).tables

    @cached_property
    def _tables_of_variants(self) -> GameTable:
        return variants_of(self.game).tables

    def encode(
        self, observations: np.ndarray, variants: np.ndarray | None = None, threads: int = 1
    ) -> tuple[np.ndarray, np.ndarray]:
        """Compute the network's inputs for a batch of observations.

        Args:
            observations: [B, rows, columns, observed planes] The positions, as the mover sees them.
            variants: [B] Which of the game's training variants each position is from. With None,
                all are from the game itself.
            threads: How many threads share the work.

        Returns:
            The planes, as int8 [B, rows, columns, planes], and the scalars, as float32
            [B, scalars].
        """
        size = len(observations)
        if self._is_raw:
            # The plane of ones lets a convolution tell the edge of the board from empty cells.
            ones = np.ones((*observations.shape[:3], 1), np.int8)
            planes = np.concatenate([observations.astype(np.int8, copy=False), ones], 3)
            return planes, np.zeros((size, 0), np.float32)

        if variants is None:
            tables = self._table_of_game
            variants = np.zeros(size, np.int64)
        else:
            tables = self._tables_of_variants
            variants = variants.astype(np.int64)
        observations = np.ascontiguousarray(observations, np.int8)
        planes = np.empty((size, self.rows, self.columns, self._all_inputs[0]), np.int8)
        whole_scalars = np.empty((size, self._all_inputs[1]), np.int8)
        arrays = (tables, variants, observations, planes, whole_scalars)
        in_threads(_encode_share, [(*arrays, share, threads) for share in range(threads)])

        scalars = whole_scalars[:, : self.scalars].astype(np.float32)
        if self.head_start is not None:  # The game gives the head start in half points.
            scalars[:, self.head_start] *= 0.5 / self.score_scale
        return np.ascontiguousarray(planes[..., : self.planes]), scalars


_shared_encoding = cache(Encoding)


def encoding_of(
    game: Game, inputs: Inputs | None = None, action_values: bool = False, raw: bool = False
) -> Encoding:
    """Return the `Encoding` with these arguments. Each is made only once in a process."""
    return _shared_encoding(game, inputs, action_values, raw)


@helper
def _encode_position(
    game: GameTable, observation: np.ndarray, planes: np.ndarray, scalars: np.ndarray
) -> None:
    """Write one position's features. A game without any gets its observation and a plane of 1s."""
    if game[0].features:
        calls.features(game, observation, planes, scalars)
        return
    rows, columns, observed_planes = observation.shape
    for row in range(rows):
        for column in range(columns):
            calls.copy(observation[row, column], planes[row, column])
            planes[row, column, observed_planes] = 1


@with_first_types
@kernel
def _encode_share(
    games: GameTable,
    variants: np.ndarray,
    observations: np.ndarray,
    planes: np.ndarray,
    scalars: np.ndarray,
    share: int,
    shares: int,
) -> None:
    """Divide the batch into `shares` equal parts, and encode part number `share`."""
    size = len(observations)
    for index in range(share * size // shares, (share + 1) * size // shares):
        game = games[variants[index] :]
        _encode_position(game, observations[index], planes[index], scalars[index])
