"""What PPO learns in five minutes with its defaults, over three seeds, and what a second core adds.

    python benchmarks/ppo.py strength GAME OPPONENT [--workers N]
    python benchmarks/ppo.py cores GAME...

In OPPONENT, {seed} stands for the run's seed. So ppo:path=OLD/GAME-{seed} compares with runs that
another checkout made. Training resumes, so a second opponent costs only its matches.
"""

import argparse
import statistics
import tempfile
from pathlib import Path

from matches import report_match

import boardgym
from boardgym_agents import ppo
from boardgym_agents.baselines.perfect import is_solvable
from boardgym_agents.storage.checkpoint import Checkpoint
from boardgym_agents.training.settings import resolve

SEEDS = (101, 102, 103)  # None was used in choosing the defaults.


def strength(options):
    game = boardgym.load_game(options.game)
    openings = "balanced" if is_solvable(game) else "random"
    for seed in SEEDS:
        settings = ppo.PPOSettings(minutes=5, workers=options.workers, seed=seed, match_games=0)
        folder = options.out / f"{options.workers}-workers" / f"{game.name}-{seed}"
        path = ppo.train(game, folder, settings)
        print(f"{game.name}, seed {seed}: {Checkpoint.load(path).record['steps']:,} steps")
        agent, opponent = boardgym.make_agent("ppo", path=path), options.opponent.format(seed=seed)
        report_match(game, agent, opponent, options.games, seed=seed, openings=openings, workers=0)


def steps(game, workers):
    """With the network that a default run on two cores has."""
    blocks = resolve(ppo.PPOSettings(workers=2), boardgym.load_game(game)).blocks
    own = {"minutes": 0.1, "blocks": blocks, "checkpoints": 1, "match_games": 0}
    with tempfile.TemporaryDirectory() as folder:
        path = ppo.train(game, folder, ppo.PPOSettings(workers=workers, **own))
        return Checkpoint.load(path).record["steps"]


def cores(options):
    for game in options.games:
        ratios = [steps(game, 2) / steps(game, 1) for _ in range(3)]
        spread = f"{statistics.median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})"
        print(f"{game}: two workers make {spread} times the steps of one", flush=True)


parser = argparse.ArgumentParser(description=__doc__)
jobs = parser.add_subparsers(required=True)
first, second = jobs.add_parser("strength"), jobs.add_parser("cores")
first.add_argument("game")
first.add_argument("opponent")
first.add_argument("--workers", type=int, default=2)
first.add_argument("--games", type=int, default=1000)
first.add_argument("--out", type=Path, default=Path("runs/ppo"))
first.set_defaults(job=strength)
second.add_argument("games", nargs="+")
second.set_defaults(job=cores)
options = parser.parse_args()
options.job(options)
