"""Checks of training and play on a real GPU, against the CPU. gpu_run.py runs them."""

import json
import warnings
from dataclasses import replace

import numpy as np

import boardgym
from boardgym_agents import alphazero, ppo
from boardgym_agents.backends import choice
from boardgym_agents.frozen import FrozenNetwork
from boardgym_agents.networks.architecture import Architecture
from boardgym_agents.networks.factory import choose_factory
from boardgym_agents.search.evaluator import positions_of
from boardgym_agents.storage.checkpoint import Checkpoint

GAME = "ConnectFour"
SHARED = {"workers": 2, "checkpoints": 8, "match_games": 0}
SETTINGS = {
    alphazero: alphazero.AlphaZeroSettings(steps=80_000, simulations=16, **SHARED),
    ppo: ppo.PPOSettings(steps=20_000, **SHARED),
}
WEAKER = 0.15  # By so much, a score against `random` is no longer luck.


def check_outputs(checkpoint, name, device, network=None):
    """The GPU's logits and values are the CPU's, in float32 and in its fastest precision."""
    game, factory = boardgym.load_game(name), choose_factory(network, None)
    state, states, player = game.new_state(), [], boardgym.make_agent("random", seed=0)
    while not state.is_terminal and len(states) < 32:
        states.append(state.copy())
        state.play(player.act(state))
    positions = positions_of(states)
    expected = FrozenNetwork.of_checkpoint(game, checkpoint, factory, ("cpu", "float32")).evaluator(
        positions
    )
    for precision, tolerance in (("float32", 0.02), ("auto", 0.1)):
        evaluator = FrozenNetwork.of_checkpoint(
            game, checkpoint, factory, (device, precision)
        ).evaluator
        assert evaluator.is_on_gpu == (device != "cpu")
        for found, reference in zip(evaluator(positions), expected):
            error = np.linalg.norm(found - reference) / np.linalg.norm(reference)
            assert error < tolerance, f"in {precision} its outputs differ by {error:.1%}"


def score(trainer, path, network):
    bare = {"simulations": 0} if trainer is alphazero else {}
    name = trainer.__name__.rpartition(".")[2]
    agent = boardgym.make_agent(name, path=path, network=network, device="cpu", **bare)
    line = boardgym.round_robin(GAME, {"own": agent, "random": "random"}, games=200, workers=1)[
        "own"
    ]
    return (line.wins + line.draws / 2) / 200


def check_training(trainer, settings, network, device, folder, is_automatic=False):
    """A run that is stopped and resumed on the GPU, and once on the CPU, learns as a CPU's does.

    Naming the device also makes the trainer compare its gradients with the CPU's. With
    `is_automatic` the run has the default, `device=auto`, and must not fall back to the CPU.
    """
    named = "auto" if is_automatic else device

    def train(name, where, **options):
        on_device = replace(settings, device=where)
        return trainer.train(GAME, folder / name, on_device, network=network, **options)

    def stop(metrics, agent):
        seen.append(metrics["steps"])
        return False

    seen = []
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The run in .* ended before")
        warnings.filterwarnings("error", "The device .* failed a comparison")
        for where in (named, named, "cpu"):
            train("resumed", where, callback=stop)
        paths = train("resumed", named), train("whole", "cpu")
    lines = [*map(json.loads, (folder / "resumed/metrics.jsonl").read_text().splitlines())]
    assert [line["steps"] for line in lines[:3]] == seen, "resuming lost an iteration"
    assert lines[-1]["updates"] > lines[2]["updates"], "the resumed run learnt no more"
    check_outputs(Checkpoint.load(paths[0]), GAME, device, network)
    found, expected = (score(trainer, path, network) for path in paths)
    assert found > expected - WEAKER, f"it scores {found:.0%}, and the CPU's run {expected:.0%}"
    return {"score against random": found, "the CPU's score": expected}


def check_default_training(trainer, settings, device, folder):
    """On CUDA, the default is that the learner is on the GPU while play is on the cores."""
    architecture = Architecture.of("conv", None, blocks=2, channels=32, pooling=True)
    game = boardgym.load_game(GAME)
    learning, playing = choice.training_backends(game, architecture, "auto", "auto")
    assert learning.is_gpu == (device == "cuda"), f"the learner is on {learning.name}"
    assert not playing.is_gpu, f"play is on {playing.name}"
    scores = check_training(trainer, settings, None, device, folder, is_automatic=True)
    return {"learns on": learning.name, "plays on": playing.name, **scores}
