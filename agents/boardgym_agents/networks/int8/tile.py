"""The inner loop of a convolution, written in LLVM so that its sums stay in vector registers."""

from itertools import product
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from boardgym_agents.networks.int8.processor import INSTRUCTIONS, SHAPES

LANES, VECTORS, PIXELS, TOP_LEVEL = SHAPES[INSTRUCTIONS]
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


def _as_bytes(builder: Any, *vectors: Any) -> list[Any]:
    return [builder.bitcast(v, ir.VectorType(ir.IntType(8), GROUP * LANES)) for v in vectors]


def _by_vnni(builder: Any, total: Any, unsigned: Any, signed: Any) -> Any:
    return _call(builder, "llvm.x86.avx512.vpdpbusd.512", _INTS, total, unsigned, signed)


def _by_avx2(builder: Any, total: Any, unsigned: Any, signed: Any) -> Any:
    shorts, factors = ir.VectorType(ir.IntType(16), 16), _as_bytes(builder, unsigned, signed)
    pairs = _call(builder, "llvm.x86.avx2.pmadd.ub.sw", shorts, *factors)
    return builder.add(
        total, _call(builder, "llvm.x86.avx2.pmadd.wd", _INTS, pairs, shorts([1] * 16))
    )


def _by_neon(builder: Any, total: Any, unsigned: Any, signed: Any) -> Any:
    """In assembly, which can name the extension even where LLVM has not found it."""
    binding.initialize_native_asmparser()
    text, kind = ".arch_extension dotprod\nsdot $0.4s, $2.16b, $3.16b", [_INTS] * 3
    arguments = [total, unsigned, signed]
    return builder.asm(ir.FunctionType(_INTS, kind), text, "=w,0,w,w", arguments, False)


def _portably(builder: Any, total: Any, unsigned: Any, signed: Any) -> Any:
    def add_neighbours(vector: Any) -> Any:
        size = vector.type.count // 2
        masks = (ir.VectorType(_I32, size)(list(range(odd, 2 * size, 2))) for odd in (0, 1))
        return builder.add(*(builder.shuffle_vector(vector, vector, mask) for mask in masks))

    shorts = ir.VectorType(ir.IntType(16), GROUP * LANES)
    one, other = _as_bytes(builder, unsigned, signed)
    pairs = add_neighbours(builder.mul(builder.zext(one, shorts), builder.sext(other, shorts)))
    return builder.add(total, add_neighbours(builder.sext(pairs, ir.VectorType(_I32, 2 * LANES))))


# Each adds to every lane of `total` the dot product of that lane's four bytes.
_ADD_PRODUCTS = {"vnni": _by_vnni, "avx2": _by_avx2, "neon": _by_neon, "portable": _portably}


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
        word, add_products = ir.IntType(64), _ADD_PRODUCTS[INSTRUCTIONS]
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
                    add_products(builder, builder.load(total), unsigned, signed[vector]), total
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
