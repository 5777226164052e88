"""One convolution by the 8-bit tile, beside the same in NumPy's integers. It needs no PyTorch."""

from types import SimpleNamespace

import numpy as np

from boardgym.jit import kernel
from boardgym_agents.networks.int8 import INSTRUCTIONS
from boardgym_agents.networks.int8.forward import LINEAR, convolve
from boardgym_agents.networks.int8.packing import pack
from boardgym_agents.networks.int8.tile import TOP_LEVEL


@kernel
def _convolve(layers, image, out, vectors):
    convolve(layers, 0, image, np.float32(1), vectors[3], out, False, LINEAR, vectors)


def largest_error():
    rng, rows, columns, depth, outputs = np.random.default_rng(0), 6, 7, 12, 64
    weights = rng.integers(-127, 128, (outputs, 3, 3, depth))
    weights[0], weights[1], weights[2:, 0, 0, 0] = 127, -127, 127  # So every scale is 1.
    image = rng.integers(TOP_LEVEL + 1, size=(rows + 2, columns + 2, depth))
    image[:3, :3] = TOP_LEVEL  # The largest sums that there can be.
    board, biases = SimpleNamespace(rows=rows, columns=columns), np.zeros((1, outputs), np.float32)
    layers = pack(board, np.float32(weights.reshape(1, outputs, 9, depth)), biases)
    out = np.zeros(layers.starts.size * outputs, np.float32)
    _convolve(layers, np.uint8(image), out, np.zeros((5, outputs), np.float32))
    patches = np.lib.stride_tricks.sliding_window_view(image, (3, 3), (0, 1))
    exact = np.einsum("rcdyx,oyxd->rco", patches, weights).ravel()
    return np.abs(out[: exact.size] - exact).max()


if __name__ == "__main__":
    print(INSTRUCTIONS, largest_error())
