"""Kernels with one fixed signature, which other kernels call by address and Python directly."""

from collections.abc import Callable
from typing import Any, NamedTuple, cast

import numba
import numpy as np
from numba import types
from numba.core import cgutils
from numba.core.datamodel.models import RecordModel
from numba.core.errors import NumbaError
from numba.extending import intrinsic, is_jitted, register_model

from boardgym.jit.compiler import F, kernel
from boardgym.jit.fingerprint import digest


class MachineCode(NamedTuple):
    address: int  # For `caller`. It is valid for as long as `owner` is alive.
    entry_point: Callable[..., Any]  # For Python. Nothing checks the arguments' types.
    owner: Any


def machine_code(function: Any, result: Any, *parameters: Any) -> MachineCode:
    """Compile a kernel or a plain function for these types, or raise a TypeError that says why."""
    dispatcher = function if is_jitted(function) else kernel(function)
    try:
        dispatcher.compile(result(*parameters))
    except (NumbaError, KeyError) as error:
        cause = f"There is no field {error}." if isinstance(error, KeyError) else str(error)
        raise TypeError(cause) from error
    compiled = dispatcher.overloads[parameters]
    if compiled.signature.return_type != result:
        raise TypeError(f"It must return {result}, not {compiled.signature.return_type}.")
    address = compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)
    return MachineCode(address, compiled.entry_point, dispatcher)


def specialised(function: Any, *examples: Any) -> Callable[..., Any]:
    """A kernel for arguments of just the types of these examples. Nothing checks that they are.

    It spares Numba's choice among signatures, which takes microseconds.
    """
    return function.compile(tuple(map(numba.typeof, examples)))


def with_first_types(function: F) -> F:
    """A kernel that is `specialised` at its first call, for callers whose types never change."""
    compiled: list[Callable[..., Any]] = []

    def call(*arguments: Any) -> Any:
        if not compiled:
            compiled.append(specialised(function, *arguments))
        return compiled[0](*arguments)

    return cast(F, call)


def caller(result: Any, *parameters: Any) -> Any:
    """An intrinsic `call(address, (arguments...))` for compiled functions of one signature.

    Calling by address keeps generic code free of any game's types, so it compiles once for all.
    """
    packed = types.Tuple(parameters)

    @intrinsic
    def call(typing: Any, address: Any, arguments: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            convention = context.call_conv
            pointer = convention.get_function_type(result, parameters).as_pointer()
            function = builder.inttoptr(args[0], pointer)
            values = cgutils.unpack_tuple(builder, args[1])
            status, value = convention.call_function(builder, function, result, parameters, values)
            with cgutils.if_unlikely(builder, status.is_error):
                convention.return_status_propagate(builder, status)
            return value

        return result(types.int64, packed), build

    return call


class _Layout(types.Record):
    """A record type whose compiled name follows from its fields.

    Numba numbers record types in order of creation, so two board sizes cached by different
    processes could share a symbol, and one would run the other's code.
    """

    @property
    def mangling_args(self) -> tuple[str, tuple[()]]:
        return f"Layout{digest(self.name)}", ()


register_model(_Layout)(RecordModel)


def record_type(dtype: np.dtype) -> _Layout:
    record = numba.from_dtype(dtype)
    members = [(name, field._asdict()) for name, field in record.fields.items()]
    return _Layout(members, record.size, record.aligned)
