"""Speed of the environments."""

import os
import re
import subprocess
import sys
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from importlib.metadata import version
from itertools import product
from multiprocessing import get_context
from pathlib import Path
from statistics import median

import gymnasium as gym
import numpy as np
import workloads as w
from results import Figures, spread

import boardgym
from boardgym.envs import RecordTransitions

figures = Figures(__file__)


def rate(workload, seconds):
    """Run for about `seconds`, and return the count per timed second."""
    time.sleep(0.15)  # JAX's threads work on after a step, and would slow whoever comes next.
    count, timed, started = 0, 0.0, time.perf_counter()
    while not count or time.perf_counter() < started + seconds:
        done, took = next(workload)
        count, timed = count + done, timed + took
    return count / timed


def race(pairs, only):
    """Each pair is the work's name, the peer's, and the two workloads."""
    if hasattr(os, "sched_setaffinity"):  # Before any peer starts its threads.
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    warnings.simplefilter("ignore")
    for work, peer, *makers in pairs:
        if only.lower() in f"{work} {peer}".lower():
            sides = [make() for make in makers]
            for side in sides:
                rate(side, 0)  # Compiles.
            ours, theirs = np.array([[rate(side, 0.4) for side in sides] for _ in range(5)]).T
            yield {
                "Work": work,
                "Peer": peer,
                "boardgym, per second": f"{median(ours):,.0f}",
                "Peer, per second": f"{median(theirs):,.0f}",
                "Ratio (range)": spread(
                    ours / theirs, ".1f" if median(ours / theirs) > 3 else ".2f"
                ),
                "Peer's version": version(PACKAGES[peer]) if peer in PACKAGES else "",
            }


PACKAGES = {"OpenSpiel": "open_spiel", "CartPole": "gymnasium"} | {
    name: name for name in ("PettingZoo", "pgx", "envpool", "blokus-rl")
}


def peer_pairs(pentobi):
    games = {
        "ConnectFour": ("connect_four-v3", {}, "connect_four", "ConnectFour-v1", 20_000),
        "Go-9x9": ("go-v6", {"board_size": 9}, "go_9x9", "Go9x9-v1", 2000),
        "Go-19x19": ("go-v6", {"board_size": 19}, "go_19x19", "Go19x19-v1", 400),
    }
    for game, (zoo, options, pgx, envpool, simulations) in games.items():
        spiel = f"go(board_size={options['board_size']})" if options else "connect_four"
        theirs = partial(w.zoo_aec, f"classic/{zoo}", **options)
        yield f"AEC, {game}", "PettingZoo", partial(w.our_aec, game), theirs
        work, ours = f"Batch, {game}", partial(w.our_batch, game)
        yield work, "pgx", ours, partial(w.pgx_batch, pgx)
        yield work, "envpool", ours, partial(w.envpool_batch, envpool)
        if options:
            yield work, "OpenSpiel", ours, partial(w.spiel_steps, spiel)
        ours = partial(w.our_uct, game, simulations)
        yield f"UCT, {game}", "OpenSpiel", ours, partial(w.spiel_uct, spiel, simulations)
    game = "Blokus-20x20"
    yield f"AEC, {game}", "blokus-rl", partial(w.our_aec, game), w.blokus_rl_aec
    if pentobi:
        ours = partial(w.our_uct, game, 10_000)
        yield f"UCT, {game}", "Pentobi", ours, partial(w.pentobi_uct, pentobi)


@figures.figure(labels=2)
def peers(pentobi: Path | None = None, only: str = ""):
    """Beside the peers.

    One core plays random legal moves. Choosing them is not timed, and resets are timed but not
    counted. The two sides take turns for five rounds, and the table gives medians. An AEC move is
    `last()` and `step()`. A batch is 1,024 games, with observations and masks. UCT counts
    simulations from the start. `pip install '.[bench]'` installs the peers but for Pentobi.

    OpenSpiel has no batch, so it steps one game and refills one array, of 4 planes to our 17.
    Pentobi's rate is the one that it reports at level 7, and its playouts are heavier than ours.
    """
    return race(peer_pairs(pentobi), only)


def opponent_pairs(pufferlib):
    games = "ConnectFour", "Blokus-7x7"
    for game in games:
        ours, theirs = (partial(w.gym_steps, own) for own in (f"boardgym/{game}-v0", "CartPole-v1"))
        yield f"Single, {game} against `random`", "CartPole", ours, theirs
    for game, opponent in product(games, ("lookahead", "greedy")):
        ours, theirs = (partial(w.our_batch, game, opponent=own) for own in (opponent, "random"))
        yield f"Batch, {game} against `{opponent}`", "Against `random`", ours, theirs
    if pufferlib:
        ours = partial(w.our_batch, "ConnectFour", opponent="minimax:depth=4", seat=0)
        work = "Batch, ConnectFour against `minimax:depth=4`"
        yield work, "PufferLib", ours, partial(w.puffer_batch, pufferlib)


@figures.figure(labels=2)
def opponents(pufferlib: Path | None = None, only: str = ""):
    """Against opponents.

    The method is the same, but each of these steps includes the opponent's reply. A single
    environment is what `gym.make` returns, which for CartPole has three wrappers.

    PufferLib 3.0.0 needs an older NumPy, so the benchmark calls its C module alone:
    `ocean/connect4/binding.c`, compiled with the flags of its `setup.py`. The learner moves first
    on both sides, and both opponents look four plies ahead. PufferLib's adds up the wins and losses
    of the whole tree, while `minimax` prunes and uses a heuristic.
    """
    return race(opponent_pairs(pufferlib), only)


def threaded_work():
    batches = {
        "ConnectFour": (1024, 262_144),
        "Go-9x9": (4096, 32_768),
        "Go-19x19": (1024, 8192),
        "Blokus-20x20": (256, 2048),
    }
    for game, sizes in batches.items():
        for size in sizes:
            yield f"Batch of {size:,}, {game}", partial(w.our_batch, game, size)
    for game, opponent in ("ConnectFour", "minimax"), ("Blokus-7x7", "greedy"):
        make = partial(w.our_batch, game, opponent=opponent)
        yield f"Batch of 1,024, {game} against {opponent}", make
    for game, simulations in ("ConnectFour", 100_000), ("Go-9x9", 20_000), ("Blokus-20x20", 4000):
        yield f"UCT, {game}", partial(w.our_uct, game, simulations)


@figures.figure()
def cores(only: str = ""):
    """On all cores.

    With `num_threads=None` for a batch, and `threads=none` for `mcts`. One core and all take turns
    call by call, for seven rounds, so that both are at the same stage of their games.
    """
    for work, make in threaded_work():
        if only.lower() not in work.lower():
            continue
        sides, totals = (make(threads=1), make(threads=None)), np.zeros((7, 2, 2))
        for side in sides:
            next(side)  # Compiles.
        for total in totals:
            while total[0, 1] < 0.1:
                total += [next(side) for side in sides]
        one, every = (totals[..., 0] / totals[..., 1]).T
        yield {
            "Work": work,
            "One core, per second": f"{median(one):,.0f}",
            "All cores": f"{median(every):,.0f}",
            "Ratio (range)": spread(every / one),
        }


@figures.figure()
def transitions(games: list[str], steps: int = 200):
    """Recording transitions.

    The same moves of 256 games are stepped with and without `RecordTransitions`, in turn, for five
    rounds on one core. On large boards the time goes into copying: a transition of Blokus 20x20
    takes 70 kB, and merely copying that much with NumPy after each step halves the speed.
    """

    def seconds(envs):
        envs.reset(seed=0)
        started, records = time.process_time(), isinstance(envs, RecordTransitions)
        for actions in moves:
            _held = envs.step(actions), records and envs.transitions()  # As a learner holds them.
        return time.process_time() - started

    for game in games:
        bare, other = (gym.make_vec(f"boardgym/{game}-v0", 256, opponent=None) for _ in "ab")
        masks, moves = bare.reset(seed=0)[1]["action_mask"], []
        for _ in range(steps):  # Beforehand, so that choosing does not empty the caches.
            moves.append(np.array([w.pick(mask) if mask.any() else 0 for mask in masks]))
            masks = bare.step(moves[-1])[4]["action_mask"]
        seconds(recorded := RecordTransitions(other))  # Compiles.
        one, two = np.array([(seconds(bare), seconds(recorded)) for _ in range(5)]).T
        yield {
            "Game": game,
            "Bare steps a second": f"{256 * steps / median(one):,.0f}",
            "Share kept (range)": spread(one / two, ".0%"),
        }


def tournament(games, entrants=2):
    with tempfile.TemporaryDirectory() as out:
        boardgym.round_robin("ConnectFour", ["random"] * entrants, games=games, workers=0, out=out)
        return len(boardgym.load_tournament(out).games)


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


def time_and_memory(work, small, size):
    def peak():
        return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1024

    work(small)
    Path("/proc/self/clear_refs").write_text("5")  # Resets the peak.
    before, started = peak(), time.perf_counter()
    return work(size), time.perf_counter() - started, peak() - before


@figures.figure()
def growth(only: str = ""):
    """At ten times the size.

    One run of each size, in a new process, after a small run that loads everything. Tournaments are
    of random Connect Four, and are stored, rated and read back. Memory is the rise of the resident
    peak, which needs Linux.
    """
    trees = 10, 10**5, 10**6
    cases = {
        "Tournament games": (tournament, 10, 10_000, 100_000),
        "Tournament games of 5 and of 50 entrants": (partial(tournament, 20), 2, 5, 50),
        "Go 9x9 environments, 100 steps": (vector, 10, 1000, 10_000),
        "`mcts` simulations, Go 9x9": (partial(search, "mcts", "Go-9x9"), *trees),
        "`alphazero` simulations, Connect Four": (
            partial(search, "alphazero", "ConnectFour"),
            *trees,
        ),
    }
    for name, (work, small, *sizes) in cases.items():
        if only.lower() in name.lower():
            with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
                low, high = map(np.array, pool.map(partial(time_and_memory, work, small), sizes))
            pairs = (f"{a:,.{n}f}; {b:,.{n}f}" for a, b, n in zip(low, high, (0, 2, 1)))
            yield {
                "Work": name,
                **dict(zip(("Sizes", "Seconds", "Megabytes"), pairs)),
                "Growth of work, time, memory": ", ".join(f"{n:.1f}" for n in high / low),
            }


@figures.figure()
def startup(games: list[str]):
    """Starting up.

    Seconds from starting Python to the first step of `gym.make`, in one run each. Kernels compile
    when a game is first used, and are cached after that.
    """
    for game in games:
        script = (
            f"import boardgym, gymnasium; env = gymnasium.make('boardgym/{game}-v0');"
            "env.step(env.reset()[1]['action_mask'].argmax())"
        )
        with tempfile.TemporaryDirectory() as cache:
            row, variables = {"Game": game}, os.environ | {"NUMBA_CACHE_DIR": cache}
            for column in "First ever", "Later":
                started = time.perf_counter()
                subprocess.run([sys.executable, "-c", script], env=variables, check=True)
                row[column] = f"{time.perf_counter() - started:.1f}"
        yield row


@figures.figure()
def compiling():
    """The first demo and the first training.

    Seconds that a first call takes beyond a second one, in one run each. With more than one core,
    a second process compiles some of the kernels.
    """
    commands = {
        "`make demo`": "tournament Blokus-7x7 alphazero:simulations=100 ppo perfect mcts minimax "
        "greedy random --openings balanced --games 2",
        "`train alphazero`": "train alphazero ConnectFour --steps 3000 --checkpoints 1 --out run",
    }
    for name, command in commands.items():
        seconds = []
        with tempfile.TemporaryDirectory() as cache:
            for folder in (tempfile.mkdtemp(dir=cache) for _ in range(2)):
                started, variables = time.perf_counter(), os.environ | {"NUMBA_CACHE_DIR": cache}
                words = [sys.executable, "-m", "boardgym", *command.split()]
                subprocess.run(words, cwd=folder, env=variables, check=True, capture_output=True)
                seconds.append(time.perf_counter() - started)
        yield {"Command": name, "Seconds of compiling": f"{seconds[0] - seconds[1]:.0f}"}


if __name__ == "__main__":
    figures.main()
