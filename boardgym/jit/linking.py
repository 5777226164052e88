"""Compiles kernels for one fixed signature, so that they can be called by their address.

Searches and environments call a game's rules by address. They then contain none of the game's own
types, and so are compiled once for all games.
"""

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
    """A function that has been compiled for one signature.

    Attributes:
        address: Where the code is, for a `caller`. It is valid for as long as `owner` is alive.
        entry_point: The function for Python to call. It does not check the types of its arguments.
        owner: Numba's dispatcher, which holds the code.
    """

    address: int
    entry_point: Callable[..., Any]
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
    """Compile a kernel for the types of these example arguments, and return it for direct calls.

    A direct call skips Numba's choice among signatures, which takes microseconds. Nothing checks
    the types of later arguments, so they must be the same as those of the examples.
    """
    return function.compile(tuple(map(numba.typeof, examples)))


def with_first_types(function: F) -> F:
    """Make a kernel quicker to call, by fixing its argument types to those of its first call.

    The kernel is `specialised` for that call, so Numba no longer checks the types each time.
    All later calls must pass arguments of the same types.
    """
    compiled: list[Callable[..., Any]] = []

    def call(*arguments: Any) -> Any:
        if not compiled:
            compiled.append(specialised(function, *arguments))
        return compiled[0](*arguments)

    return cast(F, call)


def caller(result: Any, *parameters: Any) -> Any:
    """Return `call(address, (arguments...))`, by which a kernel calls the code at an address.

    That code must have this result type and these parameter types. `call` is a Numba intrinsic: it
    writes its own machine code into the calling kernel, and cannot be called from Python.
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
    """A record type whose name in compiled code is a digest of its fields.

    Numba numbers its own record types in the order of their creation. Two processes could then
    cache two board sizes under the same symbol, and one size would run the other's code.
    """

    @property
    def mangling_args(self) -> tuple[str, tuple[()]]:
        return f"Layout{digest(self.name)}", ()


register_model(_Layout)(RecordModel)


def record_type(dtype: np.dtype) -> _Layout:
    """Return the Numba type of a record with this dtype, in a form that is safe to cache."""
    record = numba.from_dtype(dtype)
    members = [(name, field._asdict()) for name, field in record.fields.items()]
    return _Layout(members, record.size, record.aligned)
