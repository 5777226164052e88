import numpy as np
import pytest
import torch

from boardgym import BoardgymError, load_game
from boardgym_agents import load_network, ppo
from own_networks import Mlp
from support import random_game

# PyTorch warns that tracing is deprecated, and that a trace does not record our checks of shapes.
pytestmark = pytest.mark.filterwarnings(
    "ignore::DeprecationWarning", "ignore::torch.jit.TracerWarning"
)
EXPORTS = {
    "trace": torch.jit.trace,
    "export": lambda module, example: torch.export.export(module, example).module(),
}


def inputs(start):
    states = random_game(load_game("ConnectFour"), 0)[start : start + 2]
    arrays = [state.observation() for state in states], [state.action_mask() for state in states]
    return torch.tensor(np.array(arrays[0])).float(), torch.tensor(np.array(arrays[1])).bool()


@pytest.mark.parametrize("source", ["alphazero", "ppo"])
@pytest.mark.parametrize("way", [*EXPORTS, "script", "onnx"])
def test_a_built_in_network_refuses_to_become_a_constant(source, way, tmp_path):
    export = EXPORTS | {
        "script": lambda module, _: torch.jit.script(module),
        "onnx": lambda *given: torch.onnx.export(*given, tmp_path / "a.onnx", dynamo=False),
    }
    with pytest.raises(BoardgymError, match=r"cannot be traced or exported.* network=, can be"):
        export[way](load_network("ConnectFour", source), inputs(0))


@pytest.mark.parametrize("way", EXPORTS)
def test_a_users_network_from_ppo_is_exported_with_its_inputs(way, tmp_path):
    small = {"steps": 8, "num_envs": 2, "n_steps": 4, "checkpoints": 1, "match_games": 0}
    ppo.train("ConnectFour", tmp_path, ppo.PPOSettings(**small), network=Mlp)
    module = load_network("ConnectFour", tmp_path, network=Mlp)
    exported = EXPORTS[way](module, inputs(0))
    torch.testing.assert_close(exported(*inputs(4)), module(*inputs(4)))
