"""Whether a change costs speed or strength: two checkouts train in alternating short runs.

python benchmarks/checkouts.py OTHER_CHECKOUT [GAME ...] [--seconds S] [--seeds N] [--workers N]

This checkout then plays all of the bare networks against each other, so it must be the newer.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

import boardgym
from boardgym_agents.comparison.seeds import lead

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("other", type=Path)
parser.add_argument("games", nargs="*", default=["ConnectFour"])
parser.add_argument("--algorithms", nargs="+", default=["alphazero", "ppo"])
parser.add_argument("--seconds", type=float, default=20, help="of each run")
parser.add_argument("--seeds", type=int, default=3)
parser.add_argument("--workers", type=int, default=2)
parser.add_argument("--games-per-pair", type=int, default=200)
options = parser.parse_args()
CHECKOUTS = {"this": Path(__file__).parents[1], "other": options.other.resolve()}


def train(checkout, algorithm, game, seed, out):
    """Returns the last line of its metrics."""
    flags = {"out": out, "seed": seed, "minutes": options.seconds / 60, "workers": options.workers}
    command = [sys.executable, "-m", "boardgym", "train", algorithm, game, "--match-games=0"]
    path = os.pathsep.join(map(str, [checkout, checkout / "agents"]))
    done = subprocess.run(
        [*command, *(f"--{name}={value}" for name, value in flags.items())],
        cwd=checkout,
        env=os.environ | {"PYTHONPATH": path},
        capture_output=True,
        text=True,
    )
    if done.returncode:
        sys.exit(done.stderr)
    return json.loads((out / "metrics.jsonl").read_text().splitlines()[-1])


def compare(algorithm, game, folder):
    lines, field = {side: [] for side in CHECKOUTS}, {}
    for seed in range(options.seeds):
        for side in sorted(CHECKOUTS, reverse=seed % 2):
            out = folder / f"{side}{seed}"
            lines[side].append(train(CHECKOUTS[side], algorithm, game, seed, out))
            bare = {"simulations": 0} if algorithm == "alphazero" else {}
            field[out.name] = boardgym.make_agent(algorithm, path=out, **bare)
    cells = []
    for key in ("steps", "updates"):
        shares = [this[key] / other[key] for this, other in zip(lines["this"], lines["other"])]
        cells.append(f"{statistics.mean(shares):.0%} ({min(shares):.0%} to {max(shares):.0%})")
    result = boardgym.round_robin(game, field, games=options.games_per_pair, workers=0)
    groups = [[name for name in field if name.startswith(side)] for side in CHECKOUTS]
    return [*cells, "{:+.0f} ({:+.0f} to {:+.0f})".format(*lead(result, *groups))]


print("This checkout against the other, with the range over seeds, and for Elo a 95% interval.")
print("| Game | Algorithm | Steps | Gradient steps | Elo |\n| --- | --- | --: | --: | --: |")
for game in options.games:
    for algorithm in options.algorithms:
        with tempfile.TemporaryDirectory() as folder:
            cells = compare(algorithm, game, Path(folder))
        print("|", " | ".join([game, algorithm, *cells]), "|", flush=True)
