"""Run by test_devices.py, in a process of their own."""

import json
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import torch

import boardgym
import on_a_gpu
import stand_in
from boardgym.tournament import venue
from boardgym_agents import alphazero, load_network, ppo
from boardgym_agents.backends import checks, choice
from boardgym_agents.backends.gpu import on_device
from boardgym_agents.backends.modules import module_evaluator
from boardgym_agents.backends.pytorch import TorchBackend
from boardgym_agents.frozen import FrozenNetwork
from boardgym_agents.networks import network
from boardgym_agents.networks.architecture import Architecture
from boardgym_agents.networks.factory import choose_factory
from boardgym_agents.search.evaluator import positions_of
from boardgym_agents.storage.checkpoint import Checkpoint
from boardgym_agents.weights import shipped
from own_networks import Attention, Mlp
from stored_samples import small_tower
from support import random_game

GPU = str(stand_in.DEVICE)
SMALL = {"batch_size": 16, "checkpoints": 1, "match_games": 2}


def small(custom=()):
    """A user's network has no such sizes."""
    sizes = (
        {} if "network" in custom else {"channels": 4} if custom else {"channels": 4, "blocks": 1}
    )
    return SMALL | sizes


@pytest.fixture(autouse=True)
def afresh():
    for record in (stand_in.fetched, stand_in.shapes, stand_in.faults):
        record.clear()
    checks._passed.clear()
    choice._failed.clear()


def both_evaluators(kind):
    game = boardgym.load_game("Blokus-20x20")
    if kind == "built-in":
        stored = Checkpoint.load(shipped("alphazero")[game.name])
        return [
            FrozenNetwork.of_checkpoint(game, stored, None, (name, "float32")).evaluator
            for name in ("cpu", "mps")
        ]
    modules = [Mlp(game, width=8), Mlp(game, width=8)]
    modules[1].load_state_dict(modules[0].state_dict())
    on_device(GPU, modules[1].to, GPU)
    return [module_evaluator(game, module, "auto") for module in modules]


def test_the_stand_in_refuses_a_second_thread():
    on_device(GPU, torch.ones(1).to, GPU)
    with pytest.raises(RuntimeError, match="second thread"):
        torch.ones(1).to(GPU)
    stand_in.threads.remove(threading.get_ident())


@pytest.mark.parametrize("kind", ["built-in", "a user's"])
def test_only_legal_logits_come_back_and_in_one_copy(kind):
    here, there = both_evaluators(kind)
    positions = positions_of(random_game("Blokus-20x20", 0)[:11])
    stand_in.fetched.clear()
    for found, expected in zip(there(positions), here(positions)):
        assert found == pytest.approx(expected, abs=1e-3)
    assert len(stand_in.fetched) == 1 and stand_in.fetched[0] <= 2 * positions.actions.size + 16 * 8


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
    module = on_device(GPU, Mlp(game := boardgym.load_game("ConnectFour")).to, GPU)
    module.forward = lambda observations, masks: (masks[:, :3].float(), masks[:, 0].float())
    with pytest.raises(boardgym.BoardgymError, match=r"logits of shape \(5, 3\)"):
        boardgym.make_agent("alphazero", evaluator=module).prepare(game)


@pytest.mark.parametrize("custom", [{}, {"network": Mlp}, {"tower": small_tower}])
def test_alphazero_trains_with_many_threads(custom, tmp_path, monkeypatch):
    monkeypatch.setattr(stand_in, "LATENCY", 0)
    more = {"simulations": 2, "search_batch": 16, "workers": 4, "reuse": 0.2}
    more |= {"device": "auto" if custom else "mps", "checkpoints": 4}
    settings = alphazero.AlphaZeroSettings(steps=6000, **small(custom) | more)
    alphazero.train("ConnectFour", tmp_path, settings, **custom)
    assert any("adam" in str(function) for function, *_ in stand_in.shapes)
    lines = map(json.loads, (tmp_path / "metrics.jsonl").read_text().splitlines())
    assert {line["selfplay/workers"] for line in lines} == {4}
    agent = boardgym.make_agent("alphazero", path=tmp_path, **custom)
    agent.prepare(boardgym.load_game("ConnectFour"))
    assert agent.holds_device == bool(custom)  # The small built-in network plays on the cores.
    assert next(load_network("ConnectFour", tmp_path, **custom).parameters()).is_cpu
    alphazero.train("ConnectFour", tmp_path, settings, **custom)  # Its state loads there again.


class Head(torch.nn.Linear):
    def forward(self, batch, outputs):
        guess = super().forward(outputs.features.mean((2, 3)))
        drawn = (batch.policies * outputs.logits * batch.masks).sum(1)
        return {"head": (guess - batch.returns).square().mean(1) + 0 * drawn}


def test_a_loss_module_and_a_samplers_weights_go_to_the_device(tmp_path, monkeypatch):
    monkeypatch.setattr(stand_in, "LATENCY", 0)
    more = {"simulations": 2, "workers": 1, "reuse": 0.2, "device": "mps", "checkpoints": 3}
    more |= {"match_games": 0}
    settings = alphazero.AlphaZeroSettings(steps=3000, **small() | more)
    for _ in range(2):  # The second loads its state.
        hooks = {"loss": Head(4, 2), "sampler": lambda *_: (np.arange(16), np.ones(16))}
        alphazero.train("ConnectFour", tmp_path, settings, **hooks)
    assert "loss/head" in (tmp_path / "metrics.jsonl").read_text()


@pytest.mark.parametrize("custom", [{}, {"network": Mlp}])
def test_ppo_trains(custom, tmp_path):
    settings = ppo.PPOSettings(steps=100, num_envs=4, n_steps=8, device="mps", **small(custom))
    first = tmp_path / "checkpoints/0000.safetensors"
    last = Checkpoint.load(ppo.train("ConnectFour", tmp_path, settings, **custom)).tensors()
    assert any(not last[k].equal(w) for k, w in Checkpoint.load(first).tensors().items())
    assert stand_in.fetched
    ppo.train("ConnectFour", tmp_path, settings, **custom)


@pytest.mark.parametrize(("device", "size"), [("auto", 5), ("mps", 1)])
def test_a_tournament_opens_the_device_in_one_worker_only(device, size, monkeypatch):
    class Counted(Exception):
        pass

    def pool(*arguments):
        raise Counted(arguments[-1])

    monkeypatch.setattr(venue, "WorkerPool", pool)
    monkeypatch.setattr(venue, "thread_count", lambda *_: 5)
    with pytest.raises(Counted, match=str(size)):
        boardgym.round_robin("ConnectFour", [f"alphazero:device={device}", "random"])


aten, GAME = torch.ops.aten, boardgym.load_game("ConnectFour")
BUILT_IN = {"blocks": 2, "channels": 8, "pooling": True, "ownership": True}
LARGE = Architecture.of("conv", None, blocks=10, channels=128)


def raising(message):
    def fault(*args, **options):
        raise RuntimeError(message)

    return fault


def misread_channels_last():
    """As MPS does in these backward passes: the memory is taken to be in the other order."""

    def fault(function, slopes, x, *args):
        result = function(slopes, x, *args)
        first, *rest = result if isinstance(result, tuple) else [result]
        if x.is_contiguous():
            return result
        first = first.permute(0, 2, 3, 1).reshape(x.shape)
        return (first, *rest) if rest else first

    for name in ("avg_pool2d", "max_pool2d_with_indices", "native_batch_norm"):
        stand_in.faults[getattr(aten, f"{name}_backward").default] = fault


def learns_on(game, architecture, device, precision):
    return choice.training_backends(game, architecture, device, precision)[0].name


def plays_on(*arguments):
    return choice.playing_backend(*arguments).name


def test_the_built_in_network_gives_no_channels_last_tensor_to_be_misread(monkeypatch):
    architecture = Architecture.of("conv", None, **BUILT_IN)
    misread_channels_last()
    assert learns_on(GAME, architecture, "mps", "auto") == GPU
    monkeypatch.setattr(network, "_safely_laid_out", lambda x: x)
    with pytest.raises(boardgym.BoardgymError, match=r"gradient for .* differs.* device=cpu"):
        learns_on(GAME, architecture, "mps", "auto")


def test_a_run_leaves_a_device_that_gets_its_gradient_wrong(tmp_path):
    def tower(game, planes, channels):
        layers = torch.nn.Conv2d(planes, channels, 3, padding=1), torch.nn.MaxPool2d(3, 1, 1)
        return torch.nn.Sequential(*layers).to(memory_format=torch.channels_last)

    misread_channels_last()
    quick = {"simulations": 2, "search_batch": 4, "checkpoints": 4, "batch_size": 32}
    settings = alphazero.AlphaZeroSettings(steps=4000, **small(["tower"]) | quick)
    with pytest.warns(UserWarning, match="gradient for tower.* differs.* Using the CPU"):
        alphazero.train(GAME, tmp_path, settings, tower=tower)
    assert not any("adam" in str(function) for function, *_ in stand_in.shapes)
    assert len(stand_in.fetched) < 20  # Self-play left too.


class Noisy(Mlp):
    def forward(self, observations, masks):
        return super().forward(observations + torch.randn_like(observations), masks)


@pytest.mark.parametrize("network_and_tower", [(Noisy, None), (None, Attention)])
def test_a_sound_device_passes_whatever_the_layers(network_and_tower):
    architecture, before = (
        Architecture.of("conv", choose_factory(*network_and_tower), channels=8),
        torch.get_rng_state(),
    )
    assert learns_on(GAME, architecture, "mps", "auto") == GPU
    assert torch.get_rng_state().equal(before)


@pytest.mark.parametrize("choose", [learns_on, plays_on])
def test_a_gpu_without_kernels_is_left_or_refused(choose):
    stand_in.faults[None] = raising("CUDA error: no kernel image is available\nFor debugging")
    with pytest.warns(UserWarning, match="no kernel image is available. Using the CPU"):
        assert choose(GAME, LARGE, "auto", "float32") == "cpu"
    with pytest.raises(boardgym.BoardgymError, match="no kernel image"):
        choose(GAME, LARGE, "mps", "float32")


@pytest.mark.parametrize("message", ["CUDA out of memory. Tried to allocate 2 MiB", "Unheard of"])
@pytest.mark.parametrize("task", ["play", "resume", "start from"])
def test_a_failing_device_is_not_blamed_on_the_file(task, message, tmp_path, monkeypatch):
    options = {"steps": 32, "num_envs": 4, "n_steps": 8, **small(), "match_games": 0}
    ppo.train(GAME, tmp_path / "a", ppo.PPOSettings(device="cpu", **options))

    def fail_from_here(*args, load=network.ResidualNetwork.load_weights, assign=False):
        if assign == (task == "play"):  # A trainer loads its opponents first, and those by assign.
            stand_in.faults[aten.copy_.default] = raising(message)
        load(*args, assign)

    monkeypatch.setattr(network.ResidualNetwork, "load_weights", fail_from_here)
    with pytest.raises((RuntimeError, boardgym.BoardgymError), match=message) as caught:
        if task == "play":
            boardgym.make_agent("ppo", path=tmp_path / "a", device="mps").prepare(GAME)
        elif task == "resume":
            ppo.train(GAME, tmp_path / "a", ppo.PPOSettings(device="mps", **options))
        else:
            settings = ppo.PPOSettings(device="mps", start_from=str(tmp_path / "a"), **options)
            ppo.train(GAME, tmp_path / "b", settings)
    assert "damaged" not in str(caught.value)
    assert ("device=cpu" in str(caught.value)) == ("CUDA" in message)


@pytest.mark.parametrize("kind", ["built-in", "a user's"])
def test_batches_of_every_size_reach_the_device_in_few_shapes(kind, monkeypatch):
    monkeypatch.setattr(stand_in, "LATENCY", 0)
    if kind == "built-in":
        stored = Checkpoint.load(shipped("alphazero")[GAME.name])
        evaluator = FrozenNetwork.of_checkpoint(GAME, stored, None, ("mps", "float32")).evaluator
    else:
        evaluator = module_evaluator(GAME, on_device(GPU, Mlp(GAME, 8).to, GPU), "auto")
    states = [GAME.new_state()] * 80
    for count in (65, 80):
        evaluator(positions_of(states[:count]))
    seen = set(stand_in.shapes)
    for count in range(66, 80):
        evaluator(positions_of(states[:count]))
    assert stand_in.shapes == seen


def test_any_number_of_legal_actions_is_learnt_from_in_few_shapes():
    game = boardgym.load_game("Blokus-7x7")
    architecture = Architecture.of("conv", None, **BUILT_IN)
    here, there = (TorchBackend(game, architecture, "float32", name) for name in ("cpu", GPU))

    def gradient(backend, legal):
        net, observations = backend.new_network(0), game.new_state().observation()[None]
        outputs = backend.predict(net, observations, *backend.tensors(backend.widened(legal, -1)))
        outputs.policy.logsumexp(1).sum().backward()
        return net.policy.weight.grad.cpu().numpy()

    counts = []
    for legal in (np.arange(width)[None] for width in (17, 20, 31)):
        assert there.run(gradient, there, legal) == pytest.approx(gradient(here, legal), abs=1e-5)
        counts.append(len(stand_in.shapes))
    assert len(set(counts)) == 1


# The checks compare two runs' scores against `random`. With much less training, those are luck.
ENOUGH_TO_LEARN = {"steps": 40_000, "num_envs": 128, "n_steps": 8, "batch_size": 512}
ENOUGH_TO_LEARN |= on_a_gpu.SHARED


def test_the_check_of_a_real_gpu_passes_and_notices_wrong_numbers(tmp_path, monkeypatch):
    monkeypatch.setattr(stand_in, "LATENCY", 0)
    on_a_gpu.check_training(ppo, ppo.PPOSettings(**ENOUGH_TO_LEARN), Mlp, "mps", tmp_path)
    stand_in.faults[aten.relu_.default] = lambda function, x: x.clamp_(min=-0.1)
    with pytest.raises(AssertionError, match="outputs differ"):
        on_a_gpu.check_outputs(Checkpoint.load(shipped("ppo")[GAME.name]), GAME.name, "mps")


def test_the_check_of_the_default_set_up_learns_on_the_gpu_and_plays_on_the_cores(
    tmp_path, monkeypatch
):
    monkeypatch.setattr(stand_in, "LATENCY", 0)
    monkeypatch.setattr(choice, "accelerators", lambda: {"cuda": GPU})
    settings = ppo.PPOSettings(blocks=1, channels=8, **ENOUGH_TO_LEARN)
    found = on_a_gpu.check_default_training(ppo, settings, "cuda", tmp_path)
    assert found["learns on"] == GPU != found["plays on"]
