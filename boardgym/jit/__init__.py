"""The Numba machinery under the games: compiling, caching, and calling kernels by address."""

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
