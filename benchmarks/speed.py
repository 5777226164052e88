"""Environment and UCT speed on one core, each peer beside boardgym in the same run.

    pip install -e '.[bench]'
    python benchmarks/speed.py [--pentobi PATH/TO/pentobi-gtp] [--only TEXT]

Moves are random and legal. Choosing them is not timed, and resets are timed but not counted.
"""

import argparse
import os
import platform
import statistics
import time
import warnings
from functools import partial
from importlib.metadata import version

if hasattr(os, "sched_setaffinity"):  # Before any library starts its threads.
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
warnings.simplefilter("ignore")

import workloads  # noqa: E402

PACKAGES = ("boardgym", "numba", "pettingzoo", "open_spiel", "pgx", "envpool", "blokus-rl")


def rows(pentobi):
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
    parser.add_argument("--only", default="", help="only the rows whose name holds this")
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--seconds", type=float, default=0.4, help="per side and round")
    options = parser.parse_args()
    print(", ".join(f"{name} {version(name)}" for name in PACKAGES))
    print(f"Python {platform.python_version()} on {platform.machine()}\n")
    print("| Work | boardgym, per second | Peer | Peer, per second | Ratio | Range |")
    print("| --- | --: | --- | --: | --: | --: |")
    for work, ours, peers in rows(options.pentobi):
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
            spread = f"{statistics.median(ratios):.1f} | {min(ratios):.1f} to {max(ratios):.1f}"
            print(f"{lead} {peer} | {statistics.median(theirs):,.0f} | {spread} |", flush=True)
            lead = "| | |"
        if not peers:
            print(f"{lead} Pentobi: give --pentobi | | | |")


if __name__ == "__main__":
    main()
