"""An estimate of AlphaZero's training on many cores, from rates measured on one.

python benchmarks/scaling.py [GAME...] [--seconds S]

It times self-play, and the parts of a gradient step that threads do and do not share. Then it runs
the trainer's own `Balance` on those rates. It assumes that cores do not slow each other down.
"""

import argparse
import time
from unittest.mock import patch

import numpy as np
import torch

import boardgym
from boardgym_agents.alphazero import AlphaZeroSettings
from boardgym_agents.alphazero.batch import Batch
from boardgym_agents.alphazero.games import join
from boardgym_agents.alphazero.learner import AlphaZeroLearner
from boardgym_agents.alphazero.samples import Dataset
from boardgym_agents.alphazero.scheduler import Balance
from boardgym_agents.alphazero.selfplay import SelfPlay, rules_of
from boardgym_agents.backends.int8 import gradients
from boardgym_agents.training.budget import now
from boardgym_agents.training.learner import NetworkChoice
from boardgym_agents.training.settings import architecture_of, resolve

ITERATION = 4.0  # Seconds, as in a run of ten minutes.


def self_play_rate(game, settings, learner, seconds):
    """Positions a second, and the games."""
    evaluator, played = learner.playing.evaluator(learner.weights()), []
    player = SelfPlay(rules_of(game, settings, {}), learner.playing.batch_rows(), 0)
    player.use(evaluator, 2)
    while sum(len(games.lengths) for games in played) < 2:
        player.play(now() + 0.1)
        played.append(player.collect()[0])
    player.use(evaluator, settings.simulations)
    player.play((started := now()) + seconds)
    return player.steps / (settings.simulations + 1) / (now() - started), played


def step_seconds(learner, dataset, size, steps=8):
    """The part of a step that is one thread's alone, and the part that threads share."""

    def timed(function, shares):
        started = time.perf_counter()
        results = [function(*share) for share in shares]
        shared[-1] += time.perf_counter() - started
        return results

    rng, shared, whole = np.random.default_rng(0), [], []
    with patch.object(gradients, "in_threads", timed):
        for _ in range(steps):
            shared.append(0.0)
            started = time.perf_counter()
            samples = dataset.samples(rng.integers(len(dataset), size=size), rng)
            learner.step(Batch(dataset, samples), 0)
            whole.append(time.perf_counter() - started)
    return np.median(np.subtract(whole, shared)), np.median(shared)


def estimate(settings, positions, alone, shared):
    cores, size = settings.workers, settings.batch_size
    balance = Balance(cores, size, settings.most_simulations / settings.simulations)
    due, history = 0.0, []
    for _ in range(150):
        balance.plan(due, ITERATION)
        rate = size / (alone + shared / balance.threads)
        samples = min(due, rate * ITERATION * (1 if balance.threads < cores else 0.8))
        balance.note_learning(samples, samples / rate)
        playing = cores - balance.threads * samples / rate / ITERATION
        made = playing * positions / balance.effort
        due += settings.reuse * made * ITERATION - samples
        history.append((cores - playing, balance.effort * settings.simulations, made, playing))
    return np.mean(history[50:], 0)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("games", nargs="*", default=("ConnectFour", "Go-9x9", "Blokus-20x20"))
    parser.add_argument("--seconds", type=float, default=4.0)
    options = parser.parse_args()
    torch.set_num_threads(1)
    print("| Game | Cores | Network | Batch | Step: alone, shared | Cores learning | ", end="")
    print("Simulations | Positions/s | Cores playing |\n| ---" + " | --:" * 8 + " |")
    for game in map(boardgym.load_game, options.games):
        for cores in (2, 8, 32):
            settings = resolve(
                AlphaZeroSettings(workers=cores, device="cpu", precision="int8"), game
            )
            learner = AlphaZeroLearner(game, settings, NetworkChoice(architecture_of(settings)))
            positions, played = self_play_rate(game, settings, learner, options.seconds)
            alone, shared = step_seconds(learner, Dataset(game, join(played)), settings.batch_size)
            learning, simulations, made, playing = estimate(settings, positions, alone, shared)
            print(
                f"| {game.name} | {cores} | {settings.blocks} x {settings.channels} | "
                f"{settings.batch_size} | {alone * 1e3:.0f}, {shared * 1e3:.0f} ms | "
                f"{learning:.1f} | {simulations:.0f} | {made:,.0f} | {playing:.1f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
