"""Checks training and play on a real GPU against the CPU, and times both. `make test-gpu` runs it.

It needs no pytest and downloads nothing. Each run stops after 25 seconds at the latest.
"""

import argparse
import json
import sys
import tempfile
import time
import traceback
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

import boardgym
from boardgym.util.checks import require_extra
from boardgym.util.machine import cores
from boardgym_agents import alphazero, ppo
from boardgym_agents.backends import choice
from boardgym_agents.networks.factory import choose_factory
from boardgym_agents.search.evaluator import positions_of
from boardgym_agents.storage.checkpoint import Checkpoint
from boardgym_agents.weights import shipped

GAME = "ConnectFour"
SHARED = {"minutes": 25 / 60, "checkpoints": 2, "match_games": 0}
SETTINGS = {
    alphazero: alphazero.AlphaZeroSettings(steps=150_000, simulations=16, **SHARED),
    ppo: ppo.PPOSettings(steps=50_000, **SHARED),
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
    expected = checkpoint.evaluator(game, factory, "cpu", "float32")(positions)
    for precision, tolerance in (("float32", 0.02), ("auto", 0.1)):
        evaluator = checkpoint.evaluator(game, factory, device, precision)
        assert evaluator.is_on_gpu
        for found, own in zip(evaluator(positions), expected):
            error = np.linalg.norm(found - own) / np.linalg.norm(own)
            assert error < tolerance, f"in {precision} its outputs differ by {error:.1%}"


def score(trainer, path, network):
    bare = {"simulations": 0} if trainer is alphazero else {}
    name = trainer.__name__.rpartition(".")[2]
    agent = boardgym.make_agent(name, path=path, network=network, device="cpu", **bare)
    line = boardgym.round_robin(GAME, {"own": agent, "random": "random"}, games=200, workers=1)[
        "own"
    ]
    return (line.wins + line.draws / 2) / 200


def check_training(trainer, network, device, share, folder):
    """Naming the device makes the trainer compare its gradients with the CPU's first."""
    settings = replace(SETTINGS[trainer], steps=int(share * SETTINGS[trainer].steps))
    scores, are_whole = {}, True
    for where in ("cpu", device):
        path = trainer.train(GAME, folder / where, replace(settings, device=where), network=network)
        record = Checkpoint.load(path).record
        steps, updates, seconds = (record[key] for key in ("steps", "updates", "seconds"))
        assert updates, f"nothing was learnt on {where}"
        scores[where], are_whole = (
            score(trainer, path, network),
            are_whole and steps >= settings.steps,
        )
        print(
            f"  {where:4} {steps / seconds:9,.0f} steps and {updates / seconds:6,.1f} updates a "
            f"second, for {seconds:4.1f} s; scores {scores[where]:.0%} against random"
        )
    check_outputs(Checkpoint.load(path), GAME, device, network)
    if share >= 1 and are_whole:
        assert scores[device] > scores["cpu"] - WEAKER, "it learnt less than the CPU"
    else:
        print("  The scores are not compared, as a run was cut short.")


def check_resuming(trainer, device, share, folder):
    """One run goes from the GPU to the GPU, to the CPU, and back, and loses no iteration."""
    settings, seen = replace(SETTINGS[trainer], steps=int(share * SETTINGS[trainer].steps)), []

    def stop(metrics, agent):
        seen.append(metrics["steps"])
        return False

    for where in (device, device, "cpu"):
        trainer.train(GAME, folder, replace(settings, device=where), callback=stop)
    path = trainer.train(GAME, folder, replace(settings, device=device))
    lines = [json.loads(line) for line in (folder / "metrics.jsonl").read_text().splitlines()]
    assert len(lines) > len(seen) == 3 and [line["steps"] for line in lines[:3]] == seen
    assert [line["iteration"] for line in lines] == list(range(1, len(lines) + 1))
    assert Checkpoint.load(path).record["updates"] > lines[2]["updates"]


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--share", type=float, default=1.0, help="of the usual steps")
    share, started, failed = parser.parse_args(arguments).share, time.monotonic(), []
    require_extra("learn", "torch", "sb3_contrib")
    import torch

    from own_networks import Mlp

    if not (found := choice.accelerators()):
        raise boardgym.BoardgymError(
            f"PyTorch {torch.__version__} finds no CUDA or MPS device here."
        )
    (device,) = found
    title = torch.cuda.get_device_name() if device == "cuda" else device
    print(f"{title} against {cores()} cores, with PyTorch {torch.__version__}")

    def check(title, function, *arguments):
        print(title, flush=True)
        try:
            function(*arguments)
        except Exception:
            traceback.print_exc()
            failed.append(title)

    go = Checkpoint.load(shipped("alphazero")["Go-9x9"])
    check("The shipped Go network", check_outputs, go, "Go-9x9", device)
    with tempfile.TemporaryDirectory() as root, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The run in .* ended before")  # `stop` ends it at once.
        for name, trainer in (("AlphaZero", alphazero), ("PPO", ppo)):
            own, rest = Path(root, name), (device, share)
            check(name, check_training, trainer, None, *rest, own / "built-in")
            check(f"{name}, a user's network", check_training, trainer, Mlp, *rest, own / "mlp")
            check(f"{name}, resuming", check_resuming, trainer, *rest, own / "resumed")
    verdict = f"FAILED: {'; '.join(failed)}" if failed else "All passed"
    print(f"{verdict}, in {time.monotonic() - started:.0f} seconds.")
    return len(failed)


if __name__ == "__main__":
    try:
        sys.exit(main())
    except boardgym.BoardgymError as error:
        sys.exit(str(error))
