import pytest

from boardgym import list_games, load_game
from boardgym_agents.alphazero import AlphaZeroSettings
from boardgym_agents.alphazero.settings import position_bytes, simulations_at
from boardgym_agents.training.resolution import resolve


def chosen(name="Go-9x9", stored=None, **given):
    return resolve(AlphaZeroSettings(**{"workers": 2} | given), load_game(name), stored)


@pytest.mark.parametrize("name", list_games())
def test_a_longer_run_gets_more_of_everything_and_so_do_more_cores(name):
    short, long, wide = (
        chosen(name, minutes=minutes, workers=workers)
        for minutes, workers in ((2, 2), (120, 2), (7.5, 32))
    )
    for key in ("blocks", "simulations", "batch_size"):
        assert getattr(short, key) < getattr(long, key) <= getattr(wide, key)


def test_a_fresh_network_begins_with_a_short_runs_searches_and_a_trained_one_does_not():
    fresh, trained = chosen(minutes=120), chosen(minutes=120, start_from="run")
    assert simulations_at(fresh, 0) == chosen(minutes=1).simulations
    assert simulations_at(fresh, 1) == simulations_at(trained, 0) == fresh.simulations
    assert simulations_at(chosen(minutes=120, simulations=7), 0) == 7


def test_with_steps_alone_there_is_no_time_limit_and_the_defaults_follow_the_steps():
    short, long = chosen(steps=10**6), chosen(steps=10**8)
    assert (short.minutes, chosen().minutes, chosen(steps=1, minutes=3).minutes) == (None, 10, 3)
    for key in ("blocks", "simulations", "batch_size"):
        assert getattr(short, key) < getattr(long, key)


def test_the_window_fits_a_small_machine(monkeypatch):
    monkeypatch.setattr("boardgym_agents.alphazero.settings.memory", lambda: 2**32)
    window = chosen("Go-19x19").window
    assert window > 200_000 and window * position_bytes(load_game("Go-19x19")) <= 2**30


def test_a_run_that_resumes_on_more_cores_keeps_its_choices():
    first = chosen(minutes=10)
    again = chosen(stored=vars(first), minutes=10, workers=32)
    assert vars(again) == vars(first) | {"workers": 32} != vars(chosen(minutes=10, workers=32))
