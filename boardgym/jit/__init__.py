"""The Numba machinery under the games and the searches.

A kernel is a function that Numba compiles to machine code. An intrinsic is a function whose body
is written directly in LLVM's intermediate code. Only this package may use Numba's internals.

- `compiler` has the decorators `kernel`, `helper` and `inlined`. Start reading here.
- `cache` keeps compiled kernels on disk, and `fingerprint` tells when they are out of date.
- `sharing` has a second process fill the cache while this one compiles.
- `linking` lets one kernel call another by its address.
- `intrinsics` has the machine operations that Numba lacks, and `wide` has integers of more than
  64 bits. `llvm` helps other packages to write intrinsics of their own.
- `rng` is the random number generator that kernels use.
"""

from boardgym.jit.compiler import helper, inlined, kernel
from boardgym.jit.intrinsics import (
    lowest_bit,
    popcount,
    scratch,
    shift_right,
    without_lowest_bit,
    wrapping_add,
)
from boardgym.jit.rng import mix, new_rng, random_below, random_bits, random_unit, shuffle

__all__ = [
    "helper",
    "inlined",
    "kernel",
    "lowest_bit",
    "mix",
    "new_rng",
    "popcount",
    "random_below",
    "random_bits",
    "random_unit",
    "scratch",
    "shift_right",
    "shuffle",
    "without_lowest_bit",
    "wrapping_add",
]
