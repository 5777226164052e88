"""What several training runs say of an algorithm, as opposed to one run's luck."""

from collections.abc import Sequence

import numpy as np

from boardgym.tournament.statistics.leaderboard import Leaderboard
from boardgym.tournament.statistics.ratings import Z_95, Difference


def lead(result: Leaderboard, first: Sequence[str], second: Sequence[str] = ()) -> Difference:
    """The mean Elo of the entrants `first`, less that of `second`, with a 95% interval.

    Each group is one entrant, or the runs of one algorithm. The interval is Welch's for the spread
    between runs, widened by the ratings' own uncertainty. Some of that is in the spread too, so it
    errs on the wide side.
    """
    from scipy.special import stdtrit

    groups = [np.array([result[name].elo for name in names]) for names in (first, second) if names]
    weights = np.concatenate([np.full(g.size, sign / g.size) for g, sign in zip(groups, (1, -1))])
    variance = Z_95**2 * max(0, weights @ result.elo_covariance([*first, *second]) @ weights)
    spreads = [(g.var(ddof=1) / g.size, g.size - 1) for g in groups if g.size > 1]
    if between_runs := sum(spread for spread, _ in spreads):
        freedom = between_runs**2 / sum(spread**2 / own for spread, own in spreads)
        variance += stdtrit(freedom, 0.975) ** 2 * between_runs
    elo, margin = float(weights @ np.concatenate(groups)), float(variance**0.5)
    return Difference(elo, elo - margin, elo + margin)
