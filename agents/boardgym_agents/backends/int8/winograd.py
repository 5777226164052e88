"""3x3 convolutions by Winograd's F(3x3, 3x3) (Lavin and Gray, 2016), for x86 without VNNI.

A patch of 3x3 cells takes 25 products per pair of channels instead of 81. Their factors need 16
bits, which costs nothing here: it takes as long to sum products of bytes. Processors with a dot
product for bytes would lose as much as they gain. All of it is in whole numbers, so the sums are
exactly those of `tile`.

Shapes: L layers; T patches; D input channels. Points are the 5x5 values of a transformed patch.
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
from boardgym_agents.backends.int8.memory import aligned, round_up
from boardgym_agents.backends.int8.processor import INSTRUCTIONS
from boardgym_agents.backends.int8.tile import (
    FLOATS,
    I32,
    INTS,
    LANES,
    PIXELS,
    SHORTS,
    VECTORS,
    WIDTH,
    Written,
    add_pairs,
    finish,
    larger,
    load,
    pointer,
    splat,
)

PAYS = INSTRUCTIONS in ("avx2", "avx512")
_POINTS, _NO_CELL = 25, -1
_STRIP = PIXELS  # Patches whose sums the registers hold.
_RUN = SHORTS.count  # Channels of 16 bits in a vector.
_LEAST_DEPTH = 16  # With fewer input channels the transforms cost more than they save.
_LEAST_USE = 0.7  # Of the patches' cells. On 7x7 they overlap so much that nothing is gained.
_WORD = ir.IntType(64)
# The paper's G at 0, 1, -1, 2 and infinity, times 6 to make it whole. So sums come out times 36.
_G = np.array([[3, 0, 0], [-3, -3, -3], [-1, 1, -1], [1, 2, 4], [0, 0, 6]], np.float32)
_NINTH = pow(9, -1, 2**32)


class Patches(NamedTuple):
    weights: np.ndarray  # [L, tiles, points * D / 2 * WIDTH * 2]
    corners: np.ndarray  # [T]: the first byte of the image that each patch reads
    cells: np.ndarray  # [T, 9]: which it writes
    row_bytes: int
    depth: int


class Strip(NamedTuple):
    """Memory for the few patches at hand."""

    points: np.ndarray  # [points * patches * D, padded to whole vectors]
    sums: np.ndarray  # [points * patches * WIDTH]


NO_PATCHES = Patches(np.zeros((0, 0, 0), np.int16), np.zeros(0, int), np.zeros((0, 9), int), 0, 0)


def new_strip(depth: int) -> Strip:
    size = _POINTS * _STRIP
    return Strip(
        aligned((size * round_up(depth, _RUN),), np.int16), aligned((size * WIDTH,), np.int32)
    )


@cache
def _cover(rows: int, columns: int) -> tuple[np.ndarray, np.ndarray]:
    """The patches' corners and cells. The last in a line moves in, and skips what is covered."""
    corners, cells = [], []
    for top, left in product(range(0, rows, 3), range(0, columns, 3)):
        row, column = min(top, rows - 3), min(left, columns - 3)
        inside = product(range(row, row + 3), range(column, column + 3))
        corners.append(row * (columns + 2) + column)
        cells.append([r * columns + c if r >= top and c >= left else _NO_CELL for r, c in inside])
    return np.array(corners), np.array(cells)


def pack_patches(levels: np.ndarray, rows: int, columns: int) -> Patches:
    """Transform kernels of bytes [L, outputs, taps, D], if they are quicker as patches."""
    count, outputs, taps, depth = levels.shape
    if not PAYS or taps != 9 or depth < _LEAST_DEPTH or min(rows, columns) < 3:
        return NO_PATCHES
    corners, cells = _cover(rows, columns)
    if rows * columns < _LEAST_USE * cells.size:
        return NO_PATCHES
    tiles = outputs // WIDTH
    by_tap = levels.reshape(count, tiles, WIDTH, taps, depth).view(np.int16)  # Pairs of channels.
    by_tap = np.ascontiguousarray(by_tap.transpose(0, 1, 3, 4, 2)).view(np.int8)
    points = np.kron(_G, _G) @ by_tap.reshape(count, tiles, taps, -1).astype(np.float32)
    weights = aligned(points.shape, np.int16, points).reshape(count, tiles, -1)
    return Patches(weights, corners * depth, cells, (columns + 2) * depth, depth)


def _both_ways(builder: Any, transform: Any, grid: list[list[Any]]) -> list[Any]:
    rows = [transform(builder, *row) for row in grid]
    columns = [transform(builder, *column) for column in zip(*rows)]
    return [value for row in zip(*columns) for value in row]


def _to_points(builder: Any, a: Any, b: Any, c: Any, d: Any, e: Any) -> list[Any]:
    """The paper's B, transposed."""
    add, sub = builder.add, builder.sub
    outer, odd, inner = sub(a, c), sub(d, b), sub(c, b)
    last = add(sub(e, c), sub(sub(b, d), odd))
    return [
        add(add(outer, outer), odd),
        sub(sub(odd, b), c),
        sub(sub(odd, inner), add(inner, inner)),
        odd,
        last,
    ]


def _to_cells(builder: Any, a: Any, b: Any, c: Any, d: Any, e: Any) -> list[Any]:
    """The paper's A, transposed."""
    add = builder.add
    even, twice = add(b, c), add(d, d)
    return [
        add(add(a, even), d),
        add(builder.sub(b, c), twice),
        add(add(even, e), add(twice, twice)),
    ]


@intrinsic
def _spread(typing: Any, image: Any, place: Any, points: Any, stride: Any) -> Any:
    """Transform a run of channels. `place` is their first byte, and the bytes of a row and cell."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        image, (first, row_bytes, depth), points, stride = unpack(
            context, builder, signature.args, args
        )

        def pixel(row: int, column: int) -> Any:
            at = builder.add(builder.mul(row_bytes, _WORD(row)), builder.mul(depth, _WORD(column)))
            found = load(builder, image, builder.add(first, at), ir.VectorType(ir.IntType(8), _RUN))
            return builder.zext(found, SHORTS)

        grid = [[pixel(row, column) for column in range(5)] for row in range(5)]
        for point, value in enumerate(_both_ways(builder, _to_points, grid)):
            at = builder.mul(stride, _WORD(point))
            builder.store(value, pointer(builder, points, at, SHORTS), align=1)
        return context.get_dummy_value()

    return types.none(image, place, points, stride), build


def _multiply_so_many(
    builder: Any, count: int, points: Any, length: Any, weights: Any, depth: Any, sums: Any
) -> None:
    places = list(product(range(count), range(VECTORS)))
    with for_range(builder, _WORD(_POINTS)) as point:
        first = builder.mul(point.index, _WORD(_STRIP))
        rows = [
            builder.gep(points, [builder.mul(builder.add(first, _WORD(patch)), length)])
            for patch in range(count)
        ]
        totals = {place: alloca_once_value(builder, INTS(None)) for place in places}
        with for_range_slice(builder, _WORD(0), depth, _WORD(2)) as (channel, _):
            at = builder.mul(builder.add(builder.mul(point.index, depth), channel), _WORD(WIDTH))
            block = builder.gep(weights, [at])
            factors = [load(builder, block, vector * _RUN, SHORTS) for vector in range(VECTORS)]
            for patch, vector in places:
                pair = splat(builder, load(builder, rows[patch], channel, I32))
                both = builder.bitcast(pair, SHORTS), factors[vector]
                total = totals[patch, vector]
                builder.store(add_pairs(builder, builder.load(total), *both), total)
        out = builder.gep(sums, [builder.mul(first, _WORD(WIDTH))])
        for patch, vector in places:
            target = pointer(builder, out, patch * WIDTH + vector * LANES, INTS)
            builder.store(builder.load(totals[patch, vector]), target, align=1)


@intrinsic
def _multiply(typing: Any, count: Any, operands: Any) -> Any:
    """At every point of `count` patches, sum the products over the input channels.

    `operands` are the points and their length per patch, the weights and their D, and the sums.
    """

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        count, operands = unpack(context, builder, signature.args, args)
        for each in range(1, _STRIP + 1):
            with builder.if_then(builder.icmp_signed("==", count, _WORD(each))):
                _multiply_so_many(builder, each, *operands)
        return context.get_dummy_value()

    return types.none(count, operands), build


@intrinsic
def _gather(typing: Any, sums: Any, cells: Any, layer: Any, outputs: Any) -> Any:
    """Transform a vector of one patch's sums back, and write its cells as `tile` does."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        sums, cells, layer, outputs = unpack(context, builder, signature.args, args)
        out, stride, keep, floor, maxima = outputs
        points = [load(builder, sums, point * _STRIP * WIDTH, INTS) for point in range(_POINTS)]
        grid = [points[first : first + 5] for first in range(0, _POINTS, 5)]
        line = [load(builder, base, 0, FLOATS) for base in layer]
        top = alloca_once_value(builder, load(builder, maxima, 0, FLOATS))
        for place, value in enumerate(_both_ways(builder, _to_cells, grid)):
            # This divides by 36 exactly, even where the sums have wrapped around.
            total = builder.ashr(builder.mul(value, INTS([_NINTH] * LANES)), INTS([2] * LANES))
            cell = load(builder, cells, place, _WORD)
            with builder.if_then(builder.icmp_signed("!=", cell, _WORD(_NO_CELL)), likely=True):
                target = pointer(builder, out, builder.mul(cell, stride), FLOATS)
                value = finish(builder, total, line, target, keep, floor)
                builder.store(larger(builder, value, builder.load(top)), top)
        builder.store(builder.load(top), pointer(builder, maxima, 0, FLOATS), align=1)
        return context.get_dummy_value()

    return types.none(sums, cells, layer, outputs), build


@kernel
def convolve_patches(
    patches: Patches,
    number: int,
    image: np.ndarray,
    scales: np.ndarray,
    biases: np.ndarray,
    written: Written,
    strip: Strip,
) -> None:
    """One layer. The image comes from `aligned`, as its last run of channels may overhang."""
    out, outputs, keep, floor, maxima = written
    depth, total = patches.depth, patches.corners.size
    length, strips = -(-depth // _RUN) * _RUN, -(-total // _STRIP)
    for index in range(strips):
        start = index * total // strips
        count = (index + 1) * total // strips - start
        for patch in range(count):
            for channel in range(0, depth, _RUN):
                place = (patches.corners[start + patch] + channel, patches.row_bytes, depth)
                _spread(image, place, strip.points[patch * length + channel :], _STRIP * length)
        for first in range(0, outputs, WIDTH):
            weights = patches.weights[number, first // WIDTH]
            _multiply(count, (strip.points, length, weights, depth, strip.sums))
            for patch in range(count):
                for channel in range(first, first + WIDTH, LANES):
                    _gather(
                        strip.sums[patch * WIDTH + channel - first :],
                        patches.cells[start + patch],
                        (scales[channel:], biases[channel:]),
                        (out[channel:], outputs, keep, floor, maxima),
                    )
