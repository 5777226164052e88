"""The search over a module passed as `evaluator=`, beside that module's bare rate, on one core.

python benchmarks/evaluator.py [GAME ...]
"""

import statistics
import sys
import time

import numpy as np
import torch

import boardgym
from boardgym_agents import load_network

GAMES = ("ConnectFour", "Blokus-7x7", "Blokus-20x20", "Go-9x9")
ROUNDS = 5


def positions(game, count, rng):
    states = [game.new_state() for _ in range(count)]
    for state in states:
        for _ in range(min(20, game.max_moves // 6)):
            state.play(rng.choice(state.legal_actions()))
    return states


def measure(name, searches, simulations):
    """The bare module then gets the very batches that the search gave it, ready as tensors."""
    game, module, batches = boardgym.load_game(name), load_network(name), []
    hook = module.register_forward_pre_hook(lambda _, inputs: batches.append(inputs))
    agent = boardgym.make_agent("alphazero", evaluator=module, simulations=simulations)
    rng, rounds = np.random.default_rng(0), []
    for _ in range(1 + ROUNDS):
        states = positions(game, searches, rng)
        batches.clear()
        started = time.perf_counter()
        agent.act_batch(states, range(searches))
        searching, given = time.perf_counter() - started, batches.copy()
        started = time.perf_counter()
        with torch.no_grad():
            for inputs in given:
                module(*inputs)
        bare, count = time.perf_counter() - started, sum(len(masks) for _, masks in given)
        rounds.append((count / len(given), count / searching, count / bare, bare / searching))
    hook.remove()
    return [statistics.median(column) for column in zip(*rounds[1:])]


torch.set_num_threads(1)
print("| Game | Searches at once | Batch | In the search | Bare module | Share |")
print("| --- | --: | --: | --: | --: | --: |")
for name in sys.argv[1:] or GAMES:
    for searches, simulations in ((1, 400), (16, 100)):
        batch, rate, bare, share = measure(name, searches, simulations)
        print(f"| {name} | {searches} | {batch:.0f} | {rate:,.0f} | {bare:,.0f} | {share:.0%} |")
