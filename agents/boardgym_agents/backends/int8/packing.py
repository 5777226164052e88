"""Rounding a network's weights, and laying them out for the forward pass.

The package's docstring defines level, step size, image, group and tile. A *tap* is one of the cells
that a convolution reads, so a 3x3 convolution has 9 taps and a 1x1 convolution has one. A layer's
*depth* is its number of input channels, after padding.

Shapes: B positions; n players; L convolutions.
"""

import math
import threading
from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np

from boardgym.jit import kernel
from boardgym.jit.linking import with_first_types
from boardgym_agents.backends.int8.forward import (
    NUM_VECTORS,
    Convolutions,
    ForwardMemory,
    PackedNetwork,
    WantedActions,
    forward,
)
from boardgym_agents.backends.int8.processor import GROUP, TILE_CELLS, WIDTH, aligned, round_up
from boardgym_agents.backends.int8.winograd import new_strip, pack_patches
from boardgym_agents.networks.architecture import MismatchError
from boardgym_agents.networks.encoding import Encoding

_NO_OWNERS = np.empty((0, 0, 0), np.float32)


def pack(
    encoding: Encoding,
    weights: np.ndarray,
    biases: np.ndarray,
    weight_sums: np.ndarray | None = None,
) -> Convolutions:
    """Round float32 weights [L, outputs, taps, depth], and put them in the order that a tile reads.

    `outputs` must be a multiple of WIDTH, and `depth` a multiple of GROUP. If `weight_sums`
    [L, outputs] is given, each output channel's rounded weights are added up into it.
    """
    count, outputs, taps, depth = weights.shape
    side = math.isqrt(taps)
    tiles = outputs // WIDTH
    length = taps * depth

    rows = np.ascontiguousarray(weights, np.float32).reshape(count * outputs, length)
    levels = np.empty(rows.shape, np.int8)
    step_sizes = np.empty((count, outputs), np.float32)
    if weight_sums is None:
        weight_sums = np.empty_like(step_sizes)
    _round(rows, rows.view(np.int32), levels, step_sizes.reshape(-1), weight_sums.reshape(-1))

    # Viewing each group's 4 bytes as one int32 keeps the group together, while the output channels
    # are moved to the last axis.
    groups = levels.view(np.int32).reshape(count, tiles, WIDTH, length // GROUP).swapaxes(2, 3)
    packed = aligned(groups.shape, np.int32, groups).view(np.int8)
    return Convolutions(
        weights=packed.reshape(count, tiles, WIDTH * taps * depth),
        scales=step_sizes,
        biases=biases,
        starts=_first_bytes(encoding.rows, encoding.columns, side, depth),
        row_bytes=(encoding.columns + 2) * depth,
        rows=side,
        groups=side * depth // GROUP,
        group_bytes=GROUP,
        patches=pack_patches(levels.reshape(weights.shape), encoding.rows, encoding.columns),
    )


@with_first_types
@kernel
def _round(
    rows: np.ndarray,
    bits: np.ndarray,
    levels: np.ndarray,
    step_sizes: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Round each row to `levels` from -127 to 127. Write its step size and its rounded sum.

    `bits` is `rows` viewed as int32. Without their signs, floats have the same order as their bits.
    The compiler finds the largest of many integers with vector instructions, but not of floats.
    """
    for number in range(len(rows)):
        row = rows[number]
        row_bits = bits[number]
        row_levels = levels[number]
        highest = np.int32(0)
        for index in range(row.size):
            magnitude = np.int32(row_bits[index] & 0x7FFFFFFF)
            highest = magnitude if magnitude > highest else highest
        largest = max(np.int32(highest).view(np.float32), np.float32(1e-20))  # Padding is all 0.
        step_size = largest / np.float32(127)
        total = np.int32(0)
        for index in range(row.size):
            level = np.int32(np.rint(row[index] / step_size))
            row_levels[index] = level
            total = np.int32(total + level)
        step_sizes[number] = step_size
        sums[number] = total * np.float64(step_size)


@cache
def _first_bytes(rows: int, columns: int, side: int, depth: int) -> np.ndarray:
    """Return the first byte of the image that each cell reads, in a `side` x `side` convolution."""
    row, column = np.divmod(np.arange(rows * columns), columns)
    # The border moves the board one cell down and right in the image. So these coordinates are
    # already those of a 3x3 convolution's top left tap. A 1x1 convolution reads the cell itself.
    if side == 1:
        row += 1
        column += 1
    return in_whole_tiles((row * (columns + 2) + column) * depth)


def in_whole_tiles(starts: np.ndarray) -> np.ndarray:
    """Pad a list of cells' first bytes to whole tiles, by repeating the last cell."""
    return np.pad(starts, (0, -starts.size % TILE_CELLS), "edge")


@cache
def _padded_policy_index(encoding: Encoding) -> np.ndarray:
    """Return `encoding.policy_index` for a policy output with its cells and planes padded."""
    cells = encoding.rows * encoding.columns
    planes = encoding.policy_planes
    padded_planes = round_up(planes, WIDTH)
    cell, plane = np.divmod(encoding.policy_index, planes)
    # The entries that belong to no cell come after all of the padding.
    padding = round_up(cells, TILE_CELLS) * padded_planes - cells * planes
    return np.where(cell < cells, cell * padded_planes + plane, encoding.policy_index + padding)


def tower_names(blocks: int) -> list[str]:
    """Return the names of the blocks' convolutions, in the order in which they run."""
    return [f"blocks.{block}.{half}" for block in range(blocks) for half in ("first", "second")]


@cache
def _expected_shapes(
    encoding: Encoding, blocks: int, channels: int, pooling: bool = False, ownership: bool = False
) -> dict[str, tuple[int, ...]]:
    """Return the name and the shape of every weight in an unedited `ResidualNetwork`."""
    players = encoding.game.num_players
    tally_size = players if ownership else 0
    layers = {  # Each is (outputs, inputs).
        "stem": (channels, 9 * encoding.planes),
        "policy": (encoding.policy_planes, channels),
        "value_cells": (channels, channels),
        "value_hidden": (2 * channels, 2 * channels + tally_size),
        "value": (2 * players + encoding.cell_free_actions, 2 * channels),
    }
    for name in tower_names(blocks):
        layers[name] = (channels, 9 * channels)
    if encoding.scalars:
        layers["scalars"] = (channels, encoding.scalars)
    if ownership:
        layers["owners"] = (players + 1, channels)
        layers["tally"] = (2 * players, players)
    if pooling:
        for block in range(1, blocks, 2):
            layers[f"blocks.{block}.summary"] = (channels, 2 * channels)

    shapes: dict[str, tuple[int, ...]] = {}
    for name, (outputs, inputs) in layers.items():
        shapes[f"{name}.weight"] = (outputs, inputs)
        shapes[f"{name}.bias"] = (outputs,)
    return shapes


class Int8Network:
    """The 8-bit copy of a `ResidualNetwork` with fixed weights. Threads may share it.

    It is called as `networks.evaluator.Forward` describes.

    Attributes:
        channels: The network's number of channels.
        padded_channels: That number, padded to whole tiles.
        padded_planes: The number of input planes, padded to whole groups.
        packed: The weights, as the kernels take them.
    """

    def __init__(
        self, encoding: Encoding, sizes: Mapping[str, Any], weights: Mapping[str, np.ndarray]
    ) -> None:
        # The kernels check no bounds, so every shape must be right.
        shapes = {name: weight.shape for name, weight in weights.items()}
        if shapes != _expected_shapes(encoding, **sizes):
            raise MismatchError("These are the weights of another network.")
        self.encoding = encoding
        self._sizes = sizes
        self._weights = weights
        self._this_thread = threading.local()
        self.channels = len(weights["stem.bias"])
        self.padded_channels = round_up(self.channels, WIDTH)
        self.padded_planes = round_up(encoding.planes, GROUP)
        self.packed = self._pack_all_layers()

    def __reduce__(self) -> tuple[Any, ...]:
        # The weights are packed again after unpickling, because the processor may be another.
        return Int8Network, (self.encoding, self._sizes, self._weights)

    def has_layer(self, name: str) -> bool:
        return f"{name}.bias" in self._weights

    @property
    def num_owners(self) -> int:
        """The ownership head's outputs at each cell: n + 1, or 0 without that head."""
        return len(self._weights.get("owners.bias", ()))

    def _pack_all_layers(self) -> PackedNetwork:
        encoding = self.encoding
        players = encoding.game.num_players
        blocks = self._sizes["blocks"]
        padded = self.padded_channels
        hidden = 2 * self.channels
        owners = ["owners"] if self.has_layer("owners") else []
        summaries = [f"blocks.{block}.summary" for block in range(blocks)]
        return PackedNetwork(
            stem=pack(encoding, *self.padded_layers(["stem"], 9, self.padded_planes)),
            tower=pack(encoding, *self.padded_layers(tower_names(blocks), 9, padded)),
            policy=pack(encoding, *self.padded_layers(["policy"], 1, padded)),
            value_cells=pack(encoding, *self.padded_layers(["value_cells"], 1, padded)),
            owners=pack(encoding, *self.padded_layers(owners, 1, padded)),
            tally_scale=1 / encoding.score_scale,
            head_start=-1 if encoding.head_start is None else encoding.head_start,
            tally=self._dense("tally", players, 2 * players),
            scalars=self._dense("scalars", encoding.scalars, padded),
            summaries=np.stack(
                [self._dense(name, 2 * padded, padded, after_pool=True) for name in summaries]
            ),
            has_summary=np.array([self.has_layer(name) for name in summaries]),
            value_hidden=self._dense("value_hidden", 2 * padded + players, hidden, after_pool=True),
            value=self._dense("value", hidden, len(self._weights["value.bias"])),
        )

    def padded_layers(
        self, names: list[str], taps: int, depth: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the weights [L, outputs, taps, depth] and biases [L, outputs] of convolutions.

        The named layers must all have one shape. Their inputs and outputs are padded with zeros.
        """
        outputs = max((len(self._weights[f"{name}.bias"]) for name in names), default=0)
        padded_outputs = round_up(outputs, WIDTH)
        weights = np.zeros((len(names), padded_outputs, taps, depth), np.float32)
        biases = np.zeros((len(names), padded_outputs), np.float32)
        for number, name in enumerate(names):
            weight = self._weights[f"{name}.weight"].reshape(outputs, taps, -1)
            weights[number, :outputs, :, : weight.shape[2]] = weight
            biases[number, :outputs] = self._weights[f"{name}.bias"]
        return weights, biases

    def pooled_rows(self, inputs: int) -> np.ndarray:
        """Return the row in the packed matrix for each input of a dense layer that follows pooling.

        The inputs are the means, the maxima and perhaps the tally. In the kernel, padding follows
        both the means and the maxima.
        """
        rows = np.arange(inputs)
        paddings_before = np.minimum(rows // self.channels, 2)
        return rows + paddings_before * (self.padded_channels - self.channels)

    def _dense(self, name: str, inputs: int, outputs: int, after_pool: bool = False) -> np.ndarray:
        """Return a dense layer's matrix [inputs + 1, outputs], or zeros for a missing layer."""
        matrix = aligned((inputs + 1, outputs), np.float32)
        if self.has_layer(name):
            weight = self._weights[f"{name}.weight"]
            bias = self._weights[f"{name}.bias"]
            rows = self.pooled_rows(weight.shape[1]) if after_pool else slice(weight.shape[1])
            matrix[rows, : len(bias)] = weight.T
            matrix[-1, : len(bias)] = bias
        return matrix

    def new_memory(self) -> ForwardMemory:
        """Allocate the working memory for one thread, with the single image that play needs."""
        packed = self.packed
        channels = self.padded_channels
        image_rows = self.encoding.rows + 2
        image_columns = self.encoding.columns + 2
        cells = packed.stem.starts.size
        policy_planes = packed.policy.scales.shape[1]
        policy_size = cells * policy_planes + self.encoding.cell_free_actions + 1
        widest_layer = max(len(packed.value_hidden), policy_planes, packed.value.shape[1])
        return ForwardMemory(
            planes=aligned((image_rows, image_columns, self.padded_planes), np.uint8),
            images=aligned((1, image_rows, image_columns * channels), np.uint8),
            step_sizes=np.zeros(1, np.float32),
            trunk=aligned((cells * channels,), np.float32),
            inner=aligned((cells * channels,), np.float32),
            policy=aligned((policy_size,), np.float32),
            vectors=aligned((NUM_VECTORS, round_up(widest_layer, WIDTH)), np.float32),
            strip=new_strip(max(self.padded_planes, channels)),
        )

    def __call__(
        self,
        planes: np.ndarray,
        scalars: np.ndarray,
        actions: np.ndarray,
        starts: np.ndarray,
        owners: np.ndarray = _NO_OWNERS,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return a logit for each of the `actions`, and the value head's outputs [B, 2n].

        If `owners` [B, num_owners, cells] is given, the ownership head's logits are written to it.
        """
        if not hasattr(self._this_thread, "memory"):
            self._this_thread.memory = self.new_memory()
        memory = self._this_thread.memory
        logits = np.empty(actions.size, np.float32)
        values = np.empty((len(planes), 2 * self.encoding.game.num_players), np.float32)
        # `forward` is compiled for exactly these types, and does not check them.
        planes = np.ascontiguousarray(planes, np.int8)
        scalars = np.ascontiguousarray(scalars, np.float32)
        wanted = WantedActions(
            _padded_policy_index(self.encoding),
            np.ascontiguousarray(actions, np.int32),
            np.ascontiguousarray(starts, np.int64),
        )
        forward(self.packed, memory, planes, scalars, wanted, logits, values, owners)
        return logits, values

    def with_owners(
        self, planes: np.ndarray, scalars: np.ndarray, actions: np.ndarray, starts: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return what a call returns, and then the ownership logits [B, num_owners, cells]."""
        cells = self.encoding.rows * self.encoding.columns
        owners = np.empty((len(planes), self.num_owners, cells), np.float32)
        logits, values = self(planes, scalars, actions, starts, owners)
        return logits, values, owners
