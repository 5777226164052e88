"""The inner loops of convolution and pooling, in LLVM so that their sums stay in registers."""

from itertools import product
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.extending import intrinsic

from boardgym.jit.llvm import alloca_once_value, call, for_range, unpack
from boardgym_agents.backends.int8.processor import INSTRUCTIONS, SHAPES

LANES, VECTORS, PIXELS, TOP_LEVEL, SPAN = SHAPES[INSTRUCTIONS]
WIDTH = VECTORS * LANES
GROUP = 4  # Input channels that one instruction sums over.
Written = tuple[np.ndarray, int, bool, np.float32, np.ndarray]  # The `outputs` of `tile`.

I32, _F32 = ir.IntType(32), ir.FloatType()
INTS, FLOATS = ir.VectorType(I32, LANES), ir.VectorType(_F32, LANES)
SHORTS = ir.VectorType(ir.IntType(16), 2 * LANES)

# Not on first use: a cached kernel brings its assembly into each new kernel that calls it.
binding.initialize_native_asmparser()


def splat(builder: Any, scalar: Any) -> Any:
    empty = ir.VectorType(scalar.type, LANES)(ir.Undefined)
    return builder.shuffle_vector(builder.insert_element(empty, scalar, I32(0)), empty, INTS(None))


def pointer(builder: Any, base: Any, offset: Any, kind: Any) -> Any:
    index = ir.IntType(64)(offset) if isinstance(offset, int) else offset
    return builder.bitcast(builder.gep(base, [index]), kind.as_pointer())


def load(builder: Any, base: Any, offset: Any, kind: Any) -> Any:
    return builder.load(pointer(builder, base, offset, kind), align=1)


def larger(builder: Any, one: Any, other: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", one, other), one, other)


def finish(builder: Any, total: Any, line: Any, target: Any, keep: Any, floor: Any) -> Any:
    """Store and return max(floor, keep * target + scale * total + bias). `line` has those two."""
    scale, bias = line
    value = builder.fadd(builder.fmul(builder.sitofp(total, FLOATS), scale), bias)
    kept = builder.select(keep, builder.load(target, align=1), FLOATS(None))
    value = larger(builder, builder.fadd(value, kept), splat(builder, floor))
    builder.store(value, target, align=1)
    return value


def _as_bytes(builder: Any, *vectors: Any) -> list[Any]:
    return [builder.bitcast(v, ir.VectorType(ir.IntType(8), GROUP * LANES)) for v in vectors]


def _by_vnni(builder: Any, total: Any, unsigned: Any, signed: Any) -> Any:
    return call(builder, "llvm.x86.avx512.vpdpbusd.512", INTS, total, unsigned, signed)


def add_pairs(builder: Any, total: Any, one: Any, other: Any) -> Any:
    """On x86, add to every lane of `total` the dot product of that lane's two shorts."""
    name = "avx2.pmadd.wd" if INSTRUCTIONS == "avx2" else "avx512.pmaddw.d.512"
    return builder.add(total, call(builder, f"llvm.x86.{name}", INTS, one, other))


def _by_pairs(builder: Any, total: Any, unsigned: Any, signed: Any) -> Any:
    name = "avx2.pmadd.ub.sw" if INSTRUCTIONS == "avx2" else "avx512.pmaddubs.w.512"
    pairs = call(builder, f"llvm.x86.{name}", SHORTS, *_as_bytes(builder, unsigned, signed))
    return add_pairs(builder, total, pairs, SHORTS([1] * SHORTS.count))


def _by_neon(builder: Any, total: Any, unsigned: Any, signed: Any) -> Any:
    """In assembly, which can name the extension even where LLVM has not found it."""
    text, kind = ".arch_extension dotprod\nsdot $0.4s, $2.16b, $3.16b", [INTS] * 3
    arguments = [total, unsigned, signed]
    return builder.asm(ir.FunctionType(INTS, kind), text, "=w,0,w,w", arguments, False)


def _portably(builder: Any, total: Any, unsigned: Any, signed: Any) -> Any:
    def add_neighbours(vector: Any) -> Any:
        size = vector.type.count // 2
        masks = (ir.VectorType(I32, size)(list(range(odd, 2 * size, 2))) for odd in (0, 1))
        return builder.add(*(builder.shuffle_vector(vector, vector, mask) for mask in masks))

    shorts = ir.VectorType(ir.IntType(16), GROUP * LANES)
    one, other = _as_bytes(builder, unsigned, signed)
    pairs = add_neighbours(builder.mul(builder.zext(one, shorts), builder.sext(other, shorts)))
    return builder.add(total, add_neighbours(builder.sext(pairs, ir.VectorType(I32, 2 * LANES))))


# Each adds to every lane of `total` the dot product of that lane's four bytes.
_ADD_PRODUCTS = {
    "vnni": _by_vnni,
    "avx512": _by_pairs,
    "avx2": _by_pairs,
    "neon": _by_neon,
    "portable": _portably,
}


def _tile_so_many(builder: Any, count: int, inputs: Any, layer: Any, outputs: Any) -> None:
    image, starts, row_bytes, rows, groups, group_bytes = inputs
    (weights, tile_bytes, scales, biases), (out, stride, keep, floor, maxima) = layer, outputs
    word, add_products = ir.IntType(64), _ADD_PRODUCTS[INSTRUCTIONS]
    pixels = [builder.gep(image, [load(builder, starts, p, word)]) for p in range(PIXELS)]
    tiles = [builder.gep(weights, [builder.mul(tile_bytes, word(t))]) for t in range(count)]
    places = list(product(range(PIXELS), range(count * VECTORS)))
    sums = {place: alloca_once_value(builder, INTS(None)) for place in places}
    with for_range(builder, rows) as row, for_range(builder, groups) as group:
        step = builder.add(builder.mul(row.index, groups), group.index)
        blocks = [builder.gep(first, [builder.mul(step, word(WIDTH * GROUP))]) for first in tiles]
        signed = [load(builder, b, v * LANES * GROUP, INTS) for b in blocks for v in range(VECTORS)]
        offset = builder.add(
            builder.mul(row.index, row_bytes), builder.mul(group.index, group_bytes)
        )
        for pixel, vector in places:
            unsigned = splat(builder, load(builder, pixels[pixel], offset, I32))
            total = sums[pixel, vector]
            builder.store(
                add_products(builder, builder.load(total), unsigned, signed[vector]), total
            )
    top = load(builder, maxima, 0, FLOATS)
    for pixel, vector in places:
        at = builder.add(builder.mul(stride, word(pixel)), word(vector * LANES))
        line = [load(builder, base, vector * LANES, FLOATS) for base in (scales, biases)]
        total, target = builder.load(sums[pixel, vector]), pointer(builder, out, at, FLOATS)
        top = larger(builder, finish(builder, total, line, target, keep, floor), top)
    builder.store(top, pointer(builder, maxima, 0, FLOATS), align=1)


@intrinsic
def tile(typing: Any, count: Any, inputs: Any, layer: Any, outputs: Any) -> Any:
    """out = max(floor, keep * out + scales * (image . weights) + biases), for one tile's cells.

    Args:
        count: How many tiles of channels, up to SPAN.
        inputs: The uint8 image; each pixel's first byte in it; the bytes between its rows; how
            many rows a pixel reads; how many groups of each; and the bytes between those.
        layer: The int8 weights [count, rows, groups, WIDTH, GROUP] and the bytes of each tile's,
            then scales and biases [count * WIDTH].
        outputs: The float32 out and its stride per pixel, keep, floor, and running maxima [LANES].
    """

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        count, *operands = unpack(context, builder, signature.args, args)
        for each in range(1, SPAN + 1):
            with builder.if_then(builder.icmp_signed("==", count, count.type(each))):
                _tile_so_many(builder, each, *operands)
        return context.get_dummy_value()

    return types.none(count, inputs, layer, outputs), build


@intrinsic
def pool_tile(typing: Any, values: Any, shape: Any, out: Any) -> Any:
    """The means and maxima of the first WIDTH channels of values that are not negative.

    `shape` is the cells, the channels of each, and 1 / cells. `out` has the two arrays.
    """

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        values, (cells, channels, share), out = unpack(context, builder, signature.args, args)
        pairs = [[alloca_once_value(builder, FLOATS(None)) for _ in out] for _ in range(VECTORS)]
        with for_range(builder, cells) as cell:
            row = builder.gep(values, [builder.mul(cell.index, channels)])
            for vector, (mean, top) in enumerate(pairs):
                value = load(builder, row, vector * LANES, FLOATS)
                part = builder.fmul(value, splat(builder, share))
                builder.store(builder.fadd(builder.load(mean), part), mean)
                builder.store(larger(builder, value, builder.load(top)), top)
        for vector, pair in enumerate(pairs):
            for found, base in zip(pair, out):
                target = pointer(builder, base, vector * LANES, FLOATS)
                builder.store(builder.load(found), target, align=1)
        return context.get_dummy_value()

    return types.none(values, shape, out), build
