import numpy as np
import pytest
import torch

from boardgym import load_game
from boardgym_agents import alphazero, ppo
from boardgym_agents.network import Network
from boardgym_agents.networks.revival import hidden_layers, revived
from boardgym_agents.storage.checkpoint import Checkpoint
from boardgym_agents.storage.run import RunFolder
from boardgym_agents.storage.tensors import save_tensors
from support import random_game

KILLED = [1, 5]
TRAINERS = {
    "alphazero": (alphazero.train, alphazero.AlphaZeroSettings, {"simulations": 2, "steps": 6000}),
    "ppo": (ppo.train, ppo.PPOSettings, {"num_envs": 8, "steps": 3000}),
}


def with_killed_units(weights, layers):
    weights = {name: weight.clone() for name, weight in weights.items()}
    for layer in layers:
        weights[f"{layer}.bias"][KILLED] = -1e4
    return weights


def test_reviving_changes_no_output_and_lets_every_layer_learn_again():
    network = Network.load("Go-9x9", "alphazero", precision="float32")
    states = random_game(load_game("Go-9x9"), 0)[:40]
    inputs = (
        np.stack([s.observation() for s in states]),
        np.stack([s.action_mask() for s in states]),
    )
    layers = hidden_layers(blocks=8)
    weights = with_killed_units(network.layers.weights(), layers)
    network.layers.load_weights(weights)
    before = network(*inputs)

    dead = {layer: weights[f"{layer}.bias"] == -1e4 for layer in layers}
    # These weights are positive, so every revived unit is active and would show in the outputs.
    fresh = {name: torch.full_like(weight, 0.1) for name, weight in weights.items()}
    network.layers.load_weights(revived(weights, dead, fresh))
    after = network(*inputs)
    torch.testing.assert_close(after.logits, before.logits)
    torch.testing.assert_close(after.values, before.values)
    assert network.layers.blocks[1].summary.weight[KILLED].eq(0.1).all()

    optimiser = network.optimiser(1e-5)
    for _ in range(3):  # The gradient reaches one more revived layer with each step.
        optimiser.zero_grad()
        network(*inputs).values[:, 0].sum().backward()
        optimiser.step()
    for layer in layers:
        assert network.layers.get_parameter(f"{layer}.bias").grad[KILLED].ne(0).all()


@pytest.mark.parametrize("algorithm", TRAINERS)
@pytest.mark.parametrize("revives", [True, False])
def test_a_run_logs_its_dead_units_and_revives_them(algorithm, revives, tmp_path):
    train, kind, options = TRAINERS[algorithm]
    options = options | {"workers": 1, "batch_size": 16, "match_games": 0, "checkpoints": 20}
    sizes = {"blocks": 1, "channels": 8}
    settings = kind(**options, **sizes)
    train("ConnectFour", tmp_path / "new", settings, callback=lambda row, _: not row["updates"])
    new = Checkpoint.load(tmp_path / "new/checkpoints/0000.safetensors")
    start = tmp_path / "start.safetensors"
    save_tensors(start, with_killed_units(new.tensors(), hidden_layers(1)), new.record)

    settings = kind(**options, start_from=start, revive_units=revives)
    last = Checkpoint.load(train("ConnectFour", tmp_path / "run", settings))
    rows = RunFolder(tmp_path / "run").metrics()
    first_share = next(row["dead_units"] for row in rows if "dead_units" in row)
    assert 6 / 32 <= first_share < 0.7  # A new network has some dead units of its own.
    lowest_bias = min(last.weights[f"{layer}.bias"].min() for layer in hidden_layers(1))
    assert (lowest_bias > -1) == revives
