"""The 8-bit kernel is a copy of the network, and must never stand in for an edited one."""

import warnings

import numpy as np
import pytest
import torch
from torch import nn
from torch.nn import functional

from boardgym import BoardgymError, load_game, make_agent
from boardgym_agents import alphazero, load_network, ppo
from boardgym_agents.backends import int8
from boardgym_agents.backends.choice import training_backends
from boardgym_agents.frozen import FrozenNetwork
from boardgym_agents.networks.architecture import Architecture
from boardgym_agents.networks.network import Block, pool
from boardgym_agents.search.evaluator import positions_of
from boardgym_agents.storage.checkpoint import Checkpoint
from support import FAMILIES, random_game

GAME = load_game("ConnectFour")
SIZES = {"blocks": 2, "channels": 16, "pooling": True}
QUICK = {**SIZES, "batch_size": 8, "workers": 1, "checkpoints": 3, "match_games": 0}


def edited(activation=torch.relu, gain=1.0, skip=lambda x: x):
    """Return a `Block.forward` as a user might have edited it."""

    def forward(self, x):
        y = self.first(x)
        if self.summary is not None:
            y = y + self.summary(pool(x))[:, :, None, None]
        return (gain * self.second(activation(y)) + skip(x)).relu()

    return forward


def backends(game=GAME, precision="int8", **sizes):
    architecture = Architecture.of("conv", None, **SIZES | sizes)
    return training_backends(game, architecture, "cpu", precision)


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("name", FAMILIES)
@pytest.mark.parametrize(("blocks", "channels"), [(1, 4), (6, 32), (2, 96), (40, 16)])
def test_the_kernel_passes_for_the_network_as_it_is(name, blocks, channels):
    chosen = backends(load_game(name), blocks=blocks, channels=channels, ownership=True)
    assert [backend.name for backend in chosen] == ["int8", "int8"]


@pytest.mark.parametrize(
    "forward",
    [
        *map(edited, (functional.gelu, functional.leaky_relu, functional.relu6)),
        edited(gain=0.9),
        edited(skip=torch.zeros_like),
    ],
)
def test_an_edit_moves_learning_and_play_to_pytorch(forward, monkeypatch):
    monkeypatch.setattr(Block, "forward", forward)
    with pytest.warns(UserWarning, match="outputs differ by .* goes on in PyTorch"):
        assert [backend.name for backend in backends()] == ["cpu", "cpu"]


def test_a_layer_that_the_kernel_lacks_is_trained_and_played(monkeypatch):
    def build(self, channels, pooling, usual=Block.__init__):
        usual(self, channels, pooling)
        self.norm = nn.GroupNorm(2, channels)

    monkeypatch.setattr(Block, "__init__", build)
    monkeypatch.setattr(Block, "forward", lambda self, x, f=Block.forward: self.norm(f(self, x)))
    with pytest.warns(UserWarning, match="their layers differ"):
        learning, playing = backends()
    evaluator = playing.evaluator(learning.new_network(0).weights())
    assert evaluator(positions_of([GAME.new_state()]))[0].shape == (7,)


def test_an_edit_to_gradients_alone_leaves_play_to_the_kernel(monkeypatch):
    monkeypatch.setattr(Block, "forward", edited(skip=torch.Tensor.detach))
    with pytest.warns(UserWarning, match="gradient for .* Learning goes on in PyTorch"):
        assert [backend.name for backend in backends()] == ["cpu", "int8"]


@pytest.mark.parametrize("algorithm", ["alphazero", "ppo"])
def test_what_an_edited_network_learnt_is_only_played_with_that_edit(
    algorithm, tmp_path, monkeypatch
):
    def train():  # In float32, the run itself would never use the kernel.
        options = {**QUICK, "precision": "float32"}
        if algorithm == "ppo":
            return ppo.train(
                GAME, tmp_path, ppo.PPOSettings(steps=64, num_envs=4, n_steps=4, **options)
            )
        settings = alphazero.AlphaZeroSettings(steps=1000, simulations=2, search_batch=2, **options)
        return alphazero.train(GAME, tmp_path, settings)

    usual = Block.forward
    monkeypatch.setattr(Block, "forward", edited(functional.gelu))
    monkeypatch.setattr(int8, "IS_FAST", True)
    with pytest.warns(UserWarning, match="its checkpoints will play there"):
        path = train()
    positions = positions_of(random_game("ConnectFour", 0)[:4])
    with torch.no_grad():
        expected = load_network(GAME, path)(positions.observations)[0].flatten().numpy()
    evaluator = FrozenNetwork.of_checkpoint(
        GAME, Checkpoint.load(path), None, ("auto", "auto")
    ).evaluator
    assert np.std(evaluator(positions)[0] - expected) < 0.02 * expected.std()
    assert not isinstance(evaluator.forward, int8.packing.Int8Network)
    with pytest.raises(BoardgymError, match="unedited, runs in int8"):
        make_agent(algorithm, path=path, precision="int8").prepare(GAME)
    with pytest.raises(BoardgymError, match="unedited, runs in int8"):
        make_agent("alphazero", evaluator=load_network(GAME, path), precision="int8").prepare(GAME)
    for other in (usual, edited(functional.silu)):
        monkeypatch.setattr(Block, "forward", other)
        agent = make_agent(algorithm, path=path)
        for use in (lambda a=agent: a.prepare(GAME), lambda: load_network(GAME, path), train):
            with (
                pytest.raises(BoardgymError, match="trained with an edit"),
                warnings.catch_warnings(),
            ):
                # Before it refuses to resume, a run warns if the present edit is a new one.
                warnings.filterwarnings("ignore", "The 8-bit kernel does not match")
                use()


def test_starting_from_an_edited_networks_weights_without_the_edit_is_noted(tmp_path, monkeypatch):
    def train(name, **options):
        settings = ppo.PPOSettings(steps=64, num_envs=4, n_steps=4, **QUICK, **options)
        return ppo.train(GAME, tmp_path / name, settings)

    with monkeypatch.context() as patch, pytest.warns(UserWarning, match="goes on in PyTorch"):
        patch.setattr(Block, "forward", edited(functional.gelu))
        path = train("edited")
    with pytest.warns(UserWarning, match="trained with an edit .* lacks"):
        train("plain", start_from=path)
