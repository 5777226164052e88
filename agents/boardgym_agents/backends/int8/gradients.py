"""A training pass in the 8-bit kernel: its memory, its threads, and its gradients by name.

`backward.py` has the kernels, and explains the arrays that are allocated here. The package's
docstring defines image, group, tile, dither and tape.

Shapes: B positions with at most L legal actions each.
"""

import weakref
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from boardgym.util.threads import in_threads
from boardgym_agents.backends.int8.backward import (
    NUM_BACKWARD_VECTORS,
    ZERO,
    BackwardMemory,
    BackwardWeights,
    CellOutputs,
    ConvolutionGradients,
    FlippedConvolutions,
    Tape,
    WeightGradients,
    backward,
    record,
)
from boardgym_agents.backends.int8.forward import Convolutions, ForwardMemory
from boardgym_agents.backends.int8.packing import Int8Network, in_whole_tiles, pack, tower_names
from boardgym_agents.backends.int8.processor import GROUP, WIDTH, aligned
from boardgym_agents.backends.int8.winograd import NO_PATCHES
from boardgym_agents.networks.encoding import Encoding

# The dither takes this many different values. A float32 near ZERO could not hold finer ones.
_DITHER_STEPS = 2**15
# Each row of a gradient starts to read the dither's table at one of this many places.
_DITHER_STARTS = 2048


class _ThreadMemory(NamedTuple):
    """All that one thread writes to, apart from its positions' part of the tape."""

    forward: ForwardMemory
    backward: BackwardMemory
    sums: WeightGradients


class TrainingPass:
    """The memory for one forward pass and its backward pass. The next pass overwrites it."""

    def __init__(self, encoding: Encoding, sizes: Mapping[str, Any]) -> None:
        self._encoding = encoding
        self._sizes = sizes
        self._blocks = sizes["blocks"]
        self._thread_memories: list[_ThreadMemory] = []
        self._images = np.zeros(0, np.uint8)  # It grows to fit the largest batch so far.
        self._rng = np.random.default_rng(0)
        self._holder: Callable[[], object] = lambda: None

    @property
    def is_free(self) -> bool:
        """Whether a new forward pass may overwrite the last one."""
        return self._holder() is None

    def keep_for(self, holder: object) -> None:
        """Mark the forward pass as needed until the object `holder` is garbage collected."""
        self._holder = weakref.ref(holder)

    def forward(
        self,
        weights: Mapping[str, np.ndarray],
        planes: np.ndarray,
        scalars: np.ndarray,
        legal: np.ndarray,
        features: bool,
        threads: int,
    ) -> CellOutputs:
        """Run a batch forward, and keep its tape for `gradients`.

        Args:
            weights: The network's float32 weights, by name.
            planes, scalars: The inputs, from `Encoding.encode`.
            legal: int32 [B, L] The legal actions, padded with -1.
            features: Whether to return the trunk too.
            threads: How many threads share the positions.
        """
        encoding = self._encoding
        size = len(planes)
        network = Int8Network(encoding, self._sizes, weights)
        self._network = network
        self._positions_by_thread = _shares_of(size, threads)
        for number in range(len(self._thread_memories), threads):
            self._thread_memories.append(_new_thread_memory(network, seed=number))
        self._tape = self._new_tape(planes, scalars, legal)

        channels = network.padded_channels
        cells = encoding.rows * encoding.columns
        trunk_rows = encoding.rows if features else 0
        outputs = CellOutputs(
            logits=np.zeros(legal.shape, np.float32),
            summary=np.zeros((size, 2, channels), np.float32),
            owners=np.zeros((size, network.num_owners, cells), np.float32),
            trunk=np.zeros((size, trunk_rows, encoding.columns, channels), np.float32),
        )
        calls = [
            (network.packed, memory.forward, self._tape, outputs, positions)
            for memory, positions in zip(self._thread_memories, self._positions_by_thread)
        ]
        in_threads(record, calls)
        return outputs

    def _new_tape(self, planes: np.ndarray, scalars: np.ndarray, legal: np.ndarray) -> Tape:
        size = len(planes)
        num_images = 2 * self._blocks + 2  # The stem and `value_cells` have one each.
        if len(self._images) < size:
            image_shape = self._thread_memories[0].backward.gradient_image.shape
            self._images = aligned((size, num_images, *image_shape), np.uint8)
        return Tape(
            planes=planes,
            scalars=scalars,
            legal=legal,
            policy_index=self._encoding.policy_index,
            policy_planes=self._encoding.policy_planes,
            images=self._images,
            step_sizes=np.zeros((size, num_images), np.float32),
        )

    def gradients(self, output_gradients: CellOutputs) -> dict[str, np.ndarray]:
        """Return the gradient of each weight that `forward` used, given its outputs' gradients."""
        network = self._network
        memories = self._thread_memories[: len(self._positions_by_thread)]
        weights = BackwardWeights(
            tower=_flipped(network, tower_names(self._blocks), taps=9),
            value_cells=_flipped(network, ["value_cells"], taps=1),
            policy=_head_weights(network, "policy"),
            owners=_head_weights(network, "owners"),
        )
        calls = []
        for memory, positions in zip(memories, self._positions_by_thread):
            self._renew_dither(memory.backward.dither)
            for array in _arrays_of(memory.sums):
                array.fill(0)
            inputs = (network.packed, weights, memory.forward, self._tape, output_gradients)
            calls.append((*inputs, positions, memory.backward, memory.sums))
        in_threads(backward, calls)

        totals = memories[0].sums
        for memory in memories[1:]:
            for total, part in zip(_arrays_of(totals), _arrays_of(memory.sums)):
                total += part
        return self._by_name(totals)

    def _renew_dither(self, dither: np.ndarray) -> None:
        """Fill a table of dither with new random numbers. Every backward pass needs new ones.

        By chance, any one table rounds small gradients up a little too often, or too seldom. If a
        whole run used one table, that error would push the weights in the same direction at every
        step, until the network stopped working.
        """
        draws = self._rng.integers(_DITHER_STEPS, size=dither.size)
        dither[:] = ZERO + (draws + 0.5) / _DITHER_STEPS

    def _by_name(self, sums: WeightGradients) -> dict[str, np.ndarray]:
        """Copy the gradients out of the kernel's padded arrays, in PyTorch's names and shapes."""
        network = self._network
        channels = network.channels
        padded = network.padded_channels
        layers = {}  # Each is the gradient of the weight, and the gradient of the bias.

        # Each row has the sums, the layers' names, their taps, and their padded and real inputs.
        convolutions = [
            (sums.stem, ["stem"], 9, network.padded_planes, self._encoding.planes),
            (sums.tower, tower_names(self._blocks), 9, padded, channels),
            (sums.value_cells, ["value_cells"], 1, padded, channels),
        ]
        for part, names, taps, depth, inputs in convolutions:
            weights = part.weights[:, : taps * depth * padded].reshape(len(names), taps, depth, -1)
            for name, weight, bias in zip(names, weights, part.biases):
                unpadded = weight[:, :inputs, :channels].reshape(-1, channels)
                layers[name] = (unpadded.T, bias[:channels])

        layers["scalars"] = (sums.scalars[:-1, :channels].T, sums.scalars[-1, :channels])
        rows = network.pooled_rows(2 * channels)
        for block, matrix in enumerate(sums.summaries):
            layers[f"blocks.{block}.summary"] = (matrix[rows, :channels].T, matrix[-1, :channels])
        layers["policy"] = (sums.policy[:, :channels], sums.policy[:, -1])
        layers["owners"] = (sums.owners[:, :channels], sums.owners[:, -1])

        gradients = {}
        for name, (weight, bias) in layers.items():
            if network.has_layer(name):
                gradients[f"{name}.weight"] = weight.copy()
                gradients[f"{name}.bias"] = bias.copy()
        return gradients


@lru_cache
def _shares_of(size: int, threads: int) -> list[np.ndarray]:
    return np.array_split(np.arange(size), threads)


# The weights for the backward pass.


def _flipped(network: Int8Network, names: list[str], taps: int) -> FlippedConvolutions:
    """Pack the convolutions that carry a gradient back through the named layers."""
    weights, biases = network.padded_layers(names, taps, network.padded_channels)
    flipped = np.ascontiguousarray(weights[:, :, ::-1].swapaxes(1, 3))
    weight_sums = np.empty_like(biases)
    layers = pack(network.encoding, flipped, np.zeros_like(biases), weight_sums)
    return FlippedConvolutions(layers, weight_sums)


def _head_weights(network: Int8Network, name: str) -> np.ndarray:
    """Return a head's float32 weights [outputs, channels], padded. A missing head has no rows."""
    names = [name] if network.has_layer(name) else []
    weights, _ = network.padded_layers(names, 1, network.padded_channels)
    return weights.reshape(-1, network.padded_channels)


# The memory of a thread.


def _new_thread_memory(network: Int8Network, seed: int) -> _ThreadMemory:
    packed = network.packed
    encoding = network.encoding
    channels = network.padded_channels
    work = _new_backward_memory(network, seed)
    sums = WeightGradients(
        stem=_new_convolution_gradients(network, packed.stem, network.padded_planes, work),
        tower=_new_convolution_gradients(network, packed.tower, channels, work),
        value_cells=_new_convolution_gradients(network, packed.value_cells, channels, work),
        scalars=np.zeros_like(packed.scalars),
        summaries=np.zeros_like(packed.summaries),
        policy=np.zeros((encoding.policy_planes, channels + 1), np.float32),
        owners=np.zeros((encoding.game.num_players + 1, channels + 1), np.float32),
    )
    return _ThreadMemory(network.new_memory(), work, sums)


def _new_backward_memory(network: Int8Network, seed: int) -> BackwardMemory:
    rows = network.encoding.rows
    columns = network.encoding.columns
    channels = network.padded_channels
    image_columns = columns + 2
    # Count the image's cells from the first cell of the board to the last, border included.
    spanned_cells = rows * image_columns - 2
    cell_groups = -(-spanned_cells // GROUP)
    most_inputs = max(channels, network.padded_planes)

    gradient_image = aligned((rows + 2, image_columns * channels), np.uint8)
    gradient_image[:] = ZERO
    input_words = aligned(((rows + 2) * image_columns * most_inputs,), np.uint32)
    return BackwardMemory(
        gradient_image=gradient_image,
        packed_gradient=aligned((channels // WIDTH, cell_groups, WIDTH), np.uint32),
        input_words=input_words,
        input_word_bytes=input_words.view(np.uint8),
        dither=np.zeros(_DITHER_STARTS + columns * channels, np.float32),
        rng=np.random.default_rng(seed).integers(2**63, size=1),
        by_column=aligned((2, columns * channels), np.float32),
        vectors=aligned((NUM_BACKWARD_VECTORS, 2 * channels), np.float32),
        zeros=np.zeros(channels, np.float32),
    )


def _new_convolution_gradients(
    network: Int8Network, layers: Convolutions, depth: int, work: BackwardMemory
) -> ConvolutionGradients:
    """Allocate the gradients of `layers`, which have `depth` input channels.

    This also sets up the `product` by which a tile computes a weight's gradient. For each pair of
    a tap and an input channel, the tile walks across `work.input_words`, four cells at a time.
    """
    channels = network.padded_channels
    image_columns = network.encoding.columns + 2
    tiles, cell_groups, _ = work.packed_gradient.shape

    # Find the cell of the image that each tap reads for the board's first cell.
    offsets = range(3) if layers.rows == 3 else [1]
    tap_cells = np.array([row * image_columns + column for row in offsets for column in offsets])
    first_words = (tap_cells[:, None] * depth + np.arange(depth)).ravel()
    starts = in_whole_tiles(GROUP * first_words)  # A word has GROUP bytes.
    product = Convolutions(
        weights=work.packed_gradient.view(np.int8).reshape(1, tiles, -1),
        scales=np.ones((1, channels), np.float32),
        biases=np.zeros((1, channels), np.float32),
        starts=starts,
        row_bytes=0,
        rows=1,
        groups=cell_groups,
        group_bytes=GROUP * GROUP * depth,  # GROUP cells, each of `depth` words.
        patches=NO_PATCHES,
    )
    return ConvolutionGradients(
        weights=aligned((len(layers.biases), starts.size * channels), np.float32),
        biases=np.zeros_like(layers.biases),
        product=product,
    )


def _arrays_of(sums: WeightGradients) -> list[np.ndarray]:
    """Return every array in which gradients are summed."""
    arrays = [sums.scalars, sums.summaries, sums.policy, sums.owners]
    for convolutions in (sums.stem, sums.tower, sums.value_cells):
        arrays += [convolutions.weights, convolutions.biases]
    return arrays
