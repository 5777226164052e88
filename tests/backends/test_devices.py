"""GPUs, as far as they can be tested without one."""

import pytest
import torch
from torch._subclasses.fake_tensor import FakeTensorMode, is_fake

import boardgym
from boardgym_agents.backends import checks, choice, int8
from boardgym_agents.backends.pytorch import TorchBackend, legal_outputs
from boardgym_agents.networks.architecture import Architecture
from boardgym_agents.networks.factory import choose_factory
from boardgym_agents.networks.network import policy_index
from boardgym_agents.search.evaluator import positions_of
from own_networks import Mlp
from support import TESTS, python

SMALL = Architecture.of("conv", None, blocks=6, channels=32, pooling=True, ownership=True)
LARGE = Architecture.of("conv", None, blocks=10, channels=128)
USERS = Architecture.of("conv", choose_factory(Mlp, None))


def test_on_a_stand_in_with_latency_that_refuses_a_second_thread():
    process = python("-m", "pytest", "-q", TESTS / "backends/on_a_stand_in.py")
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
    monkeypatch.setattr(choice, "accelerators", lambda: {gpu[:4]: gpu} if gpu else {})
    for check in ("arithmetic_fault", "gradient_fault", "int8_fault"):
        monkeypatch.setattr(checks, check, lambda *_: "")
    monkeypatch.setattr(int8, "IS_FAST", True)
    game = boardgym.load_game("Go-9x9")
    learning, playing = choice.training_backends(game, architecture, device, precision)
    assert (learning.name, playing.name) == (learns, plays)
    assert choice.playing_backend(game, architecture, device, precision).name == plays


def test_the_portable_kernel_plays_for_agents_but_leaves_training_to_pytorch(monkeypatch):
    monkeypatch.setattr(int8, "IS_FAST", False)
    game = boardgym.load_game("Go-9x9")
    assert choice.playing_backend(game, SMALL, "cpu", "auto").name == "int8"
    assert [b.name for b in choice.training_backends(game, SMALL, "cpu", "auto")] == ["cpu"] * 2


def test_fake_tensors_show_that_no_pass_waits_for_the_device_or_leaves_it():
    """Fake tensors hold no numbers, so any code that reads one back fails.

    The device is "meta", because a PyTorch without CUDA cannot fake indexing on "cuda".
    """
    game = boardgym.load_game("Blokus-7x7")
    positions = positions_of([game.new_state()] * 9)
    try:
        network = TorchBackend(game, SMALL).new_network(0)
        backend = TorchBackend(game, SMALL, "float32", "meta")
        inputs = *network.encoding.encode(positions.observations), *positions[1:3]
        with FakeTensorMode(allow_non_fake_inputs=True):
            for layer in network.modules():
                for name, weight in layer._parameters.items():
                    fake = torch.empty(weight.shape, device="meta", requires_grad=True)
                    layer._parameters[name] = fake
            (legal,) = backend.tensors(positions.actions.reshape(9, -1).astype(int))
            outputs = backend.predict(network, positions.observations, legal)
            sum(output.sum() for output in outputs[:3]).backward()
            logits, values = legal_outputs(network, "meta", False, *inputs)
        assert logits.shape == positions.actions.shape and values.shape == (9, 4)
        assert outputs.policy.shape == legal.shape and is_fake(outputs.policy) and is_fake(logits)
        assert all(is_fake(weight.grad) for weight in network.parameters())
    finally:
        policy_index.cache_clear()
