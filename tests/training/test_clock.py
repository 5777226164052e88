"""Budgets are checked on a clock that only work moves, so the machine's speed plays no part."""

import json
import signal
import time

import pytest

from boardgym.cli import main
from boardgym_agents import alphazero, ppo
from boardgym_agents.network import Network
from boardgym_agents.networks.evaluator import NetworkEvaluator
from boardgym_agents.ppo.policy import LegalMovePolicy
from boardgym_agents.storage.checkpoint import Checkpoint
from boardgym_agents.storage.run import RunFolder
from boardgym_agents.training import clock, matches
from boardgym_agents.training.monitor import Monitor
from support import lines_in, output_of, python, wait_until

TINY = {"blocks": 1, "channels": 4, "workers": 1, "batch_size": 32}
TRAINERS = {
    "alphazero": lambda out, hooks={}, **changes: alphazero.train(
        "ConnectFour", out, alphazero.AlphaZeroSettings(simulations=2, **TINY, **changes), **hooks
    ),
    "ppo": lambda out, hooks={}, **changes: ppo.train(
        "ConnectFour", out, ppo.PPOSettings(num_envs=16, **TINY, **changes), **hooks
    ),
}
each_trainer = pytest.mark.parametrize("algorithm", TRAINERS)


@pytest.fixture
def charge(work_clock):
    """`charge(owner, name, seconds)` makes each call of that function take so much longer."""
    work_clock.charge(NetworkEvaluator, "__call__", 0.008)
    work_clock.charge(LegalMovePolicy, "act", 0.008)
    return work_clock.charge


@each_trainer
@pytest.mark.parametrize("seconds", [5, 6.5])
@pytest.mark.filterwarnings("ignore:The learner could not keep up")  # It is made slow here.
def test_a_run_stops_within_its_budget_though_a_rollout_is_long(
    algorithm, seconds, charge, tmp_path
):
    charge(Network, "predict", 0.15)  # A rollout of PPO, with its updates, takes four seconds.
    record = Checkpoint.load(
        TRAINERS[algorithm](tmp_path, minutes=seconds / 60, match_games=0)
    ).record
    assert record["seconds"] == pytest.approx(seconds, rel=0.05) and record["updates"] > 0


@each_trainer
def test_a_time_limit_that_is_never_reached_leaves_a_budget_of_steps_as_it_is(
    algorithm, work_clock, tmp_path
):
    """These steps take less time than the first iteration of a timed run may."""
    options = {"minutes": 5, "steps": 5000, "checkpoints": 2, "match_games": 0}
    record = Checkpoint.load(TRAINERS[algorithm](tmp_path, **options)).record
    assert 5000 <= record["steps"] < 5500 and record["updates"] > 20
    halfway = Checkpoint.load(tmp_path / "checkpoints/0001.safetensors").record
    assert 2500 <= halfway["steps"] < 3000


def test_matches_stop_the_clock_and_are_thinned_out_and_no_checkpoint_is_skipped(charge, tmp_path):
    charge(matches, "match_score", 0.3)
    TRAINERS["alphazero"](tmp_path, minutes=0.1, match_games=2)
    lines = list(map(json.loads, (tmp_path / "metrics.jsonl").read_text().splitlines()))
    lines = [line for line in lines if "checkpoint" in line]
    assert [line["seconds"] for line in lines] == pytest.approx(
        [0.6 * n for n in range(1, 11)], abs=0.05
    )
    played = ["match/random" in line for line in lines]
    assert played[0] and played[-1] and sum(played) < 5


@each_trainer
def test_a_callback_is_off_the_clock(algorithm, charge, work_clock, tmp_path):
    charge(Network, "predict", 0.01)
    lines = []

    def callback(metrics, agent):
        lines.append(metrics)
        work_clock.advance(100)

    TRAINERS[algorithm](
        tmp_path, {"callback": callback}, minutes=0.03, match_games=0, checkpoints=3
    )
    assert len(lines) >= 3 and lines[-1]["seconds"] == pytest.approx(1.8, rel=0.05)
    assert [line | {"version": 1} for line in lines] == RunFolder(tmp_path).metrics()


@each_trainer
def test_a_run_with_no_update_says_so(algorithm, charge, tmp_path, capsys):
    charge(Network, "predict", 0.1)
    with pytest.warns(UserWarning, match="before its first gradient step"):
        TRAINERS[algorithm](tmp_path / "a", minutes=0.001, match_games=0)
    flags = ["--out", str(tmp_path / "b"), "--minutes=0.001", "--workers=1", "--match-games=0"]
    with pytest.raises(SystemExit):
        main(["train", algorithm, "ConnectFour", *flags])
    out, err = capsys.readouterr()
    assert out.startswith("Nothing was learnt") and "before its first gradient step" in err


@each_trainer
@pytest.mark.skipif(not hasattr(signal, "SIGSTOP"), reason="Windows has no such signal")
def test_a_suspended_run_is_not_charged_for_the_pause(algorithm, tmp_path):
    flags = [f"--{key.replace('_', '-')}={value}" for key, value in TINY.items()]
    flags += ["--out", tmp_path, "--minutes=0.05", "--match-games=0"]
    process = python("-m", "boardgym", "train", algorithm, "ConnectFour", *flags)
    wait_until(lambda: lines_in(tmp_path / "metrics.jsonl") >= 1, process)
    process.send_signal(signal.SIGSTOP)
    time.sleep(5)
    process.send_signal(signal.SIGCONT)
    process.communicate(timeout=60)
    assert 3 <= Checkpoint.load(tmp_path).record["seconds"] < 4.5


def test_a_long_wait_in_a_process_that_is_awake_is_charged(monkeypatch):
    monkeypatch.setattr(clock, "_SHORTEST_SUSPENSION", 0.5)
    with clock.skipping_suspensions():
        started = clock.now()
        time.sleep(0.8)
        assert clock.now() - started >= 0.8


def test_a_clock_that_gives_back_time_never_shows_a_duration_of_zero(monkeypatch):
    wall = iter([0.0, 1.0, 2.0])
    monkeypatch.setattr(time, "perf_counter", lambda: next(wall))
    awake = clock._AwakeTime()
    awake.excuse(100)
    first, second = awake.now(), awake.now()
    assert 0 < second - first < 0.01


def test_the_clock_on_show_goes_past_a_day(tmp_path, capsys):
    with Monitor(RunFolder(tmp_path), "", 0, show=True) as monitor:
        monitor.log(1, 1.0, {"seconds": 26 * 3600 + 62.5, "games": 1, "checkpoint": 1})
    assert " 26:01:02 " in capsys.readouterr().err


SCRIPT = """
import sys
from numba.core.event import install_recorder
from boardgym_agents import alphazero, ppo
from boardgym_agents.alphazero.trainer import AlphaZeroTrainer
from boardgym_agents.ppo.trainer import PPOTrainer

for kind in (AlphaZeroTrainer, PPOTrainer):
    def watched(self, iteration, iterate=kind.iterate):
        with install_recorder("numba:compiler_lock") as recorder:
            result = iterate(self, iteration)
        print(len(recorder.buffer), self.learner.optimiser.steps)
        return result
    kind.iterate = watched
tiny = dict(blocks=1, channels=4, steps=2000, match_games=0, batch_size=16, workers=1)
"""
LINES = {
    "alphazero": "tiny |= dict(steps=100_000, simulations=4, reuse=0.1);"
    "tiny |= dict(arena_interval=1, arena_games=2);"
    "settings = alphazero.AlphaZeroSettings(recipe='alphago-zero', **tiny);"
    "alphazero.train('Blokus-7x7', sys.argv[1], settings)",
    "ppo": "ppo.train('Blokus-7x7', sys.argv[1], ppo.PPOSettings(num_envs=8, **tiny))",
}


@each_trainer
def test_no_kernel_is_compiled_or_loaded_on_the_clock(algorithm, tmp_path):
    lines = [
        line.split() for line in output_of("-c", SCRIPT + LINES[algorithm], tmp_path).splitlines()
    ]
    assert {loads for loads, _ in lines} == {"0"} and int(lines[-1][1]) > 0
