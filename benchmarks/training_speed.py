"""Speed of training."""

import math
import re
import tempfile
import time
import warnings
from contextlib import ExitStack, contextmanager, nullcontext
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np
import torch
from results import PAGE, Figures, spread

import boardgym
from boardgym.util.cluster import connected
from boardgym_agents import alphazero, ppo
from boardgym_agents.alphazero import AlphaZeroSettings, samples
from boardgym_agents.alphazero.batch import TrainingBatch
from boardgym_agents.alphazero.games import join
from boardgym_agents.alphazero.learner import AlphaZeroLearner
from boardgym_agents.alphazero.remote_workers import ProcessWorkers
from boardgym_agents.alphazero.samples import Dataset
from boardgym_agents.alphazero.scheduler import Balance
from boardgym_agents.alphazero.selfplay import SelfPlay, self_play_setup
from boardgym_agents.alphazero.workers import Assignment, ThreadWorkers
from boardgym_agents.backends import checks
from boardgym_agents.backends.int8 import Int8Backend, gradients, winograd
from boardgym_agents.frozen import FrozenNetwork
from boardgym_agents.networks import encoding
from boardgym_agents.ppo.trainer import PPOTrainer
from boardgym_agents.search.evaluator import positions_of
from boardgym_agents.storage.checkpoint import Checkpoint
from boardgym_agents.storage.run import RunFolder
from boardgym_agents.training.clock import now
from boardgym_agents.training.learner import NetworkChoice
from boardgym_agents.training.resolution import architecture_of, resolve

ITERATION = 4.0  # Seconds, as in a run of ten minutes.
QUIET = {"checkpoints": 1, "match_games": 0}
figures = Figures(__file__)


def metrics_of(trainer, game, settings, **options):
    """The log of a run that is then thrown away."""
    with tempfile.TemporaryDirectory() as folder:
        trainer.train(game, folder, settings, **options)
        return RunFolder(folder).metrics()


def bare_rate(evaluator, inputs, seconds):
    started, positions = time.perf_counter(), 0
    while time.perf_counter() < started + seconds:
        positions += len(evaluator.forward(*inputs)[1])
    return positions / (time.perf_counter() - started)


@figures.figure()
def self_play(games: list[str], seconds: float = 0.4):
    """Self-play.

    Positions a second on one core, beside the forward pass alone of the same network, which is the
    small one of a run of four seconds. The table has medians of seven alternating rounds. Steps
    exceed evaluations by cache hits and finished games.
    """
    for game in map(boardgym.load_game, games):
        with tempfile.TemporaryDirectory() as folder:
            brief = AlphaZeroSettings(minutes=0.06, **QUIET)
            trained = Checkpoint.load(alphazero.train(game, folder, brief))
        torch.set_num_threads(1)
        fast, plain = (
            FrozenNetwork.of_checkpoint(game, trained, None, ("cpu", precision)).evaluator
            for precision in ("auto", "bfloat16")
        )
        settings = resolve(AlphaZeroSettings(), game)
        rows = Int8Backend(game, trained.architecture(None)).batch_rows()
        player, ended = SelfPlay(self_play_setup(game, settings, {}), rows, seed=0), 0
        player.use(fast, settings.simulations)
        while ended < len(player.search.forest.status):  # Until all of its games have started.
            player.play(now() + 0.1)
            ended += len(player.collect()[0].lengths)
        observations, rounds = player.search.batch.observations, []
        legal = positions_of([game.new_state()] * len(observations))[1:3]
        for _ in range(7):
            player.play((started := now()) + seconds)
            work = player.collect()[1]
            rate = work["evaluations"] / (now() - started)
            inputs = *fast.encoding.encode(observations), *legal
            bare = bare_rate(fast, inputs, seconds / 2), bare_rate(plain, inputs, seconds / 8)
            rounds.append((rate, *bare, rate / bare[0], work["steps"] / work["evaluations"]))
        rate, bare, in_torch, kept, steps = np.median(rounds, 0)
        yield {
            "Game": game.name,
            "Self-play": f"{rate:,.0f}",
            "Bare network": f"{bare:,.0f}",
            "Share": f"{kept:.0%}",
            "PyTorch bfloat16": f"{in_torch:,.0f}",
            "Steps per evaluation": f"{steps:.1f}",
        }


@figures.figure()
def ppo_cores(games: list[str], minutes: float = 0.1):
    """PPO on two cores.

    Three pairs of six-second runs, with the network that a default run on two cores has.
    """
    for game in games:
        blocks = resolve(ppo.PPOSettings(workers=2), boardgym.load_game(game)).blocks
        settings = partial(ppo.PPOSettings, minutes=minutes, blocks=blocks, **QUIET)
        steps = [metrics_of(ppo, game, settings(workers=n))[-1]["steps"] for n in [2, 1] * 3]
        ratios = np.divide(steps[::2], steps[1::2])
        yield {"Game": game, "Steps with two workers over one (range)": spread(ratios)}


def hooks_of_the_guide():
    """The keywords of each of its calls of `train`, by the name of the run."""
    page = PAGE.with_name("changing-alphazero.md").read_text("utf-8")
    code = "\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL))
    with patch.object(alphazero, "train") as train:
        exec(re.sub(r"(?m)^(agent =|print).*", "", code), {})
    return {Path(call.args[1]).name: call.kwargs for call in train.call_args_list}


@figures.figure()
def hooks(steps: int = 150_000, rounds: int = 3):
    """What hooks cost.

    Each example of [Changing AlphaZero](changing-alphazero.md) trains Connect Four on two cores, in
    turn with a run that has no hook, three times. The clock starts after the first iteration.
    """

    def rate(seed, recipe, **hooks):
        same = {"blocks": 4, "first_effort": 1, "batch_size": 64, "workers": 2, "simulations": 32}
        settings = AlphaZeroSettings(steps=steps, seed=seed, recipe=recipe, **same, **QUIET)
        first, *_, last = metrics_of(alphazero, "ConnectFour", settings, **hooks)
        return (last["steps"] - first["steps"]) / (last["seconds"] - first["seconds"])

    for name, given in hooks_of_the_guide().items():
        recipe = "alphazero" if "selection" in given else "gumbel"
        if "callback" not in given:  # A callback's time is not charged to the run.
            shares = [rate(seed, recipe, **given) / rate(seed, recipe) for seed in range(rounds)]
            yield {"Example": name, "Share of the steps a second (range)": spread(shares, ".0%")}


@figures.figure()
def kernel_parts(games: list[str]):
    """What the 8-bit kernel's parts are worth.

    How many times the processor time a few seconds of AlphaZero's training take without each part:
    medians of three rounds, on one core of a busy machine. Without the backward pass, the learner
    runs in PyTorch. Winograd's method is used only on x86 without VNNI, and not on 7x7 boards.
    """
    switches = {
        "Without Winograd's method": patch.object(winograd, "PAYS", False),
        "Without the backward pass": patch.object(checks, "int8_gradient_fault", lambda *_: "off"),
    }
    # A ten-minute run's blocks, batch and simulations, and the steps to time.
    sizes = {
        "ConnectFour": (5, 64, 32, 60_000),
        "Go-9x9": (4, 64, 24, 40_000),
        "Blokus-20x20": (3, 32, 16, 12_000),
    }

    def seconds(game, switch):
        size = dict(zip(("blocks", "batch_size", "simulations", "steps"), sizes[game]))
        with switch, warnings.catch_warnings(action="ignore"):
            started = time.process_time()
            metrics_of(alphazero, game, AlphaZeroSettings(workers=1, device="cpu", **size, **QUIET))
            return time.process_time() - started

    for game in games:
        seconds(game, nullcontext())  # Compiles.
        rounds = [
            [seconds(game, switch) for switch in (nullcontext(), *switches.values())] for _ in "abc"
        ]
        ratios = np.median([np.divide(without, usual) for usual, *without in rounds], 0)
        yield {"Game": game} | {name: f"{ratio:.2f}" for name, ratio in zip(switches, ratios)}


def self_play_rate(game, settings, learner, seconds):
    """Positions a second, and the games."""
    evaluator, played = learner.playing.evaluator(learner.weights()), []
    player = SelfPlay(self_play_setup(game, settings, {}), learner.playing.batch_rows(), 0)
    player.use(evaluator, 2)
    while sum(len(games.lengths) for games in played) < 2:
        player.play(now() + 0.1)
        played.append(player.collect()[0])
    player.use(evaluator, settings.simulations)
    player.play((started := now()) + seconds)
    return player.steps / (settings.simulations + 1) / (now() - started), played


@contextmanager
def timing_shared_work():
    """Yields a list that gets the processor time of each piece of work that threads can share."""
    seconds = []

    def timed(function, shares):
        started = time.thread_time()
        results = [function(*share) for share in shares]
        seconds.append(time.thread_time() - started)
        return results

    with ExitStack() as stack:
        for module in gradients, encoding, samples:
            stack.enter_context(patch.object(module, "in_threads", timed))
        yield seconds


def learner_and_games(game, **settings):
    """A new learner, the positions a second of its self-play, and some games to learn from."""
    settings = resolve(AlphaZeroSettings(device="cpu", precision="int8", **settings), game)
    learner = AlphaZeroLearner(game, settings, NetworkChoice(architecture_of(settings)))
    positions, played = self_play_rate(game, settings, learner, seconds=1)
    return settings, learner, positions, Dataset(game, join(played))


def gradient_step(learner, dataset, size, rng):
    batch = dataset.samples(rng.integers(len(dataset), size=size), rng)
    learner.step(TrainingBatch(dataset, batch), progress=0)


def step_seconds(learner, dataset, size, steps=15):
    """The part of a gradient step that is one thread's alone, and the part that threads share."""
    rng = np.random.default_rng(0)
    parts = []
    for _ in range(steps):
        with timing_shared_work() as shared:
            started = time.thread_time()
            gradient_step(learner, dataset, size, rng)
            whole = time.thread_time() - started
        parts.append((whole - sum(shared), sum(shared)))
    return np.median(parts, 0)


@figures.figure()
def serial_work(games: list[str]):
    """The work that threads cannot share.

    Threads share the network's convolutions, its input features and the replaying of sampled games.
    The rest is serial: the losses, the optimiser, rounding the weights, and PPO's environments.
    The table has processor times on one core, with the defaults of a ten-minute run. AlphaZero's
    are medians of 15 gradient steps, and PPO is timed over a run of three seconds. On a processor
    with 8-bit instructions (VNNI), the convolutions are quicker and the serial share is larger.
    """
    torch.set_num_threads(1)
    for game in map(boardgym.load_game, games):
        settings, learner, _, dataset = learner_and_games(game, workers=1)
        alone, shared = step_seconds(learner, dataset, settings.batch_size)
        yield {
            "Game": game.name,
            "AlphaZero's gradient step": f"{1000 * (alone + shared):.1f} ms",
            "Its serial part": f"{1000 * alone:.1f} ms",
            "PPO's serial share": f"{ppo_serial_share(game):.0%}",
        }


def ppo_serial_share(game):
    iterate = PPOTrainer.iterate
    parts = []

    def timed_iterate(trainer, iteration):
        with timing_shared_work() as shared:
            started = time.thread_time()
            result = iterate(trainer, iteration)
            parts.append((sum(shared), time.thread_time() - started))
        return result

    blocks = resolve(ppo.PPOSettings(workers=1), game).blocks
    with patch.object(PPOTrainer, "iterate", timed_iterate):
        metrics_of(ppo, game, ppo.PPOSettings(minutes=0.05, workers=1, blocks=blocks, **QUIET))
    shared, whole = np.sum(parts[1:], 0)  # The first iteration loads the backward pass.
    return 1 - shared / whole


@figures.figure()
def beside_self_play(games: list[str], seconds: float = 0.5):
    """A gradient step beside self-play.

    Each cell is a gradient step's time while the other core runs self-play, divided by its time
    alone. Self-play is in a thread of the learner's process, or in a process of its own. The
    settings are those of a ten-minute run on one core. There are seven rounds, and the brackets
    hold their range.
    """
    torch.set_num_threads(1)
    rng = np.random.default_rng(0)
    for game in map(boardgym.load_game, games):
        settings, learner, _, dataset = learner_and_games(game, workers=1)
        setup = self_play_setup(game, settings, {})
        places = {
            "In a thread": ThreadWorkers(setup, learner.playing, range(1)),
            "In a process": ProcessWorkers(setup, learner.playing, 1),
        }
        work = Assignment(learner.weights(), settings.simulations, 0, 0, math.inf, seed=0)
        step = partial(gradient_step, learner, dataset, settings.batch_size, rng)
        ratios = {name: [] for name in places}
        for workers in places.values():
            workers.finish(work._replace(deadline=now() + 5))  # Its batches must first fill up.
        for _ in range(7):
            for name, workers in places.items():
                alone = seconds_per_call(step, seconds)
                workers.start(work._replace(deadline=now() + seconds), workers=1, threads=1)
                ratios[name].append(seconds_per_call(step, seconds) / alone)
                workers.finish(work)
        for workers in places.values():
            workers.close()
        yield {"Game": game.name} | {name: spread(ratios[name]) for name in places}


def seconds_per_call(function, seconds):
    started = now()
    calls = 0
    while now() < started + seconds:
        function()
        calls += 1
    return (now() - started) / calls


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
        made = playing * positions / balance.deepening
        due += settings.reuse * made * ITERATION - samples
        history.append((cores - playing, balance.deepening * settings.simulations, made, playing))
    return np.mean(history[50:], 0)


@figures.figure(labels=2)
def many_cores(games: list[str]):
    """An estimate for many cores.

    boardgym has not run on more than two. This times self-play and the parts of a gradient step on
    one core, and applies [the trainer's own rule](machines.md#many-cores) to those rates, with the
    defaults of a ten-minute run. It assumes that cores do not slow each other down. The limit is
    the part of each gradient step that threads cannot share.
    """
    torch.set_num_threads(1)
    for game in map(boardgym.load_game, games):
        for cores in 2, 8, 32:
            settings, learner, positions, dataset = learner_and_games(game, workers=cores)
            alone, shared = step_seconds(learner, dataset, settings.batch_size, steps=5)
            learning, simulations, made, _ = estimate(settings, positions, alone, shared)
            yield {
                "Game": game.name,
                "Cores": cores,
                "Blocks": settings.blocks,
                "Cores learning": f"{learning:.1f}",
                "Simulations": f"{simulations:.0f}",
                "Positions a second": f"{made:,.0f}",
            }


@figures.figure()
def ray(minutes: float = 0.35):
    """Ray on one machine.

    One run of each, in Connect Four. Times include starting the workers, but not Ray itself. The
    rate of self-play is that of the second half of a run, by when every worker has started.
    """

    def seconds(agent, games, ray):
        started = time.perf_counter()
        boardgym.round_robin("ConnectFour", [agent, agent], games=games, ray=ray)
        return time.perf_counter() - started

    def rate(ray):
        settings = AlphaZeroSettings(minutes=minutes, workers=2, **QUIET)
        lines = metrics_of(alphazero, "ConnectFour", settings, ray=ray)
        first, *late = [line for line in lines if line["seconds"] > 30 * minutes]
        learning = sum(line["learning_seconds"] * line["learner_threads"] for line in late)
        playing = 2 * (late[-1]["seconds"] - first["seconds"]) - learning
        return (late[-1]["steps"] - first["steps"]) / playing

    cases = {
        f"Seconds for {games:,} games of `{agent}`": (partial(seconds, agent, games), ".1f")
        for agent, games in (("random", 20_000), ("mcts:simulations=2000", 400))
    } | {"Self-play steps a second per worker": (rate, ",.0f")}
    seconds("mcts", 2, None)  # Compiles.
    with connected(True):
        for work, (measure, form) in cases.items():
            local, remote = measure(None), measure(True)
            cells = f"{local:{form}}", f"{remote:{form}}", f"{remote / local:.2f}"
            yield dict(zip(("Work", "Local", "Ray", "Ratio"), (work, *cells)))


if __name__ == "__main__":
    figures.main()
