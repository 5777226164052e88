"""Simulate matches between agents of known strength, and count the test's errors and games.

    python benchmarks/stopping.py [--matches N] [--seed S]

The fixed test is two-sided at the same error, knows the true variance, and has 80% power at a
lead of one margin.
"""

import argparse
from functools import partial

import numpy as np
from scipy.special import ndtri

from boardgym.tournament.mistakes import wilson
from boardgym.tournament.statistics.ratings import ELO_PER_LOGIT
from boardgym.tournament.statistics.sequential import (
    EVEN,
    FIRST,
    SECOND,
    UNDECIDED,
    SequentialTest,
    expected_score,
)

MARGIN, ERROR, POWER, MAX_GAMES = 20, 0.05, 0.8, 20_000
LEADS = (50, 100, 200, 300, 400)


def two_players(elo, pairs, rng, draws=0.0, alike=0.0, decided=0.0):
    """Each pair's score, whose mean is that of `elo` however its games are linked.

    `alike` is the share of pairs whose games have the same result, and `decided` the share that
    the opening decides.
    """
    chance = 0.5 + (expected_score(elo) - 0.5) / (1 - draws) / (1 - decided)
    games = np.where(rng.random((2, pairs)) < draws, 0.5, rng.random((2, pairs)) < chance)
    link = rng.random(pairs)
    return np.select([link < alike, link < alike + decided], [games[0], 0.5], games.mean(0))


def four_players(elo, blocks, rng):
    """Gumbel scores give every two seats their Bradley-Terry odds."""
    own, other = rng.gumbel(size=(2, blocks, 4, 2))
    return (own[..., None] + elo / ELO_PER_LOGIT > other[..., None, :]).mean((1, 2, 3))


# How scores are drawn, and the games that each takes.
SCENARIOS = {
    "Independent games": (two_players, 2),
    "Half the games drawn": (partial(two_players, draws=0.5), 2),
    "Openings decide 70% of pairs": (partial(two_players, decided=0.7), 2),
    "A pair's games always agree": (partial(two_players, alike=1.0), 2),
    "Four players": (four_players, 4),
}


def finished_test(name, elo, rng, max_games=MAX_GAMES):
    (draw, size), test = SCENARIOS[name], SequentialTest(MARGIN, ERROR)
    while test.verdict == UNDECIDED and (left := max_games // size - test.count):
        test.add(draw(elo, min(left, 250), rng))
    return test


def simulate(name, elo, matches, rng, max_games=MAX_GAMES):
    """Each match's verdict, its games, and whether its interval holds the truth."""
    found = []
    for _ in range(matches):
        test = finished_test(name, elo, rng, max_games)
        low, high = test.interval()
        found.append((test.verdict, test.count * SCENARIOS[name][1], low <= elo <= high))
    return tuple(map(np.array, zip(*found)))


def median_estimate(name, elo, matches, rng):
    return np.median([finished_test(name, elo, rng).difference().elo for _ in range(matches)])


def fixed_games(name, rng):
    draw, size = SCENARIOS[name]
    needed = (ndtri(1 - ERROR / 2) + ndtri(POWER)) / (expected_score(MARGIN) - 0.5)
    return size * needed**2 * draw(0, 100_000, rng).var()


def share(hits):
    low, high = wilson(hits.sum(), hits.size)
    return f"{hits.mean():.1%} ({low:.1%} to {high:.1%})"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--matches", type=int, default=2000)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    rng = np.random.default_rng(options.seed)
    for name in SCENARIOS:
        print(f"{name}; the fixed test takes {(fixed := fixed_games(name, rng)):,.0f} games")
        for elo in (0, MARGIN, 3 * MARGIN):
            verdicts, games, covers = simulate(name, elo, options.matches, rng)
            wrong = np.isin(verdicts, [SECOND, EVEN if elo else FIRST])
            print(
                f"  lead {elo:2}: wrong {share(wrong)}, "
                f"undecided {np.mean(verdicts == UNDECIDED):.1%}, "
                f"interval true {covers.mean():.1%}, {games.mean():,.0f} "
                f"±{1.96 * games.std() / games.size**0.5:.0f} games ({games.mean() / fixed:.0%})",
                flush=True,
            )
    for name, (draw, _) in SCENARIOS.items():  # Estimates are slow, so these take fewer matches.
        # With many draws, or openings that decide, the larger leads cannot be had.
        possible = [e for e in LEADS if draw(e, 100_000, rng).mean() > expected_score(e) - 0.005]
        medians = (
            f"{median_estimate(name, e, options.matches // 10, rng):.0f} for {e}" for e in possible
        )
        print(f"{name}; the median estimate is", ", ".join(medians), flush=True)


if __name__ == "__main__":
    main()
