import os
import threading
from copy import deepcopy
from functools import partial
from itertools import count
from types import SimpleNamespace

import pytest
import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from boardgym import BoardgymError, load_game, make_agent
from boardgym_agents import Network, ppo
from boardgym_agents.comparison import compare, generators
from boardgym_agents.comparison.generators import GeneratorLearner
from boardgym_agents.comparison.runs import RunBudget
from learners import QUICK, Improving
from support import position

pytestmark = pytest.mark.usefixtures("quick")


@pytest.fixture
def train(tmp_path):
    def train(function, budget=RunBudget(None, 20, 2, 1)):  # noqa: B008
        learner = GeneratorLearner("mine", function, budget)
        return learner.train(load_game("TicTacToe"), tmp_path / "run", 0)

    return train


@pytest.fixture
def run(tmp_path):
    return partial(compare, "TicTacToe", tmp_path, **QUICK)


def test_weights_in_a_closure_are_frozen_with_the_agent(run, tmp_path):
    def learner(game, seed):
        weights = [0]
        for steps in count(1):
            weights[0] = -1 if steps > 15 else 0
            yield SimpleNamespace(act=lambda state: state.legal_actions()[weights[0]]), steps

    run(learners={"mine": learner})
    agents = [make_agent("stored", path=tmp_path / "mine-seed0", checkpoint=n) for n in (1, 2)]
    assert [agent.act(position("TicTacToe")) for agent in agents] == [0, 8]


def test_weights_that_a_pickle_cannot_hold_are_noticed(run, monkeypatch):
    def act(state):
        return state.legal_actions()[int(os.environ["WEIGHTS"])]

    def learner(game, seed):
        for steps in count(1):
            monkeypatch.setenv("WEIGHTS", "-1" if steps > 15 else "0")
            yield SimpleNamespace(act=act), steps

    with pytest.warns(UserWarning), pytest.raises(BoardgymError, match="1 no longer plays as it"):
        run(learners={"mine": learner})


def test_only_time_in_the_generator_counts_and_not_its_setting_up(train, monkeypatch):
    clock = [0]
    closed = []

    def slow(game, seed):
        try:
            for steps in count():
                clock[0] += 10 if steps else 1000
                yield Improving(), steps
        finally:
            closed.append(True)

    def store_slowly(*_):
        clock[0] += 1000
        return None, []

    monkeypatch.setattr(generators, "now", lambda: clock[0])
    monkeypatch.setattr(generators, "take_snapshot", store_slowly)
    points = train(slow, RunBudget(1.0, None, 3, 1)).points
    assert [(point.seconds, point.steps) for point in points] == [(20, 2), (40, 4), (60, 6)]
    assert closed


@pytest.mark.parametrize(
    ("items", "message"),
    [
        ([], "without yielding"),
        ([(Improving(), 0)], "without yielding"),
        ([Improving()], r"must yield \(agent, steps\)"),
        ([(None, 20)], "not an agent"),
        ([(Improving(), 5), (Improving(), 4)], "total so far"),
        ([(Improving(), 5)] * 20_000, "total so far"),
        ([(SimpleNamespace(act=min, lock=threading.Lock()), 20)], "cannot be stored"),
        ([(SimpleNamespace(act=lambda state: 99), 20)], "99"),
        ([(Improving(), 5, 0.3)], "metrics as a dict"),
        ([(Improving(), 5, {"loss": torch.ones(2)})], "'loss' must be one number"),
        ([(Improving(), 5, {"seed": 1})], "cannot be named 'seed'"),
    ],
)
def test_a_generator_that_breaks_the_contract_is_told_how(items, message, train):
    with pytest.raises(BoardgymError, match=message):
        train(lambda *_: (item for item in items))


def test_a_learner_that_ends_early_is_rated_as_it_ended(run):
    def brief(game, seed):
        yield from ((Improving(), steps) for steps in range(13))

    found = run(learners={"brief": brief})
    assert [row["steps"] for row in found.curves()] == [10, 12]
    assert found.remarks.verdicts == ["brief used 60% of the budget, as its runs ended early."]


@pytest.mark.usefixtures("with_plots")
def test_metrics_are_stored_plotted_and_sent_to_tensorboard(run, tmp_path):
    def logging(game, seed):
        yield Improving(), 5
        yield Improving(), 10, {"loss": torch.ones((), requires_grad=True) / 2}
        yield Improving(), 20, {"loss": 0.25, "<b>$x": float("nan")}

    rows = run(learners={"mine": logging}).metrics()
    assert [(row["learner"], row["seed"], row["steps"], row["loss"]) for row in rows] == [
        ("mine", 0, 10, 0.5),
        ("mine", 0, 20, 0.25),
    ]
    assert list(rows[0]) == ["learner", "seed", "seconds", "steps", "loss"]
    events = EventAccumulator(str(tmp_path / "mine-seed0/tensorboard")).Reload()
    assert [(event.step, event.value) for event in events.Scalars("loss")] == [
        (10, 0.5),
        (20, 0.25),
    ]
    page = (tmp_path / "mine-seed0/plots.html").read_text()
    for title in ("loss", "&lt;b&gt;$x", "Score against the baselines", "Elo", "Mistakes"):
        assert f'alt="{title}' in page


def test_a_network_is_yielded_as_it_is_and_stored_as_a_checkpoint(run, tmp_path):
    network = Network("TicTacToe", 1, 8, action_values=True, plays_by="q")

    def learner(game, seed):
        yield network.frozen(), 10
        network.layers.policy.weight.data.normal_()
        yield network, 20

    start = position("TicTacToe")
    stored = run(learners={"mine": learner}).agent("mine")
    assert stored.analyze(start).candidates[0] == network.frozen().analyze(start).candidates[0]
    assert [path.suffix for path in tmp_path.glob("mine-seed0/agents/*")] == [".safetensors"] * 2


def test_a_stock_model_is_yielded_as_it_is(tmp_path):
    from sb3_contrib import MaskablePPO

    model = MaskablePPO(
        "MlpPolicy", ppo.make_vec_env("TicTacToe", 2), n_steps=8, batch_size=16, seed=0
    )
    model.learn(16)
    copy = deepcopy(make_agent("ppo", model=model))
    start = position("TicTacToe")
    assert copy.act(start) == make_agent("ppo", model=model).act(start)

    def stock(game, seed):
        while True:
            yield model.learn(16, reset_num_timesteps=False), model.num_timesteps

    found = compare("TicTacToe", tmp_path, learners={"stock": stock}, **QUICK | {"steps": 64})
    last = make_agent("ppo", model=model).analyze(start).candidates[0]
    assert found.agent("stock").analyze(start).candidates[0] == last
