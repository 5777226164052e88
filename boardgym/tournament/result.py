"""What a tournament found, in every form that users ask for."""

from dataclasses import asdict
from typing import Any

from boardgym.tournament.reports import formats
from boardgym.tournament.statistics.leaderboard import Leaderboard, Standing

__all__ = ["Standing", "TournamentResult"]
VERSION = 1


class TournamentResult(Leaderboard):
    """Printing it gives the tables. `Leaderboard` describes its attributes."""

    def to_dict(self) -> dict[str, Any]:
        """The content of leaderboard.json."""
        return {
            "version": VERSION,
            "game": self.game,
            "games": len(self.games),
            "distinct_share": self.distinct_share,
            "standings": [asdict(standing) for standing in self.standings],
            "cross_table": self.cross_table,
        }

    def to_csv(self) -> str:
        return formats.as_csv(self)

    def to_markdown(self) -> str:
        return formats.as_markdown(self)

    _repr_markdown_ = to_markdown

    def __str__(self) -> str:
        return formats.as_text(self)

    def __repr__(self) -> str:
        return f"<TournamentResult of {len(self.games):,} games of {self.game}>"
