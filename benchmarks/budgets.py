"""Whether training keeps to its budget, and how much its first minute teaches.

python benchmarks/budgets.py [--seconds S] [--algorithms alphazero ppo] [--workers N] [GAME ...]
"""

import argparse
import tempfile

import boardgym
from boardgym_agents import alphazero, ppo
from boardgym_agents.storage.checkpoint import Checkpoint

TRAINERS = {
    "alphazero": (alphazero.train, alphazero.AlphaZeroSettings),
    "ppo": (ppo.train, ppo.PPOSettings),
}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("games", nargs="*", default=boardgym.list_games())
parser.add_argument("--seconds", type=float, default=5)
parser.add_argument("--algorithms", nargs="+", choices=TRAINERS, default=TRAINERS)
parser.add_argument("--workers", type=int)
options = parser.parse_args()

print(
    "| Game | Algorithm | Seconds used | Games | Gradient steps |\n| --- | --- | --: | --: | --: |"
)
for game in options.games:
    for name in options.algorithms:
        train, kind = TRAINERS[name]
        settings = kind(minutes=options.seconds / 60, workers=options.workers, match_games=0)
        with tempfile.TemporaryDirectory() as folder:
            record = Checkpoint.load(train(game, folder, settings)).record
        work = f"{record['seconds']:.2f} | {record['games']:,} | {record['updates']:,}"
        print(f"| {game} | {name} | {work} |", flush=True)
