"""What a tournament found, in every form that users ask for."""

from dataclasses import asdict, replace
from typing import Any

from boardgym.tournament.reports import formats, verdicts
from boardgym.tournament.reports.remarks import Remarks
from boardgym.tournament.statistics.leaderboard import Leaderboard, Standing
from boardgym.util.code_pages import safe_to_print

__all__ = ["Standing", "TournamentResult"]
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
        return safe_to_print(formats.as_text(self, self.remarks))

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
