"""How far ratings can be trusted."""

from functools import partial
from itertools import combinations
from typing import NamedTuple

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

# The default settings of `match`.
MARGIN = 20
ERROR = 0.05
MAX_GAMES = 20_000
POWER = 0.8  # Of the test with a fixed number of games, which `match` is compared with.
figures = Figures(__file__)


@figures.figure(labels=2)
def repeats(game: str, agent: str, seeds: int = 20, margin: float = 30):
    """Repeated ratings.

    One agent is rated with many seeds. An interval holds if it contains the mean of the other
    ratings, and 95% of the intervals should hold. A margin of 30 promises a standard deviation of
    at most 15.
    """
    ratings = [
        boardgym.rate(game, agent, margin=margin, seed=seed, workers=0) for seed in range(seeds)
    ]
    elos = np.array([rating.elo for rating in ratings])
    means_of_others = (elos.sum() - elos) / (seeds - 1)
    held = sum(
        rating.elo_low <= mean <= rating.elo_high for rating, mean in zip(ratings, means_of_others)
    )
    yield {
        "Ladder": ratings[0].ladder,
        "Agent": f"`{agent}`",
        "Mean": f"{elos.mean():,.0f}",
        "Standard deviation": f"{elos.std(ddof=1):.1f}",
        "Intervals that hold": f"{held} of {seeds}",
    }


@figures.figure(labels=2)
def misses(game: str, agents: list[str], games: int = 1000, margin: float = 20):
    """The ladders against direct matches.

    Agents of different kinds are rated to ±20. Every two within 300 Elo then play each other from
    the ladder's openings. The miss is the difference between the lead on the ladder and the lead in
    the match. Chance alone makes the two leads differ by up to about 35.
    """
    ladder = ladder_for(boardgym.load_game(game))
    elos = {agent: boardgym.rate(game, agent, margin=margin, seed=1).elo for agent in agents}
    options = {"openings": ladder.openings, "opening_moves": ladder.opening_moves, "seed": 2}
    strongest_first = sorted(agents, key=elos.get, reverse=True)
    for stronger, weaker in combinations(strongest_first, 2):
        ladder_lead = elos[stronger] - elos[weaker]
        if ladder_lead <= 300:
            result = boardgym.round_robin(game, [stronger, weaker], games=games, **options)
            match_lead = result.difference(stronger, weaker)
            yield {
                "Ladder": ladder.name,
                "Lead": f"`{stronger}` over `{weaker}`",
                "On the ladder": f"{ladder_lead:.0f}",
                "In a match": elo(*match_lead),
                "Distinct games": f"{result.distinct_share * len(result.games):,.0f}",
                "Miss": f"{abs(ladder_lead - match_lead.elo):.0f}",
            }


def two_players(lead, pairs, rng, draws=0.0, alike=0.0, decided=0.0):
    """Simulate pairs of games, and return [pairs] the first agent's mean score in each pair.

    The expected score is that of a lead of `lead` Elo, whatever the three shares are.

    Args:
        draws: The share of games that are drawn.
        alike: The share of pairs whose two games have the same result.
        decided: The share of pairs that the opening decides, so that each agent wins one game.
    """
    # Draws and decided pairs score 0.5, so the other games must make up the whole lead.
    win_chance = 0.5 + (expected_score(lead) - 0.5) / (1 - draws) / (1 - decided)
    is_drawn = rng.random((2, pairs)) < draws
    is_won = rng.random((2, pairs)) < win_chance
    game_scores = np.where(is_drawn, 0.5, is_won)
    # One random number makes each pair alike, decided or independent. The first true case counts.
    kind = rng.random(pairs)
    cases = [kind < alike, kind < alike + decided]
    return np.select(cases, [game_scores[0], 0.5], default=game_scores.mean(0))


def four_players(lead, blocks, rng):
    """Simulate blocks of four games in which each agent has two seats.

    Returns [blocks] how often a seat of the first agent finishes above a seat of the second. Each
    seat's performance is its strength plus Gumbel noise, which gives the Bradley-Terry odds.
    """
    first_noise, second_noise = rng.gumbel(size=(2, blocks, 4, 2))  # Each [blocks, games, seats].
    first_performance = first_noise + lead / ELO_PER_LOGIT
    is_above = first_performance[..., None] > second_noise[..., None, :]
    return is_above.mean((1, 2, 3))


# For each scenario: the function that draws the scores of blocks, and the games in a block.
SCENARIOS = {
    "Independent games": (two_players, 2),
    "Half the games drawn": (partial(two_players, draws=0.5), 2),
    "Openings decide 70% of pairs": (partial(two_players, decided=0.7), 2),
    "A pair's games always agree": (partial(two_players, alike=1.0), 2),
    "Four players": (four_players, 4),
}


class Matches(NamedTuple):
    """Simulated matches. Each array is [matches]."""

    verdicts: np.ndarray
    games: np.ndarray
    holds: np.ndarray  # Whether the match's interval contains the true lead.


def finished_test(scenario, lead, rng, max_games=MAX_GAMES):
    """Simulate one match until it has a verdict or runs out of games, and return its test."""
    draw_scores, block_games = SCENARIOS[scenario]
    max_blocks = max_games // block_games
    test = SequentialTest(MARGIN, ERROR)
    while test.verdict == UNDECIDED and test.count < max_blocks:
        blocks = min(max_blocks - test.count, 250)
        test.add(draw_scores(lead, blocks, rng))
    return test


def simulate(scenario, lead, matches, rng, max_games=MAX_GAMES):
    """Simulate matches in which the first agent truly leads by `lead` Elo."""
    _, block_games = SCENARIOS[scenario]
    verdicts = []
    games = []
    holds = []
    for _ in range(matches):
        test = finished_test(scenario, lead, rng, max_games)
        low, high = test.interval()
        verdicts.append(test.verdict)
        games.append(test.count * block_games)
        holds.append(low <= lead <= high)
    return Matches(np.array(verdicts), np.array(games), np.array(holds))


def median_estimate(scenario, lead, matches, rng):
    """Return the median of the leads that simulated matches report."""
    return np.median([finished_test(scenario, lead, rng).difference().elo for _ in range(matches)])


def fixed_games(scenario, rng):
    """Return the games that a z-test of fixed length needs to find a lead of `MARGIN`."""
    draw_scores, block_games = SCENARIOS[scenario]
    variance = draw_scores(0, 100_000, rng).var()
    standard_errors = ndtri(1 - ERROR / 2) + ndtri(POWER)
    lead_in_score = expected_score(MARGIN) - 0.5
    return block_games * (standard_errors / lead_in_score) ** 2 * variance


@figures.figure()
def stopping(matches: int = 2000):
    """The sequential test of `match`.

    Each figure is from 2,000 simulated matches with the default settings, so the means are known to
    within 4%. The fixed test knows the true variance, and has 80% power at a lead of 20 Elo.
    """
    rng = np.random.default_rng(1)
    for scenario in SCENARIOS:
        fixed = fixed_games(scenario, rng)
        equals = simulate(scenario, 0, matches, rng)
        near = simulate(scenario, 20, matches, rng)
        far = simulate(scenario, 60, matches, rng)
        false_winners = np.isin(equals.verdicts, [FIRST, SECOND]).sum()
        yield {
            "Games": scenario,
            "Equals get a winner": share(false_winners, matches),
            "Mean games: equals": f"{equals.games.mean():,.0f}",
            "20 Elo apart": f"{near.games.mean():,.0f}",
            "60 Elo apart": f"{far.games.mean():,.0f}",
            "Fixed test": f"{fixed:,.0f}",
        }


def games_needed(scores, matches, rng):
    """Return the mean games of simulated matches that draw their pairs' scores from `scores`."""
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

    The agents play 1,000 games from each kind of opening, in pairs that share an opening. Matches
    are then simulated by drawing from those pairs. The ratio's interval is a bootstrap over the
    pairs. Strong agents gain most, as they seldom lose a won opening.
    """
    rng = np.random.default_rng(0)
    field = {"first": first, "second": second}
    needed = {}
    bootstrap = {}
    for kind in "random", "balanced":
        result = boardgym.round_robin(game, field, games=games, openings=kind, workers=0)
        returns = [played.returns[played.agents.index("first")] for played in result.games]
        pair_scores = (np.reshape(returns, (-1, 2)).mean(1) + 1) / 2
        needed[kind] = games_needed(pair_scores, matches=games, rng=rng)
        bootstrap[kind] = []
        for _ in range(200):
            resampled = rng.choice(pair_scores, pair_scores.size)
            bootstrap[kind].append(games_needed(resampled, matches=40, rng=rng))
    ratios = np.divide(bootstrap["balanced"], bootstrap["random"])
    low, high = np.percentile(ratios, [2.5, 97.5])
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
