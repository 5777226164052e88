from collections import Counter

import numpy as np
import pytest
from scipy.sparse.csgraph import connected_components

from boardgym import BoardgymError, load_game
from boardgym.tournament.openings import choose_openings
from boardgym.tournament.schedule import Schedule, Stage


def scheduled(game, entrants, games, tables, opening, seed):
    schedule = Schedule(game, seed)
    schedule.add(Stage(tuple(range(entrants)), games, tables))
    return schedule, list(schedule.fixtures(choose_openings(game, "random", opening, seed), {}))


@pytest.mark.parametrize(
    ("name", "entrants"),
    [("ConnectFour", 2), ("ConnectFour", 5), *(("Blokus-20x20", n) for n in (2, 3, 4, 6))],
)
def test_every_entrant_has_every_seat_equally_often_after_each_opening(name, entrants):
    game = load_game(name)
    schedule, fixtures = scheduled(game, entrants, games=9, tables=None, opening=4, seed=0)
    assert [fixture.number for fixture in fixtures] == list(range(len(schedule)))
    assert len(fixtures) / len(schedule.tables) == (10 if game.num_players == 2 else 12)
    counts = Counter(pair for fixture in fixtures for pair in enumerate(fixture.seats))
    assert len(counts) == entrants * game.num_players and len(set(counts.values())) == 1
    for start in range(0, len(fixtures), game.num_players):
        block = fixtures[start : start + game.num_players]
        assert len({(fixture.block, fixture.opening) for fixture in block}) == 1
        assert len({fixture.seats for fixture in block}) == game.num_players


def test_nobody_always_follows_the_same_agent():
    _, fixtures = scheduled(load_game("Blokus-20x20"), 4, games=24, tables=None, opening=0, seed=0)
    assert len({fixture.seats for fixture in fixtures}) == 24


def test_openings_repeat_only_when_they_have_run_out():
    _, fixtures = scheduled(load_game("ConnectFour"), 2, games=14, tables=None, opening=1, seed=0)
    assert len({fixture.opening for fixture in fixtures}) == 7


@pytest.mark.parametrize(
    ("name", "tables"),
    [("Blokus-20x20", 17), ("Blokus-20x20", 200), ("ConnectFour", 49), ("ConnectFour", 50)],
)
def test_a_sample_of_tables_is_balanced_and_connected(name, tables):
    schedule, _ = scheduled(load_game(name), 50, games=1, tables=tables, opening=0, seed=0)
    met = np.zeros((50, 50))
    for table in schedule.tables:
        met[np.ix_(table, table)] += 1
    assert len(set(schedule.tables)) == tables
    assert np.ptp(np.diag(met)) <= 1 and connected_components(met)[0] == 1


def test_impossible_schedules_are_refused():
    with pytest.raises(BoardgymError, match="--tables"):
        scheduled(load_game("Blokus-20x20"), 200, games=4, tables=None, opening=0, seed=0)
    with pytest.raises(BoardgymError, match="cannot link"):
        scheduled(load_game("ConnectFour"), 9, games=4, tables=3, opening=0, seed=0)
    with pytest.raises(BoardgymError, match="shorter opening"):
        scheduled(load_game("Blokus-7x7"), 2, games=4, tables=None, opening=17, seed=0)
