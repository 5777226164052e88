"""The inner loops of convolution and pooling. They are in LLVM so that sums stay in registers.

The package's docstring defines lane, group, tile and image.

`tile` and `pool_tile` are Numba intrinsics: kernels call them like functions, but their Python code
runs only during compilation, and emits machine instructions through LLVM's `builder`. The same is
true of every function here that takes a `builder`. So a Python loop is unrolled, whereas
`for_range` emits a real loop, and `alloca_once_value` makes a variable.
"""

from itertools import product
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.extending import intrinsic

from boardgym.jit.llvm import alloca_once_value, call, for_range, unpack
from boardgym_agents.backends.int8.processor import (
    GROUP,
    INSTRUCTIONS,
    LANES,
    SPAN,
    TILE_CELLS,
    VECTORS,
    WIDTH,
)

# Where and how a convolution writes: (out, stride, keep, floor, maxima). `tile` explains each.
Destination = tuple[np.ndarray, int, bool, np.float32, np.ndarray]

# LLVM's types. Calling one makes a constant, and None gives zeros. Each vector fills one register.
I32 = ir.IntType(32)
I64 = ir.IntType(64)
INTS = ir.VectorType(I32, LANES)
FLOATS = ir.VectorType(ir.FloatType(), LANES)
SHORTS = ir.VectorType(ir.IntType(16), 2 * LANES)
_BYTES = ir.VectorType(ir.IntType(8), GROUP * LANES)

# LLVM needs its parser for the assembly in `_by_neon`. Starting the parser there would be too late:
# a kernel from the disk cache carries that assembly into any new kernel that calls it.
binding.initialize_native_asmparser()


def splat(builder: Any, scalar: Any) -> Any:
    """Return a vector with `scalar` in every lane."""
    empty = ir.VectorType(scalar.type, LANES)(ir.Undefined)
    return builder.shuffle_vector(builder.insert_element(empty, scalar, I32(0)), empty, INTS(None))


def pointer(builder: Any, base: Any, offset: Any, kind: Any) -> Any:
    """Return the address of `base[offset]`, as a pointer to the type `kind`."""
    index = I64(offset) if isinstance(offset, int) else offset
    return builder.bitcast(builder.gep(base, [index]), kind.as_pointer())


def load(builder: Any, base: Any, offset: Any, kind: Any) -> Any:
    """Load a value of the type `kind` that starts at `base[offset]`."""
    return builder.load(pointer(builder, base, offset, kind), align=1)


def larger(builder: Any, first: Any, second: Any) -> Any:
    """Return the larger of two vectors of floats, lane by lane."""
    return builder.select(builder.fcmp_ordered(">", first, second), first, second)


def store_output(
    builder: Any, total: Any, scale: Any, bias: Any, target: Any, keep: Any, floor: Any
) -> Any:
    """Turn a vector of integer sums into outputs, store them at `target`, and return them.

    Each output is `max(floor, scale * total + bias + (old output if keep))`.
    """
    value = builder.fadd(builder.fmul(builder.sitofp(total, FLOATS), scale), bias)
    kept = builder.select(keep, builder.load(target, align=1), FLOATS(None))
    value = larger(builder, builder.fadd(value, kept), splat(builder, floor))
    builder.store(value, target, align=1)
    return value


# The dot product of bytes, for each kind of processor. Each `_by_...` function takes three vectors.
# In every lane, it multiplies the 4 bytes of `unsigned` by the 4 bytes of `signed`, and returns
# `total` plus those 4 products.


def _by_vnni(builder: Any, total: Any, unsigned: Any, signed: Any) -> Any:
    return call(builder, "llvm.x86.avx512.vpdpbusd.512", INTS, total, unsigned, signed)


def _by_pairs(builder: Any, total: Any, unsigned: Any, signed: Any) -> Any:
    """Use two x86 instructions. The first adds pairs of products in 16 bits."""
    name = "avx2.pmadd.ub.sw" if INSTRUCTIONS == "avx2" else "avx512.pmaddubs.w.512"
    unsigned = builder.bitcast(unsigned, _BYTES)
    signed = builder.bitcast(signed, _BYTES)
    pairs = call(builder, f"llvm.x86.{name}", SHORTS, unsigned, signed)
    return add_pairs(builder, total, pairs, SHORTS([1] * SHORTS.count))


def add_pairs(builder: Any, total: Any, first: Any, second: Any) -> Any:
    """On x86, return `total` plus the dot product of each lane's two 16-bit numbers."""
    name = "avx2.pmadd.wd" if INSTRUCTIONS == "avx2" else "avx512.pmaddw.d.512"
    return builder.add(total, call(builder, f"llvm.x86.{name}", INTS, first, second))


def _by_neon(builder: Any, total: Any, unsigned: Any, signed: Any) -> Any:
    """Use ARM's `sdot`. Assembly can enable it even if LLVM does not know the processor has it."""
    assembly = ".arch_extension dotprod\nsdot $0.4s, $2.16b, $3.16b"
    signature = ir.FunctionType(INTS, [INTS] * 3)
    return builder.asm(signature, assembly, "=w,0,w,w", [total, unsigned, signed], False)


def _by_plain_vectors(builder: Any, total: Any, unsigned: Any, signed: Any) -> Any:
    """Use general vector operations, which LLVM can compile for any processor."""

    def add_neighbours(vector: Any) -> Any:
        """Return a vector of half the length: [v0 + v1, v2 + v3, ...]."""
        length = vector.type.count
        indices = ir.VectorType(I32, length // 2)
        evens = builder.shuffle_vector(vector, vector, indices(list(range(0, length, 2))))
        odds = builder.shuffle_vector(vector, vector, indices(list(range(1, length, 2))))
        return builder.add(evens, odds)

    shorts = ir.VectorType(ir.IntType(16), GROUP * LANES)
    unsigned = builder.bitcast(unsigned, _BYTES)
    signed = builder.bitcast(signed, _BYTES)
    products = builder.mul(builder.zext(unsigned, shorts), builder.sext(signed, shorts))
    pairs = builder.sext(add_neighbours(products), ir.VectorType(I32, 2 * LANES))
    return builder.add(total, add_neighbours(pairs))


_DOT_PRODUCTS = {
    "vnni": _by_vnni,
    "avx512": _by_pairs,
    "avx2": _by_pairs,
    "neon": _by_neon,
    "portable": _by_plain_vectors,
}


@intrinsic
def tile(typing: Any, count: Any, inputs: Any, layer: Any, destination: Any) -> Any:
    """Compute a convolution for TILE_CELLS cells and `count * WIDTH` output channels.

    Each output becomes `max(floor, scale * sum of products + bias + (old output if keep))`.

    Args:
        count: How many tiles to compute at once, from 1 to SPAN.
        inputs: A tuple that says which bytes each cell reads.
            image: The levels of the inputs, as uint8.
            starts: [TILE_CELLS] The first byte of the image that each cell reads.
            row_bytes: The distance from one row of the image to the next.
            rows: How many rows a cell reads. It is 3 for a 3x3 convolution.
            groups: How many groups a cell reads in each row.
            group_bytes: The distance from one group to the next.
        layer: A tuple with the weights of these output channels.
            weights: Their levels, as int8 [count, rows, groups, WIDTH, GROUP].
            tile_bytes: The size of one tile's weights.
            scales: [count * WIDTH] The weights' step size times the image's step size.
            biases: [count * WIDTH]
        destination: A tuple that says where and how to write.
            out: The float32 outputs, starting at the first of these cells and channels.
            stride: The distance in `out` from one cell to the next.
            keep: Whether to add to what `out` holds, as a residual connection does.
            floor: 0 for a ReLU, and minus infinity for none.
            maxima: [LANES] The largest output so far in each lane. The tile updates it.
    """

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        count, inputs, layer, destination = unpack(context, builder, signature.args, args)
        # Sums can live in registers only if their number is fixed, so each count gets its own code.
        for tiles in range(1, SPAN + 1):
            with builder.if_then(builder.icmp_signed("==", count, count.type(tiles))):
                weights, tile_bytes, scales, biases = layer
                sums = _add_up_products(builder, tiles, inputs, weights, tile_bytes)
                _store_sums(builder, sums, scales, biases, destination)
        return context.get_dummy_value()

    return types.none(count, inputs, layer, destination), build


def _add_up_products(
    builder: Any, tiles: int, inputs: Any, weights: Any, tile_bytes: Any
) -> dict[tuple[int, int], Any]:
    """Emit a tile's main loop. Return the variables that hold the sums, by (cell, vector)."""
    image, starts, row_bytes, rows, groups, group_bytes = inputs
    dot_product = _DOT_PRODUCTS[INSTRUCTIONS]
    cell_inputs = [
        builder.gep(image, [load(builder, starts, cell, I64)]) for cell in range(TILE_CELLS)
    ]
    tile_weights = [
        builder.gep(weights, [builder.mul(tile_bytes, I64(number))]) for number in range(tiles)
    ]
    places = product(range(TILE_CELLS), range(tiles * VECTORS))
    sums = {place: alloca_once_value(builder, INTS(None)) for place in places}

    with for_range(builder, rows) as row, for_range(builder, groups) as group:
        # Load this group's weights once. All cells of the tile use them.
        groups_done = builder.add(builder.mul(row.index, groups), group.index)
        weight_offset = builder.mul(groups_done, I64(WIDTH * GROUP))
        group_weights = [builder.gep(first, [weight_offset]) for first in tile_weights]
        weight_vectors = [
            load(builder, first, vector * LANES * GROUP, INTS)
            for first in group_weights
            for vector in range(VECTORS)
        ]
        input_offset = builder.add(
            builder.mul(row.index, row_bytes), builder.mul(group.index, group_bytes)
        )
        for (cell, vector), total in sums.items():
            # The cell's 4 input bytes are loaded as one 32-bit number, and copied to every lane.
            levels = splat(builder, load(builder, cell_inputs[cell], input_offset, I32))
            updated = dot_product(builder, builder.load(total), levels, weight_vectors[vector])
            builder.store(updated, total)
    return sums


def _store_sums(
    builder: Any, sums: dict[tuple[int, int], Any], scales: Any, biases: Any, destination: Any
) -> None:
    """Emit the end of a tile, which writes its outputs and updates the maxima."""
    out, stride, keep, floor, maxima = destination
    largest = load(builder, maxima, 0, FLOATS)
    for (cell, vector), variable in sums.items():
        channel = vector * LANES
        offset = builder.add(builder.mul(stride, I64(cell)), I64(channel))
        scale = load(builder, scales, channel, FLOATS)
        bias = load(builder, biases, channel, FLOATS)
        total = builder.load(variable)
        target = pointer(builder, out, offset, FLOATS)
        value = store_output(builder, total, scale, bias, target, keep, floor)
        largest = larger(builder, value, largest)
    builder.store(largest, pointer(builder, maxima, 0, FLOATS), align=1)


@intrinsic
def pool_tile(typing: Any, values: Any, shape: Any, out: Any) -> Any:
    """Write the mean and the maximum over all cells, for the first WIDTH channels of `values`.

    Args:
        values: float32 [cells * channels]. None may be negative, because the maxima start at 0.
        shape: The tuple (cells, channels, 1 / cells).
        out: A tuple of two arrays, for the means and for the maxima.
    """

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        values, shape, out = unpack(context, builder, signature.args, args)
        cells, channels, share = shape
        # Each vector of channels has two variables: its means and its maxima.
        results = [[alloca_once_value(builder, FLOATS(None)) for _ in out] for _ in range(VECTORS)]
        with for_range(builder, cells) as cell:
            row = builder.gep(values, [builder.mul(cell.index, channels)])
            for vector, (mean, maximum) in enumerate(results):
                value = load(builder, row, vector * LANES, FLOATS)
                part = builder.fmul(value, splat(builder, share))
                builder.store(builder.fadd(builder.load(mean), part), mean)
                builder.store(larger(builder, value, builder.load(maximum)), maximum)
        for vector, variables in enumerate(results):
            for variable, array in zip(variables, out):
                target = pointer(builder, array, vector * LANES, FLOATS)
                builder.store(builder.load(variable), target, align=1)
        return context.get_dummy_value()

    return types.none(values, shape, out), build
