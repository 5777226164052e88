"""Wide integers: bit sets of more than 64 bits, which the compiler spreads over several registers.

In a kernel, a wide integer supports `&`, `|`, `^`, `~`, `<<`, `>>`, `==` and `bool`, and the
functions `lowest` and `count`. In memory it is a row of int64 words, with the lowest word first.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

Bits = Any  # The annotation for a wide integer. Such values exist only in compiled code.


class _Wide(types.Type):
    def __init__(self, words: int) -> None:
        super().__init__(f"Wide{words}")
        self.words = words


@register_model(_Wide)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Wide) -> None:
        super().__init__(manager, kind, ir.IntType(64 * kind.words))


def _address(context: Any, builder: Any, kind: Any, array: Any, wide: _Wide, place: Any) -> Any:
    """Return a pointer to the wide integer with the index `place` in an int64 array."""
    data = context.make_array(kind)(context, builder, array).data
    word = builder.gep(data, [builder.mul(place, place.type(wide.words))])
    return builder.bitcast(word, context.get_value_type(wide).as_pointer())


@intrinsic
def bits_of(typing: Any, words: Any) -> Any:
    """Read a wide integer from an int64 array in a record. The array's length sets the width."""
    wide = _Wide(words.shape[0])

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first = ir.IntType(64)(0)
        return builder.load(_address(context, builder, words, args[0], wide, first), align=8)

    return wide(words), build


@intrinsic
def load(typing: Any, like: Any, words: Any, place: Any) -> Any:
    """Read the wide integer with the index `place` from an int64 array of them.

    Each integer in the array is as wide as `like`, whose value does not matter.
    """

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, words, args[1], like, args[2]), align=8)

    return like(like, words, types.int64), build


@intrinsic
def store(typing: Any, bits: Any, words: Any, place: Any) -> Any:
    """Write a wide integer at the index `place` of an int64 array of them."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[0], _address(context, builder, words, args[1], bits, args[2]), align=8)
        return context.get_dummy_value()

    return types.none(bits, words, types.int64), build


@intrinsic
def lowest(typing: Any, bits: Any) -> Any:
    """Return a wide integer in which only the lowest set bit of `bits` is set."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.and_(args[0], builder.neg(args[0]))

    return bits(bits), build


@intrinsic
def count(typing: Any, bits: Any) -> Any:
    """Return the number of bits that are set."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.trunc(builder.ctpop(args[0]), ir.IntType(64))

    return types.int64(bits), build


def _define(emit: Callable[..., Any], *symbols: Any, result: Any = None) -> None:
    """Define operators on wide integers.

    `numba.extending.overload` would be simpler, but it compiles each operator as a function of its
    own, which takes longer.

    Args:
        emit: Writes the LLVM instruction, given a builder and the operands.
        symbols: The operators that it implements.
        result: The type of the result. By default, the result is another wide integer.
    """

    def typer(bits: Any, other: Any = None) -> Any:
        return (result or bits) if isinstance(bits, _Wide) else None

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        operands = [builder.zext(value, args[0].type) for value in args]
        return emit(builder, *operands)

    for symbol in symbols:
        type_callable(symbol)(lambda context: typer)
        lower_builtin(symbol, _Wide)(build)
        lower_builtin(symbol, _Wide, _Wide)(build)
        lower_builtin(symbol, _Wide, types.Integer)(build)


def _emit_equal(builder: Any, first: Any, second: Any) -> Any:
    return builder.icmp_unsigned("==", first, second)


def _emit_is_not_zero(builder: Any, bits: Any) -> Any:
    return builder.icmp_unsigned("!=", bits, bits.type(0))


_define(ir.IRBuilder.not_, operator.invert)
_define(ir.IRBuilder.and_, operator.and_, operator.iand)
_define(ir.IRBuilder.or_, operator.or_, operator.ior)
_define(ir.IRBuilder.xor, operator.xor, operator.ixor)
_define(ir.IRBuilder.shl, operator.lshift)
_define(ir.IRBuilder.lshr, operator.rshift)
_define(_emit_equal, operator.eq, result=types.boolean)
_define(_emit_is_not_zero, bool, result=types.boolean)
