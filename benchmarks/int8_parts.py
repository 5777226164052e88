"""What Winograd's method and the 8-bit backward pass are worth, end to end, on one core.

python benchmarks/int8_parts.py [--rounds N]

The same work is done with both and without each, in turns. A figure is the median of how many
times the processor time it takes without. Without the backward pass, the learner is in PyTorch.
"""

import argparse
import statistics
import tempfile
import time
import warnings
from collections.abc import Callable
from contextlib import nullcontext
from functools import partial
from unittest.mock import patch

import boardgym
from boardgym_agents import alphazero, ppo
from boardgym_agents.backends import checks
from boardgym_agents.backends.int8 import INSTRUCTIONS, winograd

WITHOUT = {
    "Winograd": patch.object(winograd, "PAYS", False),
    "backward": patch.object(checks, "int8_gradient_fault", lambda *_: "it is switched off"),
}
SHARED = {"workers": 1, "device": "cpu", "checkpoints": 1, "match_games": 0}
# A ten-minute run's blocks, batch and simulations, and then steps for AlphaZero and for PPO.
SIZES = {
    "ConnectFour": (5, 64, 32, 60_000, 8000),
    "Go-9x9": (4, 64, 24, 40_000, 4000),
    "Blokus-20x20": (3, 32, 16, 12_000, 2000),
}


def train(trainer, game: str, settings) -> None:
    with tempfile.TemporaryDirectory() as folder:
        trainer.train(game, folder, settings)


def play(game: str) -> None:
    agent, state = boardgym.make_agent("alphazero", seed=0), boardgym.load_game(game).new_state()
    while not state.is_terminal and len(state.history) < 16:
        state.play(agent.act(state))


def seconds(work: Callable[[], None], switch=None) -> float:
    with switch or nullcontext():
        started = time.process_time()
        work()
        return time.process_time() - started


def report(title: str, work: Callable[[], None], parts: list[str], rounds: int) -> None:
    work()  # It may compile.
    ratios = {part: [] for part in parts if part != "Winograd" or winograd.PAYS}
    for _ in range(rounds):
        usual = seconds(work)
        for part, found in ratios.items():
            found.append(seconds(work, WITHOUT[part]) / usual)
    cells = (f"{statistics.median(ratios[p]):.2f}" if p in ratios else "" for p in WITHOUT)
    print(f"| {title} | {usual:.1f} | {' | '.join(cells)} |", flush=True)


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--rounds", type=int, default=3)
rounds = parser.parse_args().rounds
warnings.simplefilter("ignore")
print(f"{INSTRUCTIONS}\n| Work | Seconds | Without Winograd | Without the backward pass |")
for game, (blocks, batch, simulations, steps, ppo_steps) in SIZES.items():
    own = {"batch_size": batch, "simulations": simulations, "steps": steps}
    settings = alphazero.AlphaZeroSettings(blocks=blocks, **own, **SHARED)
    report(f"AlphaZero, {game}", partial(train, alphazero, game, settings), [*WITHOUT], rounds)
    settings = ppo.PPOSettings(blocks=blocks, steps=ppo_steps, **SHARED)
    report(f"PPO, {game}", partial(train, ppo, game, settings), [*WITHOUT], rounds)
    report(f"The shipped `alphazero`, {game}", partial(play, game), ["Winograd"], rounds)
