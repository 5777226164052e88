"""The 8-bit kernel: a fast copy of the built-in network for the CPU, forward and backward.

`networks/network.py` defines the network, and `backends/checks.py` compares this copy with it at
the start of every run. The copy is compiled by Numba, and needs no PyTorch to play.

Why it is fast
--------------
On a network this small, PyTorch spends most of its time between the layers. Here one position at a
time goes through all layers, while its activations are in the processor's cache. So a batch of one
is as fast per position as a large batch, and a result never depends on the rest of its batch. The
convolutions multiply bytes, of which a vector instruction handles four times as many as of floats.

ONNX Runtime is no substitute. It is slower and less exact on these networks, and has telemetry on
by default.

What is rounded
---------------
Only the two factors of a convolution's products are rounded. A rounded number is a whole number,
its *level*, times a float32 *step size*.

- Weights get levels from -127 to 127, with a step size for each output channel.
- Activations get levels from 0 to TOP_LEVEL, which is 255 or 127 depending on the processor. Each
  layer of each position has its own step size, set by its largest activation. So nothing needs
  calibrating in advance.
- Gradients are rounded like activations, but may be negative. So the byte ZERO, half way up the
  range, stands for 0. Their rounding is random: a *dither*, a uniform number between 0 and 1, is
  added before rounding down. A gradient that is smaller than one step then keeps its mean.

Products are added up exactly, in 32-bit integers, and are then scaled back to float32. Biases,
residual connections, dense layers and the weights that the optimiser changes are all float32.

How memory is laid out
----------------------
An *image* is one layer's rounded activations for one position. It is an array of bytes
[rows + 2, columns + 2, channels], in which the board has a border of one cell of zeros. A 3x3
convolution therefore needs no special case at the edge. Unrounded activations are float32
[cells, channels], with no border. Channels and cells are padded to whole tiles.

The tile
--------
A vector register holds LANES 32-bit numbers, and each of those places is a *lane*. A lane adds up
one output channel. In one step it takes a *group* of 4 input channels, multiplies their levels by
its own 4 weights, and adds the products to its sum. The four input bytes are the same in all lanes.

A *tile* is a part of a layer's output whose sums fit in the registers together. It covers
TILE_CELLS cells and WIDTH output channels. `tile` loops over the 3x3 neighbourhood and the groups,
and writes to memory only at the end. The weights are stored in the order in which it reads them::

    weights[tile of channels][row of the 3x3][group in that row][output channel][4 bytes]

On x86 processors without a dot product for bytes, `winograd` gets the same sums with fewer
products. It cuts the board into *patches* of 3x3 cells, and works on a *strip* of a few patches at
a time.

The order of the passes
-----------------------
To play, `forward.forward` takes each position through these steps:

1. The stem, and then each block. Every convolution's output is rounded into the next image.
2. The 1x1 convolutions of the policy, value and ownership heads, which read the last image.
3. The dense layers of the value head, in float32.
4. The sums of policy outputs that give the legal actions' logits.

To learn, a batch goes through these steps:

1. The current weights are rounded and packed.
2. `backward.record` runs steps 1 and 2 of play. It keeps every image of every position on the
   *tape*, for the backward pass to read.
3. PyTorch runs the dense layers of the value head and the loss, and then their backward passes.
4. `backward.backward` takes each position back through the heads, the blocks and the stem. Both of
   a convolution's gradients are convolutions too, so they use the same tile.

The files, in reading order
---------------------------
processor: Which instructions this processor has, the size of its tile, and aligned memory.
tile: The inner loops, written in LLVM.
forward: The forward pass.
packing: Rounding a network's weights, and laying them out for the forward pass.
backward: The backward pass.
gradients: The memory and the threads of a training pass.
autograd: A training pass as one operation of PyTorch's autograd.
backend: All of this behind the interface `Backend`.
winograd: The optional faster convolution. It can be read last.
"""

from boardgym_agents.backends.int8.backend import Int8Backend
from boardgym_agents.backends.int8.processor import INSTRUCTIONS

# Without special instructions for bytes, PyTorch is faster than the kernel on large batches.
IS_FAST = INSTRUCTIONS != "portable"

__all__ = ["INSTRUCTIONS", "IS_FAST", "Int8Backend"]
