import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode

from boardgym import load_game
from boardgym_agents.networks.encoding import encoding_of
from boardgym_agents.networks.network import Network
from boardgym_agents.training import muon
from boardgym_agents.training.optimiser import Optimiser, schedule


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
    weights = [torch.randn(shape, requires_grad=True) for shape in [(8, 72), (8, 72), (40, 8)]]
    before, optimiser = [w.detach().clone() for w in weights], kind(weights, **options)
    optimiser.param_groups[0]["lr"] = 0.1
    for _ in range(3):
        for scale, weight in zip((1, 100, 1), weights):
            weight.grad = scale * torch.randn_like(weight)
        optimiser.step()
    return torch.cat([(weight - old).flatten() for weight, old in zip(weights, before)])


@pytest.mark.parametrize("dtype", [torch.float32, torch.bfloat16])
def test_muon_steps_like_pytorchs_in_the_precision_that_the_hardware_has(dtype, monkeypatch):
    monkeypatch.setattr(muon, "fastest_dtype", lambda device: dtype)
    with Types() as types:
        ours = changes(muon.Muon, weight_decay=0.1)
    theirs = changes(
        torch.optim.Muon, weight_decay=0.1, momentum=0.9, adjust_lr_fn="match_rms_adamw"
    )
    assert (ours - theirs).norm() < 0.03 * theirs.norm()
    assert (torch.bfloat16 in types.seen) == (dtype == torch.bfloat16)


def test_the_rate_warms_up_stays_level_and_falls():
    rates = [schedule(*when) for when in [(0, 0), (0, 9), (0.5, 99), (0.75, 99), (1, 99)]]
    assert rates == pytest.approx([0.05, 0.5, 1, 0.5, 0.05])


def test_layers_that_shift_the_whole_board_take_the_smallest_steps():
    torch.manual_seed(0)
    network = Network(encoding_of(load_game("Blokus-7x7")), blocks=2, pooling=True)
    before, optimiser = network.weights(), Optimiser(network, weight_decay=0, gain=0.5)
    for weight in network.parameters():
        weight.grad = torch.randn_like(weight)
    optimiser.step()
    step = {k: (w - before[k]).std().item() for k, w in network.weights().items()}
    layers = ["stem", "blocks.1.summary", "scalars"]
    ratios = [step[f"{name}.weight"] / step["blocks.1.first.weight"] for name in layers]
    assert ratios == pytest.approx([3, 0.3, 0.3], rel=0.25)
