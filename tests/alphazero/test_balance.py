import json
import time

import pytest

from boardgym_agents import alphazero
from boardgym_agents.alphazero.learner import AlphaZeroLearner
from boardgym_agents.alphazero.scheduler import Balance


def settled(cores, most_deepening, batch=256, seconds=10.0):
    """On a machine where a worker asks for 1,000 samples a second, and a step of the learner takes
    10 ms besides the 0.25 ms a sample that its threads share.
    """
    balance, due, asked, drawn = Balance(cores, batch, most_deepening), 0.0, 0.0, 0.0
    for iteration in range(200):
        if iteration == 50:
            asked = drawn = 0.0
        balance.plan(due, seconds)
        rate = batch / (0.01 + 0.00025 * batch / balance.threads)
        samples = min(due, rate * seconds * (1 if balance.threads < cores else 0.8))
        balance.note_learning(samples, samples / rate)
        new = (cores * seconds - balance.threads * samples / rate) * 1000 / balance.deepening
        due, asked, drawn = min(due - samples + new, 10 * new), asked + new, drawn + samples
    return balance, drawn / asked


@pytest.mark.parametrize(
    ("cores", "threads"), [(1, [1]), (2, [1]), (8, [2, 3]), (32, range(8, 17))]
)
def test_the_learner_gets_the_cores_that_it_needs_and_no_search_is_deepened(cores, threads):
    balance, used = settled(cores, 16)
    assert balance.threads in threads and balance.deepening == 1 and used > 0.98


def test_searches_deepen_when_more_threads_would_not_help():
    balance, used = settled(256, 64)
    assert 8 < balance.deepening < 32 and used > 0.9
    assert settled(256, 1)[1] < 0.1


@pytest.mark.parametrize("most", [None, 64])
def test_a_slow_learner_deepens_self_play_if_it_may_and_else_is_reported(
    most, tmp_path, monkeypatch, capsys
):
    def slowly(*arguments, step=AlphaZeroLearner.step):
        time.sleep(0.1)
        return step(*arguments)

    monkeypatch.setattr(AlphaZeroLearner, "step", slowly)
    tiny = {"blocks": 1, "channels": 4, "batch_size": 8, "match_games": 0, "workers": 2}
    settings = alphazero.AlphaZeroSettings(
        minutes=0.06, simulations=2, most_simulations=most, first_effort=1, window=100, **tiny
    )
    alphazero.train("ConnectFour", tmp_path, settings, progress=True)
    last = json.loads((tmp_path / "metrics.jsonl").read_text().splitlines()[-1])
    assert (last["selfplay/simulations"] > 2) == bool(most) and last["samples_unused"] > 0.25
    assert "could not keep up" in capsys.readouterr().err
