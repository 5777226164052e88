import numpy as np
import pytest
import scipy.stats
import torch

from boardgym_agents.backends.int8 import Int8Backend
from boardgym_agents.backends.pytorch import TorchBackend
from boardgym_agents.networks.architecture import Architecture
from boardgym_agents.networks.encoding import encoding_of
from boardgym_agents.networks.network import ResidualNetwork
from support import random_game


def errors_against_pytorch(name, channels=40, ownership=True, features=False, threads=1):
    """Return the kernel's relative error in each output and in each weight's gradient."""
    torch.manual_seed(0)
    states = random_game(name, 0)[:-1][:32]
    encoding = encoding_of(states[0].game)
    actions = [torch.from_numpy(state.legal_actions()) for state in states]
    sizes = {"blocks": 2, "channels": channels, "pooling": True, "ownership": ownership}
    exact, quantised = (ResidualNetwork(encoding, **sizes) for _ in range(2))
    for parameter in exact.parameters():
        parameter.data += 0.03 * torch.randn_like(parameter)
    quantised.load_state_dict(exact.state_dict())
    legal = torch.nn.utils.rnn.pad_sequence(actions, batch_first=True, padding_value=-1)
    observations = np.stack([state.observation() for state in states])
    found = []
    for kind, network in ((TorchBackend, exact), (Int8Backend, quantised)):
        backend = kind(encoding.game, Architecture("conv", sizes), "float32")
        for _ in range(2):  # Nothing may be left over from the pass before.
            network.zero_grad()
            with backend.on_cores(threads):
                policy, values, owners, trunk = backend.predict(
                    network, observations, legal, None, features
                )
            outputs = {"policy": policy[legal >= 0], "values": values}
            chosen = policy.log_softmax(1).gather(1, legal.argmax(1, True))
            loss = values.square().mean() - chosen.mean()
            if ownership:
                outputs["owners"] = owners
                loss = loss - owners.log_softmax(1)[:, 0].mean()
            assert (trunk is not None) == features
            if features:
                outputs["features"] = trunk
                loss = loss + 10 * trunk[:, ::2, 1:].square().mean()
            loss.backward()
        found.append(outputs | {key: p.grad for key, p in network.named_parameters()})
    return {
        key: ((found[1][key] - truth).norm() / truth.norm().clamp(min=1e-3)).item()
        for key, truth in found[0].items()
    }


@pytest.mark.parametrize(
    ("name", "channels", "ownership", "threads"),
    [("Go-9x9", 32, True, 1), ("Blokus-20x20", 40, True, 2), ("ConnectFour", 8, False, 3)],
)
def test_outputs_and_gradients_are_pytorchs(name, channels, ownership, threads):
    errors = errors_against_pytorch(name, channels, ownership, threads=threads)
    assert max(errors.values()) < 0.1 and errors["policy"] < 0.03, errors


def test_features_and_their_gradients_are_pytorchs():
    errors = errors_against_pytorch("ConnectFour", 20, features=True)
    assert max(errors.values()) < 0.1 and errors["features"] < 0.03, errors


def test_negative_features_have_their_gradient(monkeypatch):
    encoding = encoding_of(random_game("ConnectFour", 0)[0].game)
    encode = encoding.encode

    def signed(*arguments):
        planes, scalars = encode(*arguments)
        return planes * np.int8([1, -1, 3, -2, 1, 1, 1]), scalars

    monkeypatch.setattr(encoding, "encode", signed)
    assert errors_against_pytorch("ConnectFour", 16, False)["stem.weight"] < 0.1


def test_rounding_does_not_push_the_weights_in_one_direction_in_the_long_run():
    """A loss and its negative have opposite gradients, so their sum is the rounding alone."""
    torch.manual_seed(0)
    state = random_game("Go-13x13", 0)[20]
    sizes = {"blocks": 1, "channels": 16, "pooling": True, "ownership": True}
    network = ResidualNetwork(encoding_of(state.game), **sizes)
    backend = Int8Backend(state.game, Architecture("conv", sizes))
    for parameter in network.parameters():
        parameter.data += 0.03 * torch.randn_like(parameter)
    observations = np.stack([state.observation()] * 8)
    legal = torch.from_numpy(np.stack([state.legal_actions()] * 8))
    pushes = []
    for _ in range(100):
        network.zero_grad()
        for sign in (1, -1):
            policy, _, owners, _ = backend.predict(network, observations, legal)
            (sign * (policy[:, 0].sum() + owners[:, 0].mean(1).sum())).backward()
        pushes.append(network.stem.weight.grad.sum().item())
    assert abs(np.mean(pushes)) < 4 * scipy.stats.sem(pushes)
