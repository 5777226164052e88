from functools import partial

import numpy as np
import pytest
import torch
from torch.nn.utils import clip_grad_norm_
from torch.utils._python_dispatch import TorchDispatchMode

from boardgym import load_game
from boardgym_agents import alphazero, ppo
from boardgym_agents import optimiser as optimiser_module
from boardgym_agents.alphazero.batch import TrainingBatch
from boardgym_agents.alphazero.games import one_move
from boardgym_agents.alphazero.learner import AlphaZeroLearner
from boardgym_agents.alphazero.samples import Dataset
from boardgym_agents.backends import pytorch as hardware
from boardgym_agents.networks.architecture import Architecture
from boardgym_agents.networks.encoding import encoding_of
from boardgym_agents.networks.modules import UsersNetwork
from boardgym_agents.networks.network import ResidualNetwork
from boardgym_agents.optimiser import Optimiser, schedule
from boardgym_agents.training.learner import NetworkChoice
from boardgym_agents.training.resolution import resolve


class Types(TorchDispatchMode):
    def __init__(self):
        super().__init__()
        self.seen = set()

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        result = function(*args, **(kwargs or {}))
        self.seen.add(getattr(result, "dtype", None))
        return result


def changes(kind, **options):
    torch.manual_seed(0)
    shapes = [(8, 72), (8, 72), (160, 128), (32, 3), (40, 64)]
    weights = [torch.randn(shape, requires_grad=True) for shape in shapes]
    before, optimiser = [w.detach().clone() for w in weights], kind(weights, **options)
    optimiser.param_groups[0]["lr"] = 0.1
    for _ in range(3):
        for scale, weight in zip((1, 100, 1, 1, 1e-4), weights):
            weight.grad = scale * torch.randn_like(weight)
        optimiser.step()
    return torch.cat([(weight - old).flatten() for weight, old in zip(weights, before)])


@pytest.mark.parametrize("dtype", [torch.float32, torch.bfloat16])
def test_muon_steps_like_pytorchs_in_the_precision_that_the_hardware_has(dtype, monkeypatch):
    monkeypatch.setattr(optimiser_module, "fastest_dtype", lambda device: dtype)
    with Types() as types:
        ours = changes(optimiser_module.Muon, weight_decay=0.1)
    theirs = changes(
        torch.optim.Muon, weight_decay=0.1, momentum=0.9, adjust_lr_fn="match_rms_adamw"
    )
    assert (ours - theirs).norm() < 0.03 * theirs.norm()
    assert (torch.bfloat16 in types.seen) == (dtype == torch.bfloat16)


@pytest.mark.parametrize("rank", [0, 1, 5, 32])
def test_the_steps_on_the_squares_equal_those_on_the_matrices_even_at_a_low_rank(rank):
    torch.manual_seed(0)
    stacks = [torch.randn(3, rows, rank) @ torch.randn(3, rank, 288) for rows in (32, 7, 64)]
    for stack, found in zip(stacks, optimiser_module._orthogonal_by_squares(stacks)):
        exact = optimiser_module._orthogonal_directly(stack.double(), torch.float64)
        assert (found - exact).norm() <= 0.02 * exact.norm()


@pytest.mark.parametrize("most_norm", [0.5, 1000])
def test_gradients_are_clipped_as_pytorch_clips_them(most_norm):
    module = torch.nn.Sequential(torch.nn.Linear(8, 8), torch.nn.Linear(8, 8))
    optimiser = Optimiser(UsersNetwork(load_game("ConnectFour"), module), weight_decay=0)
    found = []
    for clip in optimiser.clip_gradients, partial(clip_grad_norm_, list(module.parameters())):
        optimiser.zero_grad()
        module[0](torch.ones(8)).sum().backward()  # The second layer gets no gradient.
        found.append((clip(most_norm), module[0].weight.grad, module[0].bias.grad))
    torch.testing.assert_close(*found)


def test_the_rate_warms_up_stays_level_and_falls():
    rates = [schedule(*when) for when in [(0, 0), (0, 9), (0.5, 99), (0.75, 99), (1, 99)]]
    assert rates == pytest.approx([0.05, 0.5, 1, 0.5, 0.05])


def test_layers_that_shift_the_whole_board_take_the_smallest_steps():
    torch.manual_seed(0)
    network = ResidualNetwork(encoding_of(load_game("Blokus-7x7")), blocks=2, pooling=True)
    before, optimiser = network.weights(), Optimiser(network, weight_decay=0, gain=0.5)
    for weight in network.parameters():
        weight.grad = torch.randn_like(weight)
    optimiser.step()
    step = {k: (w - before[k]).std().item() for k, w in network.weights().items()}
    layers = ["stem", "blocks.1.summary", "scalars"]
    ratios = [step[f"{name}.weight"] / step["blocks.1.first.weight"] for name in layers]
    assert ratios == pytest.approx([3, 0.3, 0.3], rel=0.25)


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_a_resumed_channels_last_module_steps_as_if_it_had_never_stopped(dtype):
    def start():
        torch.manual_seed(0)
        layer = torch.nn.Conv2d(3, 4, 3).to(dtype, memory_format=torch.channels_last)
        return layer, Optimiser(UsersNetwork(load_game("ConnectFour"), layer), 0.01)

    def step(layer, optimiser):
        torch.manual_seed(1)
        optimiser.zero_grad()
        layer(torch.randn(2, 3, 5, 5, dtype=dtype)).square().sum().backward()
        optimiser.step()

    (layer, optimiser), (copy, resumed) = start(), start()
    step(layer, optimiser)
    copy.load_state_dict(layer.state_dict())
    resumed.restore({name: tensor.contiguous() for name, tensor in optimiser.tensors().items()}, 1)
    step(layer, optimiser), step(copy, resumed)
    assert copy.weight.equal(layer.weight)


@pytest.mark.parametrize("algorithm", ["alphazero", "ppo"])
@pytest.mark.parametrize(("precision", "other"), [("float32", "bfloat16"), ("bfloat16", "float32")])
def test_training_has_the_precision_that_was_asked_for_whatever_is_fastest(
    algorithm, precision, other, monkeypatch, tmp_path
):
    monkeypatch.setattr(optimiser_module, "_NARROWEST_FOR_BFLOAT16", 0)
    for module in (hardware, optimiser_module):
        monkeypatch.setattr(module, "fastest_dtype", lambda place: getattr(torch, other))
    game = load_game("ConnectFour")
    small = {"blocks": 1, "channels": 4, "batch_size": 8, "device": "cpu", "precision": precision}
    if algorithm == "ppo":
        small |= {"steps": 8, "num_envs": 2, "n_steps": 4, "opponents": ("random",)}
        with Types() as types:
            ppo.train(game, tmp_path, ppo.PPOSettings(checkpoints=1, match_games=0, **small))
    else:
        settings = resolve(alphazero.AlphaZeroSettings(**small), game)
        architecture = Architecture.of("conv", None, **small, ownership=True)
        learner = AlphaZeroLearner(game, settings, NetworkChoice(architecture))
        dataset = Dataset(game, one_move(game))
        with Types() as types:
            learner.step(TrainingBatch(dataset, dataset.samples(np.zeros(2, int))), 0)
    assert (torch.bfloat16 in types.seen) == (precision == "bfloat16")


def test_a_dead_units_momentum_never_becomes_subnormal():
    module = torch.nn.Sequential(torch.nn.Linear(8, 8), torch.nn.Linear(8, 8))
    optimiser = Optimiser(UsersNetwork(load_game("ConnectFour"), module), weight_decay=0.1)
    for step in range(1000):
        for weight in module.parameters():
            weight.grad = torch.ones_like(weight)
            weight.grad[0] = step == 0
        optimiser.step()
    memory = torch.cat([tensor.flatten() for tensor in optimiser.tensors().values()])
    assert memory[memory != 0].abs().min() > torch.finfo(torch.float32).tiny
