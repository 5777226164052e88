"""The ConnectX example. kaggle-environments is too large to need here."""

import functools
import json
import runpy

import numpy as np
import pytest
import torch

import boardgym
import connectx
from boardgym.games.registry import describe_game
from boardgym_agents import load_network
from boardgym_agents.storage.checkpoint import Checkpoint
from boardgym_agents.storage.tensors import save_arrays
from boardgym_agents.weights import shipped
from support import output_of, position, random_game

CONFIGURATION = {"rows": 6, "columns": 7, "inarow": 4, "actTimeout": 0}


@pytest.fixture(scope="module")
def submission(tmp_path_factory):
    connectx.export(out=(path := tmp_path_factory.mktemp("kaggle") / "submission.py"))
    return path


def with_ownership(game, path):
    """The shipped network on another board, with a random ownership head."""
    checkpoint, rng = Checkpoint.load(shipped("alphazero")["ConnectFour"]), np.random.default_rng(0)
    channels, record = checkpoint.record["network"]["channels"], checkpoint.record
    layers = {
        "owners": (3, channels),
        "tally": (4, 2),
        "value_hidden": (2 * channels, 2 * channels + 2),
    }
    weights = dict(checkpoint.weights)
    for name, shape in layers.items():
        weights[f"{name}.weight"] = rng.normal(0, 0.1, shape).astype("f4")
        weights[f"{name}.bias"] = rng.normal(0, 0.1, shape[0]).astype("f4")
    network = record["network"] | {"ownership": True}
    save_arrays(path, weights, record | {"game": describe_game(game), "network": network})
    return path


@pytest.mark.parametrize("source", ["alphazero", "ppo", "ownership"])
def test_the_submission_computes_what_the_network_does(source, tmp_path):
    game = boardgym.load_game("ConnectFour")
    if source == "ownership":
        game = boardgym.load_game("ConnectFour", rows=4, columns=5, connect=3)
        run = with_ownership(game, tmp_path / "owned.safetensors")
    else:
        run = shipped(source)["ConnectFour"]
    connectx.export(run, tmp_path / "submission.py")
    exported = runpy.run_path(str(tmp_path / "submission.py"))
    board = exported["Board"](*game.options.values())
    seen = np.array([s.observation() for seed in range(4) for s in random_game(game, seed)[:-1]])
    with torch.no_grad():
        logits, values = load_network(game, run)(seen)
    planes = [board.planes((one[..., 0] - one[..., 1]).ravel()) for one in seen]
    exported_logits, exported_values = zip(
        *(exported["predict"](exported["WEIGHTS"], board, p) for p in planes)
    )
    assert values[:, 0].std() > 0.01 and logits.std() > 0.01
    np.testing.assert_allclose(exported_logits, logits, atol=2e-3)
    np.testing.assert_allclose(exported_values, values[:, 0], atol=1e-4)


def test_it_plays_with_numpy_alone(submission):
    observation = {"board": [0] * 35 + [1, 1, 1, 0, 0, 2, 2], "mark": 2}
    script = f"""
import json, runpy, sys
before = set(sys.modules)
column = runpy.run_path({str(submission)!r})["agent"]({observation}, {CONFIGURATION})
packages = {{name.partition(".")[0] for name in set(sys.modules) - before}}
print(json.dumps([column, [p for p in packages - sys.stdlib_module_names if p[0] != "_"]]))"""
    column, packages = json.loads(output_of("-c", script))
    assert column == 3 and set(packages) - {"cython_runtime"} == {"numpy"}


def test_its_search_wins_with_a_network_that_knows_nothing(submission):
    weights = runpy.run_path(str(submission))["WEIGHTS"]
    weights |= {name: 0 * array for name, array in weights.items() if "." in name} | {"blocks": 0}
    state, board = position("ConnectFour", "3 3 4 4"), connectx.Board(6, 7, 4)
    seen = state.observation()
    root = connectx.Node(weights, board, (seen[..., 0] - seen[..., 1]).ravel())
    for _ in range(100):
        root.simulate(weights, board)
    assert root.cells[root.visits.argmax()] % 7 in (1, 4)  # Three in a row, open at both ends.


def test_a_submission_enters_a_tournament_and_beats_a_baseline(submission):
    agent = connectx.ConnectX(submission, seconds=0)
    agents = {"submission": agent, "lookahead": "lookahead"}
    result = boardgym.round_robin("ConnectFour", agents, games=10, workers=0)
    first = result.standings[0]
    assert first.agent == "submission" and first.wins >= 9


def test_a_function_sees_kaggles_board_and_configuration():
    calls = []

    def function(observation, configuration):
        calls.append((observation.board, observation["mark"], observation.step, configuration))
        return 2

    state = position("ConnectFour:rows=2,columns=3,connect=3", "1 1 2")
    for agent in map(connectx.ConnectX, (function, lambda observation: 2)):
        agent.reset(state.game, 1, 0)
        assert agent.act(state) == 2
    ((*observed, configuration),) = calls
    assert observed == [[2, 0, 0, 1, 1, 0], 2, 3]
    assert (configuration.rows, configuration["columns"], configuration.inarow) == (2, 3, 3)


@pytest.mark.parametrize(
    ("function", "count"),
    [
        (lambda observation, *, depth=3: 1, 1),
        (lambda observation, **options: 1, 1),
        (lambda observation, *others: 1 + len(others), 1),
        (lambda *arguments: len(arguments), 0),
        (functools.partial(lambda *arguments: len(arguments)), 2),
    ],
)
def test_a_function_gets_as_many_arguments_as_on_kaggle(function, count):
    agent, state = connectx.ConnectX(function), position("ConnectFour")
    agent.reset(state.game, 0, 0)
    assert agent.act(state) == count


def test_another_game_is_refused(submission, tmp_path):
    with pytest.raises(boardgym.BoardgymError, match="Name a run of ConnectFour"):
        connectx.export(shipped("alphazero")["Go-9x9"], tmp_path / "submission.py")
    with pytest.raises(boardgym.BoardgymError, match="plays ConnectFour"):
        boardgym.round_robin("TicTacToe", [connectx.ConnectX(submission), "random"], workers=0)
