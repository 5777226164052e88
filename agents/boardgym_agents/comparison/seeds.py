"""What several training runs say of an algorithm, as opposed to one run's luck."""

from collections.abc import Sequence

import numpy as np

from boardgym.tournament.statistics.leaderboard import Leaderboard
from boardgym.tournament.statistics.ratings import Z_95, Difference


def lead(result: Leaderboard, first: Sequence[str], second: Sequence[str]) -> Difference:
    """The mean Elo of the entrants `first`, less that of `second`, with a 95% interval.

    Each group is one entrant, or the runs of one learner. The interval is Welch's for the spread
    between runs, widened by the ratings' own uncertainty. Some of that is in the spread too, so it
    errs on the wide side. If any of the ratings is only a bound, so is the lead.
    """
    from scipy.special import stdtrit

    groups = [np.array([result[name].elo for name in names]) for names in (first, second)]
    weights = np.concatenate([np.full(g.size, sign / g.size) for g, sign in zip(groups, (1, -1))])
    margins = _margins(result, first, second)
    if weights.size > len(groups) and np.isfinite(margins).all():
        variance = max(0, weights @ result.elo_covariance([*first, *second]) @ weights)
        margins[:] = Z_95 * variance**0.5
    spreads = [(g.var(ddof=1) / g.size, g.size - 1) for g in groups if g.size > 1]
    if between_runs := sum(spread for spread, _ in spreads):
        freedom = between_runs**2 / sum(spread**2 / own for spread, own in spreads)
        margins = np.hypot(margins, stdtrit(freedom, 0.975) * between_runs**0.5)
    elo, (below, above) = float(weights @ np.concatenate(groups)), margins.tolist()
    return Difference(elo, elo - below, elo + above)


def _margins(result: Leaderboard, first: Sequence[str], second: Sequence[str]) -> np.ndarray:
    """[2] How far the tournament's own intervals reach down and up, on average. May be infinite."""
    intervals = np.array([result.difference(one, other) for one in first for other in second])
    return np.abs(intervals[:, 1:] - intervals[:, :1]).mean(0)
