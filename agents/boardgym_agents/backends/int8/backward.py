"""The backward pass through `forward.run_cells`, in 8-bit integers and one position at a time.

The package's docstring defines level, step size, image, group, tile, dither and tape. `record` is
the forward pass that fills the tape. `backward`, at the end of this file, reads the tape.

Going back through one convolution takes three steps, which `_back_through_convolution` shows:

1. The gradient of the layer's output goes back through the ReLU, and is rounded to bytes.
2. The weights' gradient is the sum over all cells of input times output gradient. A tile can add
   that up if the roles are changed. The output gradient takes the place of the weights. Four
   neighbouring cells take the place of a group. Each pair of a tap and an input channel takes the
   place of a cell.
3. The input's gradient is a convolution of the output gradient with the flipped weights.

The gradients of activations use the forward pass's float32 arrays. `memory.trunk` holds the
trunk's gradient, and `memory.inner` holds the gradient inside a block or a head.

Shapes: B positions with at most L legal actions; n players; C channels, padded to whole tiles.
"""

from typing import NamedTuple

import numpy as np

from boardgym.games.calls import clear, copy
from boardgym.jit import helper, inlined, kernel, random_below
from boardgym.jit.intrinsics import flattened
from boardgym_agents.backends.int8.forward import (
    EXTRA_BIAS,
    LINEAR,
    POOLED,
    Convolutions,
    ForwardMemory,
    PackedNetwork,
    convolve,
    load_planes,
    run_cells,
)
from boardgym_agents.backends.int8.processor import GROUP, TOP_LEVEL, WIDTH

ZERO = (TOP_LEVEL + 1) // 2  # The byte that stands for a gradient of 0.

# The rows of `BackwardMemory.vectors`. The last three have C means and then C maxima.
_BIAS_GRADIENT = 0  # The latest convolution's output gradient, summed over the cells.
_POOLED_LEVELS = 1  # The result of `_pool_image`.
_POOLED_VALUES = 2  # The means and maxima that a block's summary was given.
_POOLED_GRADIENT = 3  # The gradient of the means and maxima.
NUM_BACKWARD_VECTORS = 4


class Tape(NamedTuple):
    """The inputs of a batch's forward pass, and the activations that the pass leaves behind."""

    planes: np.ndarray  # [B, rows, columns, planes]
    scalars: np.ndarray  # [B, scalars]
    legal: np.ndarray  # [B, L] The legal actions, padded with -1.
    policy_index: np.ndarray  # From `Encoding`.
    policy_planes: int  # From `Encoding`.
    images: np.ndarray  # `ForwardMemory.images` for each position.
    step_sizes: np.ndarray  # `ForwardMemory.step_sizes` for each position.


class CellOutputs(NamedTuple):
    """What `record` hands over to PyTorch, or else the gradients that PyTorch hands back."""

    logits: np.ndarray  # [B, L] Only the part of each logit that comes from cells.
    summary: np.ndarray  # [B, 2, C] The means and the maxima of the output of `value_cells`.
    owners: np.ndarray  # [B, n + 1, cells] The second axis is empty without an ownership head.
    trunk: np.ndarray  # [B, rows, columns, C] The second axis is empty if nobody asked for it.


class FlippedConvolutions(NamedTuple):
    """Convolutions that carry a gradient from a layer's output back to its input."""

    layers: Convolutions  # The taps are reversed, and the inputs and outputs are swapped.
    weight_sums: np.ndarray  # [layers, C] Each channel's output for an image of ones.


class BackwardWeights(NamedTuple):
    """The weights that the backward pass needs in another form than the forward pass does."""

    tower: FlippedConvolutions
    value_cells: FlippedConvolutions
    policy: np.ndarray  # float32 [policy planes, C]
    owners: np.ndarray  # float32 [n + 1, C]


class ConvolutionGradients(NamedTuple):
    """The gradients of some convolutions of one shape, summed over positions."""

    weights: np.ndarray  # [layers, (taps * inputs, padded to whole tiles) * C]
    biases: np.ndarray  # [layers, C]
    # This makes a tile do step 2. Its weights are a view of `BackwardMemory.packed_gradient`.
    product: Convolutions


class WeightGradients(NamedTuple):
    """The gradients of all layers that `run_cells` runs, summed over positions."""

    stem: ConvolutionGradients
    tower: ConvolutionGradients
    value_cells: ConvolutionGradients
    scalars: np.ndarray  # Laid out like `PackedNetwork.scalars`.
    summaries: np.ndarray  # Laid out like `PackedNetwork.summaries`.
    policy: np.ndarray  # [policy planes, C + 1] The last column is the bias's gradient.
    owners: np.ndarray  # [n + 1, C + 1] The last column is the bias's gradient.


class BackwardMemory(NamedTuple):
    """The working memory that one thread needs for the backward pass, besides a `ForwardMemory`.

    A *word* is a uint32 that holds one channel's bytes from four neighbouring cells.
    """

    gradient_image: np.ndarray  # The rounded output gradient, with a border of ZERO.
    packed_gradient: np.ndarray  # [tiles, groups of cells, WIDTH] The same, as signed words.
    input_words: np.ndarray  # The layer's input image, with a word starting at every cell.
    input_word_bytes: np.ndarray  # The memory of `input_words`, viewed as bytes.
    dither: np.ndarray  # Uniform random numbers between ZERO and ZERO + 1.
    rng: np.ndarray  # It chooses where in `dither` each row of the board starts to read.
    by_column: np.ndarray  # [2, columns * C] A gradient's sums and largest magnitudes.
    vectors: np.ndarray  # [NUM_BACKWARD_VECTORS, 2C]
    zeros: np.ndarray  # [C]


# The forward pass.


@inlined
def _memory_for(memory: ForwardMemory, tape: Tape, position: int) -> ForwardMemory:
    """Return the thread's memory, with its images replaced by the position's images on the tape."""
    return ForwardMemory(
        memory.planes,
        tape.images[position],
        tape.step_sizes[position],
        memory.trunk,
        memory.inner,
        memory.policy,
        memory.vectors,
        memory.strip,
    )


@kernel
def record(
    network: PackedNetwork,
    memory: ForwardMemory,
    tape: Tape,
    out: CellOutputs,
    positions: np.ndarray,
) -> None:
    """Run some of the tape's positions forward. Write their images to the tape, and fill `out`."""
    cells = tape.planes.shape[1] * tape.planes.shape[2]
    channels = out.summary.shape[2]
    policy_planes = np.uint32(tape.policy_planes)  # Unsigned division is faster.
    policy_stride = network.policy.scales.shape[1]
    owners_stride = network.owners.scales.shape[1]
    for position in positions:
        taped_memory = _memory_for(memory, tape, position)
        run_cells(network, taped_memory, tape.planes[position], tape.scalars[position])

        for half in range(2):
            pooled = memory.vectors[POOLED, half * channels : (half + 1) * channels]
            copy(pooled, out.summary[position, half])
        trunk = flattened(out.trunk[position])
        copy(memory.trunk[: trunk.size], trunk)
        for owner in range(out.owners.shape[1]):
            for cell in range(cells):
                out.owners[position, owner, cell] = memory.inner[cell * owners_stride + owner]
        for place, action in enumerate(tape.legal[position]):
            if action < 0:
                continue
            for entry in tape.policy_index[action]:
                cell = entry // policy_planes
                if cell < cells:  # PyTorch adds the entries that belong to no cell.
                    plane = entry - cell * policy_planes
                    out.logits[position, place] += memory.policy[cell * policy_stride + plane]


# Back through one convolution.


@kernel
def _back_through_convolution(
    flipped: FlippedConvolutions,
    sums: ConvolutionGradients,
    number: int,
    memory: ForwardMemory,
    source: int,
    gradient: np.ndarray,
    out: np.ndarray,
    keep: bool,
    work: BackwardMemory,
) -> None:
    """Go back through layer `number`, which read image `source` and wrote image `source + 1`.

    Args:
        sums: The gradients of the layer's weights and biases are added to it.
        gradient: The gradient of the layer's output. The ReLU's mask is applied to it in place.
        out: It receives the gradient of the layer's input.
        keep: Whether that gradient is added to what `out` holds.
    """
    step_size = _take_gradient(sums, number, gradient, memory.images[source + 1], work)
    inputs = flattened(memory.images[source])
    _add_weight_gradient(sums, number, inputs, step_size * memory.step_sizes[source], memory, work)
    # Every byte of the gradient's image is too large by ZERO. An extra bias cancels the effect.
    extra_bias = memory.vectors[EXTRA_BIAS]
    for channel, weight_sum in enumerate(flipped.weight_sums[number]):
        extra_bias[channel] = -ZERO * step_size * weight_sum
    image = work.gradient_image
    convolve(flipped.layers, number, image, step_size, extra_bias, out, keep, LINEAR, memory)


@kernel
def _take_gradient(
    sums: ConvolutionGradients,
    number: int,
    gradient: np.ndarray,
    output: np.ndarray,
    work: BackwardMemory,
) -> np.float32:
    """Do step 1 for the layer whose output image is `output`. Return the gradient's step size.

    The gradient of the layer's bias is added to `sums`, and stays in `work.vectors` too.
    """
    bias_gradient = work.vectors[_BIAS_GRADIENT, : sums.biases.shape[1]]
    largest = _back_through_relu(gradient, output, work, bias_gradient)
    _add_scaled(bias_gradient, np.float32(1), sums.biases[number])
    return _round_gradient(gradient, largest, bias_gradient.size, work)


@inlined
def _row_without_border(image: np.ndarray, row: int, channels: int) -> np.ndarray:
    return image[row + 1, channels : image.shape[1] - channels]


@helper
def _back_through_relu(
    gradient: np.ndarray, output: np.ndarray, work: BackwardMemory, channel_sums: np.ndarray
) -> np.float32:
    """Set the gradient to 0 wherever the `output` image is 0. Return its largest magnitude.

    `channel_sums` [C] receives the gradient's sum over all cells.
    """
    channels = channel_sums.size
    sums = work.by_column[0]
    maxima = work.by_column[1]
    row_length = sums.size
    clear(work.by_column)
    # First combine the rows. A whole row at a time makes a long loop, which vectorises well.
    for row in range(len(output) - 2):
        levels = _row_without_border(output, row, channels)
        entries = gradient[row * row_length :]
        for index in range(row_length):
            value = entries[index] if levels[index] else np.float32(0)
            entries[index] = value
            sums[index] += value
            maxima[index] = abs(value) if abs(value) > maxima[index] else maxima[index]

    # Then combine the columns. The maxima are collected in the first column's entries.
    clear(channel_sums)
    for first in range(0, row_length, channels):
        column_sums = sums[first:]
        column_maxima = maxima[first:]
        for channel in range(channels):
            channel_sums[channel] += column_sums[channel]
            candidate = column_maxima[channel]
            maxima[channel] = candidate if candidate > maxima[channel] else maxima[channel]

    largest = np.float32(1e-30)  # `_round_gradient` divides by the result.
    for channel in range(channels):
        largest = max(largest, maxima[channel])
    return largest


@helper
def _round_gradient(
    gradient: np.ndarray, largest: np.float32, channels: int, work: BackwardMemory
) -> np.float32:
    """Round a gradient into `gradient_image` and `packed_gradient`. Return its step size."""
    image = work.gradient_image
    row_length = work.by_column.shape[1]
    # The margin keeps the largest entry within the levels, even after the dither is added.
    levels_per_unit = np.float32(ZERO - 1.01) / largest
    for row in range(len(image) - 2):
        source = gradient[row * row_length :]
        target = _row_without_border(image, row, channels)
        dither = work.dither[random_below(work.rng, work.dither.size - row_length) :]
        for index in range(row_length):
            target[index] = np.int32(source[index] * levels_per_unit + dither[index])

    # The groups of cells run through the image from the board's first cell to its last. They
    # include the border cells between the rows, whose gradient is 0.
    flat = flattened(image)
    first_cell = image.shape[1] + channels
    for group in range(work.packed_gradient.shape[1]):
        for tile in range(len(work.packed_gradient)):
            source = flat[first_cell + group * GROUP * channels + tile * WIDTH :]
            _make_words(source, channels, ZERO, work.packed_gradient[tile, group])
    return np.float32(1) / levels_per_unit


@helper
def _make_words(source: np.ndarray, stride: int, zero: int, out: np.ndarray) -> None:
    """Fill each word `out[i]` with the bytes `source[i + k * stride] - zero`, for k in 0 to 3."""
    second = source[stride:]
    third = source[2 * stride :]
    fourth = source[3 * stride :]
    for index in range(out.size):
        low = np.uint8(source[index] - zero) | np.uint32(np.uint8(second[index] - zero)) << 8
        high = np.uint8(third[index] - zero) | np.uint32(np.uint8(fourth[index] - zero)) << 8
        out[index] = np.uint32(low) | np.uint32(high) << 16


@kernel
def _add_weight_gradient(
    sums: ConvolutionGradients,
    number: int,
    inputs: np.ndarray,
    step_size: np.float32,
    memory: ForwardMemory,
    work: BackwardMemory,
) -> None:
    """Do step 2, with the output gradient that `_take_gradient` has left in `work`.

    Args:
        inputs: The layer's input image, flattened.
        step_size: The step size of that image times the step size of the gradient.
    """
    # A group is 4 cells, and a cell has a word of 4 bytes for each input channel.
    depth = sums.product.group_bytes // GROUP**2
    # A word that starts in one of the last three cells would reach past the image. Those cells are
    # in the border, so their words are 0.
    whole_words = inputs.size - (GROUP - 1) * depth
    _make_words(inputs, depth, 0, work.input_words[:whole_words])
    clear(work.input_words[whole_words : inputs.size])
    out = sums.weights[number]
    image = work.input_word_bytes
    convolve(sums.product, 0, image, step_size, work.zeros, out, True, LINEAR, memory)


# Back through pooling and the small layers, in float32.


@helper
def _add_scaled(source: np.ndarray, factor: np.float32, out: np.ndarray) -> None:
    """Add `factor * source` to the start of `out`."""
    for index in range(source.size):
        out[index] += factor * np.float32(source[index])


@kernel
def _pool_image(image: np.ndarray, channels: int, out: np.ndarray) -> None:
    """Write the sum of each channel's levels, and then each channel's highest level."""
    flat = flattened(image)
    sums = out[:channels]
    maxima = out[channels:]
    clear(out)
    for first in range(0, flat.size, channels):
        cell = flat[first:]
        for channel in range(channels):
            level = np.float32(cell[channel])
            sums[channel] += level
            maxima[channel] = level if level > maxima[channel] else maxima[channel]


@kernel
def _back_through_pooling(
    image: np.ndarray,
    highest_levels: np.ndarray,
    mean_gradient: np.ndarray,
    max_gradient: np.ndarray,
    out: np.ndarray,
) -> None:
    """Add to `out` the gradient of the image that was pooled.

    A mean's gradient is shared equally between the cells. A maximum's gradient goes to the first
    cell that has the channel's highest level, and is then set to 0 in `max_gradient`.
    """
    channels = highest_levels.size
    rows = len(image) - 2
    row_length = image.shape[1] - 2 * channels
    share = np.float32(channels / (rows * row_length))  # This is 1 / cells.
    for row in range(rows):
        for first in range(0, row_length, channels):
            levels = image[row + 1, channels + first :]
            target = out[row * row_length + first :]
            for channel in range(channels):
                is_highest = np.float32(levels[channel]) == highest_levels[channel]
                taken = max_gradient[channel] if is_highest else np.float32(0)
                max_gradient[channel] -= taken
                target[channel] += mean_gradient[channel] * share + taken


@helper
def _add_dense_gradient(inputs: np.ndarray, gradient: np.ndarray, out: np.ndarray) -> None:
    """Add the gradient of a dense layer's matrix to `out`. The last row is the bias's."""
    for row in range(len(out)):
        value = np.float32(inputs[row] if row < len(out) - 1 else 1)
        _add_scaled(gradient, value, out[row])


@helper
def _back_through_summary(
    matrix: np.ndarray,
    memory: ForwardMemory,
    source: int,
    cells: int,
    work: BackwardMemory,
    out: np.ndarray,
) -> None:
    """Go back through the dense layer and the pooling of a block whose input is image `source`.

    The summary was added to the bias of the block's first convolution, so it has that bias's
    gradient. This function must therefore directly follow the step back through that convolution.
    The gradient of `matrix` is added to `out`, and the input's gradient to `memory.trunk`.
    """
    channels = matrix.shape[1]
    image = memory.images[source]
    gradient = work.vectors[_BIAS_GRADIENT, :channels]
    levels = work.vectors[_POOLED_LEVELS]
    pooled = work.vectors[_POOLED_VALUES]
    pooled_gradient = work.vectors[_POOLED_GRADIENT]

    # The tape does not hold the means and the maxima, so they are computed again.
    _pool_image(image, channels, levels)
    for row in range(2 * channels):
        pooled[row] = levels[row] * memory.step_sizes[source] / (cells if row < channels else 1)
    clear(pooled_gradient)
    for channel in range(channels):
        for row in range(2 * channels):
            pooled_gradient[row] += matrix[row, channel] * gradient[channel]
    _add_dense_gradient(pooled, gradient, out)
    mean_gradient = pooled_gradient[:channels]
    max_gradient = pooled_gradient[channels:]
    _back_through_pooling(image, levels[channels:], mean_gradient, max_gradient, memory.trunk)


@helper
def _back_through_output(
    weights: np.ndarray,
    gradient: np.float32,
    cell: int,
    columns: int,
    memory: ForwardMemory,
    out: np.ndarray,
) -> None:
    """Go back through one output of the policy head or the ownership head, at one cell.

    These heads need no tile. Only the policy outputs of legal actions have a gradient, and the
    ownership head has few outputs.

    Args:
        weights: [C] The weights of that output.
        out: [C + 1] The gradient of those weights and of the bias is added to it.
    """
    channels = weights.size
    trunk_image = len(memory.images) - 2
    row = np.uint32(cell) // np.uint32(columns)
    first = (cell - row * columns + 1) * channels
    levels = memory.images[trunk_image, row + 1, first : first + channels]
    _add_scaled(levels, gradient * memory.step_sizes[trunk_image], out)
    out[channels] += gradient
    _add_scaled(weights, gradient, memory.trunk[cell * channels :])


# Back through the network.


@helper
def _back_through_heads(
    weights: BackwardWeights,
    memory: ForwardMemory,
    tape: Tape,
    gradients: CellOutputs,
    position: int,
    work: BackwardMemory,
    out: WeightGradients,
) -> None:
    """Go back through the three heads, and leave the trunk's gradient in `memory.trunk`."""
    columns = tape.planes.shape[2]
    cells = tape.planes.shape[1] * columns
    channels = gradients.summary.shape[2]
    policy_planes = np.uint32(tape.policy_planes)
    trunk_image = len(memory.images) - 2

    # The value head comes first, because it overwrites `memory.trunk`. The others add to it.
    value_image = memory.images[trunk_image + 1]
    levels = work.vectors[_POOLED_LEVELS]
    _pool_image(value_image, channels, levels)
    mean_gradient = gradients.summary[position, 0]
    max_gradient = work.vectors[_POOLED_GRADIENT]
    copy(gradients.summary[position, 1], max_gradient)  # The next call changes this copy.
    clear(memory.inner)
    _back_through_pooling(value_image, levels[channels:], mean_gradient, max_gradient, memory.inner)
    _back_through_convolution(
        weights.value_cells,
        out.value_cells,
        0,
        memory,
        trunk_image,
        memory.inner,
        memory.trunk,
        False,
        work,
    )

    # A user's loss may have read the trunk directly.
    _add_scaled(flattened(gradients.trunk[position]), np.float32(1), memory.trunk)

    for owner in range(gradients.owners.shape[1]):
        for cell, gradient in enumerate(gradients.owners[position, owner]):
            _back_through_output(
                weights.owners[owner], gradient, cell, columns, memory, out.owners[owner]
            )

    for place, action in enumerate(tape.legal[position]):
        if action < 0:
            continue
        for entry in tape.policy_index[action]:
            cell = entry // policy_planes
            if cell < cells:
                plane = entry - cell * policy_planes
                gradient = gradients.logits[position, place]
                _back_through_output(
                    weights.policy[plane], gradient, cell, columns, memory, out.policy[plane]
                )


@helper
def _back_through_stem(
    memory: ForwardMemory,
    planes: np.ndarray,
    scalars: np.ndarray,
    work: BackwardMemory,
    out: WeightGradients,
) -> None:
    """Add the gradients of the two input layers to `out`. The inputs themselves need none."""
    step_size = _take_gradient(out.stem, 0, memory.trunk, memory.images[0], work)
    bias_gradient = work.vectors[_BIAS_GRADIENT, : out.scalars.shape[1]]
    _add_dense_gradient(scalars, bias_gradient, out.scalars)
    inputs = flattened(memory.planes)
    for sign in (1, -1):  # As in the forward pass, negative inputs need a pass of their own.
        has_other_sign = load_planes(planes, sign, memory.planes)
        _add_weight_gradient(out.stem, 0, inputs, np.float32(sign) * step_size, memory, work)
        if not has_other_sign:
            return


@kernel
def backward(
    network: PackedNetwork,
    weights: BackwardWeights,
    thread_memory: ForwardMemory,
    tape: Tape,
    gradients: CellOutputs,
    positions: np.ndarray,
    work: BackwardMemory,
    out: WeightGradients,
) -> None:
    """Add the weights' gradients for some of the tape's positions to `out`.

    `gradients` holds the gradient of the loss for everything that `record` returned.
    """
    cells = tape.planes.shape[1] * tape.planes.shape[2]
    for position in positions:
        memory = _memory_for(thread_memory, tape, position)
        trunk = memory.trunk
        inner = memory.inner
        _back_through_heads(weights, memory, tape, gradients, position, work, out)
        for block in range(network.has_summary.size - 1, -1, -1):
            # Each layer of the tower read the image that has the same number as the layer.
            first = 2 * block
            second = 2 * block + 1
            _back_through_convolution(
                weights.tower, out.tower, second, memory, second, trunk, inner, False, work
            )
            # This adds to the trunk's gradient, which has come through the residual connection.
            _back_through_convolution(
                weights.tower, out.tower, first, memory, first, inner, trunk, True, work
            )
            if network.has_summary[block]:
                _back_through_summary(
                    network.summaries[block], memory, first, cells, work, out.summaries[block]
                )
        _back_through_stem(memory, tape.planes[position], tape.scalars[position], work, out)
