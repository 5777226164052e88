"""The example attention tower against the built-in one, after equal training time on one core.

python benchmarks/attention.py FOLDER [--game GAME] [--minutes M] [--seeds N]

Training resumes, so running it again only repeats the tournament.
"""

import argparse
import sys
from pathlib import Path

import boardgym
from boardgym_agents import alphazero
from boardgym_agents.storage.checkpoint import Checkpoint

sys.path.append(str(Path(__file__).parent.parent / "examples"))
TOWERS = {"built-in": None, "attention": "own_networks.Attention"}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("folder", type=Path)
parser.add_argument("--game", default="Blokus-7x7")
parser.add_argument("--minutes", type=float, default=1.0)
parser.add_argument("--seeds", type=int, default=3)
parser.add_argument("--games", type=int, default=100)
options = parser.parse_args()

field, records = {"greedy": "greedy"}, {}
for seed in range(options.seeds):
    for name, tower in TOWERS.items():
        settings = alphazero.AlphaZeroSettings(
            minutes=options.minutes, seed=seed, workers=1, match_games=0
        )
        path = alphazero.train(
            options.game, options.folder / f"{name}-{seed}", settings, tower=tower
        )
        label = f"{name}, seed {seed}"
        field[label] = boardgym.make_agent("alphazero", path=path, tower=tower, simulations=0)
        records[label] = Checkpoint.load(path).record

result = boardgym.round_robin(
    options.game, field, games=options.games, workers=1, anchor="greedy", openings="balanced"
)
print("| Tower | Self-play games | Gradient steps | Elo | 95% | Per move |")
print("| --- | --: | --: | --: | --- | --: |")
for line in result.standings:
    if record := records.get(line.agent):
        work = f"{record['games']:,} | {record['updates']:,}"
        rating = f"{line.elo:+.0f} | {line.elo_low:+.0f} to {line.elo_high:+.0f}"
        print(f"| {line.agent} | {work} | {rating} | {line.seconds_per_move * 1e6:.0f} µs |")
print(f"{len(result.games):,} games, {result.distinct_share:.0%} distinct.")
