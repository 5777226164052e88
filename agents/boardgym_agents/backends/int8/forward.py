"""The forward pass: `ResidualNetwork.forward` as a Numba kernel, one position at a time.

Start reading at `forward`, at the end of this file, and then at `run_cells`. The package's
docstring explains the design, and says more about these terms:

- A rounded number is a whole number, its *level*, times a float32 *step size*.
- An *image* is one layer's rounded activations for one position, with a border of zeros.
- A *lane* is one 32-bit place in a vector (SIMD) register. It adds up one output channel.
- A *group* is 4 input channels, which a lane multiplies by their weights in one step.
- A *tile* is a part of a layer's output whose sums fit in the registers together. It covers
  TILE_CELLS cells and WIDTH output channels.

Kernels cannot allocate memory, so they work in a `ForwardMemory` that the caller provides. They
check no bounds.

Shapes: B positions; n players; L convolutions; C channels and P cells, both padded to whole tiles.
"""

import math
from typing import NamedTuple

import numpy as np

from boardgym.games.calls import MAX_PLAYERS, clear, copy
from boardgym.jit import helper, kernel, scratch
from boardgym.jit.linking import with_first_types
from boardgym_agents.backends.int8.processor import SPAN, TILE_CELLS, TOP_LEVEL, WIDTH
from boardgym_agents.backends.int8.tile import Destination, pool_tile, tile
from boardgym_agents.backends.int8.winograd import PAYS, Patches, Strip, convolve_patches

# A layer's activation function is max(output, floor). These are the two floors.
RELU = np.float32(0)
LINEAR = np.float32(-np.inf)
_LARGEST_EXPONENT = np.float32(60)  # Up to this, a sum of a few exponentials fits in a float32.

# The rows of `ForwardMemory.vectors`.
_SCALES = 0  # The current convolution's factors from integer sums to outputs.
_BIASES = 1  # The current convolution's biases.
_MAXIMA = 2  # The current convolution's largest output in each lane.
# What the next convolution adds to its biases. In a block with pooling, that is the block's
# *summary*: a dense layer's output for the channels' means and maxima over the board.
EXTRA_BIAS = 3
POOLED = 4  # The result of pooling: C means, and then C maxima.
NUM_VECTORS = 5


class Convolutions(NamedTuple):
    """The rounded weights of L convolutions of one shape, and the way that they read an image."""

    weights: np.ndarray  # int8 [L, tiles, rows * groups * WIDTH * GROUP]
    scales: np.ndarray  # [L, outputs] The step size of each output channel's weights.
    biases: np.ndarray  # [L, outputs]
    starts: np.ndarray  # [P] The first byte of the image that each cell reads.
    row_bytes: int  # The distance from one row of the image to the next.
    rows: int  # How many rows a cell reads: 3 for a 3x3 convolution, and 1 for a 1x1.
    groups: int  # How many groups a cell reads in each row.
    group_bytes: int  # The distance from one group to the next.
    patches: Patches  # The same weights for Winograd's method, or NO_PATCHES.


class PackedNetwork(NamedTuple):
    """All weights of a `ResidualNetwork`, laid out for the kernels.

    A dense layer is a float32 matrix [inputs + 1, outputs] whose last row is the bias. If the
    network lacks a dense layer, that layer's matrix is all zeros.
    """

    stem: Convolutions
    tower: Convolutions  # Block b has the layers 2b and 2b + 1.
    policy: Convolutions
    value_cells: Convolutions
    owners: Convolutions  # It has no layer if the network has no ownership head.
    # The *tally* is each player's expected points by the ownership head, minus the average.
    tally_scale: float  # The tally is multiplied by this, which is 1 / `Encoding.score_scale`.
    # The index of the scalar input that holds the mover's head start, or -1 if there is none. A
    # head start is points that do not come from the board, such as Go's komi.
    head_start: int
    tally: np.ndarray  # A dense layer from the tally to the value outputs.
    scalars: np.ndarray  # A dense layer from the scalar inputs to extra biases for the stem.
    summaries: np.ndarray  # [blocks, 2C + 1, C] A dense layer for each block.
    has_summary: np.ndarray  # [blocks]
    value_hidden: np.ndarray
    value: np.ndarray


class WantedActions(NamedTuple):
    """The actions whose logits are wanted."""

    # [all actions, K] An action's logit is the sum of K entries of `ForwardMemory.policy`, such as
    # one for each cell of a Blokus piece. These are the indices of those entries.
    entries: np.ndarray
    actions: np.ndarray  # The wanted actions of one position after another.
    starts: np.ndarray  # [B + 1] Where each position's actions start.


class ForwardMemory(NamedTuple):
    """The working memory of one thread, for one position at a time.

    Play needs only one image, which each layer overwrites. Training keeps an image for each layer:
    number 0 is the stem's output, 2b + 1 and 2b + 2 are the outputs of block b's two convolutions,
    and the last is the output of `value_cells`.
    """

    planes: np.ndarray  # [rows + 2, columns + 2, planes padded to whole groups] The input's image.
    images: np.ndarray  # [images, rows + 2, (columns + 2) * C]
    step_sizes: np.ndarray  # [images]
    trunk: np.ndarray  # float32 [P * C] The output of the stem or of the latest block.
    inner: np.ndarray  # float32 [P * C] The output of a block's first convolution, or of a head.
    policy: np.ndarray  # float32. The policy output, with its cells and planes padded to tiles.
    vectors: np.ndarray  # float32 [NUM_VECTORS, the width of the widest layer]
    strip: Strip  # For Winograd's method.


# The layers.


@kernel
def convolve(
    layers: Convolutions,
    number: int,
    image: np.ndarray,
    step_size: np.float32,
    extra_bias: np.ndarray,
    out: np.ndarray,
    keep: bool,
    floor: np.float32,
    memory: ForwardMemory,
) -> np.float32:
    """Apply layer `number` of `layers` to an image. Return the largest output, at least 1e-6.

    Args:
        step_size: What one level of the image is worth.
        extra_bias: It is added to the layer's biases, and is then set to zero.
        out: float32 [P * outputs] Where the outputs go.
        keep: Whether to add the outputs to what `out` holds, as a residual connection does.
        floor: RELU or LINEAR. It is applied after that addition.
    """
    scales = memory.vectors[_SCALES]
    biases = memory.vectors[_BIASES]
    maxima = memory.vectors[_MAXIMA, :WIDTH]
    outputs = layers.scales.shape[1]
    for channel in range(outputs):
        scales[channel] = layers.scales[number, channel] * step_size
        biases[channel] = layers.biases[number, channel] + extra_bias[channel]
        extra_bias[channel] = 0
    clear(maxima)

    destination = (out, outputs, keep, floor, maxima)
    # PAYS says whether Winograd's method is the faster one on this processor.
    if PAYS and layers.patches.corners.size:
        convolve_patches(layers.patches, number, image, scales, biases, destination, memory.strip)
    else:
        _convolve_tiles(layers, number, image, scales, biases, destination)

    largest = np.float32(1e-6)  # `_quantise` divides by the result.
    for lane in range(WIDTH):
        largest = max(largest, maxima[lane])
    return largest


@helper
def _convolve_tiles(
    layers: Convolutions,
    number: int,
    image: np.ndarray,
    scales: np.ndarray,
    biases: np.ndarray,
    destination: Destination,
) -> None:
    """Call `tile` until it has covered all cells and output channels."""
    out, outputs, keep, floor, maxima = destination
    # The channels are covered in sweeps over the board, each with up to SPAN tiles side by side.
    # Tiles that are side by side share each load of the inputs, so a sweep with only one tile
    # spends most of its time on loads. The sweeps are therefore as equal in width as possible.
    tiles = outputs // WIDTH
    sweeps = -(-tiles // SPAN)
    for sweep in range(sweeps):
        first_tile = sweep * tiles // sweeps
        count = (sweep + 1) * tiles // sweeps - first_tile
        first_channel = first_tile * WIDTH
        weights = layers.weights[number, first_tile]
        layer = (weights, weights.size, scales[first_channel:], biases[first_channel:])
        for cell in range(0, layers.starts.size, TILE_CELLS):
            inputs = (
                image,
                layers.starts[cell:],
                layers.row_bytes,
                layers.rows,
                layers.groups,
                layers.group_bytes,
            )
            target = out[cell * outputs + first_channel :]
            tile(count, inputs, layer, (target, outputs, keep, floor, maxima))


@helper
def _apply(
    layers: Convolutions,
    number: int,
    memory: ForwardMemory,
    source: int,
    out: np.ndarray,
    keep: bool,
    floor: np.float32,
) -> np.float32:
    """Call `convolve` on image number `source` of the memory."""
    image = memory.images[source]
    step_size = memory.step_sizes[source]
    extra_bias = memory.vectors[EXTRA_BIAS]
    return convolve(layers, number, image, step_size, extra_bias, out, keep, floor, memory)


@kernel
def _store_image(memory: ForwardMemory, layer: int, values: np.ndarray, largest: np.float32) -> int:
    """Round a layer's output into its image, and return that image's number.

    The number is `layer` in training. It is 0 in play, where there is only one image.
    """
    number = min(layer, len(memory.images) - 1)
    channels = memory.images.shape[2] // memory.planes.shape[1]
    memory.step_sizes[number] = _quantise(values, largest, channels, memory.images[number])
    return number


@helper
def _quantise(
    values: np.ndarray, largest: np.float32, channels: int, image: np.ndarray
) -> np.float32:
    """Round values between 0 and `largest` to the nearest level. Return the step size."""
    row_length = image.shape[1] - 2 * channels  # The row without its border.
    levels_per_unit = np.float32(TOP_LEVEL) / largest
    for row in range(image.shape[0] - 2):
        source = values[row * row_length :]
        target = image[row + 1, channels:]
        for index in range(row_length):
            target[index] = np.int32(source[index] * levels_per_unit + np.float32(0.5))
    return largest / np.float32(TOP_LEVEL)


@helper
def _pool(values: np.ndarray, cells: int, channels: int, out: np.ndarray) -> None:
    """Write each channel's mean, and then each channel's maximum. No value may be negative."""
    clear(out)
    for first in range(0, channels, WIDTH):
        shape = (cells, channels, np.float32(1 / cells))
        pool_tile(values[first:], shape, (out[first:], out[channels + first :]))


@kernel
def _dense(matrix: np.ndarray, inputs: np.ndarray, out: np.ndarray) -> None:
    """Apply a dense layer in float32."""
    bias_row = len(matrix) - 1
    copy(matrix[bias_row], out)
    for row in range(bias_row):
        value = np.float32(inputs[row])
        weights = matrix[row]
        if value:  # Many inputs are zero.
            for column in range(weights.size):
                out[column] += value * weights[column]


@helper
def _tally(
    logits: np.ndarray, cells: int, stride: int, scale: float, head_start: float, out: np.ndarray
) -> None:
    """Write `out` [n]: each player's expected points minus the average, multiplied by `scale`.

    Args:
        logits: The ownership head's output, in which each cell takes `stride` entries. A cell's
            first n logits are the players', and the next is nobody's.
        head_start: The mover's head start, which is already multiplied by `scale`.
    """
    players = out.size
    odds = scratch(MAX_PLAYERS, np.float32)
    clear(out)
    for cell in range(cells):
        # This is a softmax over the cell's possible owners: the players, and "no owner". The logit
        # of "no owner" is subtracted from all, so its own term in `total` is 1.
        row = logits[cell * stride :]
        total = np.float32(1)
        for player in range(players):
            gap = row[player] - row[players]
            odds[player] = math.exp(min(max(gap, -_LARGEST_EXPONENT), _LARGEST_EXPONENT))
            total += odds[player]
        for player in range(players):
            out[player] += odds[player] / total
    out[0] += head_start / scale
    mean = 0.0
    for points in out:
        mean += points / players
    for player in range(players):
        out[player] = (out[player] - mean) * scale


# The network.


@kernel
def load_planes(planes: np.ndarray, sign: int, image: np.ndarray) -> bool:
    """Write `max(sign * planes, 0)` into an image. Return whether any input has the other sign.

    The input planes are whole numbers already, so this image has a step size of 1.
    """
    rows, columns, depth = planes.shape
    lowest = 0
    for row in range(rows):
        for column in range(columns):
            for plane in range(depth):
                value = sign * planes[row, column, plane]
                image[row + 1, column + 1, plane] = min(max(value, 0), TOP_LEVEL)
                lowest = min(lowest, value)
    return lowest < 0


@helper
def _stem(
    network: PackedNetwork, memory: ForwardMemory, planes: np.ndarray, scalars: np.ndarray
) -> np.float32:
    """Write the stem's output to `memory.trunk`, and return its largest value."""
    stem = network.stem
    image = memory.planes
    trunk = memory.trunk
    extra_bias = memory.vectors[EXTRA_BIAS]
    step_size = np.float32(1)
    clear(extra_bias)
    has_negatives = load_planes(planes, 1, image)
    if has_negatives:
        # Levels cannot be negative, so negative inputs get a first pass with a step size of -1.
        # That pass cancels its bias, because the main pass adds the bias.
        load_planes(planes, -1, image)
        for channel in range(stem.biases.shape[1]):
            extra_bias[channel] = -stem.biases[0, channel]
        convolve(stem, 0, image, -step_size, extra_bias, trunk, False, LINEAR, memory)
        load_planes(planes, 1, image)
    _dense(network.scalars, scalars, extra_bias)
    return convolve(stem, 0, image, step_size, extra_bias, trunk, has_negatives, RELU, memory)


@kernel
def run_cells(
    network: PackedNetwork, memory: ForwardMemory, planes: np.ndarray, scalars: np.ndarray
) -> None:
    """Take one position through every layer that has an output at each cell.

    Afterwards the memory holds these results:

    - `trunk` has the output of the last block.
    - `policy` has the policy head's outputs at the cells.
    - `vectors[POOLED]` has the pooled output of `value_cells`.
    - `inner` has the ownership head's logits, if the network has that head.
    """
    cells = planes.shape[0] * planes.shape[1]
    channels = network.stem.scales.shape[1]
    trunk = memory.trunk
    inner = memory.inner
    pooled = memory.vectors[POOLED]

    largest = _stem(network, memory, planes, scalars)
    latest_image = _store_image(memory, 0, trunk, largest)
    for block in range(network.has_summary.size):
        if network.has_summary[block]:
            _pool(trunk, cells, channels, pooled)
            _dense(network.summaries[block], pooled, memory.vectors[EXTRA_BIAS])
        largest = _apply(network.tower, 2 * block, memory, latest_image, inner, False, RELU)
        latest_image = _store_image(memory, 2 * block + 1, inner, largest)
        # The second convolution is added to the trunk. That is the residual connection.
        largest = _apply(network.tower, 2 * block + 1, memory, latest_image, trunk, True, RELU)
        latest_image = _store_image(memory, 2 * block + 2, trunk, largest)

    _apply(network.policy, 0, memory, latest_image, memory.policy, False, LINEAR)
    largest = _apply(network.value_cells, 0, memory, latest_image, inner, False, RELU)
    _pool(inner, cells, channels, pooled)
    if len(memory.images) > 1:  # Only the backward pass reads this image.
        _store_image(memory, len(memory.images) - 1, inner, largest)
    if len(network.owners.scales):
        _apply(network.owners, 0, memory, latest_image, inner, False, LINEAR)


@helper
def _wanted_logits(
    policy: np.ndarray, wanted: WantedActions, position: int, out: np.ndarray
) -> None:
    """Add up the entries of the policy output that belong to each of a position's actions."""
    for place in range(wanted.starts[position], wanted.starts[position + 1]):
        logit = np.float32(0)
        # With an unsigned index, Numba skips its test for a negative one.
        for entry in wanted.entries[np.uint32(wanted.actions[place])]:
            logit += policy[entry]
        out[place] = logit


@with_first_types
@kernel
def forward(
    network: PackedNetwork,
    memory: ForwardMemory,
    planes: np.ndarray,
    scalars: np.ndarray,
    wanted: WantedActions,
    logits: np.ndarray,
    values: np.ndarray,
    owners: np.ndarray,
) -> None:
    """Take a batch through the whole network, and write the results to the last three arguments.

    Args:
        planes, scalars: The inputs, from `Encoding.encode`.
        logits: It receives a logit for each of `wanted.actions`.
        values: [B, 2n] It receives the value head's outputs.
        owners: [B, n + 1, cells] It receives the ownership head's logits. A caller that does not
            need them passes an array whose second axis is empty.
    """
    cells = planes.shape[1] * planes.shape[2]
    channels = network.stem.scales.shape[1]
    num_values = values.shape[1]
    players = num_values // 2
    # The value head borrows two vectors. `summary` holds the means, the maxima and the tally. After
    # the hidden layer has read those, the same memory receives the head's `outputs`.
    summary = memory.vectors[POOLED]
    hidden = memory.vectors[EXTRA_BIAS]
    outputs = summary
    tally = summary[2 * channels : 2 * channels + players]
    # The logits of actions that have no cell, such as a pass. The value head computes them, and
    # they are stored after the policy head's outputs.
    cell_free_logits = memory.policy[network.policy.starts.size * network.policy.scales.shape[1] :]

    for position in range(len(planes)):
        run_cells(network, memory, planes[position], scalars[position])
        if len(network.owners.scales):
            # `network.head_start` is an index, and `head_start` is the amount found there.
            head_start = scalars[position, network.head_start] if network.head_start >= 0 else 0.0
            stride = network.owners.scales.shape[1]
            _tally(memory.inner, cells, stride, network.tally_scale, head_start, tally)
            for owner in range(owners.shape[1]):
                for cell in range(cells):
                    owners[position, owner, cell] = memory.inner[cell * stride + owner]

        _dense(network.tally, tally, values[position])
        _dense(network.value_hidden, summary, hidden)
        for unit in range(hidden.size):
            hidden[unit] = max(hidden[unit], RELU)
        _dense(network.value, hidden, outputs)
        for entry in range(num_values):
            values[position, entry] += outputs[entry]
        copy(outputs[num_values : network.value.shape[1]], cell_free_logits)
        _wanted_logits(memory.policy, wanted, position, logits)
