import json

import numpy as np
import pytest
import safetensors.numpy
import torch

from boardgym import BoardgymError, load_game, make_agent
from boardgym_agents.frozen import FrozenNetwork
from boardgym_agents.networks.architecture import Architecture
from boardgym_agents.networks.building import build
from boardgym_agents.networks.factory import choose_factory
from boardgym_agents.storage.checkpoint import Checkpoint
from boardgym_agents.storage.migrations import without_batch_norm
from boardgym_agents.storage.tensors import VERSION, load_tensors, read_record, under_prefix
from boardgym_agents.weights import shipped
from stored_samples import SAMPLES, small_tower

OLD = SAMPLES / "alphazero/checkpoints/0001.safetensors"  # It was trained on Blokus-7x7.


def write(path, weights, record):
    arrays = {name: np.asarray(weight) for name, weight in weights.items()}
    safetensors.numpy.save_file(arrays, path, {"boardgym": json.dumps(record)})
    return path


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"blocks": 10**6}, "network.blocks must be less than or equal to 40"),
        ({"pooling": "yes"}, "network.pooling must be a valid boolean"),
        ({"channels": None}, "network.channels is missing"),
        ({"inputs": [0, 18]}, "network.inputs.0 must be greater"),
        ({"inputs": [10**6, 18]}, "weights do not fit"),
        ({"fingerprint": [float("inf")]}, "is damaged"),
        ({"tower": {"name": 3, "options": {}}}, "tower.name must be a valid string"),
    ],
)
def test_a_damaged_record_is_refused_with_the_field(change, message, tmp_path):
    old = Checkpoint.load(OLD)
    network = {k: v for k, v in (old.record["network"] | change).items() if v is not None}
    path = write(tmp_path / "a.safetensors", old.weights, old.record | {"network": network})
    with pytest.raises(BoardgymError, match=message):
        make_agent("alphazero", path=path).act(load_game("Blokus-7x7").new_state())


def test_old_and_shipped_checkpoints_load_in_todays_format():
    for path in (OLD, *shipped("ppo").values(), *shipped("alphazero").values()):
        record = Checkpoint.load(path).record
        assert record["version"] == VERSION and "edition" not in record["network"]


@pytest.mark.parametrize(("name", "planes"), [("Go-5x5", 14 + 3), ("Blokus-14x14", 9 + 42)])
def test_an_old_tower_is_given_only_the_inputs_that_it_had(name, planes, tmp_path):
    game = load_game(name)
    factory = choose_factory(None, small_tower)
    weights = build(game, Architecture.of("conv", factory, channels=4)).weights()
    weights |= {f"tower.{k}": w for k, w in small_tower(game, planes, 4).state_dict().items()}
    record = read_record(OLD) | {"version": 2, "game": {"name": name, "options": game.options}}
    record["network"] = {"channels": 4, "ownership": False, **factory.describe()}
    path = write(tmp_path / "a.safetensors", weights, json.loads(json.dumps(record, default=dict)))
    encoding = FrozenNetwork.of_checkpoint(
        game, Checkpoint.load(path), factory, ("cpu", "auto")
    ).evaluator.encoding
    assert encoding.planes + encoding.scalars == planes and encoding.head_start is None


def test_batch_norm_folds_into_the_weights_that_the_old_run_played_with():
    tensors, _ = load_tensors(SAMPLES / "alphazero/state.safetensors")
    assert any("running_var" in name for name in tensors)
    folded = under_prefix("learner", without_batch_norm(tensors))
    best = under_prefix("best", tensors)
    assert folded.keys() == {f"network.{name}" for name in best}
    assert all(torch.allclose(folded[f"network.{name}"], w, atol=1e-6) for name, w in best.items())


def test_a_users_own_batch_norm_is_not_folded():
    norm = torch.nn.BatchNorm2d(2).state_dict()
    weights = {f"learner:network.tower.stem.norm.{name}": w for name, w in norm.items()}
    assert without_batch_norm(weights).keys() == weights.keys()
