from itertools import combinations

import numpy as np
import pytest
from scipy.special import expit, logit

from boardgym.tournament.ratings import ELO_PER_LOGIT, PairResults, Ratings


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
    return PairResults(
        np.tile(first, 2), np.tile(second, 2), wins, np.tile(np.arange(len(first)), 2)
    )


def four_player_tables(truth, blocks, rng):
    """Gumbel scores give every pair its Bradley-Terry odds, though one game's pairs are linked."""
    scores = truth / ELO_PER_LOGIT + rng.gumbel(size=(4 * blocks, 4))
    first, second = np.array(list(combinations(range(4), 2))).T
    wins = (scores[:, first] > scores[:, second]).ravel().astype(float)
    return PairResults(
        np.tile(first, 4 * blocks), np.tile(second, 4 * blocks), wins, np.arange(wins.size) // 24
    )


SCENARIOS = {
    "independent games": lambda truth, rng: pairs(truth, 25, rng),
    "twins often agree": lambda truth, rng: pairs(truth, 25, rng, repeat=0.8),
    "openings often decide": lambda truth, rng: pairs(truth, 25, rng, lopsided=0.7),
    "four players": lambda truth, rng: four_player_tables(truth, 25, rng),
}


def chain(truth, blocks, rng):
    """Each plays the one before it."""
    first = np.repeat(np.arange(1, len(truth)), 2 * blocks)
    wins = rng.random(len(first)) < expit((truth[first] - truth[first - 1]) / ELO_PER_LOGIT)
    return PairResults(first, first - 1, wins.astype(float), np.arange(len(first)) // 2)


def duel(wins):
    games = np.arange(len(wins))
    return Ratings(PairResults(games * 0, games * 0 + 1, np.array(wins, float), games // 2), 2)


def intervals(play, truth, seats=2, anchor=None):
    """The truth, estimate and ends of every rating but the anchor's, over 300 tournaments."""
    rng = np.random.default_rng(0)
    rated = [a for a in range(len(truth)) if a != anchor]
    zero = truth.mean() if anchor is None else truth[anchor]
    ratings = (Ratings(play(truth, rng), len(truth), seats) for _ in range(300))
    return np.array([(truth[a] - zero, *r.difference(a, anchor)) for r in ratings for a in rated]).T


def coverage(*scenario, **options):
    truth, _, low, high = intervals(*scenario, **options)
    return np.mean((low <= truth) & (truth <= high))


@pytest.mark.parametrize("name", SCENARIOS)
def test_intervals_cover_true_strengths_about_95_percent_of_the_time(name):
    truth = np.array([-200.0, -30, 50, 180])
    seats = 4 if name == "four players" else 2
    assert 0.93 <= coverage(SCENARIOS[name], truth, seats) <= 0.975


def test_intervals_err_on_the_wide_side_with_few_games_and_large_gaps():
    assert (
        coverage(lambda truth, rng: pairs(truth, 5, rng), np.array([-600.0, -100, 0, 700])) >= 0.93
    )


@pytest.mark.parametrize("blocks", [1, 2, 4])
def test_a_handful_of_games_never_looks_certain(blocks):
    two = np.array([-60.0, 60])
    four = np.array([-200.0, -30, 50, 180])
    assert coverage(lambda truth, rng: pairs(truth, blocks, rng), two) >= 0.93
    assert coverage(lambda truth, rng: four_player_tables(truth, blocks, rng), four, 4) >= 0.93


@pytest.mark.parametrize("anchor", [None, 0])
def test_a_long_chain_of_checkpoints_is_not_pulled_together(anchor):
    found = coverage(lambda truth, rng: chain(truth, 20, rng), 150.0 * np.arange(30), anchor=anchor)
    assert 0.93 <= found <= 0.98


@pytest.mark.parametrize("gap", [550, 800, 2000])
def test_intervals_hold_from_an_anchor_that_is_seldom_or_never_lost_to(gap):
    truth = np.array([0.0, gap, gap + 100, gap + 250])
    true, _, low, high = intervals(lambda truth, rng: pairs(truth, 20, rng), truth, anchor=0)
    assert np.mean((low <= true) & (true <= high)) >= 0.93
    assert np.median(low) > 400 and (gap < 2000 or np.isinf(high).all())


def test_a_sweep_gives_a_bound_near_the_exact_one():
    elo, low, high = duel([1] * 40).difference(0, 1)
    exact = ELO_PER_LOGIT * logit(0.025 ** (1 / 40))
    assert 0.9 * exact < low <= exact < elo < high == np.inf
    assert duel([1] * 40).difference(1, 0) == pytest.approx((-elo, -high, -low))


@pytest.mark.parametrize("games", [4, 8, 12, 40, 100])
def test_one_more_win_never_weakens_a_verdict(games):
    rng = np.random.default_rng(games)
    for order in [np.arange(games), *(rng.permutation(games) for _ in range(5))]:
        lows = [duel(order < wins).difference(0, 1).low for wins in range(games // 2, games + 1)]
        apart = np.array(lows) > 0
        assert (apart[1:] >= apart[:-1]).all() and apart[-1] == (games > 4)
        assert (np.diff(np.array(lows)[apart]) > 0).all()


def test_a_score_of_75_percent_is_191_elo():
    assert duel(np.resize([1, 0.5], 4000)).difference(0, 1).elo == pytest.approx(190.8, abs=0.2)
