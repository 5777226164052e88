"""What a tournament or a match found, in every form that users ask for."""

import math
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from boardgym.tournament.played import PlayedGame
from boardgym.tournament.reports import formats, verdicts
from boardgym.tournament.reports.remarks import Remarks
from boardgym.tournament.statistics.leaderboard import Leaderboard, Standing

__all__ = ["MatchResult", "Standing", "TournamentResult"]
VERSION = 1


class TournamentResult(Leaderboard):
    """Printing it gives the tables, and iterating the standings.

    `Leaderboard` describes its attributes. Every form shows whatever is put in `remarks`.
    """

    remarks = Remarks()

    def to_dict(self) -> dict[str, Any]:
        """The content of leaderboard.json."""
        return {
            "version": VERSION,
            "game": self.game,
            "games": len(self.games),
            "distinct_share": self.distinct_share,
            "anchor": self.anchor,
            "verdicts": verdicts.of_leaderboard(self, self.remarks),
            "standings": [asdict(standing) for standing in self.standings],
            "cross_table": self.cross_table,
            "mistake_rates": {a: r._asdict() for a, r in self.remarks.mistake_rates.items()},
        }

    def to_csv(self) -> str:
        return formats.as_csv(self, self.remarks)

    def to_markdown(self) -> str:
        return formats.as_markdown(self, self.remarks)

    _repr_markdown_ = to_markdown

    def __str__(self) -> str:
        return formats.as_text(self, self.remarks)

    def __repr__(self) -> str:
        return f"<TournamentResult of {len(self.games):,} games of {self.game}>"

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "anchor" in state:
            vars(self).update(state)
            return
        # The first release pickled no covariance, so its games are rated again.
        old = state["standings"]
        names = [line.agent for line in old]
        super().__init__(state["game"], len(old[0].by_seat), names, state["games"])
        standings = [replace(s, nash=self[s.agent].nash, apart=self[s.agent].apart) for s in old]
        vars(self).update(state, standings=standings)


@dataclass(frozen=True)
class MatchResult:
    """Printing it gives the verdict in a sentence.

    Attributes:
        agents: The names of the first and the second.
        verdict: "first" or "second" if the interval excludes 0, "even" if it lies within
            ±`margin`, and otherwise "undecided".
        elo, elo_low, elo_high: First less second, and an interval that misses the truth with a
            chance of at most `error`. After a clean sweep one of its ends is infinite.
        openings: "balanced", "random" or "file".
        games: In the order of the schedule, up to the deciding pair.
        repeats: How many of them did not count, as their pair repeated another move for move.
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

    @property
    def seconds_per_move(self) -> tuple[float, float]:
        """Of the first and the second."""
        seconds, moves = dict.fromkeys(self.agents, 0.0), dict.fromkeys(self.agents, 0)
        for played in self.games:
            for name, own, decisions in zip(played.agents, played.seconds, played.decisions):
                seconds[name] += own
                moves[name] += decisions
        first, second = (seconds[name] / max(1, moves[name]) for name in self.agents)
        return first, second

    @property
    def distinct_games(self) -> int:
        return len({(played.agents, played.moves) for played in self.games})

    def to_dict(self) -> dict[str, Any]:
        """The content of verdict.json. An infinite end of the interval is None."""
        ends = {"elo_low": self.elo_low, "elo_high": self.elo_high}
        return {
            "version": VERSION,
            **vars(self),
            **{key: None for key, elo in ends.items() if math.isinf(elo)},
            "games": len(self.games),
            "distinct_games": self.distinct_games,
            "seconds_per_move": self.seconds_per_move,
            "summary": str(self),
        }

    def __str__(self) -> str:
        return "\n".join(verdicts.of_match(self))
