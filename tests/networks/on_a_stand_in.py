"""Run by test_devices.py, in a process of their own."""

import json
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import torch

import boardgym
import stand_in
from boardgym.tournament.playing import arena
from boardgym_agents import alphazero, load_network, ppo
from boardgym_agents.alphazero.learner import Learner
from boardgym_agents.networks.checkpoint import Checkpoint
from boardgym_agents.networks.evaluator import load_evaluator
from boardgym_agents.networks.in_torch import module_evaluator
from boardgym_agents.networks.owner import on_device
from boardgym_agents.search.evaluator import positions_of
from boardgym_agents.weights import shipped
from own_networks import Mlp
from stored_samples import small_tower
from support import random_game

PLACE = str(stand_in.DEVICE)
SMALL = {"channels": 4, "blocks": 1, "batch_size": 16, "checkpoints": 1, "match_games": 2}


@pytest.fixture(autouse=True)
def afresh():
    stand_in.fetched.clear()


def both_evaluators(kind):
    game = boardgym.load_game("Blokus-20x20")
    if kind == "built-in":
        stored = Checkpoint.load(shipped("alphazero")[game.name])
        return [load_evaluator(game, stored, None, name, "float32") for name in ("cpu", "mps")]
    modules = [Mlp(game, width=8), Mlp(game, width=8)]
    modules[1].load_state_dict(modules[0].state_dict())
    on_device(PLACE, modules[1].to, PLACE)
    return [module_evaluator(game, module, "auto") for module in modules]


def test_the_stand_in_refuses_a_second_thread():
    on_device(PLACE, torch.ones(1).to, PLACE)
    with pytest.raises(RuntimeError, match="second thread"):
        torch.ones(1).to(PLACE)
    stand_in.threads.remove(threading.get_ident())


@pytest.mark.parametrize("kind", ["built-in", "a user's"])
def test_only_legal_logits_come_back_and_in_one_copy(kind):
    here, there = both_evaluators(kind)
    positions = positions_of(random_game("Blokus-20x20", 0)[:11])
    stand_in.fetched.clear()
    for found, expected in zip(there(positions), here(positions)):
        assert found == pytest.approx(expected, abs=1e-3)
    assert len(stand_in.fetched) == 1 and stand_in.fetched[0] <= positions.actions.size + 11 * 8


@pytest.mark.parametrize("kind", ["built-in", "a user's"])
def test_threads_share_batches_and_each_gets_its_own_answer(kind, monkeypatch):
    here, there = both_evaluators(kind)
    states = random_game("Blokus-20x20", 1)
    batches = [positions_of(states[start : start + 1 + start % 3]) for start in range(24)]
    monkeypatch.setattr(stand_in, "LATENCY", 0.2)
    stand_in.fetched.clear()
    with ThreadPoolExecutor(24) as pool:
        answers = list(pool.map(there, batches))
    assert len(stand_in.fetched) < 12
    for answer, batch in zip(answers, batches):
        assert all(np.allclose(a, b, atol=1e-3) for a, b in zip(answer, here(batch)))


def test_an_error_on_the_device_reaches_its_caller():
    module = on_device(PLACE, Mlp(game := boardgym.load_game("ConnectFour")).to, PLACE)
    module.forward = lambda observations, masks: (masks[:, :3].float(), masks[:, 0].float())
    with pytest.raises(boardgym.BoardgymError, match=r"logits of shape \(5, 3\)"):
        boardgym.make_agent("alphazero", evaluator=module).prepare(game)


@pytest.mark.parametrize("own", [{}, {"network": Mlp}, {"tower": small_tower}])
def test_alphazero_trains_with_many_threads(own, tmp_path, monkeypatch):
    def step(self, *args, step=Learner.step):
        steps.append(self.place)
        return step(self, *args)

    steps = []
    monkeypatch.setattr(Learner, "step", step)
    more = {"simulations": 2, "search_batch": 16, "workers": 4, "reuse": 0.5}
    settings = alphazero.AlphaZeroSettings(minutes=0.04, **SMALL, **more)
    alphazero.train("ConnectFour", tmp_path, settings, **own)
    assert set(steps) == {PLACE}
    lines = map(json.loads, (tmp_path / "metrics.jsonl").read_text().splitlines())
    assert {line["selfplay/workers"] for line in lines} == {4}
    agent = boardgym.make_agent("alphazero", path=tmp_path, **own)
    agent.prepare(boardgym.load_game("ConnectFour"))
    assert agent.holds_device == bool(own)  # The small built-in network plays on the cores.
    assert next(load_network("ConnectFour", tmp_path, **own).parameters()).is_cpu
    alphazero.train("ConnectFour", tmp_path, settings, **own)  # Its state loads there again.


@pytest.mark.parametrize("own", [{}, {"network": Mlp}])
def test_ppo_trains(own, tmp_path):
    settings = ppo.PPOSettings(steps=100, num_envs=4, n_steps=8, **SMALL)
    first = tmp_path / "checkpoints/0000.safetensors"
    last = Checkpoint.load(ppo.train("ConnectFour", tmp_path, settings, **own)).tensors()
    assert any(not last[k].equal(w) for k, w in Checkpoint.load(first).tensors().items())
    assert stand_in.fetched
    ppo.train("ConnectFour", tmp_path, settings, **own)


@pytest.mark.parametrize(("device", "size"), [("auto", 5), ("mps", 1)])
def test_a_tournament_opens_the_device_in_one_worker_only(device, size, monkeypatch):
    class Counted(Exception):
        pass

    def pool(*arguments):
        raise Counted(arguments[-1])

    monkeypatch.setattr(arena, "Pool", pool)
    monkeypatch.setattr(arena, "thread_count", lambda *_: 5)
    with pytest.raises(Counted, match=str(size)):
        boardgym.round_robin("ConnectFour", [f"alphazero:device={device}", "random"])
