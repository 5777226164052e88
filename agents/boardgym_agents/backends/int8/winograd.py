"""3x3 convolutions by Winograd's method F(3x3, 3x3), for x86 processors without VNNI.

The method is from Lavin and Gray (2016), "Fast Algorithms for Convolutional Neural Networks". The
board is cut into *patches* of 3x3 output cells. A patch is computed in three steps:

1. The 5x5 inputs under the patch are transformed into 25 *points*, for each input channel.
2. Each point is multiplied by a transformed weight, and summed over the input channels.
3. The 25 sums of each output channel are transformed back into the patch's 9 outputs.

That takes 25 products for each pair of channels, where `tile` takes 81. The factors need 16 bits
instead of 8. That costs nothing on these processors, which take as long to sum products of bytes. A
processor with a dot product for bytes would lose as much as it gained.

Step 2 works on a *strip*, which is as many patches as the registers can hold the sums of. All of
the arithmetic is in whole numbers, so the sums are exactly those that `tile` gives.

The docstring of `tile.py` explains how to read an intrinsic.

Shapes: L layers; T patches; D input channels.
"""

from functools import cache
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from boardgym.jit import kernel
from boardgym.jit.llvm import alloca_once_value, for_range, for_range_slice, unpack
from boardgym_agents.backends.int8.processor import (
    INSTRUCTIONS,
    LANES,
    TILE_CELLS,
    VECTORS,
    WIDTH,
    aligned,
    round_up,
)
from boardgym_agents.backends.int8.tile import (
    FLOATS,
    I32,
    I64,
    INTS,
    SHORTS,
    Destination,
    add_pairs,
    larger,
    load,
    pointer,
    splat,
    store_output,
)

PAYS = INSTRUCTIONS in ("avx2", "avx512")  # Whether the method is faster on this processor.
_POINTS = 25
_STRIP_PATCHES = TILE_CELLS
_CHANNELS_PER_VECTOR = SHORTS.count  # When each channel takes 16 bits.
_NO_CELL = -1  # It marks an output that an earlier patch writes.

# With fewer input channels than this, the transforms cost more than they save.
_LEAST_DEPTH = 16
# At least this share of the patches' outputs must be needed. On a 7x7 board, for example, the
# patches overlap so much that nothing is gained.
_LEAST_SHARE_USED = 0.7

# The paper's matrix G, for the points 0, 1, -1, 2 and infinity. It is multiplied by 6 to make it
# whole. It is applied to both rows and columns, so every sum comes out 36 times too large.
_G = np.array([[3, 0, 0], [-3, -3, -3], [-1, 1, -1], [1, 2, 4], [0, 0, 6]], np.float32)
_INVERSE_OF_9 = pow(9, -1, 2**32)  # In 32-bit arithmetic, multiplying by this divides by 9.


class Patches(NamedTuple):
    """The transformed weights of some 3x3 convolutions, and the patches that cover the board."""

    weights: np.ndarray  # int16 [L, tiles, points * (D / 2) * WIDTH * 2]
    corners: np.ndarray  # [T] The first byte of the image that each patch reads.
    cells: np.ndarray  # [T, 9] The cells that each patch writes, or _NO_CELL.
    row_bytes: int  # The distance from one row of the image to the next.
    depth: int  # D


class Strip(NamedTuple):
    """The working memory for one strip of patches."""

    points: np.ndarray  # int16 [points * patches * D], with D padded to whole vectors
    sums: np.ndarray  # int32 [points * patches * WIDTH]


# Layers that do not use Winograd's method have this in place of their patches.
NO_PATCHES = Patches(np.zeros((0, 0, 0), np.int16), np.zeros(0, int), np.zeros((0, 9), int), 0, 0)


def new_strip(depth: int) -> Strip:
    """Allocate a strip for layers with up to `depth` input channels."""
    size = _POINTS * _STRIP_PATCHES
    return Strip(
        points=aligned((size * round_up(depth, _CHANNELS_PER_VECTOR),), np.int16),
        sums=aligned((size * WIDTH,), np.int32),
    )


@cache
def _cover_board(rows: int, columns: int) -> tuple[np.ndarray, np.ndarray]:
    """Return each patch's corner [T], as a cell of the bordered image, and its cells [T, 9].

    A patch that would stick out over the edge is moved back onto the board. It then overlaps its
    neighbour, and leaves the shared cells to that neighbour.
    """
    corners = []
    cells = []
    for first_new_row, first_new_column in product(range(0, rows, 3), range(0, columns, 3)):
        top = min(first_new_row, rows - 3)
        left = min(first_new_column, columns - 3)
        corners.append(top * (columns + 2) + left)
        written = []
        for row, column in product(range(top, top + 3), range(left, left + 3)):
            is_new = row >= first_new_row and column >= first_new_column
            written.append(row * columns + column if is_new else _NO_CELL)
        cells.append(written)
    return np.array(corners), np.array(cells)


def pack_patches(levels: np.ndarray, rows: int, columns: int) -> Patches:
    """Transform rounded weights, int8 [L, outputs, taps, D], for a board of this size.

    Returns NO_PATCHES if Winograd's method does not apply, or would not be faster.
    """
    count, outputs, taps, depth = levels.shape
    if not PAYS or taps != 9 or depth < _LEAST_DEPTH or min(rows, columns) < 3:
        return NO_PATCHES
    corners, cells = _cover_board(rows, columns)
    if rows * columns < _LEAST_SHARE_USED * cells.size:
        return NO_PATCHES
    tiles = outputs // WIDTH
    # A lane multiplies two input channels at once. Viewing each such pair of bytes as one int16
    # keeps the pair together while the output channels are moved to the last axis.
    pairs = levels.reshape(count, tiles, WIDTH, taps, depth).view(np.int16)
    by_tap = np.ascontiguousarray(pairs.transpose(0, 1, 3, 4, 2)).view(np.int8)
    points = np.kron(_G, _G) @ by_tap.reshape(count, tiles, taps, -1).astype(np.float32)
    weights = aligned(points.shape, np.int16, points).reshape(count, tiles, -1)
    return Patches(weights, corners * depth, cells, (columns + 2) * depth, depth)


def _on_rows_and_columns(builder: Any, transform: Any, grid: list[list[Any]]) -> list[Any]:
    """Transform each row of a grid and then each column. Return the result row after row."""
    rows = [transform(builder, *row) for row in grid]
    columns = [transform(builder, *column) for column in zip(*rows)]
    return [value for row in zip(*columns) for value in row]


def _to_points(builder: Any, a: Any, b: Any, c: Any, d: Any, e: Any) -> list[Any]:
    """Multiply five inputs by the transpose of the paper's matrix B."""
    add = builder.add
    sub = builder.sub
    a_minus_c = sub(a, c)
    d_minus_b = sub(d, b)
    c_minus_b = sub(c, b)
    return [
        add(add(a_minus_c, a_minus_c), d_minus_b),  # 2a - b - 2c + d
        sub(sub(d_minus_b, b), c),  # -2b - c + d
        sub(sub(d_minus_b, c_minus_b), add(c_minus_b, c_minus_b)),  # 2b - 3c + d
        d_minus_b,
        add(sub(e, c), sub(sub(b, d), d_minus_b)),  # 2b - c - 2d + e
    ]


def _to_cells(builder: Any, a: Any, b: Any, c: Any, d: Any, e: Any) -> list[Any]:
    """Multiply five sums by the transpose of the paper's matrix A."""
    add = builder.add
    b_plus_c = add(b, c)
    twice_d = add(d, d)
    return [
        add(add(a, b_plus_c), d),  # a + b + c + d
        add(builder.sub(b, c), twice_d),  # b - c + 2d
        add(add(b_plus_c, e), add(twice_d, twice_d)),  # b + c + 4d + e
    ]


@intrinsic
def _transform_inputs(typing: Any, image: Any, place: Any, points: Any, stride: Any) -> Any:
    """Step 1, for one patch and one vector of input channels.

    Args:
        place: The tuple (first byte to read, bytes in a row of the image, bytes in a cell).
        points: Where the first point goes. Each later point goes `stride` further on.
    """

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        image, place, points, stride = unpack(context, builder, signature.args, args)
        first, row_bytes, depth = place
        level_vector = ir.VectorType(ir.IntType(8), _CHANNELS_PER_VECTOR)

        def load_cell(row: int, column: int) -> Any:
            offset = builder.add(builder.mul(row_bytes, I64(row)), builder.mul(depth, I64(column)))
            levels = load(builder, image, builder.add(first, offset), level_vector)
            return builder.zext(levels, SHORTS)

        grid = [[load_cell(row, column) for column in range(5)] for row in range(5)]
        for point, value in enumerate(_on_rows_and_columns(builder, _to_points, grid)):
            offset = builder.mul(stride, I64(point))
            builder.store(value, pointer(builder, points, offset, SHORTS), align=1)
        return context.get_dummy_value()

    return types.none(image, place, points, stride), build


@intrinsic
def _multiply(typing: Any, count: Any, operands: Any) -> Any:
    """Step 2, for a strip of `count` patches and WIDTH output channels.

    Args:
        operands: The tuple (`Strip.points`, D padded to whole vectors, the transformed weights of
            these output channels, D, `Strip.sums`).
    """

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        count, operands = unpack(context, builder, signature.args, args)
        # Sums can live in registers only if their number is fixed, so each count gets its own code.
        for patches in range(1, _STRIP_PATCHES + 1):
            with builder.if_then(builder.icmp_signed("==", count, I64(patches))):
                _multiply_strip(builder, patches, *operands)
        return context.get_dummy_value()

    return types.none(count, operands), build


def _multiply_strip(
    builder: Any, patches: int, points: Any, padded_depth: Any, weights: Any, depth: Any, sums: Any
) -> None:
    """Emit the loops of `_multiply` for a fixed number of patches."""
    places = list(product(range(patches), range(VECTORS)))
    with for_range(builder, I64(_POINTS)) as point:
        # `points` and `sums` both have a row for each point and patch, in that order.
        first_row = builder.mul(point.index, I64(_STRIP_PATCHES))
        patch_inputs = [
            builder.gep(points, [builder.mul(builder.add(first_row, I64(patch)), padded_depth)])
            for patch in range(patches)
        ]
        totals = {place: alloca_once_value(builder, INTS(None)) for place in places}

        with for_range_slice(builder, I64(0), depth, I64(2)) as (channel, _):
            channels_done = builder.add(builder.mul(point.index, depth), channel)
            pair_weights = builder.gep(weights, [builder.mul(channels_done, I64(WIDTH))])
            weight_vectors = [
                load(builder, pair_weights, vector * _CHANNELS_PER_VECTOR, SHORTS)
                for vector in range(VECTORS)
            ]
            for (patch, vector), total in totals.items():
                # Two input channels are loaded as one 32-bit number, and copied to every lane.
                pair = splat(builder, load(builder, patch_inputs[patch], channel, I32))
                pair = builder.bitcast(pair, SHORTS)
                updated = add_pairs(builder, builder.load(total), pair, weight_vectors[vector])
                builder.store(updated, total)

        out = builder.gep(sums, [builder.mul(first_row, I64(WIDTH))])
        for (patch, vector), total in totals.items():
            target = pointer(builder, out, patch * WIDTH + vector * LANES, INTS)
            builder.store(builder.load(total), target, align=1)


@intrinsic
def _transform_sums(typing: Any, sums: Any, cells: Any, layer: Any, destination: Any) -> Any:
    """Step 3, for one patch and one vector of output channels.

    Args:
        sums: `Strip.sums`, from this patch's and these channels' first entry on.
        cells: [9] The cells to write.
        layer: The tuple (scales, biases), from these channels on.
        destination: As for `tile`.
    """

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        sums, cells, (scales, biases), destination = unpack(context, builder, signature.args, args)
        out, stride, keep, floor, maxima = destination
        point_stride = _STRIP_PATCHES * WIDTH
        points = [load(builder, sums, point * point_stride, INTS) for point in range(_POINTS)]
        grid = [points[first : first + 5] for first in range(0, _POINTS, 5)]
        scale = load(builder, scales, 0, FLOATS)
        bias = load(builder, biases, 0, FLOATS)
        largest = alloca_once_value(builder, load(builder, maxima, 0, FLOATS))
        for place, times_36 in enumerate(_on_rows_and_columns(builder, _to_cells, grid)):
            # Divide by 9 and then by 4. The result is exact even if `times_36` has overflowed.
            times_4 = builder.mul(times_36, INTS([_INVERSE_OF_9] * LANES))
            total = builder.ashr(times_4, INTS([2] * LANES))
            cell = load(builder, cells, place, I64)
            with builder.if_then(builder.icmp_signed("!=", cell, I64(_NO_CELL)), likely=True):
                target = pointer(builder, out, builder.mul(cell, stride), FLOATS)
                value = store_output(builder, total, scale, bias, target, keep, floor)
                builder.store(larger(builder, value, builder.load(largest)), largest)
        builder.store(builder.load(largest), pointer(builder, maxima, 0, FLOATS), align=1)
        return context.get_dummy_value()

    return types.none(sums, cells, layer, destination), build


@kernel
def convolve_patches(
    patches: Patches,
    number: int,
    image: np.ndarray,
    scales: np.ndarray,
    biases: np.ndarray,
    destination: Destination,
    strip: Strip,
) -> None:
    """Compute layer `number` of `patches` on the whole board.

    The image must come from `aligned`, because the last vector of channels may reach past its end.
    """
    out, outputs, keep, floor, maxima = destination
    depth = patches.depth
    padded_depth = -(-depth // _CHANNELS_PER_VECTOR) * _CHANNELS_PER_VECTOR
    num_patches = patches.corners.size
    num_strips = -(-num_patches // _STRIP_PATCHES)
    for index in range(num_strips):
        # The patches are divided as evenly as possible between the strips.
        start = index * num_patches // num_strips
        count = (index + 1) * num_patches // num_strips - start
        for patch in range(count):
            for channel in range(0, depth, _CHANNELS_PER_VECTOR):
                place = (patches.corners[start + patch] + channel, patches.row_bytes, depth)
                points = strip.points[patch * padded_depth + channel :]
                _transform_inputs(image, place, points, _STRIP_PATCHES * padded_depth)
        for first in range(0, outputs, WIDTH):
            weights = patches.weights[number, first // WIDTH]
            _multiply(count, (strip.points, padded_depth, weights, depth, strip.sums))
            for patch in range(count):
                for channel in range(first, first + WIDTH, LANES):
                    _transform_sums(
                        strip.sums[patch * WIDTH + channel - first :],
                        patches.cells[start + patch],
                        (scales[channel:], biases[channel:]),
                        (out[channel:], outputs, keep, floor, maxima),
                    )
