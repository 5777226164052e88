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
import workloads
from results import Figures, spread

import boardgym
from boardgym.envs import RecordTransitions

figures = Figures(__file__)
# The package whose version is reported for each peer.
PACKAGES = {
    "OpenSpiel": "open_spiel",
    "CartPole": "gymnasium",
    "PettingZoo": "PettingZoo",
    "pgx": "pgx",
    "envpool": "envpool",
    "blokus-rl": "blokus-rl",
}


def rate(workload, seconds):
    """Run a workload for about `seconds`, and at least once. Returns its count per timed second."""
    time.sleep(0.15)  # JAX's threads stay busy after a step, and would slow the next workload.
    total_count = 0
    timed_seconds = 0.0
    started = time.perf_counter()
    while not total_count or time.perf_counter() < started + seconds:
        count, seconds_taken = next(workload)
        total_count += count
        timed_seconds += seconds_taken
    return total_count / timed_seconds


def race(pairs, only):
    """Time our workload and a peer's in turn, on one core, and yield a row for each pair.

    A pair is the name of the work, the name of the peer, and two functions that make our workload
    and the peer's. A pair is skipped unless its names contain the text `only`.
    """
    if hasattr(os, "sched_setaffinity"):
        # Keep to one core before any peer starts its threads, so that they inherit the limit.
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    warnings.simplefilter("ignore")
    for work, peer, make_ours, make_theirs in pairs:
        if only.lower() not in f"{work} {peer}".lower():
            continue
        ours = make_ours()
        theirs = make_theirs()
        for workload in ours, theirs:
            rate(workload, 0)  # The first call compiles.
        rounds = [(rate(ours, 0.4), rate(theirs, 0.4)) for _ in range(5)]
        our_rates, their_rates = np.transpose(rounds)
        ratios = our_rates / their_rates
        yield {
            "Work": work,
            "Peer": peer,
            "boardgym, per second": f"{median(our_rates):,.0f}",
            "Peer, per second": f"{median(their_rates):,.0f}",
            "Ratio (range)": spread(ratios, ".1f" if median(ratios) > 3 else ".2f"),
            "Peer's version": version(PACKAGES[peer]) if peer in PACKAGES else "",
        }


def peer_pairs(pentobi):
    """Yield the pairs that `race` times for the figure `peers`."""
    # For each game: PettingZoo's name and options, pgx's name, envpool's name, UCT's simulations.
    games = {
        "ConnectFour": ("connect_four-v3", {}, "connect_four", "ConnectFour-v1", 20_000),
        "Go-9x9": ("go-v6", {"board_size": 9}, "go_9x9", "Go9x9-v1", 2000),
        "Go-19x19": ("go-v6", {"board_size": 19}, "go_19x19", "Go19x19-v1", 400),
    }
    for game, (zoo_name, zoo_options, pgx_name, envpool_name, simulations) in games.items():
        is_go = game.startswith("Go")
        spiel_name = f"go(board_size={zoo_options['board_size']})" if is_go else "connect_four"

        ours = partial(workloads.our_aec, game)
        theirs = partial(workloads.zoo_aec, f"classic/{zoo_name}", **zoo_options)
        yield f"AEC, {game}", "PettingZoo", ours, theirs

        work = f"Batch, {game}"
        ours = partial(workloads.our_batch, game)
        yield work, "pgx", ours, partial(workloads.pgx_batch, pgx_name)
        yield work, "envpool", ours, partial(workloads.envpool_batch, envpool_name)
        if is_go:
            yield work, "OpenSpiel", ours, partial(workloads.spiel_steps, spiel_name)

        ours = partial(workloads.our_uct, game, simulations)
        theirs = partial(workloads.spiel_uct, spiel_name, simulations)
        yield f"UCT, {game}", "OpenSpiel", ours, theirs

    game = "Blokus-20x20"
    yield f"AEC, {game}", "blokus-rl", partial(workloads.our_aec, game), workloads.blokus_rl_aec
    if pentobi:
        ours = partial(workloads.our_uct, game, 10_000)
        yield f"UCT, {game}", "Pentobi", ours, partial(workloads.pentobi_uct, pentobi)


@figures.figure(labels=2)
def peers(pentobi: Path | None = None, only: str = ""):
    """Beside the peers.

    One core plays random legal moves. Choosing them is not timed, and resets are timed but not
    counted. The two sides take turns for five rounds, and the table gives medians. An AEC move is
    `last()` and `step()`. A batch is 1,024 games, with observations and masks. UCT counts
    simulations from the start. `pip install '.[bench]'` installs every peer except Pentobi.

    OpenSpiel has no batch, so it steps one game and refills one array, of 4 planes to our 17. Its
    resets are not timed.
    Pentobi's rate is the one that it reports at level 7, and its playouts are heavier than ours.
    """
    return race(peer_pairs(pentobi), only)


def opponent_pairs(pufferlib):
    """Yield the pairs that `race` times for the figure `opponents`."""
    games = "ConnectFour", "Blokus-7x7"
    for game in games:
        ours = partial(workloads.gym_steps, f"boardgym/{game}-v0")
        cartpole = partial(workloads.gym_steps, "CartPole-v1")
        yield f"Single, {game} against `random`", "CartPole", ours, cartpole
    for game, opponent in product(games, ("lookahead", "greedy")):
        ours = partial(workloads.our_batch, game, opponent=opponent)
        against_random = partial(workloads.our_batch, game, opponent="random")
        yield f"Batch, {game} against `{opponent}`", "Against `random`", ours, against_random
    if pufferlib:
        ours = partial(workloads.our_batch, "ConnectFour", opponent="minimax:depth=4", seat=0)
        work = "Batch, ConnectFour against `minimax:depth=4`"
        yield work, "PufferLib", ours, partial(workloads.puffer_batch, pufferlib)


@figures.figure(labels=2)
def opponents(pufferlib: Path | None = None, only: str = ""):
    """Against opponents.

    The method is that of the table above, but each of these steps includes the opponent's reply. A
    single environment is what `gym.make` returns, which for CartPole has three wrappers.

    PufferLib 3.0.0 needs an older NumPy, so the benchmark calls its C module alone:
    `ocean/connect4/binding.c`, compiled with the flags of its `setup.py`. The learner moves first
    on both sides, and both opponents look four plies ahead. PufferLib's adds up the wins and losses
    of the whole tree, while `minimax` prunes and uses a heuristic.
    """
    return race(opponent_pairs(pufferlib), only)


def threaded_work():
    """Yield the name of each work, and a function that makes its workload for some `threads`."""
    batch_sizes = {
        "ConnectFour": (1024, 262_144),
        "Go-9x9": (4096, 32_768),
        "Go-19x19": (1024, 8192),
        "Blokus-20x20": (256, 2048),
    }
    for game, sizes in batch_sizes.items():
        for size in sizes:
            yield f"Batch of {size:,}, {game}", partial(workloads.our_batch, game, size)
    for game, opponent in ("ConnectFour", "minimax"), ("Blokus-7x7", "greedy"):
        make_workload = partial(workloads.our_batch, game, opponent=opponent)
        yield f"Batch of 1,024, {game} against {opponent}", make_workload
    for game, simulations in ("ConnectFour", 100_000), ("Go-9x9", 20_000), ("Blokus-20x20", 4000):
        yield f"UCT, {game}", partial(workloads.our_uct, game, simulations)


def rates_in_turn(first, second):
    """Call two workloads in turn until the first has taken 0.1 seconds. Returns both rates."""
    counts = np.zeros(2)
    seconds = np.zeros(2)
    while seconds[0] < 0.1:
        first_count, first_seconds = next(first)
        second_count, second_seconds = next(second)
        counts += (first_count, second_count)
        seconds += (first_seconds, second_seconds)
    return counts / seconds


@figures.figure()
def cores(only: str = ""):
    """On all cores.

    With `num_threads=None` for a batch, and `threads=none` for `mcts`. One core and all take turns
    call by call, for seven rounds, so that both are at the same stage of their games.
    """
    for work, make_workload in threaded_work():
        if only.lower() not in work.lower():
            continue
        on_one_core = make_workload(threads=1)
        on_all_cores = make_workload(threads=None)
        for workload in on_one_core, on_all_cores:
            next(workload)  # The first call compiles.
        rounds = [rates_in_turn(on_one_core, on_all_cores) for _ in range(7)]
        one_core_rates, all_core_rates = np.transpose(rounds)
        yield {
            "Work": work,
            "One core, per second": f"{median(one_core_rates):,.0f}",
            "All cores": f"{median(all_core_rates):,.0f}",
            "Ratio (range)": spread(all_core_rates / one_core_rates),
        }


def random_moves(envs, steps):
    """Play random legal moves from a reset with seed 0, and return the actions of each step."""
    _, info = envs.reset(seed=0)
    moves = []
    for _ in range(steps):
        masks = info["action_mask"]
        actions = np.array([workloads.pick(mask) if mask.any() else 0 for mask in masks])
        moves.append(actions)
        *_, info = envs.step(actions)
    return moves


def seconds_to_replay(envs, moves):
    """Return the processor's seconds for making the steps that `random_moves` chose."""
    is_recording = isinstance(envs, RecordTransitions)
    envs.reset(seed=0)
    started = time.process_time()
    for actions in moves:
        # Keep each step's arrays alive during the next step, as a learner would.
        _kept = (envs.step(actions), envs.transitions() if is_recording else None)
    return time.process_time() - started


@figures.figure()
def transitions(games: list[str], steps: int = 200):
    """Recording transitions.

    The same moves of 256 games are stepped with and without `RecordTransitions`, in turn, for five
    rounds on one core. On large boards the time goes into copying: a transition of Blokus 20x20
    takes 70 kB, and merely copying that much with NumPy after each step halves the speed.
    """
    for game in games:
        make_envs = partial(gym.make_vec, f"boardgym/{game}-v0", 256, opponent=None)
        bare = make_envs()
        recorded = RecordTransitions(make_envs())
        # Choosing moves between the timed steps would push their data out of the CPU's caches.
        moves = random_moves(bare, steps)
        seconds_to_replay(recorded, moves)  # The first call compiles.
        rounds = [
            (seconds_to_replay(bare, moves), seconds_to_replay(recorded, moves)) for _ in range(5)
        ]
        bare_seconds, recorded_seconds = np.transpose(rounds)
        yield {
            "Game": game,
            "Bare steps a second": f"{256 * steps / median(bare_seconds):,.0f}",
            "Share kept (range)": spread(bare_seconds / recorded_seconds, ".0%"),
        }


def play_tournament(games, entrants=2):
    """Play, store and read back a tournament. Returns the number of its games."""
    with tempfile.TemporaryDirectory() as out:
        boardgym.round_robin("ConnectFour", ["random"] * entrants, games=games, workers=0, out=out)
        return len(boardgym.load_tournament(out).games)


def step_environments(size):
    """Make 100 steps in a batch of environments. Returns the size of the batch."""
    envs = gym.make_vec("boardgym/Go-9x9-v0", size)
    info = envs.reset(seed=0)[1]
    for _ in range(100):
        info = envs.step(info["action_mask"].argmax(1))[4]
    return size


def search_first_move(spec, game, simulations):
    """Search the empty board. Returns the number of simulations."""
    agent = boardgym.make_agent(spec, simulations=simulations, seed=0)
    agent.act(boardgym.load_game(game).new_state())
    return simulations


def peak_megabytes():
    """Return the most resident memory that this process has had."""
    status = Path("/proc/self/status").read_text()
    return int(re.search(r"VmHWM:\s*(\d+)", status)[1]) / 1024


def time_and_memory(work, warm_up_size, size):
    """Run `work(size)`. Returns [3] the amount of work, the seconds, and the megabytes it added."""
    work(warm_up_size)
    Path("/proc/self/clear_refs").write_text("5")  # This resets the peak to the current memory.
    megabytes_before = peak_megabytes()
    started = time.perf_counter()
    amount = work(size)
    seconds = time.perf_counter() - started
    return np.array([amount, seconds, peak_megabytes() - megabytes_before])


@figures.figure()
def growth(only: str = ""):
    """At ten times the size.

    One run of each size, in a new process, after a small run that loads everything. Tournaments are
    of random Connect Four, and are stored, rated and read back. Memory is the rise of the resident
    peak, which needs Linux.
    """
    tree_sizes = 10, 10**5, 10**6
    # For each case: the work, the size that warms it up, and the two sizes that are measured.
    cases = {
        "Tournament games": (play_tournament, 10, 10_000, 100_000),
        "Tournament games of 5 and of 50 entrants": (partial(play_tournament, 20), 2, 5, 50),
        "Go 9x9 environments, 100 steps": (step_environments, 10, 1000, 10_000),
        "`mcts` simulations, Go 9x9": (partial(search_first_move, "mcts", "Go-9x9"), *tree_sizes),
        "`alphazero` simulations, Connect Four": (
            partial(search_first_move, "alphazero", "ConnectFour"),
            *tree_sizes,
        ),
    }
    for name, (work, warm_up_size, *sizes) in cases.items():
        if only.lower() not in name.lower():
            continue
        with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
            small, large = pool.map(partial(time_and_memory, work, warm_up_size), sizes)
        amounts, seconds, megabytes = zip(small, large)
        yield {
            "Work": name,
            "Sizes": "{:,.0f}; {:,.0f}".format(*amounts),
            "Seconds": "{:,.2f}; {:,.2f}".format(*seconds),
            "Megabytes": "{:,.1f}; {:,.1f}".format(*megabytes),
            "Growth of work, time, memory": ", ".join(f"{ratio:.1f}" for ratio in large / small),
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
            row = {"Game": game}
            variables = os.environ | {"NUMBA_CACHE_DIR": cache}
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
        words = [sys.executable, "-m", "boardgym", *command.split()]
        seconds = []
        with tempfile.TemporaryDirectory() as cache:
            variables = os.environ | {"NUMBA_CACHE_DIR": cache}
            for _ in range(2):
                folder = tempfile.mkdtemp(dir=cache)
                started = time.perf_counter()
                subprocess.run(words, cwd=folder, env=variables, check=True, capture_output=True)
                seconds.append(time.perf_counter() - started)
        first_call, second_call = seconds
        yield {"Command": name, "Seconds of compiling": f"{first_call - second_call:.0f}"}


if __name__ == "__main__":
    figures.main()
