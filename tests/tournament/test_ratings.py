from itertools import combinations

import numpy as np
import pytest
from scipy.special import expit

from boardgym.tournament.statistics.comparisons import Comparisons
from boardgym.tournament.statistics.ratings import ELO_PER_LOGIT, rate


def pairs(truth, blocks, rng, repeat=0.0, lopsided=0.0):
    """Two games per block. Each game keeps the true odds, whatever ties it to its twin.

    `repeat` is the chance that the twin has the same winner, and `lopsided` the chance that it is
    as unlike as it can be, as when the opening favours one seat.
    """
    first, second = np.repeat(list(combinations(range(len(truth)), 2)), blocks, axis=0).T
    chance = expit((truth[first] - truth[second]) / ELO_PER_LOGIT)
    luck, fresh, link = rng.random((3, len(first)))
    twin = np.select([link < repeat, link < repeat + lopsided], [luck, 1 - luck], fresh)
    wins = np.r_[luck < chance, twin < chance].astype(float)
    return Comparisons(
        np.tile(first, 2), np.tile(second, 2), wins, np.tile(np.arange(len(first)), 2)
    )


def four_player_tables(truth, blocks, rng):
    """Gumbel scores give every pair its Bradley-Terry odds, though one game's pairs are linked."""
    scores = truth / ELO_PER_LOGIT + rng.gumbel(size=(4 * blocks, 4))
    first, second = np.array(list(combinations(range(4), 2))).T
    wins = (scores[:, first] > scores[:, second]).ravel().astype(float)
    return Comparisons(
        np.tile(first, 4 * blocks), np.tile(second, 4 * blocks), wins, np.arange(wins.size) // 24
    )


SCENARIOS = {
    "independent games": lambda truth, rng: pairs(truth, 25, rng),
    "twins often agree": lambda truth, rng: pairs(truth, 25, rng, repeat=0.8),
    "openings often decide": lambda truth, rng: pairs(truth, 25, rng, lopsided=0.7),
    "four players": lambda truth, rng: four_player_tables(truth, 25, rng),
}


def coverage(play, truth, seats=2):
    rng = np.random.default_rng(0)
    ratings = [rate(play(truth, rng), len(truth), seats) for _ in range(300)]
    return np.mean([abs(found.elo - truth) <= found.margins for found in ratings])


@pytest.mark.parametrize("name", SCENARIOS)
def test_intervals_cover_true_strengths_about_95_percent_of_the_time(name):
    truth, seats = np.array([-200.0, -30, 50, 180]), 4 if name == "four players" else 2
    assert 0.93 <= coverage(SCENARIOS[name], truth, seats) <= 0.975


def test_intervals_err_on_the_wide_side_with_few_games_and_large_gaps():
    assert (
        coverage(lambda truth, rng: pairs(truth, 5, rng), np.array([-600.0, -100, 0, 700])) >= 0.93
    )


@pytest.mark.parametrize("blocks", [1, 2, 4])
def test_a_handful_of_games_never_looks_certain(blocks):
    two, four = np.array([-60.0, 60]), np.array([-200.0, -30, 50, 180])
    assert coverage(lambda truth, rng: pairs(truth, blocks, rng), two) >= 0.93
    assert coverage(lambda truth, rng: four_player_tables(truth, blocks, rng), four, 4) >= 0.93


def test_an_unbeaten_agent_gets_a_finite_rating_and_a_wide_interval():
    games = np.arange(100)
    found = rate(Comparisons(games * 0, games * 0 + 1, np.ones(100), games // 2), 2)
    elo, low, high = found.elo, found.elo - found.margins, found.elo + found.margins
    assert 300 < elo[0] == pytest.approx(-elo[1]) and elo[0] < 1000
    assert low[0] > 0 and high[0] - low[0] > 300


def test_a_score_of_75_percent_is_191_elo():
    games = np.arange(4000)
    elo, _ = rate(Comparisons(games * 0, games * 0 + 1, np.resize([1, 0.5], 4000), games), 2)
    assert elo[0] - elo[1] == pytest.approx(190.8, abs=0.2)
