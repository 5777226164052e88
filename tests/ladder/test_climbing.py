import numpy as np
import pytest
from scipy.special import expit

from boardgym.ladder.climbing import FIRST_BLOCKS, LadderEstimate
from boardgym.tournament.ratings import ELO_PER_LOGIT

RUNGS = np.array([0, 250, 380, 680, 900, 1050, 1340.0])


def climb(strength, rng, margin=30, alike=0.0):
    """`strength` may differ by rung. `alike` is the share of blocks whose games agree."""
    chances = expit((strength - RUNGS) / ELO_PER_LOGIT)
    scores = {}
    wanted = {len(RUNGS) // 2: FIRST_BLOCKS}
    while wanted:
        for rung, blocks in wanted.items():
            so_far = scores.setdefault(rung, [])
            games = rng.random((2, blocks - len(so_far))) < chances[rung]
            so_far += np.where(rng.random(games.shape[1]) < alike, games[0], games.mean(0)).tolist()
        estimate = LadderEstimate(RUNGS, scores)
        wanted = estimate.blocks_wanted(margin)
    return estimate, 2 * sum(map(len, scores.values()))


@pytest.mark.parametrize("alike", [0, 0.8])
def test_the_interval_holds_the_truth_and_is_as_narrow_as_asked(alike):
    rng = np.random.default_rng(0)
    truths = np.linspace(-100, 1500, 200)
    found = [climb(truth, rng, alike=alike) for truth in truths]
    elo, low, high = np.array([estimate.rating for estimate, _ in found]).T
    assert 0.92 <= np.mean((low <= truths) & (truths <= high)) <= 0.985
    assert np.maximum(elo - low, high - elo).max() <= 30
    assert np.median([games for _, games in found]) < 800 * (1 + alike)
    assert np.mean([bool(estimate.misfits) for estimate, _ in found]) <= 0.01


def test_an_agent_far_above_the_ladder_gets_a_bound_in_few_games():
    estimate, games = climb(5000, np.random.default_rng(0))
    assert estimate.rating.low > RUNGS[-1] + 400 and estimate.rating.high == np.inf and games < 300


def test_an_agent_that_one_rung_always_beats_fits_badly():
    estimate, _ = climb(np.where(RUNGS == 900, 300, 1000), np.random.default_rng(0))
    assert 4 in estimate.misfits
