"""Results in plain sentences."""

import math
from collections import Counter
from collections.abc import Sequence

from boardgym.tournament.played import PlayedGame
from boardgym.tournament.reports.remarks import Remarks
from boardgym.tournament.reports.text import printable
from boardgym.tournament.statistics.leaderboard import Leaderboard
from boardgym.tournament.statistics.ratings import Difference


def lead_text(lead: Difference, error: float = 0.05) -> str:
    """Such as "120 Elo (95% interval 40 to 200)". Rounding never narrows the interval."""
    elo, low, high = lead
    if math.isinf(low) and math.isinf(high):
        ends = "unbounded"
    elif math.isinf(high):
        ends = f"{math.floor(low)} or more"
    elif math.isinf(low):
        ends = f"{math.ceil(high)} or less"
    else:
        # Nor does it bring an interval that just excludes 0 down to it.
        ends = f"{f'{low:.1g}' if 0 < low < 1 else math.floor(low)} to {math.ceil(high)}"
    return f"{round(elo)} Elo ({100 * (1 - error):.10g}% interval {ends})"


def of_leaderboard(result: Leaderboard, remarks: Remarks) -> list[str]:
    """Whether the leader is really ahead, who has the top Nash average, and the caller's own."""
    best, next_best = result.standings[:2]
    lead = lead_text(result.difference(best.agent, next_best.agent))
    lines = [
        f"{best.agent} is rated above {next_best.agent} by {lead}."
        if best.apart
        else f"These games do not tell {best.agent} from {next_best.agent}: it leads by {lead}."
    ]
    if best.nash is not None and best.nash < 0.5:
        unbeaten = [line.agent for line in result if line.nash == 0.5]
        others = f" and {len(unbeaten) - 3} more" if len(unbeaten) > 3 else ""
        lines.append(
            f"The top Nash average goes to {', '.join(unbeaten[:3])}{others} instead: Elo also "
            "rewards beating weak agents by more."
        )
    return [printable(line) for line in (*lines, *remarks.verdicts)]


def of_forfeits(games: Sequence[PlayedGame]) -> list[str]:
    reasons: dict[str, Counter[str]] = {}
    for played in games:
        if played.forfeit:
            name = played.agents[played.forfeit.seat]
            reasons.setdefault(name, Counter())[played.forfeit.reason] += 1
    return [
        f"{name} forfeited {counts.total():,}, as when it {counts.most_common(1)[0][0]}"
        for name, counts in reasons.items()
    ]
