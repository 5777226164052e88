"""The public `Network`, and the learners that are written on it."""

import json
import runpy
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import torch
from results import Figures, spread

import boardgym
from boardgym_agents import Network, ppo
from boardgym_agents.comparison.snapshots import random_game
from boardgym_agents.storage.checkpoint import Checkpoint

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"
GAMES = ("ConnectFour", "Go-9x9", "Blokus-20x20")
figures = Figures(__file__)


def seconds_of(call, at_least=0.3):
    """Repeat a call for `at_least` seconds, and return the mean seconds that it takes."""
    started = time.perf_counter()
    calls = 0
    elapsed = 0
    while elapsed < at_least:
        call()
        calls += 1
        elapsed = time.perf_counter() - started
    return elapsed / calls


@figures.figure(labels=2)
def frozen(repeats: int = 5):
    """A frozen network beside the built-in agent.

    Both have the shipped PPO weights, on one core. The frozen network is given observations and
    masks, and returns all its outputs. The agent is given the same positions as states, and returns
    moves. The positions are from random games. Brackets hold the range of five alternating timings.
    """
    for name in GAMES:
        game = boardgym.load_game(name)
        rng = np.random.default_rng(0)
        states = [state for _ in range(30) for state in random_game(game, rng)]
        network = Network.load(game, "ppo").frozen()
        agent = boardgym.make_agent("ppo")
        for size in 1, 256:
            batch = [states[index] for index in rng.integers(len(states), size=size)]
            observations = np.stack([state.observation() for state in batch])
            masks = np.stack([state.action_mask() for state in batch])
            call_network = partial(network, observations, masks)
            call_agent = partial(agent.act_batch, batch, [0] * size)
            rounds = [
                (seconds_of(call_network), seconds_of(call_agent)) for _ in range(repeats + 1)
            ]
            network_seconds, agent_seconds = np.transpose(rounds[1:])  # The first round warms up.
            yield {
                "Game": name,
                "Batch": size,
                "Positions a second": f"{size / np.median(network_seconds):,.0f}",
                "Over the agent's": spread(agent_seconds / network_seconds),
            }


def steps_per_second(learning, seconds):
    """Time the example's training loop, which yields its steps so far after each update."""
    next(learning)  # It yields once before it trains.
    _, steps_at_start, _ = next(learning)  # The first update loads the kernels, so it is not timed.
    started = time.perf_counter()
    for _, steps, _ in learning:
        elapsed = time.perf_counter() - started
        if elapsed > seconds:
            return (steps - steps_at_start) / elapsed


@figures.figure()
def example_ppo(seconds: float = 6, repeats: int = 3):
    """The example PPO beside ours.

    Each has two blocks of 32 channels, one core, and our PPO's default sizes of rollout and batch.
    Ours also trains its score and ownership heads, which the example does not. Brackets hold the
    range of three alternating runs of six seconds.
    """
    torch.set_num_threads(1)
    example = runpy.run_path(str(EXAMPLES / "cleanrl_ppo.py"))["ppo"]
    for game in GAMES:
        our_rates = []
        example_rates = []
        for seed in range(repeats):
            budget = {"minutes": seconds / 60, "workers": 1, "match_games": 0, "checkpoints": 1}
            with tempfile.TemporaryDirectory() as folder:
                settings = ppo.PPOSettings(blocks=2, seed=seed, **budget)
                record = Checkpoint.load(ppo.train(game, folder, settings)).record
                used = json.loads(Path(folder, "run.json").read_text())["settings"]
            our_rates.append(record["steps"] / record["seconds"])
            learning = example(game, seed, num_envs=used["num_envs"], batch_size=used["batch_size"])
            example_rates.append(steps_per_second(learning, seconds))
        yield {
            "Game": game,
            "Steps a second": f"{np.median(example_rates):,.0f}",
            "Over ours": spread(np.divide(example_rates, our_rates)),
        }


if __name__ == "__main__":
    figures.main()
