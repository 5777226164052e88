"""Sets of more than 64 bits as one integer, which the compiler spreads over registers.

They have `&`, `|`, `^` and `~`, shifts, `==` and a truth value.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

Bits = Any  # Only compiled code has such values.


class _Wide(types.Type):
    def __init__(self, words: int) -> None:
        super().__init__(f"Wide{words}")
        self.words = words


@register_model(_Wide)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Wide) -> None:
        super().__init__(manager, kind, ir.IntType(64 * kind.words))


def _address(context: Any, builder: Any, kind: Any, array: Any, wide: _Wide, place: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    word = builder.gep(data, [builder.mul(place, place.type(wide.words))])
    return builder.bitcast(word, context.get_value_type(wide).as_pointer())


@intrinsic
def bits_of(typing: Any, words: Any) -> Any:
    """From an int64 array in a record, whose length sets the width. The lowest word is first."""
    wide = _Wide(words.shape[0])

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first = ir.IntType(64)(0)
        return builder.load(_address(context, builder, words, args[0], wide, first), align=8)

    return wide(words), build


@intrinsic
def load(typing: Any, like: Any, words: Any, place: Any) -> Any:
    """From an int64 array, taken as a list of sets as wide as `like`."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, words, args[1], like, args[2]), align=8)

    return like(like, words, types.int64), build


@intrinsic
def store(typing: Any, bits: Any, words: Any, place: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[0], _address(context, builder, words, args[1], bits, args[2]), align=8)
        return context.get_dummy_value()

    return types.none(bits, words, types.int64), build


def _operation(emit: Callable[..., Any], result: Any = None) -> Any:
    """`emit` takes a builder and a set. The result is another set, unless its type is given."""

    @intrinsic
    def operation(typing: Any, bits: Any) -> Any:
        return (result or bits)(bits), lambda _, builder, __, args: emit(builder, args[0])

    return operation


lowest = _operation(lambda builder, bits: builder.and_(bits, builder.neg(bits)))
count = _operation(lambda b, bits: b.trunc(b.ctpop(bits), ir.IntType(64)), types.int64)


def _define(emit: Callable[..., Any], *symbols: Any, result: Any = None) -> None:
    """As an operator. An overload would be simpler, but is compiled as a function of its own."""

    def typer(bits: Any, other: Any = None) -> Any:
        return (result or bits) if isinstance(bits, _Wide) else None

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return emit(builder, *(builder.zext(value, args[0].type) for value in args))

    for symbol in symbols:
        type_callable(symbol)(lambda context: typer)
        for operands in (), (_Wide,), (types.Integer,):
            lower_builtin(symbol, _Wide, *operands)(build)


_define(ir.IRBuilder.not_, operator.invert)
_define(ir.IRBuilder.and_, operator.and_, operator.iand)
_define(ir.IRBuilder.or_, operator.or_, operator.ior)
_define(ir.IRBuilder.xor, operator.xor, operator.ixor)
_define(ir.IRBuilder.shl, operator.lshift)
_define(ir.IRBuilder.lshr, operator.rshift)
_define(lambda b, one, other: b.icmp_unsigned("==", one, other), operator.eq, result=types.boolean)
_define(lambda b, bits: b.icmp_unsigned("!=", bits, bits.type(0)), bool, result=types.boolean)
