"""How far ratings can be trusted."""

from functools import partial
from itertools import combinations

import numpy as np
from results import Figures, elo, share
from scipy.special import ndtri

import boardgym
from boardgym.ladder.ladders import ladder_for
from boardgym.tournament.ratings import ELO_PER_LOGIT
from boardgym.tournament.sequential import (
    FIRST,
    SECOND,
    UNDECIDED,
    SequentialTest,
    expected_score,
)
from boardgym.util.text import duration

MARGIN, ERROR, POWER, MAX_GAMES = 20, 0.05, 0.8, 20_000
figures = Figures(__file__)


@figures.figure(labels=2)
def repeats(game: str, agent: str, seeds: int = 20, margin: float = 30):
    """Repeated ratings.

    One agent is rated with many seeds. An interval holds if it contains the mean of the other
    ratings, which 95% should. A margin of 30 promises a standard deviation of at most 15.
    """
    found = [boardgym.rate(game, agent, margin=margin, seed=n, workers=0) for n in range(seeds)]
    ratings = np.array([rating.elo for rating in found])
    others = (ratings.sum() - ratings) / (seeds - 1)
    held = sum(rating.elo_low <= mean <= rating.elo_high for rating, mean in zip(found, others))
    yield {
        "Ladder": found[0].ladder,
        "Agent": f"`{agent}`",
        "Mean": f"{ratings.mean():,.0f}",
        "Standard deviation": f"{ratings.std(ddof=1):.1f}",
        "Intervals that hold": f"{held} of {seeds}",
    }


@figures.figure(labels=2)
def misses(game: str, agents: list[str], games: int = 1000, margin: float = 20):
    """The ladders against direct matches.

    Unlike agents are rated to ±20. Every two within 300 Elo then play each other from the ladder's
    openings. Chance alone makes the two leads differ by up to about 35.
    """
    ladder = ladder_for(boardgym.load_game(game))
    rated = {agent: boardgym.rate(game, agent, margin=margin, seed=1).elo for agent in agents}
    options = {"openings": ladder.openings, "opening_moves": ladder.opening_moves, "seed": 2}
    for a, b in combinations(sorted(agents, key=rated.get, reverse=True), 2):
        if (gap := rated[a] - rated[b]) <= 300:
            result = boardgym.round_robin(game, [a, b], games=games, **options)
            direct = result.difference(a, b)
            yield {
                "Ladder": ladder.name,
                "Lead": f"`{a}` over `{b}`",
                "On the ladder": f"{gap:.0f}",
                "In a match": elo(*direct),
                "Distinct games": f"{result.distinct_share * len(result.games):,.0f}",
                "Miss": f"{abs(gap - direct.elo):.0f}",
            }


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


@figures.figure()
def stopping(matches: int = 2000):
    """The sequential test of `match`.

    Each figure is from 2,000 simulated matches with the default settings, so the means are known to
    within 4%. The fixed test knows the true variance, and has 80% power at a lead of 20 Elo.
    """
    rng = np.random.default_rng(1)
    for name in SCENARIOS:
        fixed = fixed_games(name, rng)
        equals, near, far = (simulate(name, lead, matches, rng) for lead in (0, 20, 60))
        yield {
            "Games": name,
            "Equals get a winner": share(np.isin(equals[0], [FIRST, SECOND]).sum(), matches),
            "Mean games: equals": f"{equals[1].mean():,.0f}",
            "20 Elo apart": f"{near[1].mean():,.0f}",
            "60 Elo apart": f"{far[1].mean():,.0f}",
            "Fixed test": f"{fixed:,.0f}",
        }


def games_needed(scores, matches, rng):
    """The mean over matches with the default margin, error and limit."""
    total = 0
    for _ in range(matches):
        test = SequentialTest(MARGIN, ERROR)
        while test.verdict == UNDECIDED and test.count < MAX_GAMES // 2:
            test.add(rng.choice(scores, 200))
        total += 2 * test.count
    return total / matches


@figures.figure(labels=2)
def openings(game: str, first: str, second: str, games: int = 1000):
    """Balanced openings.

    The agents play 1,000 games from each kind of opening, and matches are drawn from those pairs of
    games. The ratio's interval is a bootstrap over them. Strong agents gain most, as they seldom
    lose a won opening.
    """
    rng, needed, again = np.random.default_rng(0), {}, {}
    field = {"first": first, "second": second}
    for kind in "random", "balanced":
        result = boardgym.round_robin(game, field, games=games, openings=kind, workers=0)
        returns = [played.returns[played.agents.index("first")] for played in result.games]
        scores = (np.reshape(returns, (-1, 2)).mean(1) + 1) / 2
        needed[kind] = games_needed(scores, games, rng)
        again[kind] = [games_needed(rng.choice(scores, scores.size), 40, rng) for _ in range(200)]
    low, high = np.percentile(np.divide(again["balanced"], again["random"]), [2.5, 97.5])
    yield {
        "Game": game,
        "Agents": f"`{first}`, `{second}`",
        "Per move": ", ".join(duration(result[name].seconds_per_move) for name in field),
        "Games to a verdict: random": f"{needed['random']:.0f}",
        "Balanced": f"{needed['balanced']:.0f}",
        "Ratio": f"{needed['balanced'] / needed['random']:.2f} ({low:.2f} to {high:.2f})",
    }


if __name__ == "__main__":
    figures.main()
