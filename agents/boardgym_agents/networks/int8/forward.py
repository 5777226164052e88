"""`Network.forward` as a kernel.

Sums and the residual stream are float32. Before each layer its input is rounded to bytes, on a
scale set by that position's own largest value, so nothing needs calibrating.

Shapes: C channels, padded to whole tiles; P cells, padded likewise; L convolutions.
"""

import math
from typing import NamedTuple

import numpy as np

from boardgym.games.calls import MAX_PLAYERS, clear, copy
from boardgym.jit import helper, kernel, scratch
from boardgym_agents.networks.int8.tile import PIXELS, TOP_LEVEL, WIDTH, tile

RELU, LINEAR = np.float32(0), np.float32(-np.inf)
_SURE = np.float32(60)  # A gap between logits that exp can still take.


class Layers(NamedTuple):
    """Convolutions of one shape."""

    weights: np.ndarray  # [L, tiles, rows * groups * WIDTH * GROUP]
    scales: np.ndarray  # [L, outputs]
    biases: np.ndarray  # [L, outputs]
    starts: np.ndarray  # [P]: the first byte of the image that each cell reads
    row_bytes: int
    rows: int
    groups: int


class Model(NamedTuple):
    """A dense layer is a matrix [inputs + 1, outputs] whose last row is the bias."""

    stem: Layers
    tower: Layers
    policy: Layers
    value_cells: Layers
    owners: Layers  # One layer, or none.
    tally_scale: float
    tally: np.ndarray
    scalars: np.ndarray
    summaries: np.ndarray  # [blocks, 2C + 1, C]
    has_summary: np.ndarray  # [blocks]
    value_hidden: np.ndarray
    value: np.ndarray


class Workspace(NamedTuple):
    """Images have a border of zeros."""

    planes: np.ndarray  # [rows + 2, columns + 2, input planes padded to whole groups]
    image: np.ndarray  # [rows + 2, (columns + 2) * C]
    trunk: np.ndarray  # [P * C]
    inner: np.ndarray  # [P * C]
    policy: np.ndarray  # [P * policy planes padded to whole tiles]
    vectors: np.ndarray  # [5, the widest layer]


@helper
def _convolve(
    layers: Layers,
    number: int,
    image: np.ndarray,
    step: np.float32,
    extra: np.ndarray,
    out: np.ndarray,
    keep: bool,
    floor: np.float32,
    vectors: np.ndarray,
) -> np.float32:
    """One layer, with `extra` added to its bias and then cleared. Returns its largest output."""
    scales, biases, maxima = vectors[0], vectors[1], vectors[2, :WIDTH]
    outputs = layers.scales.shape[1]
    for channel in range(outputs):
        scales[channel] = layers.scales[number, channel] * step
        biases[channel] = layers.biases[number, channel] + extra[channel]
        extra[channel] = 0
    clear(maxima)
    for first in range(0, outputs, WIDTH):
        layer = (layers.weights[number, first // WIDTH], scales[first:], biases[first:])
        for cell in range(0, layers.starts.size, PIXELS):
            inputs = (image, layers.starts[cell:], layers.row_bytes, layers.rows, layers.groups)
            tile(inputs, layer, (out[cell * outputs + first :], outputs, keep, floor, maxima))
    top = np.float32(1e-6)
    for lane in range(WIDTH):
        top = max(top, maxima[lane])
    return top


@helper
def _quantise(values: np.ndarray, top: np.float32, channels: int, image: np.ndarray) -> np.float32:
    """Round values from 0 to `top` into the image. Returns what one level is worth."""
    width, factor = image.shape[1] - 2 * channels, np.float32(TOP_LEVEL) / top
    for row in range(image.shape[0] - 2):
        source, target = values[row * width :], image[row + 1, channels:]
        for index in range(width):
            target[index] = np.int32(source[index] * factor + np.float32(0.5))
    return top / np.float32(TOP_LEVEL)


@helper
def _pool(values: np.ndarray, cells: int, channels: int, out: np.ndarray) -> None:
    """Means, then maxima, of values that are not negative."""
    means, maxima, share = out[:channels], out[channels : 2 * channels], np.float32(1 / cells)
    clear(out)
    for cell in range(cells):
        row = values[cell * channels :]
        for channel in range(channels):
            means[channel] += row[channel] * share
            maxima[channel] = row[channel] if row[channel] > maxima[channel] else maxima[channel]


@helper
def _dense(matrix: np.ndarray, inputs: np.ndarray, out: np.ndarray) -> None:
    copy(matrix[len(matrix) - 1], out)
    for row in range(len(matrix) - 1):
        value, weights = np.float32(inputs[row]), matrix[row]
        if value:
            for column in range(weights.size):
                out[column] += value * weights[column]


@helper
def _tally(logits: np.ndarray, cells: int, stride: int, scale: float, out: np.ndarray) -> None:
    """How many cells each player is expected to own, less the average."""
    players, odds = out.size, scratch(MAX_PLAYERS, np.float32)
    clear(out)
    for cell in range(cells):
        row, total = logits[cell * stride :], np.float32(1)
        for player in range(players):
            odds[player] = math.exp(min(max(row[player] - row[players], -_SURE), _SURE))
            total += odds[player]
        for player in range(players):
            out[player] += odds[player] / total
    mean = 0.0
    for count in out:
        mean += count / players
    for player in range(players):
        out[player] = (out[player] - mean) * scale


@helper
def _load_planes(planes: np.ndarray, sign: int, image: np.ndarray) -> bool:
    """Copy the magnitudes of the features of one sign. Returns whether any has the other."""
    rows, columns, depth = planes.shape
    lowest = 0
    for row in range(rows):
        for column in range(columns):
            for plane in range(depth):
                value = sign * planes[row, column, plane]
                image[row + 1, column + 1, plane] = max(value, 0)
                lowest = min(lowest, value)
    return lowest < 0


@helper
def _stem(
    model: Model, workspace: Workspace, planes: np.ndarray, scalars: np.ndarray
) -> np.float32:
    """The processor multiplies unsigned bytes, so negative features take a pass of their own."""
    stem, image, trunk, vectors = model.stem, workspace.planes, workspace.trunk, workspace.vectors
    extra, one = vectors[3], np.float32(1)
    clear(extra)
    has_negatives = _load_planes(planes, 1, image)
    if has_negatives:
        _load_planes(planes, -1, image)
        for channel in range(stem.biases.shape[1]):
            extra[channel] = -stem.biases[0, channel]  # The second pass adds it.
        _convolve(stem, 0, image, -one, extra, trunk, False, LINEAR, vectors)
        _load_planes(planes, 1, image)
    _dense(model.scalars, scalars, extra)
    return _convolve(stem, 0, image, one, extra, trunk, has_negatives, RELU, vectors)


@kernel
def forward(
    model: Model,
    workspace: Workspace,
    planes: np.ndarray,
    scalars: np.ndarray,
    policies: np.ndarray,
    values: np.ndarray,
    policy_planes: int,
) -> None:
    _, rows, columns, _ = planes.shape
    cells, channels = rows * columns, model.stem.scales.shape[1]
    trunk, inner, image, vectors = (
        workspace.trunk,
        workspace.inner,
        workspace.image,
        workspace.vectors,
    )
    extra, pooled = vectors[3], vectors[4]
    for index in range(len(planes)):
        top = _stem(model, workspace, planes[index], scalars[index])
        step = _quantise(trunk, top, channels, image)
        for block in range(model.has_summary.size):
            if model.has_summary[block]:
                _pool(trunk, cells, channels, pooled)
                _dense(model.summaries[block], pooled, extra)
            top = _convolve(model.tower, 2 * block, image, step, extra, inner, False, RELU, vectors)
            step = _quantise(inner, top, channels, image)
            top = _convolve(
                model.tower, 2 * block + 1, image, step, extra, trunk, True, RELU, vectors
            )
            step = _quantise(trunk, top, channels, image)

        _convolve(model.policy, 0, image, step, extra, workspace.policy, False, LINEAR, vectors)
        policy, padded = policies[index], model.policy.scales.shape[1]
        for cell in range(cells):
            source = workspace.policy[cell * padded : cell * padded + policy_planes]
            copy(source, policy[cell * policy_planes :])

        _convolve(model.value_cells, 0, image, step, extra, inner, False, RELU, vectors)
        _pool(inner, cells, channels, pooled)
        count = values.shape[1]
        tally = pooled[2 * channels : 2 * channels + count // 2]
        if len(model.owners.scales):
            _convolve(model.owners, 0, image, step, extra, inner, False, LINEAR, vectors)
            _tally(inner, cells, model.owners.scales.shape[1], model.tally_scale, tally)
        _dense(model.tally, tally, values[index])
        _dense(model.value_hidden, pooled, extra)
        for unit in range(extra.size):
            extra[unit] = max(extra[unit], RELU)
        _dense(model.value, extra, pooled)
        for entry in range(count):
            values[index, entry] += pooled[entry]
        copy(pooled[count : model.value.shape[1]], policy[cells * policy_planes :])
        policy[policy.size - 1] = 0
