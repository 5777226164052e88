"""Ray against local workers on this machine."""

import json
import pickle
import tempfile
import time
from pathlib import Path

import boardgym
from boardgym.util.cluster import connected
from boardgym_agents.alphazero import AlphaZeroSettings, train
from boardgym_agents.storage.checkpoint import Checkpoint
from boardgym_agents.storage.tensors import load_arrays

TOURNAMENTS = (("random", 20_000), ("mcts:simulations=2000", 400))
MINUTES = 0.35


def tournament_seconds(agent, games, ray):
    started = time.perf_counter()
    boardgym.round_robin("ConnectFour", [agent, agent], games=games, ray=ray)
    return time.perf_counter() - started


def training(game, ray):
    """Rates over the second half of a short run, by when every worker has started."""
    with tempfile.TemporaryDirectory() as folder:
        settings = AlphaZeroSettings(minutes=MINUTES, match_games=0, checkpoints=1, workers=2)
        weights = Checkpoint.load(train(game, folder, settings, ray=ray)).weights
        lines = [
            json.loads(line) for line in Path(folder, "metrics.jsonl").read_text().splitlines()
        ]
        last = max(Path(folder, "replay").iterdir(), key=lambda path: path.stat().st_size)
        games, _ = load_arrays(last)
    first, *late = [line for line in lines if line["seconds"] > 30 * MINUTES]
    seconds = late[-1]["seconds"] - first["seconds"]
    learning = sum(line["learning_seconds"] * line["learner_threads"] for line in late)
    steps = late[-1]["steps"] - first["steps"]
    return {
        "steps": steps / (2 * seconds - learning),
        "weights": len(pickle.dumps(weights)),
        "position": len(pickle.dumps(games)) / (games["policy_sizes"] > 0).sum(),
    }


def main():
    tournament_seconds("mcts", 2, None)  # Compiles.
    started = time.perf_counter()
    with connected(True):
        print(f"Ray starts in {time.perf_counter() - started:.1f} s\n")
        print("| Work | Local | Ray | Ratio |\n| --- | --: | --: | --: |")
        for agent, games in TOURNAMENTS:
            local, ray = (tournament_seconds(agent, games, ray) for ray in (None, True))
            work = f"Seconds for {games:,} games of `{agent}`"
            print(f"| {work} | {local:.1f} | {ray:.1f} | {ray / local:.2f} |")
        run = training("ConnectFour", None)
        local, ray = run["steps"], training("ConnectFour", True)["steps"]
        print(f"| Self-play steps/s per worker | {local:,.0f} | {ray:,.0f} | {ray / local:.2f} |")
    print(f"\nWeights take {run['weights'] / 1000:.0f} KB, and a position {run['position']:.0f} B.")


if __name__ == "__main__":
    main()
