"""GPUs, as far as they can be tested without one."""

import numpy as np
import pytest
import torch
from torch._subclasses.fake_tensor import FakeTensorMode, is_fake

import boardgym
from boardgym_agents.alphazero import AlphaZeroSettings
from boardgym_agents.alphazero.games import one_move
from boardgym_agents.alphazero.learner import Learner
from boardgym_agents.alphazero.replay import ReplayWindow
from boardgym_agents.backends import choice as placement
from boardgym_agents.backends import device_check, int8
from boardgym_agents.backends.pytorch import legal_outputs
from boardgym_agents.networks.architecture import Architecture
from boardgym_agents.networks.factory import choose_factory
from boardgym_agents.networks.network import policy_index
from boardgym_agents.search.evaluator import positions_of
from boardgym_agents.training.settings import resolve
from own_networks import Mlp
from support import TESTS, python

SMALL = Architecture.of("conv", None, blocks=6, channels=32, pooling=True, ownership=True)
LARGE = Architecture.of("conv", None, blocks=10, channels=128)
USERS = Architecture.of("conv", choose_factory(Mlp, None))


def test_on_a_stand_in_with_latency_that_refuses_a_second_thread():
    process = python("-m", "pytest", "-q", TESTS / "networks/on_a_stand_in.py")
    out, err = process.communicate(timeout=600)
    assert process.returncode == 0, out + err


@pytest.mark.parametrize(
    ("gpu", "architecture", "device", "precision", "learns", "plays"),
    [
        ("cuda:0", SMALL, "auto", "auto", "cuda:0", "int8"),
        ("cuda:0", SMALL, "auto", "float32", "cuda:0", "cpu"),
        ("cuda:0", SMALL, "cuda", "auto", "cuda:0", "cuda:0"),
        ("cuda:0", LARGE, "auto", "auto", "cuda:0", "cuda:0"),
        ("cuda:0", LARGE, "auto", "int8", "cuda:0", "int8"),
        ("cuda:0", LARGE, "cpu", "auto", "int8", "int8"),
        ("cuda:0", USERS, "auto", "auto", "cuda:0", "cuda:0"),
        ("mps", SMALL, "auto", "auto", "int8", "int8"),
        ("mps", SMALL, "mps", "auto", "mps", "mps"),
        ("mps", LARGE, "auto", "auto", "mps", "mps"),
        (None, LARGE, "auto", "auto", "int8", "int8"),
        (None, USERS, "auto", "auto", "cpu", "cpu"),
    ],
)
def test_where_networks_run(gpu, architecture, device, precision, learns, plays, monkeypatch):
    monkeypatch.setattr(placement, "accelerators", lambda: {gpu[:4]: gpu} if gpu else {})
    for check in ("arithmetic_fault", "gradient_fault"):
        monkeypatch.setattr(device_check, check, lambda *_: "")
    monkeypatch.setattr(int8, "IS_FAST", True)
    game = boardgym.load_game("Go-9x9")
    assert placement.place_to_learn(game, architecture, device, precision) == learns
    assert placement.place_to_play(game, architecture, device, precision) == plays


def test_the_portable_kernel_plays_for_agents_but_leaves_training_to_pytorch(monkeypatch):
    monkeypatch.setattr(int8, "IS_FAST", False)
    game = boardgym.load_game("Go-9x9")
    assert placement.place_to_play(game, SMALL, "cpu", "auto") == "int8"
    assert placement.place_to_play(game, SMALL, "cpu", "auto", in_batches=True) == "cpu"
    assert placement.place_to_learn(game, SMALL, "cpu", "auto") == "cpu"


def test_fake_tensors_show_that_no_pass_waits_for_the_device_or_leaves_it():
    """They hold no numbers, so whatever reads one fails. A CPU build can fake no CUDA indexing."""
    game = boardgym.load_game("Blokus-7x7")
    samples = ReplayWindow.holding(game, one_move(game)).sample(3, np.random.default_rng(0))
    settings, positions = resolve(AlphaZeroSettings(), game), positions_of([game.new_state()] * 9)
    try:
        learner = Learner(game, settings, SMALL, "cpu")
        network = learner.network
        inputs = *network.encoding.encode(positions.observations), *positions[1:3]
        with FakeTensorMode(allow_non_fake_inputs=True):
            for layer in network.modules():
                for name, weight in layer._parameters.items():
                    fake = torch.empty(weight.shape, device="meta", requires_grad=True)
                    layer._parameters[name] = fake
            learner._device, learner._dtype = torch.device("meta"), torch.float32
            learner.optimiser.parameters = list(network.parameters())
            names, numbers = learner.backpropagate(samples)
            logits, values = legal_outputs(network, "meta", False, *inputs)
        assert logits.shape == positions.actions.shape and values.shape == (9, 4)
        assert numbers.shape == (len(names) + 1,) and is_fake(numbers) and is_fake(logits)
        assert all(is_fake(weight.grad) for weight in network.parameters())
    finally:
        policy_index.cache_clear()
