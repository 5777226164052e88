"""What a match found."""

from dataclasses import dataclass, field
from typing import Any

from boardgym.games import list_games, load_game
from boardgym.tournament.played import PlayedGame, seconds_per_move
from boardgym.tournament.reports.text import duration, printable, without_infinities
from boardgym.tournament.reports.verdicts import forfeits_by_agent, lead_text, of_forfeits, of_reuse
from boardgym.tournament.statistics.comparisons import fingerprint
from boardgym.tournament.statistics.ratings import Difference
from boardgym.tournament.statistics.sequential import EVEN, UNDECIDED
from boardgym.util.code_pages import safe_to_print

VERSION = 1


@dataclass(frozen=True)
class MatchResult:
    """Printing it gives the verdict in a sentence.

    Attributes:
        agents: The names of the first and the second.
        verdict: "first" or "second" if the interval excludes 0, "even" if it lies within
            ±`margin`, and otherwise "undecided".
        elo, elo_low, elo_high: First less second, allowing for the early stop, and an interval
            that misses the truth with a chance of at most `error`. After a clean sweep one of its
            ends is infinite.
        openings: "balanced", "random" or "file".
        games: In the order of the schedule, up to the deciding pair.
        repeats: How many of them did not count, as their pair repeated another move for move.
        reused: How many of them came from the folder, and were not played by this call.
        seat: The one that the first agent kept, or None if the seats went round.
    """

    game: str
    agents: tuple[str, str]
    verdict: str
    elo: float
    elo_low: float
    elo_high: float
    margin: float
    error: float
    openings: str
    games: list[PlayedGame] = field(repr=False)
    repeats: int
    reused: int = field(default=0, compare=False)
    seat: int | None = None

    @property
    def seconds_per_move(self) -> tuple[float, float]:
        """Of the first and the second."""
        first, second = (seconds_per_move(self.games, name) for name in self.agents)
        return first, second

    @property
    def distinct_games(self) -> int:
        return len(fingerprint(self.games))

    def to_dict(self) -> dict[str, Any]:
        """The content of verdict.json. An infinite end of the interval is None."""
        forfeits = forfeits_by_agent(self.games)
        return {
            "version": VERSION,
            **without_infinities(vars(self)),
            "games": len(self.games),
            "distinct_games": self.distinct_games,
            "seconds_per_move": self.seconds_per_move,
            "forfeits": [forfeits[name].total() for name in self.agents],
            "summary": "\n".join(_sentences(self)),
        }

    def __str__(self) -> str:
        return safe_to_print("\n".join([*_sentences(self), of_reuse(len(self.games), self.reused)]))


def _short_name(spec: str) -> str:
    """A game's name alone, if that means the same game."""
    name = spec.partition(":")[0]
    return name if name in list_games() and load_game(name).spec == spec else spec


def _sentences(result: MatchResult) -> list[str]:
    """The verdict, and then a line for anything that qualifies it."""
    names, times = result.agents, result.seconds_per_move
    lead = Difference(result.elo, result.elo_low, result.elo_high)
    if result.elo < 0:
        names, times, lead = names[::-1], times[::-1], Difference(-lead.elo, -lead.high, -lead.low)
    amount, (one, other) = lead_text(lead, result.error), names
    if result.verdict == EVEN:
        claim = f"{one} is even with {other} to within {result.margin:g} Elo: it leads by {amount}"
    elif result.verdict == UNDECIDED:
        claim = f"It is undecided whether {one} is stronger than {other}: it leads by {amount}"
    else:
        claim = f"{one} is stronger than {other} by {amount}"
    source = "the file's" if result.openings == "file" else result.openings
    lines = [
        f"{claim}, at {duration(times[0])} a move against {duration(times[1])}, after "
        f"{len(result.games):,} games ({result.distinct_games:,} distinct) of "
        f"{_short_name(result.game)} from {source} openings."
    ]
    if result.seat is not None:
        lines.append(
            f"{result.agents[0]} kept seat {result.seat}, so this includes what the seat is worth."
        )
    lines += of_forfeits(result.games)
    if result.repeats:
        remedy = "more openings" if result.openings == "file" else "a higher --opening-moves"
        units = "pairs" if result.seat is None else "ones"
        lines.append(
            f"{result.repeats:,} games repeated earlier {units} move for move, and did not count."
            + (f" To go on, use {remedy}." if result.verdict == UNDECIDED else "")
        )
    lines.append("This compares two players, not two training methods: that takes several seeds.")
    return [printable(line) for line in lines]
