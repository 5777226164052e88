"""Compares the 8-bit kernel's convolutions with NumPy's integers. It needs no PyTorch."""

from types import SimpleNamespace
from typing import NamedTuple

import numpy as np

from boardgym.jit import kernel
from boardgym_agents.backends.int8 import INSTRUCTIONS
from boardgym_agents.backends.int8.forward import EXTRA_BIAS, LINEAR, NUM_VECTORS, convolve
from boardgym_agents.backends.int8.packing import pack
from boardgym_agents.backends.int8.processor import TOP_LEVEL, WIDTH, aligned
from boardgym_agents.backends.int8.winograd import Strip, new_strip

# Each is (rows, columns, input channels). On x86 without VNNI, the first three use plain tiles and
# the rest use Winograd's method. Those cover strips of every length, patches with and without
# overlap, and a layer with so many channels that its sums overflow on the way.
SHAPES = [(6, 7, 12), (7, 7, 32), (2, 9, 16), (3, 3, 512), (5, 3, 16), (6, 7, 20), (9, 9, 32)]
SHAPES += [(3, 9, 16), (13, 14, 48)]


class ConvolutionMemory(NamedTuple):
    """The two fields of a ForwardMemory that `convolve` uses."""

    vectors: np.ndarray
    strip: Strip


@kernel
def _convolve(layers, image, out, memory):
    extra_bias = memory.vectors[EXTRA_BIAS]
    return convolve(layers, 0, image, np.float32(1), extra_bias, out, True, LINEAR, memory)


def error_of(rows, columns, depth, outputs=64):
    rng = np.random.default_rng(0)
    weights = rng.integers(-127, 128, (outputs, 3, 3, depth))
    # Every output channel has a weight of 127 or -127, so its step size is 1.
    weights[0] = 127
    weights[1] = -127
    weights[2:, 0, 0, 0] = 127
    image = rng.integers(TOP_LEVEL + 1, size=(rows + 2, columns + 2, depth))
    image[:3, :3] = TOP_LEVEL  # The largest sums that there can be.
    board = SimpleNamespace(rows=rows, columns=columns)
    biases = np.zeros((1, outputs), np.float32)
    layers = pack(board, np.float32(weights.reshape(1, outputs, 9, depth)), biases)
    out = np.ones(layers.starts.size * outputs, np.float32)
    memory = ConvolutionMemory(np.zeros((NUM_VECTORS, outputs), np.float32), new_strip(depth))
    top = _convolve(layers, aligned(image.shape, np.uint8, image), out, memory)
    patches = np.lib.stride_tricks.sliding_window_view(image, (3, 3), (0, 1))
    exact = np.float32(np.einsum("rcdyx,oyxd->rco", patches, weights).ravel()) + 1
    return max(np.abs(out[: exact.size] - exact).max(), abs(top - exact.max()))


def largest_error():
    spans = [(7, 7, 32, tiles * WIDTH) for tiles in range(1, 6)]
    return max(error_of(*shape) for shape in SHAPES + spans)


if __name__ == "__main__":
    print(INSTRUCTIONS, largest_error())
