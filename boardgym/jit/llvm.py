"""What an intrinsic outside this package needs of Numba's internals to write LLVM."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils, codegen, config
from numba.core.cgutils import alloca_once_value, for_range, for_range_slice

__all__ = ["alloca_once_value", "call", "cpu_features", "for_range", "for_range_slice", "unpack"]


def cpu_features() -> set[str]:
    """Those that Numba compiles for, such as "+avx2"."""
    chosen = config.CPU_FEATURES
    return set((codegen.get_host_cpu_features() if chosen is None else chosen).split(","))


def call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def unpack(context: Any, builder: Any, kinds: Any, values: Any) -> list[Any]:
    """An intrinsic's arguments, with tuples as lists and arrays as pointers."""
    return [
        context.make_array(kind)(context, builder, value).data
        if isinstance(kind, types.Array)
        else unpack(context, builder, kind, cgutils.unpack_tuple(builder, value))
        if isinstance(kind, types.BaseTuple)
        else value
        for kind, value in zip(kinds, values)
    ]
