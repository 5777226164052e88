"""How many games a match needs to tell two agents apart, from random and from balanced openings.

    python benchmarks/openings.py [--games N] [--seed S] [--only GAME]

Each pairing plays N games from each kind. Matches are then drawn from those pairs of games, and
the interval of the ratio is a bootstrap over them.
"""

import argparse

import numpy as np

import boardgym
from boardgym.tournament.reports.text import duration
from boardgym.tournament.reports.verdicts import lead_text
from boardgym.tournament.statistics.sequential import UNDECIDED, SequentialTest

PAIRINGS = [
    ("Blokus-7x7", "perfect", "alphazero:simulations=0"),
    ("Blokus-7x7", "mcts:simulations=2000", "mcts:simulations=500"),
    ("ConnectFour", "mcts:simulations=2000", "mcts:simulations=1000"),
    ("Blokus-14x14", "mcts:simulations=80", "mcts:simulations=50"),
]


def games_needed(scores, matches, rng):
    """The mean over matches with the default margin, error and limit."""
    total = 0
    for _ in range(matches):
        test = SequentialTest(20, 0.05)
        while test.verdict == UNDECIDED and test.count < 10_000:
            test.add(rng.choice(scores, 200))
        total += 2 * test.count
    return total / matches


def measure(game, first, second, openings, options, rng):
    """The games needed, and bootstrap replicates of that."""
    result = boardgym.round_robin(
        game,
        {"first": first, "second": second},
        games=options.games,
        seed=options.seed,
        openings=openings,
        workers=0,
    )
    returns = [played.returns[played.agents.index("first")] for played in result.games]
    scores = (np.reshape(returns, (-1, 2)).mean(1) + 1) / 2
    needed, lead = games_needed(scores, 1000, rng), result.difference("first", "second")
    print(
        f"  {openings}: {needed:.0f} games; a lead of {lead_text(lead)}, "
        f"{len({played.moves[: played.opening] for played in result.games})} openings, "
        f"{result.distinct_share * len(result.games):.0f} distinct games, a move takes "
        + " and ".join(duration(result[name].seconds_per_move) for name in ("first", "second")),
        flush=True,
    )
    again = [games_needed(rng.choice(scores, scores.size), 40, rng) for _ in range(200)]
    return needed, np.array(again)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--games", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only")
    options = parser.parse_args()
    for game, first, second in PAIRINGS:
        if options.only in (None, game):
            print(f"{game}: {first} against {second}")
            rng = np.random.default_rng(options.seed)
            (random, spread), (balanced, own) = (
                measure(game, first, second, kind, options, rng) for kind in ("random", "balanced")
            )
            low, high = np.percentile(own / spread, [2.5, 97.5])
            print(f"  balanced / random: {balanced / random:.2f} ({low:.2f} to {high:.2f})")


if __name__ == "__main__":
    main()
