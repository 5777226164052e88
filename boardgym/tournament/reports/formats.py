"""Leaderboards for the terminal, Markdown and CSV. An agent's name is only ever text."""

import csv
import io
import re
from collections import Counter
from typing import TYPE_CHECKING, NamedTuple

from boardgym.tournament.statistics.leaderboard import Leaderboard

if TYPE_CHECKING:
    from rich.console import RenderableType

_WIDEST_CROSS_TABLE = 12  # In the terminal. Files hold all of it.
_BAR = 17


class Table(NamedTuple):
    """The second column holds names."""

    title: str
    header: list[str]
    rows: list[list[str]]


def printable(text: str) -> str:
    """Without the control characters that could steer a terminal or break a line."""
    return "".join(character if character.isprintable() else " " for character in text)


def _duration(seconds: float) -> str:
    for unit, size in (("s", 1), ("ms", 1e-3)):
        if seconds >= size:
            return f"{seconds / size:.1f} {unit}"
    return f"{seconds * 1e6:.0f} µs"


def tables(result: Leaderboard) -> list[Table]:
    standings, cross = result.standings, result.cross_table
    ranks = [str(rank) for rank in range(1, len(standings) + 1)]
    seats = [f"Seat {seat}" for seat in range(len(standings[0].by_seat))]
    board = Table("Leaderboard", ["#", "Agent", "Elo", "95%", "W/D/L", "Per move"], [])
    versus = Table("Results against each opponent", ["#", "Agent", *ranks], [])
    by_seat = Table("Wins/draws/losses by seat", ["#", "Agent", *seats], [])
    for rank, line in zip(ranks, standings):
        lead, own = [rank, printable(line.agent)], cross[line.agent]
        rating = [f"{round(line.elo):+}", f"±{(line.elo_high - line.elo_low) / 2:.0f}"]
        record = f"{line.wins}/{line.draws}/{line.losses}"
        board.rows.append([*lead, *rating, record, _duration(line.seconds_per_move)])
        versus.rows.append(lead + [f"{own[name]:.0%}" if name in own else "" for name in cross])
        by_seat.rows.append(lead + ["/".join(map(str, counts)) for counts in line.by_seat])
    return [board, versus, by_seat]


def notes(result: Leaderboard) -> list[str]:
    lines = [f"{result.game}: {len(result.games):,} games, {result.distinct_share:.0%} distinct."]
    reasons: dict[str, Counter[str]] = {}
    for played in result.games:
        if played.forfeit:
            name = played.agents[played.forfeit.seat]
            reasons.setdefault(name, Counter())[played.forfeit.reason] += 1
    for name, counts in reasons.items():
        lines.append(
            f"{name} forfeited {counts.total():,}, as when it {counts.most_common(1)[0][0]}"
        )
    return [printable(line) for line in lines]


def _bars(result: Leaderboard) -> list[str]:
    low = min(line.elo_low for line in result.standings)
    span = max(line.elo_high for line in result.standings) - low or 1
    bars = []
    for line in result.standings:
        left, middle, right = (
            round((elo - low) / span * (_BAR - 1))
            for elo in (line.elo_low, line.elo, line.elo_high)
        )
        bars.append((" " * left + "─" * (middle - left) + "●" + "─" * (right - middle)).ljust(_BAR))
    return bars


def as_rich(result: Leaderboard) -> "RenderableType":
    from rich import box
    from rich.console import Group
    from rich.table import Table as RichTable
    from rich.text import Text

    board, versus, by_seat = tables(result)
    board.header.insert(4, "")
    for row, bar in zip(board.rows, _bars(result)):
        row.insert(4, bar)
    narrow = len(result.standings) <= _WIDEST_CROSS_TABLE
    parts: list[RenderableType] = []
    for title, header, rows in [board, versus, by_seat] if narrow else [board, by_seat]:
        table = RichTable(
            box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0, 0, 1)
        )
        for place, heading in enumerate(header):
            if place == 1:
                table.add_column(heading, overflow="fold")
            else:
                table.add_column(heading, justify="right" if heading else "left", no_wrap=True)
        for row in rows:
            table.add_row(*map(Text, row))
        parts += [Text(title, "bold"), table, Text()]
    return Group(*parts, *map(Text, notes(result)))


def as_text(result: Leaderboard) -> str:
    from rich.console import Console

    text = io.StringIO()
    Console(file=text, width=120, color_system=None, force_jupyter=False).print(as_rich(result))
    return "\n".join(line.rstrip() for line in text.getvalue().splitlines())


def _escaped(text: str) -> str:
    text = text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    return re.sub(r"[\\`*_\[\]|~$]", r"\\\g<0>", text)


def as_markdown(result: Leaderboard) -> str:
    parts = []
    for title, header, rows in tables(result):
        rule = ["---" if place == 1 else "--:" for place in range(len(header))]
        lines = [header, rule, *([_escaped(cell) for cell in row] for row in rows)]
        parts += [f"### {title}", "\n".join(f"| {' | '.join(line)} |" for line in lines)]
    bullets = "\n".join(f"- Note: {_escaped(note)}" for note in notes(result)[1:])
    return "\n\n".join([*parts, _escaped(notes(result)[0]), bullets]).rstrip() + "\n"


def csv_text(text: str) -> str:
    """A leading apostrophe stops spreadsheets from running text as a formula."""
    text = printable(text)
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text


def as_csv(result: Leaderboard) -> str:
    keys = ("elo", "elo_low", "elo_high", "games", "wins", "draws", "losses", "forfeits")
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["agent", *keys, "seconds_per_move"])
    for line in result.standings:
        values = (getattr(line, key) for key in keys)
        writer.writerow([csv_text(line.agent), *values, f"{line.seconds_per_move:.3g}"])
    return text.getvalue()
