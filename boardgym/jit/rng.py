"""Random numbers for kernels, by SplitMix64 (Steele, Lea and Flood, 2014).

A generator, `rng`, is an int64 array whose one element is the state.
"""

import numpy as np

from boardgym.jit.compiler import helper, kernel
from boardgym.jit.intrinsics import shift_right, wrapping_add, wrapping_multiply

# Subtracting 2**64 gives the int64 with the same bits.
_GOLDEN_GAMMA = 0x9E3779B97F4A7C15 - 2**64
_FIRST_MULTIPLIER = 0xBF58476D1CE4E5B9 - 2**64
_SECOND_MULTIPLIER = 0x94D049BB133111EB - 2**64


def new_rng(seed: int) -> np.ndarray:
    return np.array([int(seed) % 2**63], np.int64)


@helper
def mix(value: int) -> int:
    """Hash 64 bits to 64 bits. No two inputs give the same output."""
    value = wrapping_multiply(value ^ shift_right(value, 30), _FIRST_MULTIPLIER)
    value = wrapping_multiply(value ^ shift_right(value, 27), _SECOND_MULTIPLIER)
    return value ^ shift_right(value, 31)


@helper
def random_bits(rng: np.ndarray) -> int:
    rng[0] = wrapping_add(rng[0], _GOLDEN_GAMMA)
    return mix(rng[0])


@kernel
def random_below(rng: np.ndarray, bound: int) -> int:
    """Return a uniform integer from 0 to `bound` - 1. The bound must be below 2**31."""
    return shift_right(shift_right(random_bits(rng), 32) * bound, 32)


@helper
def random_unit(rng: np.ndarray) -> float:
    """Return a uniform number strictly between 0 and 1."""
    return (shift_right(random_bits(rng), 12) + 0.5) / 2.0**52


@helper
def shuffle(rng: np.ndarray, items: np.ndarray, count: int) -> None:
    """Shuffle the first `count` items."""
    for last in range(count - 1, 0, -1):
        other = random_below(rng, last + 1)
        items[last], items[other] = items[other], items[last]
