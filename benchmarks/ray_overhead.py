"""Ray against local workers on this machine, and how many self-play workers one learner can use."""

import json
import pickle
import tempfile
import time
from itertools import pairwise
from pathlib import Path

import boardgym
from boardgym.util.cluster import connected
from boardgym_agents.alphazero import AlphaZeroSettings, train
from boardgym_agents.networks.checkpoint import Checkpoint
from boardgym_agents.networks.storage import load_tensors
from boardgym_agents.training.settings import resolve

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
        games = {name: tensor.numpy() for name, tensor in load_tensors(last)[0].items()}
    first, *late = [line for line in lines if line["seconds"] > 30 * MINUTES]
    seconds = late[-1]["seconds"] - first["seconds"]
    learning = sum(line["learning_seconds"] for line in late)
    steps = late[-1]["steps"] - first["steps"]
    resolved = resolve(settings, boardgym.load_game(game))
    moves = sum(
        (b["games"] - a["games"]) * b.get("selfplay/game_length", 0)
        for a, b in pairwise([first, *late])
    )
    taught = moves * (games["policy_sizes"] > 0).mean()
    positions_per_worker = taught / (2 * seconds - learning)
    learner = sum(line["samples"] for line in lines) / sum(
        line["learning_seconds"] for line in lines
    )
    return {
        "steps": steps / (2 * seconds - learning),
        "weights": len(pickle.dumps({name: w.numpy() for name, w in weights.items()})),
        "position": len(pickle.dumps(games)) / (games["policy_sizes"] > 0).sum(),
        "learner": learner,
        "positions": positions_per_worker,
        "workers": learner / resolved.reuse / positions_per_worker,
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
        runs = {"ConnectFour": training("ConnectFour", None)}
        local, ray = runs["ConnectFour"]["steps"], training("ConnectFour", True)["steps"]
        print(f"| Self-play steps/s per worker | {local:,.0f} | {ray:,.0f} | {ray / local:.2f} |")
    runs["Blokus-7x7"] = training("Blokus-7x7", None)
    print(
        "\n| Game | Weights | Per position | Learner, samples/s | Worker, positions/s | Workers |"
    )
    print("| --- | --: | --: | --: | --: | --: |")
    for game, run in runs.items():
        sizes = f"{run['weights'] / 1000:.0f} KB | {run['position']:.0f} B"
        rates = f"{run['learner']:,.0f} | {run['positions']:,.0f} | {run['workers']:.1f}"
        print(f"| {game} | {sizes} | {rates} |")


if __name__ == "__main__":
    main()
