"""Tools for writing intrinsics in other packages, which may not import Numba's internals.

An intrinsic is a function whose body is written directly in LLVM's intermediate code.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils, codegen, config
from numba.core.cgutils import alloca_once_value, for_range, for_range_slice

__all__ = ["alloca_once_value", "call", "cpu_features", "for_range", "for_range_slice", "unpack"]


def cpu_features() -> set[str]:
    """Return the processor features that Numba compiles for, such as "+avx2"."""
    chosen = config.CPU_FEATURES
    return set((codegen.get_host_cpu_features() if chosen is None else chosen).split(","))


def call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    """Write a call of the LLVM function `name`, which returns the type `result`."""
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def unpack(context: Any, builder: Any, kinds: Any, values: Any) -> list[Any]:
    """Return an intrinsic's arguments, with each tuple as a list and each array as a pointer."""
    unpacked = []
    for kind, value in zip(kinds, values):
        if isinstance(kind, types.Array):
            unpacked.append(context.make_array(kind)(context, builder, value).data)
        elif isinstance(kind, types.BaseTuple):
            unpacked.append(unpack(context, builder, kind, cgutils.unpack_tuple(builder, value)))
        else:
            unpacked.append(value)
    return unpacked
