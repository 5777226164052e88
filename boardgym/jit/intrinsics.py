"""Machine operations that Numba does not offer.

Bitboards and hashes are always int64, because Numba turns a mix of uint64 and int64 into float64.
Signed integers have two catches. `>>` copies the sign bit, so use `shift_right`. And the compiler
may assume that `+`, `-` and `*` never overflow, so use `wrapping_add` and `wrapping_multiply`.

Each intrinsic is called without its first parameter, `typing`, which Numba supplies. It returns
its signature, and a function `build` that writes its LLVM instructions.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic


@intrinsic
def popcount(typing: Any, bits: Any) -> Any:
    """Return the number of bits that are set."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.ctpop(args[0])

    return types.int64(types.int64), build


@intrinsic
def lowest_bit(typing: Any, bits: Any) -> Any:
    """Return the index of the lowest set bit."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.cttz(args[0], cgutils.false_bit)

    return types.int64(types.int64), build


@intrinsic
def shift_right(typing: Any, bits: Any, count: Any) -> Any:
    """Return `bits >> count` with zeros shifted in. The count must be from 0 to 63."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.lshr(*args)

    return types.int64(types.int64, types.int64), build


@intrinsic
def wrapping_add(typing: Any, first: Any, second: Any) -> Any:
    """Return the sum modulo 2**64."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.add(*args)

    return types.int64(types.int64, types.int64), build


@intrinsic
def wrapping_multiply(typing: Any, first: Any, second: Any) -> Any:
    """Return the product modulo 2**64."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.mul(*args)

    return types.int64(types.int64, types.int64), build


@intrinsic
def without_lowest_bit(typing: Any, bits: Any) -> Any:
    """Return `bits & (bits - 1)`, which is safe here even if only the sign bit is set."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.and_(args[0], builder.sub(args[0], args[0].type(1)))

    return types.int64(types.int64), build


@intrinsic(prefer_literal=True)
def scratch(typing: Any, length: Any, dtype: Any) -> Any:
    """Return an uninitialised array on the stack, whose length must be a constant.

    The array is gone when the function that made it returns.
    """
    if not isinstance(length, types.IntegerLiteral):
        return None
    array_type = types.Array(dtype.dtype, 1, "C")

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        item = context.get_data_type(array_type.dtype)
        with builder.goto_entry_block():
            data = builder.alloca(item, length.literal_value)
        size = context.get_constant(types.intp, context.get_abi_sizeof(item))
        array = context.make_array(array_type)(context, builder)
        shape = [context.get_constant(types.intp, length.literal_value)]
        context.populate_array(
            array, data=data, shape=shape, strides=[size], itemsize=size, meminfo=None
        )
        return array._getvalue()

    return array_type(length, dtype), build


@intrinsic
def clear(typing: Any, array: Any) -> Any:
    """Fill a contiguous array with zeros."""
    if array.layout != "C":
        return None

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        fields = context.make_array(array)(context, builder, args[0])
        cgutils.memset(builder, fields.data, builder.mul(fields.nitems, fields.itemsize), 0)
        return context.get_dummy_value()

    return types.none(array), build


@intrinsic
def unpack_16_bits(typing: Any, bits: Any, out: Any) -> Any:
    """Write bit i of `bits` to the byte `out[i]`, for i from 0 to 15."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        flags = builder.bitcast(
            builder.trunc(args[0], ir.IntType(16)), ir.VectorType(ir.IntType(1), 16)
        )
        octets = builder.zext(flags, ir.VectorType(ir.IntType(8), 16))
        data = context.make_array(out)(context, builder, args[1]).data
        builder.store(octets, builder.bitcast(data, octets.type.as_pointer()), align=1)
        return context.get_dummy_value()

    return types.none(types.int64, out), build


@intrinsic
def pack_64_bits(typing: Any, flags: Any) -> Any:
    """Return the integer whose bit i is set if the byte `flags[i]` is not 0, for i up to 63."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.VectorType(ir.IntType(8), 64)
        data = context.make_array(flags)(context, builder, args[0]).data
        octets = builder.load(builder.bitcast(data, kind.as_pointer()), align=1)
        return builder.bitcast(builder.icmp_unsigned("!=", octets, kind(None)), ir.IntType(64))

    return types.int64(flags), build


@intrinsic
def prefetch(typing: Any, address: Any) -> Any:
    """Ask the processor to start loading the memory at this address into its level 2 cache."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointer = builder.inttoptr(args[0], cgutils.voidptr_t)
        int32 = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [pointer.type, int32, int32, int32])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        for_reading = int32(0)
        locality = int32(2)
        is_data = int32(1)
        builder.call(function, [pointer, for_reading, locality, is_data])
        return context.get_dummy_value()

    return types.none(types.int64), build


@intrinsic
def fetch_and_add(typing: Any, counter: Any, amount: Any) -> Any:
    """Add to `counter[0]` atomically, and return its old value."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(counter)(context, builder, args[0]).data
        return builder.atomic_rmw("add", data, args[1], "monotonic")

    return types.int64(counter, types.int64), build


@intrinsic
def address_of(typing: Any, array: Any) -> Any:
    """Return the address of an array's first element."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(array)(context, builder, args[0]).data
        return builder.ptrtoint(data, ir.IntType(64))

    return types.int64(array), build


@intrinsic
def flattened(typing: Any, array: Any) -> Any:
    """Return a flat view of a contiguous array. Unlike `array.flat`, the view can be sliced."""
    if array.layout != "C":
        return None
    flat_type = types.Array(array.dtype, 1, "C")

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        old = context.make_array(array)(context, builder, args[0])
        new = context.make_array(flat_type)(context, builder)
        size = old.itemsize
        context.populate_array(
            new, data=old.data, shape=[old.nitems], strides=[size], itemsize=size, meminfo=None
        )
        return new._getvalue()

    return flat_type(array), build
