"""Self-play in child processes, which a run has with more than two workers."""

import psutil
import pytest

from boardgym import BoardgymError, load_game
from boardgym_agents import alphazero
from boardgym_agents.alphazero import AlphaZeroSettings, scheduler
from boardgym_agents.alphazero.remote_workers import ProcessWorkers
from boardgym_agents.alphazero.selfplay import self_play_setup
from boardgym_agents.alphazero.workers import Assignment
from boardgym_agents.backends.int8 import Int8Backend
from boardgym_agents.storage.checkpoint import Checkpoint
from boardgym_agents.storage.run import RunFolder
from boardgym_agents.training.resolution import architecture_of, resolve
from support import position
from tic_tac_toe import TicTacToe

TINY = {"blocks": 1, "channels": 8, "simulations": 4, "batch_size": 32, "match_games": 0}


def train(folder, game="ConnectFour", workers=3, budget=None, recipe="gumbel", **hooks):
    budget = budget or {"steps": 10_000}
    settings = AlphaZeroSettings(**TINY, **budget, workers=workers, recipe=recipe, checkpoints=4)
    return Checkpoint.load(alphazero.train(game, folder, settings, **hooks))


def as_bytes(checkpoint):
    return {name: weight.tobytes() for name, weight in checkpoint.weights.items()}


def self_play_processes():
    return [
        child
        for child in psutil.Process().children()
        if "LokyProcess" in " ".join(child.cmdline()) and child.status() != psutil.STATUS_ZOMBIE
    ]


def test_processes_train_the_same_weights_as_threads_and_end_with_the_run(tmp_path, monkeypatch):
    others = set(self_play_processes())
    libraries = {}

    def note_libraries(metrics, agent):
        for child in set(self_play_processes()) - others:
            libraries[child] = " ".join(mapped.path for mapped in child.memory_maps())

    in_processes = train(tmp_path / "processes", workers=5, callback=note_libraries)
    assert len(libraries) == 2 and not any(child.is_running() for child in libraries)
    assert all("llvmlite" in paths and "torch" not in paths for paths in libraries.values())

    monkeypatch.setattr(scheduler, "_MOST_WORKERS_IN_THIS_PROCESS", 5)
    in_threads = train(tmp_path / "threads", workers=5)
    assert as_bytes(in_processes) == as_bytes(in_threads) and in_threads.record["updates"] > 5


def test_few_steps_on_many_cores_are_still_learnt_from(tmp_path):
    settings = AlphaZeroSettings(**TINY, steps=20_000, workers=4, checkpoints=1)
    last = Checkpoint.load(alphazero.train("ConnectFour", tmp_path, settings))
    assert last.record["iteration"] >= 15 and last.record["updates"] > 100


def test_a_users_game_starts_and_selection_rule_reach_the_processes(tmp_path, monkeypatch):
    def greedy(q, prior, visits, parent_visits):
        return q + prior / (1 + visits)

    game = TicTacToe()
    start = game.new_state()
    start.play(4)
    options = {"recipe": "alphazero", "starts": [start], "selection": greedy}
    in_processes = train(tmp_path / "processes", game, **options)
    monkeypatch.setattr(scheduler, "_MOST_WORKERS_IN_THIS_PROCESS", 3)
    assert as_bytes(in_processes) == as_bytes(train(tmp_path / "threads", game, **options))


def test_a_starts_function_stays_in_the_users_process(tmp_path):
    calls = []

    def starts(rng):
        calls.append(1)
        return position("ConnectFour", "4")

    assert 0 < train(tmp_path, starts=starts).record["games"] <= len(calls)


def test_a_timed_run_resumes_after_the_death_of_a_process(tmp_path):
    others = set(self_play_processes())

    def kill_one(metrics, agent):
        (child,) = set(self_play_processes()) - others
        child.kill()

    budget = {"minutes": 0.03}
    with pytest.raises(BoardgymError, match="process of self-play has died"):
        train(tmp_path, budget=budget, callback=kill_one)
    assert len(RunFolder(tmp_path).metrics()) == 1
    # How much it learns in that time depends on the machine. With progress, that is no warning.
    assert train(tmp_path, budget=budget, progress=True).record["seconds"] >= 1.8
    assert {row["selfplay/workers"] for row in RunFolder(tmp_path).metrics()} == {3}


def test_an_error_in_a_process_is_raised_with_its_traceback():
    game = load_game("ConnectFour")
    settings = resolve(AlphaZeroSettings(**TINY), game)
    backend = Int8Backend(game, architecture_of(settings))
    workers = ProcessWorkers(self_play_setup(game, settings, {}), backend, count=3)
    without_weights = Assignment({}, simulations=1, resign_below=0, deadline=0, steps=0, seed=0)
    try:
        with pytest.raises(RuntimeError, match=r"(?s)packing\.py.*MismatchError"):
            workers.finish(without_weights)
    finally:
        workers.close()
