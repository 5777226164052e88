"""Views of arrays that Numba cannot make without its allocator."""

from typing import Any

from numba import types
from numba.extending import intrinsic


@intrinsic
def flattened(typing: Any, array: Any) -> Any:
    """A contiguous array's memory in one dimension. Unlike `flat`, it can be sliced."""
    if array.layout != "C":
        return None
    flat_type = types.Array(array.dtype, 1, "C")

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        old = context.make_array(array)(context, builder, args[0])
        new, size = context.make_array(flat_type)(context, builder), old.itemsize
        context.populate_array(
            new, data=old.data, shape=[old.nitems], strides=[size], itemsize=size, meminfo=None
        )
        return new._getvalue()

    return flat_type(array), build
