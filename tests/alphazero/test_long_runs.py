"""What keeps a long run improving: averaged weights, and defaults that follow earlier training."""

import shutil

import pytest
import torch

from boardgym import BoardgymError, load_game
from boardgym_agents import alphazero
from boardgym_agents.alphazero import AlphaZeroSettings
from boardgym_agents.alphazero.learner import AlphaZeroLearner
from boardgym_agents.storage.checkpoint import Checkpoint
from boardgym_agents.storage.run import RunFolder
from boardgym_agents.storage.tensors import under_prefix
from boardgym_agents.training.learner import NetworkChoice
from boardgym_agents.training.resolution import architecture_of, resolve
from boardgym_agents.weights import shipped, steps_trained

TINY = {"blocks": 1, "channels": 8, "simulations": 4, "batch_size": 32, "match_games": 0}


def train(folder, game="ConnectFour", callback=None, **options):
    settings = AlphaZeroSettings(**TINY | {"workers": 1, "steps": 10_000} | options)
    return Checkpoint.load(alphazero.train(game, folder, settings, callback=callback))


def chosen(**given):
    return resolve(AlphaZeroSettings(workers=1, **given), load_game("Go-9x9"))


def are_equal(first, second):
    return all(first[name].equal(second[name]) for name in first)


def test_the_average_moves_by_the_new_steps_share_of_those_that_it_covers():
    settings = chosen(averaging=0.1, blocks=1)
    choice = NetworkChoice(architecture_of(settings))
    learner = AlphaZeroLearner(load_game("Go-9x9"), settings, choice)

    def average_after(steps, bias):
        before = learner.optimiser.steps
        learner.optimiser.steps = steps
        learner.network.layers.stem.bias.data.fill_(bias)
        learner.update_average(before)
        return learner.average["stem.bias"][0].item()

    assert average_after(975, bias=8) == 8  # More steps are new than it covers.
    assert average_after(1000, bias=4) == pytest.approx(7)  # 25 steps of 100.
    assert average_after(1000, bias=0) == pytest.approx(7)


@pytest.mark.parametrize("averaging", [0, 0.5])
def test_checkpoints_hold_the_average_and_a_resumed_run_keeps_it(averaging, tmp_path):
    def stop_late(metrics, agent):
        return metrics["steps"] < 8000

    checkpoint = train(tmp_path, averaging=averaging, callback=stop_late).tensors()
    state, _ = RunFolder(tmp_path).load_state()
    assert are_equal(checkpoint, under_prefix("network", state)) == (averaging == 0)

    # With no gradient step, the next checkpoint can only be what the run has restored.
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(AlphaZeroLearner, "paced", lambda *_: iter(()))
        resumed = train(tmp_path, averaging=averaging, callback=lambda *_: False)
    assert are_equal(checkpoint, resumed.tensors())


def test_a_longer_run_has_a_lower_rate_and_a_larger_window():
    short, medium, long = (chosen(minutes=minutes) for minutes in (2, 20, 640))
    assert (short.learning_rate, medium.learning_rate, long.learning_rate) == (0.003, 0.003, 0.0015)
    assert (short.window_share, medium.window_share, long.window_share) == (0.12, 0.12, 0.29)
    assert (short.averaging, medium.averaging, long.averaging) == (0, 0, 0.03)
    assert long.learn_after == 0


def test_a_continuation_goes_on_with_the_defaults_of_all_its_training_at_a_lower_rate():
    whole = chosen(steps=8e8)
    last_eighth = chosen(steps=1e8, earlier_steps=7e8, start_from="run")
    assert (last_eighth.simulations, last_eighth.batch_size) == (whole.simulations, 512)
    assert last_eighth.learning_rate == pytest.approx(whole.learning_rate / 2, rel=0.05)
    assert last_eighth.window_share == 1
    assert last_eighth.learn_after == pytest.approx(0.1 * 7 / 8, abs=1e-3)


def test_steps_add_up_over_a_chain_of_runs_but_not_from_another_board(tmp_path):
    first = train(tmp_path / "1", "Go-5x5")
    second = train(tmp_path / "2", "Go-5x5", start_from=tmp_path / "1")
    train(tmp_path / "3", "Go-5x5", start_from=tmp_path / "2")
    train(tmp_path / "larger", "Go-6x6", start_from=tmp_path / "2")
    train(tmp_path / "told", "Go-5x5", start_from=tmp_path / "2", earlier_steps=7)

    def earlier_steps(name):
        return RunFolder(tmp_path / name).settings()["earlier_steps"]

    assert earlier_steps("3") == first.record["steps"] + second.record["steps"]
    assert (earlier_steps("1"), earlier_steps("larger"), earlier_steps("told")) == (0, 0, 7)
    train(tmp_path / "3", "Go-5x5", start_from=tmp_path / "2", steps=11_000)  # It resumes.
    with pytest.raises(BoardgymError, match="earlier_steps has no effect here: it needs start"):
        chosen(earlier_steps=7)


def test_a_shipped_network_counts_all_its_runs_on_its_own_board(tmp_path):
    def steps(name, game):
        copy = shutil.copy(shipped("alphazero")[name], tmp_path)
        return steps_trained(Checkpoint.load(copy), load_game(game))

    assert steps("Go-9x9", "Go-9x9") == 25_246_979 + 36_645_687 + 104_137_970
    assert steps("Go-19x19", "Go-19x19") == 19_859_387 + 6_231_977
    assert steps("Go-13x13", "Go-9x9") == 0  # It began there, but has since learnt another board.


def test_no_gradient_step_is_made_or_owed_while_the_window_fills(tmp_path):
    train(tmp_path, learn_after=0.5, window_share=1)
    rows = RunFolder(tmp_path).metrics()
    assert all(row["updates"] == 0 for row in rows if row["steps"] <= 5000)

    # Learning begins with the games of the last iteration that filled the window. Nothing is
    # learnt from the games of the run's last iteration.
    windows = [row["window"] for row in rows]
    first_learning = next(place for place, row in enumerate(rows) if row["updates"])
    positions = windows[-2] - windows[first_learning - 2]
    assert rows[-1]["updates"] == 3 * positions // 32 and rows[-1]["samples_unused"] == 0


def test_a_counter_in_a_users_layers_is_not_averaged(tmp_path):
    def tower(game, planes, channels):
        return torch.nn.Sequential(
            torch.nn.Conv2d(planes, channels, 1), torch.nn.BatchNorm2d(channels)
        )

    settings = AlphaZeroSettings(**TINY | {"blocks": None}, workers=1, steps=5000, averaging=1)
    last = Checkpoint.load(alphazero.train("ConnectFour", tmp_path, settings, tower=tower))
    assert last.weights["tower.1.num_batches_tracked"] >= last.record["updates"] > 0
