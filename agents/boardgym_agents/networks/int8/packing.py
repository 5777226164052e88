"""Packing a network's weights for the 8-bit kernel."""

import threading
from collections.abc import Mapping
from typing import Any

import numpy as np

from boardgym_agents.networks.encoding import Encoding
from boardgym_agents.networks.int8.forward import Layers, Model, Workspace, forward
from boardgym_agents.networks.int8.tile import GROUP, PIXELS, WIDTH
from boardgym_agents.search.evaluator import score_scale

_LINE = 64  # Bytes of a cache line. A vector that straddles two is slower to load.


def _round_up(size: int, unit: int) -> int:
    return -(-size // unit) * unit


def _aligned(shape: tuple[int, ...], dtype: Any, content: np.ndarray | None = None) -> np.ndarray:
    """Zeros that start on a cache line, with `content` in the first corner."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    memory = np.zeros(size + _LINE, np.uint8)
    start = -memory.ctypes.data % _LINE
    array = memory[start : start + size].view(dtype).reshape(shape)
    if content is not None:
        array[tuple(map(slice, content.shape))] = content
    return array


class Int8Network:
    """A `Forward` for the weights of a `Network` without batch norm. Threads may share it."""

    def __init__(self, encoding: Encoding, weights: Mapping[str, np.ndarray], blocks: int) -> None:
        self._encoding, self._weights = encoding, weights
        self._width = width = len(weights["stem.bias"])
        self._channels = channels = _round_up(width, WIDTH)
        self._depth = _round_up(encoding.planes, GROUP)
        tower = [
            f"blocks.{block}.{half}" for block in range(blocks) for half in ("first", "second")
        ]
        summaries = [f"blocks.{block}.summary" for block in range(blocks)]
        players, has_owners = encoding.game.num_players, "owners.bias" in weights
        self._model = Model(
            self._layers(["stem"], 3, self._depth),
            self._layers(tower, 3, channels),
            self._layers(["policy"], 1, channels),
            self._layers(["value_cells"], 1, channels),
            self._layers(["owners"] if has_owners else [], 1, channels),
            1 / score_scale(encoding.game),
            self._dense("tally", players, 2 * players),
            self._dense("scalars", encoding.scalars, channels),
            np.stack([self._dense(name, 2 * channels, channels, True) for name in summaries]),
            np.array([f"{name}.bias" in weights for name in summaries]),
            self._dense("value_hidden", 2 * channels + players, 2 * width, True),
            self._dense("value", 2 * width, len(weights["value.bias"])),
        )
        self._local = threading.local()

    def _layers(self, names: list[str], size: int, depth: int) -> Layers:
        """Weights are rounded to bytes on a scale per output channel."""
        widest = max((len(self._weights[f"{name}.bias"]) for name in names), default=0)
        count, outputs = len(names), _round_up(widest, WIDTH)
        kernels = np.zeros((count, outputs, size * size, depth), np.float32)
        biases = _aligned((count, outputs), np.float32)
        for number, name in enumerate(names):
            kernel = self._weights[f"{name}.weight"].reshape(widest, size * size, -1)
            kernels[number, :widest, :, : kernel.shape[2]] = kernel
            biases[number, :widest] = self._weights[f"{name}.bias"]
        scales = np.maximum(np.abs(kernels).max((2, 3)), np.float32(1e-20)) / np.float32(127)
        levels = np.rint(kernels / scales[:, :, None, None])
        tiles = levels.reshape(
            count, outputs // WIDTH, WIDTH, size * size * depth // GROUP, GROUP
        ).swapaxes(2, 3)
        tiles = tiles.reshape(count, outputs // WIDTH, WIDTH * size * size * depth)
        rows, columns = self._encoding.rows, self._encoding.columns
        # The cells that pad the last tile repeat the last real one.
        cells = np.minimum(np.arange(_round_up(rows * columns, PIXELS)), rows * columns - 1)
        row, column = (index + (size == 1) for index in np.divmod(cells, columns))
        return Layers(
            _aligned(tiles.shape, np.int8, tiles),
            scales,
            biases,
            (row * (columns + 2) + column) * depth,
            (columns + 2) * depth,
            size,
            size * depth // GROUP,
        )

    def _dense(self, name: str, inputs: int, outputs: int, after_pool: bool = False) -> np.ndarray:
        """All zeros if the network has no such layer."""
        matrix = _aligned((inputs + 1, outputs), np.float32)
        if f"{name}.bias" in self._weights:
            weight, bias = self._weights[f"{name}.weight"], self._weights[f"{name}.bias"]
            rows = np.arange(weight.shape[1])
            if after_pool:  # The means and the maxima are each followed by padding.
                rows += np.minimum(rows // self._width, 2) * (self._channels - self._width)
            matrix[rows, : len(bias)], matrix[-1, : len(bias)] = weight.T, bias
        return matrix

    def _workspace(self) -> Workspace:
        model, channels = self._model, self._channels
        rows, columns = self._encoding.rows + 2, self._encoding.columns + 2
        cells, policy = model.stem.starts.size, model.policy.scales.shape[1]
        widest = _round_up(max(len(model.value_hidden), policy, model.value.shape[1]), WIDTH)
        return Workspace(
            _aligned((rows, columns, self._depth), np.uint8),
            _aligned((rows, columns * channels), np.uint8),
            _aligned((cells * channels,), np.float32),
            _aligned((cells * channels,), np.float32),
            _aligned((cells * policy,), np.float32),
            _aligned((5, widest), np.float32),
        )

    def __call__(self, planes: np.ndarray, scalars: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        encoding = self._encoding
        if not hasattr(self._local, "workspace"):
            self._local.workspace = self._workspace()
        policies = np.empty((len(planes), encoding.policy_size), np.float32)
        values = np.empty((len(planes), 2 * encoding.game.num_players), np.float32)
        arrays = planes, scalars, policies, values
        forward(self._model, self._local.workspace, *arrays, encoding.policy_planes)
        return policies, values
