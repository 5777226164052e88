import math

import numpy as np
import pytest
import ratings

from boardgym.tournament.sequential import SequentialTest, expected_score

simulate = ratings.simulate
each_scenario = ratings.SCENARIOS


@pytest.mark.parametrize("name", each_scenario)
def test_equals_seldom_get_a_winner_and_a_clear_gap_takes_few_games(name):
    rng = np.random.default_rng(0)
    verdicts, _, covers = simulate(name, 0, 200, rng, max_games=2000)
    assert np.isin(verdicts, ["first", "second"]).mean() <= 0.05 and covers.mean() >= 0.95
    verdicts, games, covers = simulate(name, 60, 100, rng)
    assert np.mean(verdicts == "first") >= 0.98 and covers.mean() >= 0.95
    assert games.mean() < ratings.fixed_games(name, rng) / 2


@pytest.mark.parametrize("elo", [100, 200, 400])
def test_the_estimate_allows_for_stopping_on_a_lucky_run(elo):
    found = ratings.median_estimate("Independent games", elo, 150, np.random.default_rng(0))
    assert found == pytest.approx(elo, rel=0.1)


def wealth(scores, mean, margin):
    """Of the gamblers who bet on more than `mean`, one bet at a time."""
    stakes = np.geomspace(2 * expected_score(margin) - 1, 0.95, 8)
    return np.mean([math.prod(1 - s + s * score / mean for score in scores) for s in stakes])


def test_the_interval_ends_where_a_fair_bet_would_have_paid_2_over_error():
    scores = [1, 0.5, 0.5, 0, 0.75, 0.5] * 5
    test = SequentialTest(30, 0.1)
    test.add(scores)
    elo, low, high = test.difference()
    assert wealth(scores, expected_score(low), 30) == pytest.approx(20)
    assert wealth([1 - s for s in scores], expected_score(-high), 30) == pytest.approx(20)
    assert expected_score(elo) == pytest.approx(np.mean(scores), abs=0.001)
    assert expected_score(400) == pytest.approx(10 / 11)


@pytest.mark.parametrize("chance", [0.4, 0.5, 0.53, 0.6])
def test_it_stops_at_the_first_interval_that_excludes_0_or_lies_within_the_margin(chance):
    scores = np.random.default_rng(1).binomial(2, chance, 5000) / 2
    test = SequentialTest(50, 0.05)
    before = SequentialTest(50, 0.05)
    test.add(scores)
    for score in scores[: test.count - 1]:
        before.add([score])

    def verdict(_, low, high):
        even = "even" if low >= -50 and high <= 50 else "undecided"
        return "first" if low > 0 else "second" if high < 0 else even

    assert before.verdict == verdict(*before.difference()) == "undecided"
    assert test.verdict == verdict(*test.difference()) != "undecided"


def test_a_clean_sweep_has_a_finite_estimate_and_no_upper_bound():
    test = SequentialTest(20, 0.05)
    test.add([1] * 100)
    elo, low, high = test.difference()
    assert test.count < 12 and 0 < low < elo < high == math.inf
