import numpy as np
import pytest
import torch

import boardgym
from boardgym_agents.networks import int8
from boardgym_agents.networks.architecture import Architecture
from boardgym_agents.networks.encoding import encoding_of
from boardgym_agents.networks.evaluator import make_evaluator
from boardgym_agents.networks.network import Network
from boardgym_agents.search.evaluator import positions_of
from support import FAMILIES, output_of, position, random_game


def trained_a_little(name, channels, ownership):
    """A network with batch norm whose every layer matters, and inputs for it."""
    torch.manual_seed(0)
    states = random_game(name, 0)[:-1]
    encoding = encoding_of(states[0].game)
    inputs = encoding.encode(np.stack([state.observation() for state in states]))
    network = Network(
        encoding, blocks=3, channels=channels, pooling=True, ownership=ownership, norm=True
    )
    for parameter in network.parameters():
        parameter.data += torch.randn_like(parameter) * 0.1
    for _ in range(20):
        network(*map(torch.from_numpy, inputs))
    return network.eval(), inputs


def relative_errors(name, precision, channels):
    network, inputs = trained_a_little(name, channels, ownership=name != "ConnectFour")
    game, cpu = network.encoding.game, torch.device("cpu")
    sizes = {"blocks": 3, "channels": channels, "pooling": True, "ownership": name != "ConnectFour"}
    architecture = Architecture("conv", sizes)
    evaluator = make_evaluator(game, architecture, network.playing_weights(), cpu, precision)
    with torch.no_grad():
        exact = network(*map(torch.from_numpy, inputs))
    return [
        float(np.std(a - b.numpy()) / b.std()) for a, b in zip(evaluator.forward(*inputs), exact)
    ]


@pytest.mark.parametrize("name", FAMILIES)
@pytest.mark.parametrize(
    ("precision", "error"), [("float32", 1e-5), ("bfloat16", 0.04), ("auto", 0.04)]
)
def test_every_precision_with_batch_norm_folded_matches_the_network(name, precision, error):
    assert max(relative_errors(name, precision, channels=40)) < error


@pytest.mark.skipif(not int8.IS_SUPPORTED, reason="needs AVX2")
def test_the_8_bit_kernel_also_matches_on_processors_without_vnni():
    script = (
        "from networks.test_network import *; assert not int8.tile.HAS_VNNI;"
        "print(max(relative_errors('TicTacToe', 'int8', 24)))"
    )
    older = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma"}
    assert float(output_of("-c", script, env=older)) < 0.05


@pytest.mark.skipif(not int8.IS_SUPPORTED, reason="needs AVX2")
@pytest.mark.parametrize("levels", [(-1, 1), (-1, 0), (-128, -3, 0, 127)])
def test_the_8_bit_kernel_takes_negative_features(levels):
    network, (planes, scalars) = trained_a_little("ConnectFour", 16, False)
    rng = np.random.default_rng(0)
    planes[::2], scalars[::2] = (rng.choice(levels, part[::2].shape) for part in (planes, scalars))
    weights = {name: weight.numpy() for name, weight in network.playing_weights().items()}
    found = int8.Int8Network(network.encoding, weights, 3)(planes, scalars)
    with torch.no_grad():
        exact = network(torch.from_numpy(planes), torch.from_numpy(scalars))
    for rows in (slice(0, None, 2), slice(1, None, 2)):
        assert np.std(found[0][rows] - exact[0][rows].numpy()) < 0.04 * exact[0][rows].std()


def test_the_blokus_policy_head_is_small_and_tells_all_actions_apart():
    encoding = encoding_of(boardgym.load_game("Blokus-20x20"))
    assert Network(encoding, 1, 32, True).policy.weight.numel() == 92 * 32
    assert len(np.unique(encoding.policy_index, axis=0)) == 30_433


def test_whoever_is_expected_to_own_more_cells_is_favoured_before_any_training():
    state = position("Blokus-20x20")
    encoding = encoding_of(state.game)
    network = Network(encoding, blocks=1, channels=8, pooling=False, ownership=True)
    network.owners.bias.data[2] = 0.1
    outputs = network(*map(torch.from_numpy, encoding.encode(state.observation()[None])))
    assert (outputs.values[0] > 0).tolist() == [False, False, True, False] * 2


@pytest.mark.parametrize("precision", ["float32", "auto"])
def test_komi_counts_in_the_tally_before_any_training(precision):
    chances = []
    for komi in (-15, 0, 30):
        state = position(f"Go-9x9:komi={komi}")
        architecture = Architecture.of("conv", None, blocks=1, channels=8, ownership=True)
        weights, cpu = architecture.build(state.game).weights(), torch.device("cpu")
        evaluator = make_evaluator(state.game, architecture, weights, cpu, precision)
        chances.append(evaluator(positions_of([state]))[1][0, 0])
    assert chances == pytest.approx(1 / (1 + np.exp(3 * np.array([-15, 0, 30]) / 17.7)), abs=0.01)
