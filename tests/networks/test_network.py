from contextlib import ExitStack

import numpy as np
import pytest
import torch

import boardgym
from boardgym_agents.backends.choice import playing_backend
from boardgym_agents.networks.architecture import Architecture, MismatchError
from boardgym_agents.networks.building import build
from boardgym_agents.networks.encoding import encoding_of
from boardgym_agents.networks.network import Convolution, ResidualNetwork
from boardgym_agents.search.evaluator import positions_of
from support import FAMILIES, position, random_game


def make_evaluator(game, architecture, weights, precision):
    return playing_backend(game, architecture, "cpu", precision).evaluator(weights)


def trained_a_little(name, channels, ownership):
    """Return a network whose every layer affects the outputs, and inputs for it."""
    torch.manual_seed(0)
    states = random_game(name, 0)[:-1]
    encoding = encoding_of(states[0].game)
    inputs = encoding.encode(np.stack([state.observation() for state in states]))
    network = ResidualNetwork(
        encoding, blocks=3, channels=channels, pooling=True, ownership=ownership
    )
    wanted = {}  # The spread and mean of each convolution's channels.
    for name, layer in network.named_modules():
        if isinstance(layer, Convolution):
            gain = 0.2 if name.endswith("second") else 1
            layer.weight.data = layer.weight / gain + 0.1 * torch.randn_like(layer.weight)
            wanted[layer] = gain + 0.1 * torch.randn(channels), 0.1 * torch.randn(channels)
        else:
            for parameter in layer.parameters(recurse=False):
                parameter.data += 0.1 * torch.randn_like(parameter)

    def normalise(layer, given, output):
        spread, mean = torch.std_mean(output, (0, 2, 3))
        gain = wanted[layer][0] / spread
        layer.weight.data *= gain[:, None]
        layer.bias.data = wanted[layer][1] - gain * mean
        return layer.forward(*given)

    with torch.no_grad(), ExitStack() as hooks:
        for layer in wanted:
            hooks.enter_context(layer.register_forward_hook(normalise))
        network(*map(torch.from_numpy, inputs))
    return network.eval(), inputs


def errors_of(forward, network, inputs):
    """Return the errors of `forward`'s logits and values, relative to the spread of PyTorch's."""
    size = len(inputs[0])
    encoding = network.encoding
    actions = np.random.default_rng(0).integers(encoding.game.num_actions, size=(size, 20))
    actions[:, 0] = encoding.game.num_actions - 1  # In Go, the pass.
    with torch.no_grad():
        policy, values, *_ = network(*map(torch.from_numpy, inputs))
    logits = policy.numpy()[np.arange(size)[:, None, None], encoding.policy_index[actions]].sum(2)
    found = forward(*inputs, np.int32(actions.ravel()), 20 * np.arange(size + 1))
    return [np.std(a - b) / b.std() for a, b in zip(found, (logits.ravel(), values.numpy()))]


def relative_errors(name, precision, channels):
    network, inputs = trained_a_little(name, channels, ownership=name != "ConnectFour")
    sizes = {"blocks": 3, "channels": channels, "pooling": True, "ownership": name != "ConnectFour"}
    game = network.encoding.game
    weights = network.weights()
    evaluator = make_evaluator(game, Architecture("conv", sizes), weights, precision)
    return errors_of(evaluator.forward, network, inputs)


@pytest.mark.parametrize("name", FAMILIES)
@pytest.mark.parametrize(
    ("precision", "error"), [("float32", 1e-5), ("bfloat16", 0.04), ("int8", 0.04)]
)
def test_every_precision_matches_the_network(name, precision, error):
    assert max(relative_errors(name, precision, channels=40)) < error


@pytest.mark.parametrize("levels", [(-1, 1), (-1, 0), (-128, -3, 0, 127)])
def test_the_8_bit_kernel_takes_negative_features(levels):
    network, (planes, scalars) = trained_a_little("ConnectFour", 16, False)
    rng = np.random.default_rng(0)
    planes[::2] = rng.choice(levels, planes[::2].shape)
    scalars[::2] = rng.choice(levels, scalars[::2].shape)
    architecture = Architecture("conv", {"blocks": 3, "channels": 16, "pooling": True})
    kernel = make_evaluator(network.encoding.game, architecture, network.weights(), "int8").forward
    legal = np.tile(np.arange(7, dtype=np.int32), len(planes)), 7 * np.arange(len(planes) + 1)
    found = kernel(planes, scalars, *legal)[0].reshape(-1, 7)
    with torch.no_grad():
        policy = network(torch.from_numpy(planes), torch.from_numpy(scalars))[0].numpy()
    exact = policy[:, network.encoding.policy_index].sum(2)
    for rows in (slice(0, None, 2), slice(1, None, 2)):
        assert np.std(found[rows] - exact[rows]) < 0.04 * exact[rows].std()


@pytest.mark.parametrize("change", [{"blocks": 2}, {"channels": 8}, {"pooling": False}])
def test_the_8_bit_kernel_is_never_given_the_weights_of_another_network(change):
    network, _ = trained_a_little("ConnectFour", 16, False)
    other = Architecture("conv", {"blocks": 3, "channels": 16, "pooling": True} | change)
    with pytest.raises(MismatchError):
        make_evaluator(network.encoding.game, other, network.weights(), "int8")


def test_the_blokus_policy_head_is_small_and_tells_all_actions_apart():
    encoding = encoding_of(boardgym.load_game("Blokus-20x20"))
    assert ResidualNetwork(encoding, 1, 32, True).policy.weight.numel() == 92 * 32
    assert len(np.unique(encoding.policy_index, axis=0)) == 30_433


def test_whoever_is_expected_to_own_more_cells_is_favoured_before_any_training():
    state = position("Blokus-20x20")
    encoding = encoding_of(state.game)
    network = ResidualNetwork(encoding, blocks=1, channels=8, pooling=False, ownership=True)
    network.owners.bias.data[2] = 0.1
    outputs = network(*map(torch.from_numpy, encoding.encode(state.observation()[None])))
    assert (outputs.values[0] > 0).tolist() == [False, False, True, False] * 2


@pytest.mark.parametrize("precision", ["float32", "int8"])
def test_komi_counts_in_the_tally_before_any_training(precision):
    chances = []
    for komi in (-15, 0, 30):
        state = position(f"Go-9x9:komi={komi}")
        architecture = Architecture.of("conv", None, blocks=1, channels=8, ownership=True)
        weights = build(state.game, architecture).weights()
        evaluator = make_evaluator(state.game, architecture, weights, precision)
        chances.append(evaluator(positions_of([state]))[1][0, 0])
    assert chances == pytest.approx(1 / (1 + np.exp(3 * np.array([-15, 0, 30]) / 17.7)), abs=0.01)
