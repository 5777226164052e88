"""`TournamentResult`, and its tables for the terminal, Markdown and CSV.

Agents' names come from users, so every format escapes them.
"""

import csv
import io
import math
import re
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from boardgym.tournament import verdicts
from boardgym.tournament.leaderboard import Leaderboard, Standing
from boardgym.tournament.mistakes import Accuracy
from boardgym.tournament.ratings import Difference
from boardgym.tournament.verdicts import Remarks, TextTable
from boardgym.util.code_pages import safe_to_print
from boardgym.util.text import duration, printable, without_infinities, yes_or_no

if TYPE_CHECKING:
    from rich.console import RenderableType
    from rich.table import Table

__all__ = ["Standing", "TournamentResult"]
VERSION = 2

_WIDEST_CROSS_TABLE = 12  # A terminal shows no cross-table of more agents. The files still do.
_BAR_WIDTH = 17  # In a terminal, a bar of this many characters draws each rating's interval.
_NAME_WIDTH = 24  # A terminal shows the bars only if they leave this much room for the names.


class TournamentResult(Leaderboard):
    """What a tournament found. Printing it gives the tables, and iterating gives the standings.

    `result[name]` is one agent's `Standing`. The base class, `Leaderboard`, describes the other
    attributes.

    Attributes:
        reused: How many games came from the folder. It is None if the result was only loaded.
        remarks: Internal. Further text and figures, which every format shows.
    """

    remarks = Remarks()
    reused: int | None = None

    @property
    def unrated(self) -> dict[str, str]:
        """The submissions that could not play, each with the reason."""
        return {name: found.reason for name, found in self.remarks.unrated.items()}

    def to_dict(self) -> dict[str, Any]:
        """Return the content of leaderboard.json. An infinite end of an interval becomes None."""
        return {
            "version": VERSION,
            "title": self.remarks.title,
            "game": self.game,
            "games": len(self.games),
            "distinct_share": self.distinct_share,
            "anchor": self.anchor,
            "verdicts": verdicts.leaderboard_sentences(self, self.remarks),
            "standings": [without_infinities(vars(line)) for line in self.standings],
            "cross_table": self.cross_table,
            "by_opponent": self.by_opponent,
            "unrated": self.unrated,
            "changes": list(self.remarks.changes),
            "mistake_rates": {
                agent: rate._asdict() for agent, rate in self.remarks.mistake_rates.items()
            },
        }

    def to_csv(self) -> str:
        return as_csv(self, self.remarks)

    def to_markdown(self) -> str:
        return as_markdown(self, self.remarks)

    _repr_markdown_ = to_markdown

    def __str__(self) -> str:
        lines = [as_text(self, self.remarks)]
        if self.reused is not None:
            lines.append(verdicts.reuse_sentence(len(self.games), self.reused))
        return safe_to_print("\n".join(lines))

    def __repr__(self) -> str:
        return f"<TournamentResult of {len(self.games):,} games of {self.game}>"


def leaderboard_table(result: Leaderboard, remarks: Remarks) -> TextTable:
    """Return the main table, without any column that would be empty."""
    lines = result.standings
    rates = remarks.mistake_rates
    leads = [result.difference(upper.agent, lower.agent) for upper, lower in pairwise(lines)]
    ratings = [Difference(line.elo, line.elo_low, line.elo_high) for line in lines]
    columns = {
        "#": [str(rank) for rank in range(1, len(lines) + 1)],
        "Agent": [printable(line.agent) for line in lines],
        "Elo": [_amount(rating, "+") for rating in ratings],
        "95%": [_margins(rating) or "bound" for rating in ratings],
        "Lead": [*(f"{_amount(lead)} {_margins(lead)}".strip() for lead in leads), ""],
        "Apart": [yes_or_no(line.apart) for line in lines],
        "Nash": ["" if line.nash is None else f"{line.nash:.3f}" for line in lines],
        "Mistakes": [_percent(rates[line.agent]) if line.agent in rates else "" for line in lines],
        "W/D/L": [f"{line.wins}/{line.draws}/{line.losses}" for line in lines],
        "Forfeits": [str(line.forfeits or "") for line in lines],
        "Per move": [duration(line.seconds_per_move) for line in lines],
    }
    if not result.gives_verdicts:
        del columns["Lead"], columns["Nash"]
    shown = {heading: cells for heading, cells in columns.items() if any(cells)}
    return TextTable("Leaderboard", list(shown), [list(row) for row in zip(*shown.values())])


def _amount(found: Difference, sign: str = "") -> str:
    """Format the estimate. If the interval has an infinite end, format its other end as a bound."""
    if math.isinf(found.high):
        return "?" if math.isinf(found.low) else f">{math.floor(found.low):{sign}}"
    if math.isinf(found.low):
        return f"<{math.ceil(found.high):{sign}}"
    return f"{round(found.elo):{sign}}"


def _margins(found: Difference) -> str:
    """Format the interval as "±40" or "-30/+50", or return "" if it has an infinite end."""
    below = found.elo - found.low
    above = found.high - found.elo
    if math.isinf(below + above):
        return ""
    widest = max(below, above)
    # The short form must not change whether the interval appears to exclude 0.
    keeps_verdict = (found.elo > widest) == (found.low > 0)
    if math.isclose(below, above, rel_tol=0.15) and keeps_verdict:
        return f"±{widest:.0f}"
    return f"-{below:.0f}/+{above:.0f}"


def _percent(found: Accuracy) -> str:
    return f"{found.rate:.1%} ({100 * found.low:.1f}-{100 * found.high:.1f})"


def tables(result: Leaderboard, remarks: Remarks) -> list[TextTable]:
    """Return the main table, the cross-table, and the results by seat."""
    board = leaderboard_table(result, remarks)
    seats = [f"Seat {seat}" for seat in range(len(result.standings[0].by_seat))]
    ranks = [row[0] for row in board.rows]
    versus = TextTable("Results against each opponent", ["#", "Agent", *ranks], [])
    by_seat = TextTable("Wins/draws/losses by seat", ["#", "Agent", *seats], [])
    for row, line in zip(board.rows, result.standings):
        rank_and_name = row[:2]
        scores = result.cross_table[line.agent]
        cells = [f"{scores[name]:.0%}" if name in scores else "" for name in result.cross_table]
        versus.rows.append(rank_and_name + cells)
        by_seat.rows.append(rank_and_name + ["/".join(map(str, counts)) for counts in line.by_seat])
    return [board, versus, by_seat]


def size_of(result: Leaderboard) -> str:
    """Return a sentence that names the game, and says how many games were played."""
    distinct = int(100 * result.distinct_share)  # Rounded down, so that 100% means all.
    return printable(f"{result.game}: {len(result.games):,} games, {distinct}% distinct.")


def legend(result: Leaderboard, remarks: Remarks) -> list[str]:
    """Return sentences that explain the leaderboard's columns and names."""
    if result.anchor is None:
        lines = ["The mean Elo is 0."]
    else:
        lines = [f"Elo is counted from {result.anchor}."]
    if result.gives_verdicts:
        lines.append(
            "Lead is the Elo above the next agent. Apart says if that lead is clearly above 0."
        )
    if any(math.isinf(line.elo_high - line.elo_low) for line in result):
        lines.append(
            "Where one side won every game, a rating is only a bound (< or >), or is unknown (?)."
        )
        better = result.better_anchor() if result.gives_verdicts else None
        if better:
            lines.append(f"With {better} as the anchor, fewer ratings would be bounds.")
    if result.gives_verdicts and result.standings[0].nash is not None:
        lines.append("Nash is the mean result against a mixture of the agents that no agent beats.")
    if remarks.mistake_rates:
        lines.append("Mistakes are moves that give away a solved position, with a 95% interval.")
    return [printable(line) for line in (*lines, *remarks.legend)]


def bar_places(result: Leaderboard) -> list[list[float]]:
    """Return where each rating's low end, estimate and high end lie on an axis from 0 to 1.

    An infinite end lies at the edge of the axis, a little beyond all the finite values.
    """
    ends = np.array([(line.elo_low, line.elo, line.elo_high) for line in result])
    finite = ends[np.isfinite(ends)]
    low = finite.min()
    high = finite.max()
    room = (high - low) / 10
    if ends.min() < low:
        low -= room
    if ends.max() > high:
        high += room
    return ((ends.clip(low, high) - low) / (high - low or 1)).tolist()


def _bars(result: Leaderboard) -> list[str]:
    bars = []
    for line, places in zip(result, bar_places(result)):
        left, middle, right = (round(place * (_BAR_WIDTH - 1)) for place in places)
        bar = [" "] * left + ["─"] * (right - left + 1)
        if math.isinf(line.elo_low):
            bar[0] = "<"
        if math.isinf(line.elo_high):
            bar[-1] = ">"
        if math.isfinite(line.elo_high - line.elo_low):
            bar[middle] = "●"
        bars.append("".join(bar).ljust(_BAR_WIDTH))
    return bars


def as_rich(result: Leaderboard, remarks: Remarks, width: int) -> "RenderableType":
    """Lay out the tables and verdicts for a terminal that is `width` characters wide."""
    from rich.console import Group
    from rich.text import Text

    board, versus, by_seat = tables(result, remarks)
    widths = [max(map(len, column)) + 2 for column in zip(board.header, *board.rows)]
    widths[1] = min(widths[1], _NAME_WIDTH)  # Longer names can be folded.
    if sum(widths) + _BAR_WIDTH <= width:
        for row, bar in zip([board.header, *board.rows], ["", *_bars(result)]):
            row.insert(4, bar)
    shown = [board, by_seat]
    if len(result.standings) <= _WIDEST_CROSS_TABLE:
        shown.insert(1, versus)

    parts: list[RenderableType] = []
    if remarks.title:
        parts.append(Text(printable(remarks.title), "bold"))
    for table in shown:
        parts += [Text(table.title, "bold"), _rich_table(table)]
        if table is board:
            parts += [Text(line, "dim") for line in legend(result, remarks)]
        parts.append(Text())
    sentences = [
        size_of(result),
        *verdicts.leaderboard_sentences(result, remarks),
        *verdicts.entrant_sentences(remarks),
    ]
    return Group(*parts, *map(Text, sentences))


def _rich_table(source: TextTable) -> "Table":
    from rich import box
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0, 0, 1))
    for place, heading in enumerate(source.header):
        if place == 1:
            table.add_column(heading, overflow="fold")
        else:  # Only the column of bars has no heading.
            table.add_column(heading, justify="right" if heading else "left", no_wrap=True)
    for row in source.rows:
        table.add_row(*map(Text, row))
    return table


def as_text(result: Leaderboard, remarks: Remarks) -> str:
    from rich.console import Console

    text = io.StringIO()
    console = Console(file=text, width=120, color_system=None, force_jupyter=False)
    console.print(as_rich(result, remarks, console.width))
    return "\n".join(line.rstrip() for line in text.getvalue().splitlines())


def escaped(text: str) -> str:
    """Escape the characters that Markdown or HTML would interpret."""
    text = text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    return re.sub(r"[\\`*_\[\]|~$]", r"\\\g<0>", text)


def markdown_table(table: TextTable) -> str:
    rule = ["---" if place == 1 else "--:" for place in range(len(table.header))]
    rows = [[escaped(cell) for cell in row] for row in table.rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in (table.header, rule, *rows))


def as_markdown(result: Leaderboard, remarks: Remarks) -> str:
    parts = []
    if remarks.title:
        parts.append(f"## {escaped(printable(remarks.title))}")
    board, versus, by_seat = tables(result, remarks)
    for table in (*remarks.tables, board, versus, by_seat):
        parts += [f"### {table.title}", markdown_table(table)]
        if table is board:
            parts.append(escaped(" ".join(legend(result, remarks))))
    # Each line gets a prefix, because a name at its start could turn it into a heading or a list.
    sentences = verdicts.leaderboard_sentences(result, remarks)
    bullets = [f"- Verdict: {escaped(line)}" for line in sentences]
    bullets += [f"- Note: {escaped(line)}" for line in verdicts.entrant_sentences(remarks)]
    return "\n\n".join([*parts, escaped(size_of(result)), "\n".join(bullets)]) + "\n"


def csv_text(text: str) -> str:
    """Put an apostrophe before any text that a spreadsheet would run as a formula."""
    text = printable(text)
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text


def as_csv(result: Leaderboard, remarks: Remarks) -> str:
    keys = ("elo", "elo_low", "elo_high", "games", "wins", "draws", "losses", "forfeits")
    rates = remarks.mistake_rates
    mistakes = ["mistake_rate", "mistake_rate_low", "mistake_rate_high"] if rates else []
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["agent", *keys, "seconds_per_move", "nash", "apart", *mistakes])
    for line in result.standings:
        row = [csv_text(line.agent), *map(without_infinities(vars(line)).get, keys)]
        row += [f"{line.seconds_per_move:.3g}", line.nash, line.apart]
        if found := rates.get(line.agent):
            row += [f"{value:.4g}" for value in (found.rate, found.low, found.high)]
        else:
            row += [""] * len(mistakes)
        writer.writerow(row)
    return text.getvalue()
