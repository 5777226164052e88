"""Train from scratch with default settings, then play the matches that show what was learnt.

python benchmarks/learning.py CASE [--out DIR]

Training resumes, so running a case again only repeats its matches.
"""

import argparse
import json
import resource
import sys
import time
from pathlib import Path

from matches import report_match

import boardgym
from boardgym_agents import alphazero, ppo
from boardgym_agents.storage.checkpoint import Checkpoint

TRAINERS = {
    "alphazero": (alphazero.train, alphazero.AlphaZeroSettings, {"simulations": 200}),
    "ppo": (ppo.train, ppo.PPOSettings, {}),
}
# Algorithm, game, minutes, opponents, and games against each.
CASES = {
    "alphazero-blokus7": ("alphazero", "Blokus-7x7", 10, ["random", "perfect"], 400),
    "alphazero-connect4": ("alphazero", "ConnectFour", 20, ["minimax:depth=4"], 400),
    "ppo-blokus7": ("ppo", "Blokus-7x7", 5, ["random", "greedy"], 2000),
    "ppo-connect4": ("ppo", "ConnectFour", 15, ["random", "lookahead"], 2000),
    "ppo-blokus14": ("ppo", "Blokus-14x14", 20, ["random", "greedy"], 400),
    "ppo-go9": ("ppo", "Go-9x9", 20, ["random", "greedy"], 400),
    "ppo-blokus20": ("ppo", "Blokus-20x20", 20, ["random", "greedy"], 400),
}


def peak_gigabytes():
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (2**30 if sys.platform == "darwin" else 2**20)


def learn(case, folder, minutes, workers):
    algorithm, game, default_minutes, opponents, games = CASES[case]
    train, settings, options = TRAINERS[algorithm]
    budget = settings(minutes=minutes or default_minutes, workers=workers)
    path = train(game, folder, budget, progress=True)
    last = json.loads((folder / "metrics.jsonl").read_text().splitlines()[-1])
    print(
        f"{algorithm} on {game}: {last['seconds'] / 60:.1f} minutes, {last['games']:,} games, "
        f"{last['steps']:,} steps, peak memory {peak_gigabytes():.2f} GB"
    )
    agent = boardgym.make_agent(algorithm, path=path, **options)
    for opponent in opponents:
        start = {"opening_moves": 0, "only_seat": 0} if opponent == "perfect" else {}
        report_match(game, agent, opponent, games, workers=workers, **start)


def hundred_games(folder):
    """Training's own self-play at 200 simulations, stopped once 100 games have ended."""
    started = time.perf_counter()
    settings = alphazero.AlphaZeroSettings(simulations=200, match_games=0)
    last = alphazero.train("Blokus-20x20", folder, settings, callback=lambda m, _: m["games"] < 100)
    games = Checkpoint.load(last).record["games"]
    print(
        f"{games} games of Blokus-20x20 at 200 simulations, learning included: "
        f"{(time.perf_counter() - started) / 60:.1f} minutes, peak memory {peak_gigabytes():.2f} GB"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", choices=[*CASES, "alphazero-blokus20"])
    parser.add_argument("--out", type=Path, help="the run's folder; runs/CASE by default")
    parser.add_argument("--minutes", type=float, help="instead of the case's own")
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    folder = options.out or Path("runs", options.case)
    if options.case in CASES:
        learn(options.case, folder, options.minutes, options.workers)
    else:
        hundred_games(folder)


if __name__ == "__main__":
    main()
