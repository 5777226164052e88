"""Backpropagation through `run_cells`, in 8-bit integers.

A layer's gradient is rounded to bytes, on a scale set by that position's largest entry. Rounding is
stochastic, so small entries keep their mean. The forward pass's images serve as activations, and
both of a layer's gradients are convolutions, so one tile does all three passes.

Shapes: B positions with at most L legal actions; C channels, padded to whole tiles; n players.
"""

from typing import NamedTuple

import numpy as np

from boardgym.games.calls import clear, copy
from boardgym.jit import helper, inlined, kernel, random_below
from boardgym.jit.intrinsics import flattened
from boardgym_agents.backends.int8.forward import (
    LINEAR,
    Layers,
    Model,
    Workspace,
    convolve,
    load_planes,
    run_cells,
)
from boardgym_agents.backends.int8.tile import GROUP, TOP_LEVEL, WIDTH

ZERO = (TOP_LEVEL + 1) // 2  # The byte that stands for a gradient of 0.


class Tape(NamedTuple):
    """What the forward pass of a batch is given, and what it keeps of each position."""

    planes: np.ndarray
    scalars: np.ndarray
    legal: np.ndarray  # [B, L], padded with -1
    policy_index: np.ndarray
    policy_planes: int
    images: np.ndarray
    steps: np.ndarray


class Heads(NamedTuple):
    """Outputs, or their gradients."""

    logits: np.ndarray  # [B, L]: the part that comes from cells
    summary: np.ndarray  # [B, 2, C]
    owners: np.ndarray  # [B, n + 1 or 0, cells]
    features: np.ndarray  # [B, rows or 0, columns, C]: the tower's output


class Reversed(NamedTuple):
    layers: Layers
    totals: np.ndarray  # [layers, C]: what each gives for an image of ones


class Transposed(NamedTuple):
    """The layers that carry gradients back."""

    tower: Reversed
    value_cells: Reversed
    policy: np.ndarray  # [planes, C]
    owners: np.ndarray  # [n + 1, C]


class Sums(NamedTuple):
    """The gradient of convolutions of one shape."""

    weights: np.ndarray  # [layers, (taps * inputs, padded to whole tiles) * C]
    biases: np.ndarray  # [layers, C]
    product: Layers  # Sums over cells. Its weights are the gradient, and its cells the inputs.


class Gradients(NamedTuple):
    stem: Sums
    tower: Sums
    value_cells: Sums
    scalars: np.ndarray  # These two as in `Model`,
    summaries: np.ndarray
    policy: np.ndarray  # and these [outputs, C + 1], with the bias last.
    owners: np.ndarray


class Scratch(NamedTuple):
    image: np.ndarray  # The gradient's, with a border of ZERO.
    words: np.ndarray  # [cells with the border * C]: four cells' inputs at a time,
    word_bytes: np.ndarray  # and the same memory as bytes.
    packed: np.ndarray  # The weights of every `product`, as words.
    dither: np.ndarray  # Uniform numbers, from ZERO to ZERO + 1.
    rng: np.ndarray
    columns: np.ndarray  # [2, (columns * C)]
    vectors: np.ndarray  # [4, 2C]
    zeros: np.ndarray


@inlined
def _for_position(workspace: Workspace, tape: Tape, index: int) -> Workspace:
    own = workspace
    return Workspace(
        own.planes,
        tape.images[index],
        tape.steps[index],
        own.trunk,
        own.inner,
        own.policy,
        own.vectors,
        own.strip,
    )


@kernel
def record(model: Model, workspace: Workspace, tape: Tape, out: Heads, rows: np.ndarray) -> None:
    """The forward pass of these rows of the batch."""
    cells, planes = tape.planes.shape[1] * tape.planes.shape[2], np.uint32(tape.policy_planes)
    padded, stride = model.policy.scales.shape[1], model.owners.scales.shape[1]
    for index in rows:
        run_cells(
            model, _for_position(workspace, tape, index), tape.planes[index], tape.scalars[index]
        )
        channels = out.summary.shape[2]
        for half in range(2):
            copy(
                workspace.vectors[4, half * channels : (half + 1) * channels],
                out.summary[index, half],
            )
        features = flattened(out.features[index])
        copy(workspace.trunk[: features.size], features)
        for owner in range(out.owners.shape[1]):
            for cell in range(cells):
                out.owners[index, owner, cell] = workspace.inner[cell * stride + owner]
        for place, action in enumerate(tape.legal[index]):
            for entry in tape.policy_index[action, : tape.policy_index.shape[1] * (action >= 0)]:
                cell = entry // planes
                if cell < cells:
                    out.logits[index, place] += workspace.policy[
                        cell * padded + entry - cell * planes
                    ]


@inlined
def _inside(image: np.ndarray, row: int, channels: int) -> np.ndarray:
    return image[row + 1, channels : image.shape[1] - channels]


@helper
def _mask(
    gradient: np.ndarray, output: np.ndarray, scratch: Scratch, total: np.ndarray
) -> np.float32:
    """Go back through the ReLU, and add up each channel. Returns the largest magnitude."""
    sums, tops, channels = scratch.columns[0], scratch.columns[1], total.size
    clear(scratch.columns)
    for row in range(len(output) - 2):
        active, entries = _inside(output, row, channels), gradient[row * sums.size :]
        for index in range(sums.size):
            value = entries[index] if active[index] else np.float32(0)
            entries[index] = value
            sums[index] += value
            tops[index] = abs(value) if abs(value) > tops[index] else tops[index]
    clear(total)
    for first in range(0, sums.size, channels):
        own_sums, own_tops = sums[first:], tops[first:]
        for channel in range(channels):
            total[channel] += own_sums[channel]
            tops[channel] = (
                own_tops[channel] if own_tops[channel] > tops[channel] else tops[channel]
            )
    top = np.float32(1e-30)
    for channel in range(channels):
        top = max(top, tops[channel])
    return top


@helper
def _round(gradient: np.ndarray, top: np.float32, channels: int, scratch: Scratch) -> np.float32:
    """Fill `image`, and `packed` with the same as signed bytes. Returns what a level is worth."""
    image, width = scratch.image, scratch.columns.shape[1]
    factor = np.float32(ZERO - 1.01) / top
    for row in range(len(image) - 2):
        source, target = gradient[row * width :], _inside(image, row, channels)
        dither = scratch.dither[random_below(scratch.rng, scratch.dither.size - width) :]
        for index in range(width):
            target[index] = np.int32(source[index] * factor + dither[index])
    flat, first = flattened(image), image.shape[1] + channels
    for group in range(scratch.packed.shape[1]):
        for tile in range(len(scratch.packed)):
            source = flat[first + group * GROUP * channels + tile * WIDTH :]
            _interleave(source, channels, ZERO, scratch.packed[tile, group])
    return np.float32(1) / factor


@helper
def _interleave(source: np.ndarray, stride: int, zero: int, out: np.ndarray) -> None:
    """Each word gets four bytes that lie `stride` apart, less `zero`."""
    second, third, fourth = source[stride:], source[2 * stride :], source[3 * stride :]
    for index in range(out.size):
        low = np.uint8(source[index] - zero) | np.uint32(np.uint8(second[index] - zero)) << 8
        high = np.uint8(third[index] - zero) | np.uint32(np.uint8(fourth[index] - zero)) << 8
        out[index] = np.uint32(low) | np.uint32(high) << 16


@kernel
def _add_products(
    sums: Sums,
    number: int,
    inputs: np.ndarray,
    step: np.float32,
    workspace: Workspace,
    scratch: Scratch,
) -> None:
    """The weights' gradient, from a flat image of their inputs and the packed gradient."""
    depth = sums.product.group_bytes // GROUP**2
    _interleave(inputs, depth, 0, scratch.words[: inputs.size - (GROUP - 1) * depth])
    clear(scratch.words[inputs.size - (GROUP - 1) * depth : inputs.size])
    out = sums.weights[number]
    convolve(sums.product, 0, scratch.word_bytes, step, scratch.zeros, out, True, LINEAR, workspace)


@kernel
def _take_gradient(
    sums: Sums, number: int, gradient: np.ndarray, output: np.ndarray, scratch: Scratch
) -> np.float32:
    """Mask and round a layer's gradient. That of its bias is also left in `vectors[0]`."""
    total = scratch.vectors[0, : sums.biases.shape[1]]
    top = _mask(gradient, output, scratch, total)
    _add(total, np.float32(1), sums.biases[number])
    return _round(gradient, top, total.size, scratch)


@kernel
def _back_through(
    back: Reversed,
    sums: Sums,
    number: int,
    workspace: Workspace,
    source: int,
    gradient: np.ndarray,
    out: np.ndarray,
    keep: bool,
    scratch: Scratch,
) -> None:
    """One layer, which made the image after `source` from that one."""
    step = _take_gradient(sums, number, gradient, workspace.images[source + 1], scratch)
    inputs = flattened(workspace.images[source])
    _add_products(sums, number, inputs, step * workspace.steps[source], workspace, scratch)
    extra = workspace.vectors[3]
    for channel, total in enumerate(back.totals[number]):
        extra[channel] = -ZERO * step * total
    convolve(back.layers, number, scratch.image, step, extra, out, keep, LINEAR, workspace)


@helper
def _add(source: np.ndarray, factor: np.float32, out: np.ndarray) -> None:
    for index in range(source.size):
        out[index] += factor * np.float32(source[index])


@kernel
def _pool_image(image: np.ndarray, channels: int, out: np.ndarray) -> None:
    """Each channel's sum, then its maximum, in levels."""
    flat, sums, tops = flattened(image), out[:channels], out[channels:]
    clear(out)
    for first in range(0, flat.size, channels):
        cell = flat[first:]
        for channel in range(channels):
            level = np.float32(cell[channel])
            sums[channel] += level
            tops[channel] = level if level > tops[channel] else tops[channel]


@kernel
def _unpool(
    image: np.ndarray, tops: np.ndarray, by_mean: np.ndarray, by_top: np.ndarray, out: np.ndarray
) -> None:
    """The first cell at a channel's maximum takes that gradient, which uses `by_top` up."""
    channels, rows = tops.size, len(image) - 2
    width = image.shape[1] - 2 * channels
    share = np.float32(channels / (rows * width))
    for row in range(rows):
        for first in range(0, width, channels):
            cell, target = image[row + 1, channels + first :], out[row * width + first :]
            for channel in range(channels):
                taken = (
                    by_top[channel] if np.float32(cell[channel]) == tops[channel] else np.float32(0)
                )
                by_top[channel] -= taken
                target[channel] += by_mean[channel] * share + taken


@helper
def _add_outer(inputs: np.ndarray, gradient: np.ndarray, out: np.ndarray) -> None:
    """The gradient of a dense layer."""
    for row in range(len(out)):
        _add(gradient, np.float32(inputs[row] if row < len(out) - 1 else 1), out[row])


@helper
def _back_through_summary(
    matrix: np.ndarray,
    workspace: Workspace,
    source: int,
    cells: int,
    scratch: Scratch,
    out: np.ndarray,
) -> None:
    channels, image = matrix.shape[1], workspace.images[source]
    gradient, levels = scratch.vectors[0, :channels], scratch.vectors[1]
    pooled, back = scratch.vectors[2], scratch.vectors[3]
    _pool_image(image, channels, levels)
    for row in range(2 * channels):
        pooled[row] = levels[row] * workspace.steps[source] / (cells if row < channels else 1)
    clear(back)
    for channel in range(channels):
        for row in range(2 * channels):
            back[row] += matrix[row, channel] * gradient[channel]
    _add_outer(pooled, gradient, out)
    _unpool(image, levels[channels:], back[:channels], back[channels:], workspace.trunk)


@helper
def _back_through_cell(
    weights: np.ndarray,
    gradient: np.float32,
    cell: int,
    columns: int,
    workspace: Workspace,
    out: np.ndarray,
) -> None:
    """One output of a head, in floats: few of the policy's have a gradient, and owners are few."""
    channels, last = weights.size, len(workspace.images) - 2
    row = np.uint32(cell) // np.uint32(columns)
    first = (cell - row * columns + 1) * channels
    _add(
        workspace.images[last, row + 1, first : first + channels],
        gradient * workspace.steps[last],
        out,
    )
    out[channels] += gradient
    _add(weights, gradient, workspace.trunk[cell * channels :])


@helper
def _back_through_heads(
    back: Transposed,
    workspace: Workspace,
    tape: Tape,
    heads: Heads,
    index: int,
    scratch: Scratch,
    out: Gradients,
) -> None:
    columns, channels = tape.planes.shape[2], heads.summary.shape[2]
    cells, planes = tape.planes.shape[1] * columns, np.uint32(tape.policy_planes)
    last, levels, by_top = len(workspace.images) - 2, scratch.vectors[1], scratch.vectors[2]
    _pool_image(workspace.images[last + 1], channels, levels)
    copy(heads.summary[index, 1], by_top)
    clear(workspace.inner)
    _unpool(
        workspace.images[last + 1],
        levels[channels:],
        heads.summary[index, 0],
        by_top,
        workspace.inner,
    )
    _back_through(
        back.value_cells,
        out.value_cells,
        0,
        workspace,
        last,
        workspace.inner,
        workspace.trunk,
        False,
        scratch,
    )
    _add(flattened(heads.features[index]), np.float32(1), workspace.trunk)
    for owner in range(heads.owners.shape[1]):
        for cell, gradient in enumerate(heads.owners[index, owner]):
            _back_through_cell(
                back.owners[owner], gradient, cell, columns, workspace, out.owners[owner]
            )
    for place, action in enumerate(tape.legal[index]):
        for entry in tape.policy_index[action, : tape.policy_index.shape[1] * (action >= 0)]:
            cell = entry // planes
            if cell < cells:
                plane, gradient = entry - cell * planes, heads.logits[index, place]
                _back_through_cell(
                    back.policy[plane], gradient, cell, columns, workspace, out.policy[plane]
                )


@helper
def _back_through_stem(
    workspace: Workspace, planes: np.ndarray, scalars: np.ndarray, scratch: Scratch, out: Gradients
) -> None:
    step = _take_gradient(out.stem, 0, workspace.trunk, workspace.images[0], scratch)
    _add_outer(scalars, scratch.vectors[0, : out.scalars.shape[1]], out.scalars)
    inputs = flattened(workspace.planes)
    for sign in (1, -1):
        has_others = load_planes(planes, sign, workspace.planes)
        _add_products(out.stem, 0, inputs, np.float32(sign) * step, workspace, scratch)
        if not has_others:
            return


@kernel
def backward(
    model: Model,
    back: Transposed,
    shared: Workspace,
    tape: Tape,
    heads: Heads,
    rows: np.ndarray,
    scratch: Scratch,
    out: Gradients,
) -> None:
    """Add the gradients of these rows of the batch to `out`."""
    cells = tape.planes.shape[1] * tape.planes.shape[2]
    for index in rows:
        own = _for_position(shared, tape, index)
        _back_through_heads(back, own, tape, heads, index, scratch, out)
        for block in range(model.has_summary.size - 1, -1, -1):
            first, second = 2 * block, 2 * block + 1
            _back_through(
                back.tower, out.tower, second, own, second, own.trunk, own.inner, False, scratch
            )
            _back_through(
                back.tower, out.tower, first, own, first, own.inner, own.trunk, True, scratch
            )
            if model.has_summary[block]:
                _back_through_summary(
                    model.summaries[block], own, first, cells, scratch, out.summaries[block]
                )
        _back_through_stem(own, tape.planes[index], tape.scalars[index], scratch, out)
