"""Environment and UCT speed on one core, each peer beside boardgym in the same run.

    pip install -e '.[bench]'
    python benchmarks/speed.py [--pentobi PATH] [--pufferlib PATH] [--only TEXT]

Moves are random and legal. Choosing them is not timed, and resets are timed but not counted.
"""

import argparse
import os
import platform
import statistics
import time
import warnings
from functools import partial
from importlib.metadata import distributions
from itertools import product

if hasattr(os, "sched_setaffinity"):  # Before any library starts its threads.
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
warnings.simplefilter("ignore")

import workloads  # noqa: E402

PEERS = ("gymnasium", "pettingzoo", "open_spiel", "pgx", "envpool", "blokus-rl")


def rows(pentobi, pufferlib):
    """Work, boardgym's workload, and the peers'. A workload returns its count and its seconds."""
    w = workloads
    yield (
        "AEC, Connect Four",
        partial(w.our_aec, "ConnectFour"),
        {"PettingZoo": partial(w.zoo_aec, "classic/connect_four-v3")},
    )
    for size in (9, 19):
        yield (
            f"AEC, Go {size}x{size}",
            partial(w.our_aec, f"Go-{size}x{size}"),
            {"PettingZoo": partial(w.zoo_aec, "classic/go-v6", board_size=size)},
        )
    yield "AEC, Blokus 20x20", partial(w.our_aec, "Blokus-20x20"), {"blokus-rl": w.blokus_rl_aec}
    yield (
        "Batch, Connect Four",
        partial(w.our_batch, "ConnectFour"),
        {
            "pgx": partial(w.pgx_batch, "connect_four"),
            "envpool": partial(w.envpool_batch, "ConnectFour-v1"),
        },
    )
    for size in (9, 19):
        yield (
            f"Batch, Go {size}x{size}",
            partial(w.our_batch, f"Go-{size}x{size}"),
            {
                "OpenSpiel": partial(w.spiel_steps, f"go(board_size={size})"),
                "envpool": partial(w.envpool_batch, f"Go{size}x{size}-v1"),
                "pgx": partial(w.pgx_batch, f"go_{size}x{size}"),
            },
        )
    for work, ours, theirs, simulations in (
        ("Connect Four", "ConnectFour", "connect_four", 20_000),
        ("Go 9x9", "Go-9x9", "go(board_size=9)", 2_000),
        ("Go 19x19", "Go-19x19", "go(board_size=19)", 400),
    ):
        yield (
            f"UCT, {work}",
            partial(w.our_uct, ours, simulations),
            {"OpenSpiel": partial(w.spiel_uct, theirs, simulations)},
        )
    peers = {"Pentobi": partial(w.pentobi_uct, pentobi)} if pentobi else {}
    yield "UCT, Blokus 20x20", partial(w.our_uct, "Blokus-20x20", 10_000), peers
    yield from opponent_rows(pufferlib)


def opponent_rows(pufferlib):
    """These count the learner's steps, each of which takes in the opponent's reply."""
    w, names = workloads, ("ConnectFour", "Blokus-7x7")
    for name in names:
        yield (
            f"Single, {name} against random",
            partial(w.gym_steps, f"boardgym/{name}-v0"),
            {"CartPole": partial(w.gym_steps, "CartPole-v1")},
        )
    for name, opponent in product(names, ("lookahead", "greedy")):
        yield (
            f"Batch, {name} against {opponent}",
            partial(w.our_batch, name, opponent=opponent),
            {"Against random": partial(w.our_batch, name, opponent="random")},
        )
    yield (
        "Batch, ConnectFour against minimax:depth=4",
        partial(w.our_batch, "ConnectFour", opponent="minimax:depth=4", seat=0),  # As theirs.
        {"PufferLib": partial(w.puffer_batch, pufferlib)} if pufferlib else {},
    )


def rate(workload, seconds):
    """Run for about `seconds`, and return the count per timed second."""
    time.sleep(0.15)  # JAX's threads work on after a step, and would slow whoever comes next.
    count, timed, started = 0, 0.0, time.perf_counter()
    while not count or time.perf_counter() < started + seconds:
        done, took = next(workload)
        count, timed = count + done, timed + took
    return count / timed


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pentobi", help="the path of pentobi-gtp")
    parser.add_argument("--pufferlib", help="the path of its compiled ocean/connect4/binding")
    parser.add_argument("--only", default="", help="only the rows whose name holds this")
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--seconds", type=float, default=0.4, help="per side and round")
    options = parser.parse_args()
    found = (
        package for name in ("boardgym", "numba", *PEERS) for package in distributions(name=name)
    )
    print(", ".join(dict.fromkeys(f"{package.name} {package.version}" for package in found)))
    print(f"Python {platform.python_version()} on {platform.machine()}\n")
    print("| Work | boardgym, per second | Peer | Peer, per second | Ratio | Range |")
    print("| --- | --: | --- | --: | --: | --: |")
    for work, ours, peers in rows(options.pentobi, options.pufferlib):
        if options.only.lower() not in work.lower():
            continue
        sides = [make() for make in (ours, *peers.values())]
        for side in sides:
            rate(side, 0)  # Compiles.
        rounds = [[rate(side, options.seconds) for side in sides] for _ in range(options.rounds)]
        own, *others = zip(*rounds)
        lead = f"| {work} | {statistics.median(own):,.0f} |"
        for peer, theirs in zip(peers, others):
            ratios = [a / b for a, b in zip(own, theirs)]
            middle = statistics.median(ratios)
            form = ".2f" if middle < 3 else ".1f"
            spread = f"{middle:{form}} | {min(ratios):{form}} to {max(ratios):{form}}"
            print(f"{lead} {peer} | {statistics.median(theirs):,.0f} | {spread} |", flush=True)
            lead = "| | |"
        if not peers:
            print(f"{lead} Not given: see --help | | | |")


if __name__ == "__main__":
    main()
