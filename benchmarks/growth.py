"""Time and memory at the usual size and at ten times that, and memory over a long run.

    python benchmarks/growth.py [--only TEXT]

Each size runs in a new process, after a small run that loads everything. Memory is the rise of the
resident peak over that. Linux only.
"""

import argparse
import re
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import gymnasium as gym
import numpy as np
import pettingzoo
import psutil

import boardgym


def tournament(games, entrants=2):
    """Played, stored, rated, reported and read back."""
    with tempfile.TemporaryDirectory() as folder:
        boardgym.round_robin(
            "ConnectFour", ["random"] * entrants, games=games, workers=0, out=folder
        )
        return len(boardgym.load_tournament(folder).games)


def vector(size):
    envs = gym.make_vec("boardgym/Go-9x9-v0", size)
    info = envs.reset(seed=0)[1]
    for _ in range(100):
        info = envs.step(info["action_mask"].argmax(1))[4]
    return size


def search(spec, game, simulations):
    agent = boardgym.make_agent(spec, simulations=simulations, seed=0)
    agent.act(boardgym.load_game(game).new_state())
    return simulations


# The work, a size that warms up, and the two sizes that count.
CASES = {
    "Tournament games": (tournament, 10, 10_000, 100_000),
    "Tournament games of 5 and of 50 entrants": (partial(tournament, 20), 2, 5, 50),
    "Go 9x9 environments, 100 steps": (vector, 10, 1000, 10_000),
    "`mcts` simulations, Go 9x9": (partial(search, "mcts", "Go-9x9"), 10, 10**5, 10**6),
    "`alphazero` simulations, Connect Four": (
        partial(search, "alphazero", "ConnectFour"),
        10,
        10**5,
        10**6,
    ),
}


def peak_megabytes():
    return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1024


def measure(name, size):
    work, small, *_ = CASES[name]
    work(small)
    Path("/proc/self/clear_refs").write_text("5")  # Resets the peak.
    before, started = peak_megabytes(), time.perf_counter()
    return work(size), time.perf_counter() - started, peak_megabytes() - before


def gymnasium_steps():
    env = gym.make("boardgym/ConnectFour-v0")
    while True:
        info, over = env.reset()[1], False
        while not over:
            _, _, over, _, info = env.step(info["action_mask"].argmax())
            yield 1


def vector_steps():
    envs = gym.make_vec("boardgym/Blokus-7x7-v0", 100, autoreset_mode="same_step", num_threads=2)
    info = envs.reset()[1]
    while True:
        info = envs.step(info["action_mask"].argmax(1))[4]
        yield 100


def aec_steps():
    env = pettingzoo.make("aec", "boardgym/ConnectFour-v0")
    while True:
        env.reset()
        for _ in env.agent_iter():
            observation, _, over, _, _ = env.last()
            env.step(None if over else observation["action_mask"].argmax())
            yield 1


def leak(steps):
    """Resident megabytes after the first million steps, and after ten million."""
    done, marks, sizes = 0, [10**6, 10**7], []
    for count in steps():
        done += count
        if done >= marks[len(sizes)]:
            sizes.append(psutil.Process().memory_info().rss / 2**20)
            if len(sizes) == len(marks):
                return sizes


def alone(function, *arguments):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="", help="only the rows whose name holds this")
    only = parser.parse_args().only.lower()
    print("| Work | Sizes | Seconds | Megabytes | Growth of work, time, memory |")
    print("| --- | --: | --: | --: | --: |")
    for name in (name for name in CASES if only in name.lower()):
        low, high = (np.array(alone(measure, name, size)) for size in CASES[name][2:])
        pairs = (f"{a:,.{n}f}; {b:,.{n}f}" for a, b, n in zip(low, high, (0, 2, 1)))
        growth = ", ".join(f"{ratio:.1f}" for ratio in high / low)
        print(f"| {name} | {' | '.join(pairs)} | {growth} |", flush=True)
    for steps in (gymnasium_steps, vector_steps, aec_steps):
        if only in steps.__name__:
            first, last = alone(leak, steps)
            print(f"{steps.__name__}: {first:.1f} MB after a million, {last:.1f} MB after ten")


if __name__ == "__main__":
    main()
