"""The inner loop of a convolution, written in LLVM so that its sums stay in vector registers."""

from itertools import product
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils, codegen, config
from numba.extending import intrinsic

_TARGET = config.CPU_FEATURES
_FEATURES = (codegen.get_host_cpu_features() if _TARGET is None else _TARGET).split(",")
HAS_VNNI = "+avx512vnni" in _FEATURES
IS_SUPPORTED = HAS_VNNI or "+avx2" in _FEATURES
# A tile is PIXELS cells by WIDTH output channels: as much as the registers hold. AVX2 adds pairs
# of products in 16 bits, which overflows unless activations keep to 7.
LANES, PIXELS, TOP_LEVEL = (16, 7, 255) if HAS_VNNI else (8, 5, 127)
VECTORS = 2
WIDTH = VECTORS * LANES
GROUP = 4  # Input channels that one instruction sums over.

_I32, _F32 = ir.IntType(32), ir.FloatType()
_INTS, _FLOATS = ir.VectorType(_I32, LANES), ir.VectorType(_F32, LANES)


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def _splat(builder: Any, scalar: Any) -> Any:
    empty = ir.VectorType(scalar.type, LANES)(ir.Undefined)
    return builder.shuffle_vector(
        builder.insert_element(empty, scalar, _I32(0)), empty, _INTS(None)
    )


def _pointer(builder: Any, base: Any, offset: Any, kind: Any) -> Any:
    index = ir.IntType(64)(offset) if isinstance(offset, int) else offset
    return builder.bitcast(builder.gep(base, [index]), kind.as_pointer())


def _load(builder: Any, base: Any, offset: Any, kind: Any) -> Any:
    return builder.load(_pointer(builder, base, offset, kind), align=1)


def _larger(builder: Any, one: Any, other: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", one, other), one, other)


def _add_products(builder: Any, total: Any, unsigned: Any, signed: Any) -> Any:
    """Add to each lane the dot product of its four bytes."""
    if HAS_VNNI:
        return _call(builder, "llvm.x86.avx512.vpdpbusd.512", _INTS, total, unsigned, signed)
    octets, shorts = ir.VectorType(ir.IntType(8), 32), ir.VectorType(ir.IntType(16), 16)
    factors = (builder.bitcast(value, octets) for value in (unsigned, signed))
    pairs = _call(builder, "llvm.x86.avx2.pmadd.ub.sw", shorts, *factors)
    return builder.add(
        total, _call(builder, "llvm.x86.avx2.pmadd.wd", _INTS, pairs, shorts([1] * 16))
    )


@intrinsic
def tile(typing: Any, inputs: Any, layer: Any, outputs: Any) -> Any:
    """out = max(floor, keep * out + scales * (image . weights) + biases), for one tile.

    Args:
        inputs: The uint8 image; each pixel's first byte in it; the bytes between its rows; how
            many rows a pixel reads; how many groups of each; and the bytes between those.
        layer: The int8 weights [rows, groups, WIDTH, GROUP], then scales and biases [WIDTH].
        outputs: The float32 out and its stride per pixel, keep, floor, and running maxima [LANES].
    """

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def unpack(kinds: Any, packed: Any) -> list[Any]:
            return [
                context.make_array(kind)(context, builder, value).data
                if isinstance(kind, types.Array)
                else value
                for kind, value in zip(kinds, cgutils.unpack_tuple(builder, packed))
            ]

        (
            (image, starts, row_bytes, rows, groups, group_bytes),
            (weights, scales, biases),
            written,
        ) = (unpack(kinds, packed) for kinds, packed in zip(signature.args, args))
        out, stride, keep, floor, maxima = written
        word = ir.IntType(64)
        pixels = [builder.gep(image, [_load(builder, starts, p, word)]) for p in range(PIXELS)]
        places = list(product(range(PIXELS), range(VECTORS)))
        sums = {place: cgutils.alloca_once_value(builder, _INTS(None)) for place in places}
        with cgutils.for_range(builder, rows) as row, cgutils.for_range(builder, groups) as group:
            step = builder.add(builder.mul(row.index, groups), group.index)
            block = builder.gep(weights, [builder.mul(step, word(WIDTH * GROUP))])
            signed = [_load(builder, block, v * LANES * GROUP, _INTS) for v in range(VECTORS)]
            offset = builder.add(
                builder.mul(row.index, row_bytes), builder.mul(group.index, group_bytes)
            )
            for pixel, vector in places:
                unsigned = _splat(builder, _load(builder, pixels[pixel], offset, _I32))
                total = sums[pixel, vector]
                builder.store(
                    _add_products(builder, builder.load(total), unsigned, signed[vector]), total
                )
        top = _load(builder, maxima, 0, _FLOATS)
        for pixel, vector in places:
            at = builder.add(builder.mul(stride, word(pixel)), word(vector * LANES))
            scale, bias = (
                _load(builder, base, vector * LANES, _FLOATS) for base in (scales, biases)
            )
            value = builder.fmul(builder.sitofp(builder.load(sums[pixel, vector]), _FLOATS), scale)
            kept = builder.select(keep, _load(builder, out, at, _FLOATS), _FLOATS(None))
            value = _larger(
                builder, builder.fadd(builder.fadd(value, bias), kept), _splat(builder, floor)
            )
            builder.store(value, _pointer(builder, out, at, _FLOATS), align=1)
            top = _larger(builder, value, top)
        builder.store(top, _pointer(builder, maxima, 0, _FLOATS), align=1)
        return context.get_dummy_value()

    return types.none(inputs, layer, outputs), build
