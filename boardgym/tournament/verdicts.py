"""Results in plain sentences, and the remarks that a caller adds to a leaderboard."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from boardgym.tournament.leaderboard import Leaderboard
from boardgym.tournament.mistakes import Accuracy
from boardgym.tournament.played import PlayedGame, forfeits_by_agent
from boardgym.tournament.ratings import Difference
from boardgym.util.text import printable


class TextTable(NamedTuple):
    """A table whose cells are already text. Its second column holds the agents' names."""

    title: str
    header: list[str]
    rows: list[list[str]]


class Unrated(NamedTuple):
    """Why a submission could not play, and the lines of its code at fault, if they are known."""

    reason: str
    trace: str


@dataclass(frozen=True)
class Remarks:
    """What a caller knows about a leaderboard that the games do not show. All text is plain.

    Attributes:
        verdicts: Sentences that follow the leaderboard's own verdicts.
        mistake_rates: By agent. They add a column, which is empty for the other agents.
        legend: Sentences that explain the agents' names, or how mistakes were counted.
        tables: Tables that come before the leaderboard, in Markdown and in the report.
        title: The title of the report. By default it names the game.
        unrated: By name, the submissions that could not play.
        changes: Sentences that say who is new, changed, removed or renamed.
    """

    verdicts: Sequence[str] = ()
    mistake_rates: Mapping[str, Accuracy] = field(default_factory=dict)
    legend: Sequence[str] = ()
    tables: Sequence[TextTable] = ()
    title: str | None = None
    unrated: Mapping[str, Unrated] = field(default_factory=dict)
    changes: Sequence[str] = ()


def lead_text(lead: Difference, error: float = 0.05) -> str:
    """Return text such as "120 Elo (95% interval 40 to 200)".

    Rounding never narrows the interval, and never makes an interval above 0 seem to reach 0.
    """
    elo, low, high = lead
    level = f"{100 * (1 - error):.10g}%"
    if math.isinf(low) and math.isinf(high):
        return "an amount that no game limits"
    if math.isinf(low):
        return f"{math.ceil(high)} Elo or less ({level} bound)"
    least = f"{low:.1g}" if 0 < low < 1 else math.floor(low)
    if math.isinf(high):
        return f"{least} Elo or more ({level} bound)"
    return f"{round(elo)} Elo ({level} interval {least} to {math.ceil(high)})"


def leaderboard_sentences(result: Leaderboard, remarks: Remarks) -> list[str]:
    """Say whether the leader is clearly ahead, who forfeited, and who has the top Nash average."""
    if not result.gives_verdicts:
        return [printable(line) for line in remarks.verdicts]
    best, next_best = result.standings[:2]
    lead = lead_text(result.difference(best.agent, next_best.agent))
    if best.apart:
        lines = [f"{best.agent} is rated above {next_best.agent} by {lead}."]
    else:
        lines = [f"No clear difference: {best.agent} leads {next_best.agent} by {lead}."]
    lines += forfeit_sentences(result.games)
    if best.nash is not None and best.nash < 0.5:
        unbeaten = [line.agent for line in result if line.nash == 0.5]
        names = ", ".join(unbeaten[:3])
        if len(unbeaten) > 3:
            names += f" and {len(unbeaten) - 3} more"
        lines.append(
            f"The top Nash average goes to {names} instead. Unlike Elo, it gives nothing for "
            "beating weak agents by more."
        )
    return [printable(line) for line in (*lines, *remarks.verdicts)]


def forfeit_sentences(games: Sequence[PlayedGame]) -> list[str]:
    """Return a sentence for each agent that forfeited, with its most common reason."""
    forfeits = forfeits_by_agent(games)
    if not forfeits:
        return []
    games_of = Counter(name for played in games for name in set(played.agents))
    return [
        f"{name} forfeited {reasons.total():,} of {games_of[name]:,} games, which count as losses. "
        f"Most often it {reasons.most_common(1)[0][0]}"
        for name, reasons in forfeits.items()
    ]


def entrant_sentences(remarks: Remarks) -> list[str]:
    """Say who is new, changed or gone, and who could not play."""
    unrated = [f"{name} is unrated: it {found.reason}" for name, found in remarks.unrated.items()]
    return [printable(line) for line in (*remarks.changes, *unrated)]


def reuse_sentence(games: int, reused: int) -> str:
    return f"Played {games - reused:,} games now, and reused {reused:,} stored ones."
