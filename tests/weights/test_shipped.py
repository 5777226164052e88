import json

import pytest

from boardgym import BoardgymError, make_agent, round_robin
from boardgym.analysis import analyze
from boardgym_agents.storage.checkpoint import Checkpoint
from boardgym_agents.weights import shipped
from support import position

SHIPPED = [(name, game) for name in ("alphazero", "ppo") for game in shipped(name)]


@pytest.mark.parametrize(("algorithm", "game"), SHIPPED)
def test_a_shipped_network_beats_random_without_search(algorithm, game):
    spec = "alphazero:simulations=0" if algorithm == "alphazero" else "ppo"
    result = round_robin(game, {"network": spec, "random": "random"}, games=60, workers=0)
    assert result.cross_table["network"]["random"] > 0.85


def test_the_go_network_knows_what_komi_is_worth():
    agent = make_agent("alphazero", simulations=0)
    black = [analyze(agent, position(f"Go-9x9:komi={k}")).chances[0] for k in (-10, 7.5, 25)]
    assert black[0] > 0.75 and 0.35 < black[1] < 0.65 and black[2] < 0.25


def test_weights_are_small_and_match_their_records():
    paths = [shipped(algorithm)[game] for algorithm, game in SHIPPED]
    sizes = [path.stat().st_size for path in paths]
    assert max(sizes) < 3e6 and sum(sizes) < 15e6
    for path in paths:
        record = json.loads(path.with_suffix(".json").read_text())
        stored = Checkpoint.load(path).record
        assert (record["games"], record["steps"]) == (stored["games"], stored["steps"])
        assert record["command"].startswith(f"boardgym train {path.parent.name} {path.stem} ")


@pytest.mark.parametrize("algorithm", ["alphazero", "ppo"])
def test_a_game_with_no_weights_says_how_to_train_some(algorithm):
    with pytest.raises(BoardgymError, match=f"boardgym train {algorithm} Go-5x5 --out"):
        make_agent(algorithm).act(position("Go-5x5"))
