"""What a comparison found: its curves, leads and verdicts, as values, tables and files."""

import math
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from statistics import mean
from typing import Any

from boardgym.games import Game
from boardgym.tournament import Accuracy, TournamentResult
from boardgym.tournament.reports.text import duration, printable, without_infinities, yes_or_no
from boardgym.tournament.reports.verdicts import lead_text
from boardgym.tournament.statistics.ratings import Difference
from boardgym.tournament.storage.store import write_leaderboard
from boardgym.util.checks import BoardgymError, one_of
from boardgym.util.code_pages import safe_to_print
from boardgym.util.files import write_json
from boardgym_agents.comparison.plots import PLOTS, Rows, interval_text, plot_elo
from boardgym_agents.comparison.runs import Budget, Mistakes, Point, Run
from boardgym_agents.comparison.seeds import lead
from boardgym_agents.comparison.terms import cores_by_seed, unequal_budgets, unequal_cores

SUMMARY, VERSION = "comparison.json", 1
Question = tuple[str, str, str]  # How its verdict begins, and the two rows that it is about.


class ComparisonResult(TournamentResult):
    """Printing it gives a row for each learner, and the verdicts. `to_markdown` has every agent.

    Attributes:
        ladder: The name of the ratings' scale, or None if there is only `random` at 0.
        failures: By run, such as "dqn-seed0", the error that ended it.
    """

    def __init__(
        self,
        tournament: TournamentResult,
        runs: Sequence[Run],
        others: Mapping[str, Mistakes | None],
        budget: Budget,
        ladder: str | None,
        failures: Mapping[str, str],
    ) -> None:
        """`others` are the entrants that were not trained here, with their mistakes."""
        vars(self).update(vars(tournament))
        self.ladder, self.failures = ladder, dict(failures)
        self._runs, self._others, self._budget = runs, list(others), budget
        self._points = [point for run in runs for point in run.points]
        self._finals: dict[str, list[Point]] = {}
        for point in {(point.series, point.seed): point for point in self._points}.values():
            self._finals.setdefault(point.series, []).append(point)
        rates = {point.agent: point.mistakes for point in self._points} | dict(others)
        counted = {name: Accuracy(*rate) for name, rate in rates.items() if rate}
        legend = [
            'In a name such as "ppo, seed 0 #2", the seed is that of the training run, and #2 is '
            "its second checkpoint.",
        ]
        if ladder:
            legend.append(f"Ratings are on the ladder {ladder}, whose rungs keep theirs.")
        if counted:
            count = next(iter(counted.values())).positions
            legend.append(f"Mistakes are counted on {count} positions in which one is possible.")
        self.remarks = replace(
            self.remarks, mistake_rates=counted, legend=[*self.remarks.legend, *legend]
        )

    def lead(self, a: str, b: str) -> Difference:
        """The Elo of `a` less that of `b` at the end of training, across seeds: (elo, low, high).

        Each is a learner, a further row such as "ppo with search", or a baseline or entrant.
        One seed says nothing of how runs differ, so with one the 95% interval has no ends.
        """
        for name in (a, b):
            for run, error in self.failures.items() if name not in self._finals else ():
                if run.rpartition("-seed")[0] == name:
                    raise BoardgymError(f"{name} has no rating, since it failed: {error}")
            one_of("learner", name, [*self._finals, *self._others])
        if unfair := self._unequal_cores(a, b):
            warnings.warn(unfair, stacklevel=2)
        found = self._lead(a, b)
        return Difference(found.elo, -math.inf, math.inf) if self._has_one_seed(a, b) else found

    def curves(self) -> list[dict[str, Any]]:
        """A dict for each checkpoint of each row, as `pandas.DataFrame` takes them."""
        keys = ("seed", "seconds", "steps", "elo", "elo_low", "elo_high", "mistake_rate")
        rows = (point.rated(self) for point in self._points)
        return [{"learner": row["series"], **{key: row.get(key) for key in keys}} for row in rows]

    def _agents(self, row: str) -> list[str]:
        return [point.agent for point in self._finals[row]] if row in self._finals else [row]

    def _lead(self, a: str, b: str) -> Difference:
        return Difference(0.0, 0.0, 0.0) if a == b else lead(self, self._agents(a), self._agents(b))

    def _has_one_seed(self, *rows: str) -> bool:
        return any(len(self._finals.get(row, ())) == 1 for row in rows)

    def _unequal_cores(self, *rows: str) -> str | None:
        runs = [run for run in self._runs if any(point.series in rows for point in run.points)]
        return unequal_cores(runs, self._budget)

    def conclude(self, notes: Sequence[str] = (), questions: Sequence[Question] = ()) -> None:
        """Add the verdicts. By default they set each learner against the first."""
        first, *rest = dict.fromkeys(run.learner for run in self._runs)
        questions = questions or [("After training", learner, first) for learner in rest]
        verdicts = [
            *(f"{run} failed, and is left out: {error}" for run, error in self.failures.items()),
            *notes,
            *unequal_budgets(self._runs, self._budget),
            *dict.fromkeys(self._verdict(*question) for question in questions),
        ]
        self.remarks = replace(self.remarks, verdicts=verdicts)

    def _verdict(self, question: str, a: str, b: str) -> str:
        if unfair := self._unequal_cores(a, b):
            return unfair
        if self._has_one_seed(a, b):
            return (
                "With one seed there can be no verdict on a learner, since nothing shows how much "
                "its runs differ by chance. Use --seeds 3 or more."
            )
        a, b = (a, b) if self._lead(a, b).elo >= 0 else (b, a)
        found, seeds = self._lead(a, b), [len(self._finals[row]) for row in (a, b)]
        claim = (
            f"{a} is stronger than {b} by"
            if found.low > 0
            else f"these runs do not tell {a} from {b}: it leads by"
        )
        over = "{} seeds of each" if seeds[0] == seeds[1] else "{} and {} seeds"
        return f"{question}, {claim} {lead_text(found)}, over {over.format(*seeds)}."

    def _final_rows(self) -> list[dict[str, Any]]:
        """Of each series after training and of each other entrant, best first."""
        rows, rates = [], self.remarks.mistake_rates
        for name in (*self._finals, *self._others):
            agents, (elo, low, high) = self._agents(name), self._lead(name, "random")
            row: dict[str, Any] = {"series": name, "elo": elo, "elo_low": low, "elo_high": high}
            row["seconds_per_move"] = mean(self[agent].seconds_per_move for agent in agents)
            if rates.keys() >= set(agents):
                row["mistake_rate"] = mean(rates[agent].rate for agent in agents)
            if finals := self._finals.get(name):
                row["steps"] = mean(point.steps for point in finals)
                row["elo_by_seed"] = [self[agent].elo for agent in agents]
                row["seconds_by_seed"] = [point.seconds for point in finals]
            rows.append(row)
        rows.sort(key=lambda row: -row["elo"])
        for row, below in zip(rows, [*rows[1:], None]):
            row["apart"] = below and self._lead(row["series"], below["series"]).low > 0
        return rows

    def write(self, folder: Path, game: Game, reference: Rows = ()) -> None:
        rows, points = self._final_rows(), [point.rated(self) for point in self._points]
        summary = {
            "version": VERSION,
            "ladder": self.ladder,
            "verdicts": self.remarks.verdicts,
            "cores_by_seed": cores_by_seed(self._runs),
            "final": list(map(without_infinities, rows)),
            "checkpoints": list(map(without_infinities, points)),
        }
        write_json(folder / SUMMARY, summary)
        levels = [row for row in rows if row["series"] in self._others]
        scale = f"Elo {self._scale()}"
        for axis, name in PLOTS.items():
            plot_elo(folder / name, game.name, points, levels, axis, scale, reference)
        write_leaderboard(folder, game, self, [folder / name for name in PLOTS.values()])

    def _scale(self) -> str:
        return f"on the ladder {self.ladder}" if self.ladder else "above random"

    def _table(self) -> list[list[str]]:
        """The header and rows, without the columns that would be empty."""
        rows = [dict(_cells(row)) for row in self._final_rows()]
        header = [key for key in rows[0] if any(row[key] for row in rows)]
        return [header, *([printable(row[key]) for key in header] for row in rows)]

    def _notes(self) -> list[str]:
        is_alone = all(len(own) == 1 for own in self._finals.values())
        covered = "are for these runs alone" if is_alone else "cover the spread between seeds"
        return [
            f"Elo is {self._scale()}. Apart says whether a row is really above the next. "
            f"Intervals {covered}.",
            *map(printable, self.remarks.verdicts),
        ]

    def __str__(self) -> str:
        table = self._table()
        widths = [max(map(len, column)) for column in zip(*table)]
        lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in table]
        return safe_to_print("\n".join([*lines, "", *self._notes()]))

    def _repr_markdown_(self) -> str:
        header, *rows = [list(map(_escaped, row)) for row in self._table()]
        lines = [f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows)]
        return "\n\n".join(["\n".join(lines), *map(_escaped, self._notes())])


def _escaped(text: str) -> str:
    return re.sub(r"[\\`*_\[\]|~$<>&#]", r"\\\g<0>", text)


def _cells(row: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    yield "After training", row["series"]
    yield "Elo", f"{row['elo']:+.0f}"
    yield "95%", "" if row["series"] == "random" else interval_text(row["elo_low"], row["elo_high"])
    yield "Apart", yes_or_no(row["apart"])
    yield "By seed", " ".join(f"{elo:+.0f}" for elo in row.get("elo_by_seed", ()))
    yield "Seconds", f"{mean(row['seconds_by_seed']):.1f}" if "steps" in row else ""
    yield "Steps", f"{row['steps']:,.0f}" if "steps" in row else ""
    yield "Per move", duration(row["seconds_per_move"])
    yield "Mistakes", f"{row['mistake_rate']:.1%}" if "mistake_rate" in row else ""
