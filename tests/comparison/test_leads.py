import math

import numpy as np
import pytest
from comparisons import CASES, simulate

from boardgym_agents.comparison.leads import lead_over_seeds, mean_rating


def grid_of(scores, blocks=10):
    """Each pair of seeds scores the same in all of its blocks, and no opening comes twice."""
    return [
        [[(score, (i, j, block)) for block in range(blocks)] for j, score in enumerate(row)]
        for i, row in enumerate(scores)
    ]


@pytest.mark.parametrize("games", [200, 1000])
@pytest.mark.parametrize("name", CASES)
def test_the_interval_holds_the_true_lead(name, games):
    held, _ = simulate(CASES[name], games, 400, np.random.default_rng(0))
    assert held / 400 >= 0.92


def test_five_seeds_find_a_lead_of_200_nine_times_in_ten():
    _, found = simulate(CASES["A lead of 200"], 200, 1000, np.random.default_rng(0))
    assert found >= 900


def test_the_lead_is_the_elo_of_the_mean_over_pairs_however_many_games_each_had():
    grid = grid_of([[1, 0.5], [1, 0.5]])
    grid[0][0] *= 9
    assert lead_over_seeds(grid).elo == pytest.approx(400 * math.log10(3), abs=0.01)


def test_it_is_the_same_from_the_other_side():
    scores = np.random.default_rng(0).random((3, 5))
    elo, low, high = lead_over_seeds(grid_of(scores))
    assert lead_over_seeds(grid_of(1 - scores.T)) == pytest.approx((-elo, -high, -low), abs=0.02)


def test_a_spread_on_either_side_leaves_no_verdict():
    steady = np.full((3, 3), 0.7)
    varied = np.array([[0.95, 0.85, 0.3]] * 3)
    assert lead_over_seeds(grid_of(steady)).low > 0
    assert lead_over_seeds(grid_of(varied)).low < 0 and lead_over_seeds(grid_of(varied.T)).low < 0


def test_a_sweep_is_a_bound_that_rises_with_the_seeds():
    few, many = (lead_over_seeds(grid_of(np.ones((seeds, seeds)))) for seeds in (3, 10))
    assert 0 < few.low < many.low < many.elo and few.high == many.high == math.inf


def test_seeds_that_repeat_each_others_games_add_no_evidence():
    blocks = [(score, opening) for opening, score in enumerate([1, 1, 1, 0, 0.5])]
    assert lead_over_seeds([[blocks] * 10] * 10).low < 0


def test_a_learners_rating_covers_its_seeds():
    assert mean_rating([(100, 90, 120)]) == (100, 90, 120)
    elo, low, high = mean_rating([(0, -1, 1), (100, 99, 101), (200, 199, math.inf)])
    assert (elo, high) == (100, math.inf) and low == pytest.approx(
        100 - 4.303 * 100 / 3**0.5, abs=0.1
    )
