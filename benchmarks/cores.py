"""How much faster vector environments and UCT are on all cores than on one.

python benchmarks/cores.py
"""

import statistics
from functools import partial

import workloads

from boardgym.util.machine import cores

ROUNDS, SECONDS = 7, 0.1
ROWS = {
    f"Batch of {size:,}, {name}": partial(workloads.our_batch, name, size)
    for name, sizes in {
        "ConnectFour": (1024, 262_144),
        "Go-9x9": (4096, 32_768),
        "Go-19x19": (1024, 8192),
        "Blokus-20x20": (256, 2048),
    }.items()
    for size in sizes
} | {
    "Batch of 1,024, ConnectFour against minimax": partial(
        workloads.our_batch, "ConnectFour", opponent="minimax"
    ),
    "Batch of 1,024, Blokus-7x7 against greedy": partial(
        workloads.our_batch, "Blokus-7x7", opponent="greedy"
    ),
    "UCT, ConnectFour": partial(workloads.our_uct, "ConnectFour", 100_000),
    "UCT, Go-9x9": partial(workloads.our_uct, "Go-9x9", 20_000),
    "UCT, Blokus-20x20": partial(workloads.our_uct, "Blokus-20x20", 4000),
}

print(f"| Work | One core, per second | {cores()} cores | Ratio | Range |")
print("| --- | --: | --: | --: | --: |")
for work, make in ROWS.items():
    sides = make(threads=1), make(threads=None)
    for side in sides:
        next(side)  # Compiles.
    # The sides take turns call by call, so that both are at the same stage of their games.
    rounds = []
    for _ in range(ROUNDS):
        counts, seconds = [0, 0], [0.0, 0.0]
        while seconds[0] < SECONDS:
            for place, (done, took) in enumerate(map(next, sides)):
                counts[place] += done
                seconds[place] += took
        rounds.append([count / took for count, took in zip(counts, seconds)])
    one, every = map(statistics.median, zip(*rounds))
    ratios = [fast / slow for slow, fast in rounds]
    spread = f"{statistics.median(ratios):.2f} | {min(ratios):.2f} to {max(ratios):.2f}"
    print(f"| {work} | {one:,.0f} | {every:,.0f} | {spread} |", flush=True)
