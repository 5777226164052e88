"""AlphaZero self-play on one core, beside the bare forward pass of the same network.

python benchmarks/selfplay.py [--seconds S] [--warm-up MINUTES]
"""

import argparse
import statistics
import tempfile
import time

import torch

import boardgym
from boardgym_agents.alphazero import AlphaZeroSettings, train
from boardgym_agents.alphazero.selfplay import SelfPlay, rules_of
from boardgym_agents.backends.int8 import Int8Backend
from boardgym_agents.search.evaluator import positions_of
from boardgym_agents.storage.checkpoint import Checkpoint
from boardgym_agents.training.budget import now
from boardgym_agents.training.settings import resolve

GAMES = ("ConnectFour", "Blokus-7x7", "Blokus-20x20", "Go-9x9")
ROUNDS = 7


def bare_rate(evaluator, inputs, seconds):
    started, positions = time.perf_counter(), 0
    while time.perf_counter() < started + seconds:
        positions += len(evaluator.forward(*inputs)[1])
    return positions / (time.perf_counter() - started)


def measure(name, seconds, warm_up):
    """Rounds alternate, so that a busy moment slows both sides alike."""
    game = boardgym.load_game(name)
    with tempfile.TemporaryDirectory() as folder:
        settings = AlphaZeroSettings(minutes=warm_up, match_games=0, checkpoints=1)
        trained = Checkpoint.load(train(game, folder, settings))
    torch.set_num_threads(1)
    fast, plain = (
        trained.evaluator(game, None, "cpu", precision) for precision in ("auto", "bfloat16")
    )
    settings = resolve(AlphaZeroSettings(), game)
    rows = Int8Backend(game, trained.architecture(None)).batch_rows()
    player = SelfPlay(rules_of(game, settings, {}), rows, seed=0)

    def play(seconds):
        player.use(fast, settings.simulations)
        player.play(now() + seconds)
        return player.collect()

    ended = 0
    while ended < len(player.search.forest.status):  # Until all of its games have started.
        ended += len(play(0.1)[0].lengths)
    batch = player.search.batch
    states, rounds = [game.new_state()] * len(batch.observations), []
    for _ in range(ROUNDS):
        started = time.perf_counter()
        _, work = play(seconds)
        rate = work["evaluations"] / (time.perf_counter() - started)
        inputs = *fast.encoding.encode(batch.observations), *positions_of(states)[1:3]
        bare = bare_rate(fast, inputs, seconds / 2), bare_rate(plain, inputs, seconds / 8)
        rounds.append((rate, *bare, rate / bare[0], work["steps"] / work["evaluations"]))
    return [statistics.median(column) for column in zip(*rounds)]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("games", nargs="*", default=GAMES)
    parser.add_argument("--seconds", type=float, default=1.5, help="of each round")
    parser.add_argument("--warm-up", type=float, default=0.1, help="minutes of training first")
    options = parser.parse_args()
    print("| Game | Self-play | Bare network | Share | PyTorch bfloat16 | Steps per evaluation |")
    print("| --- | --: | --: | --: | --: | --: |")
    for name in options.games:
        rate, bare, plain, share, steps = measure(name, options.seconds, options.warm_up)
        print(f"| {name} | {rate:,.0f} | {bare:,.0f} | {share:.0%} | {plain:,.0f} | {steps:.1f} |")


if __name__ == "__main__":
    main()
