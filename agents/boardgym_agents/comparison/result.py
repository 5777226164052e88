"""What a comparison found: its leads, verdicts and curves, as values, tables and files."""

import math
import warnings
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations, pairwise
from statistics import mean
from typing import Any

import numpy as np

from boardgym.agent import Agent
from boardgym.games import Game
from boardgym.tournament import Accuracy, PlayedGame, TournamentResult
from boardgym.tournament.ratings import Difference, Ratings
from boardgym.tournament.result import escaped, markdown_table
from boardgym.tournament.store import write_leaderboard
from boardgym.tournament.verdicts import Remarks, TextTable
from boardgym.util.checks import BoardgymError, one_of
from boardgym.util.code_pages import safe_to_print
from boardgym.util.files import write_json
from boardgym.util.text import duration, printable, without_infinities, yes_or_no
from boardgym_agents.comparison.contest import Contest
from boardgym_agents.comparison.folder import ComparisonFolder
from boardgym_agents.comparison.leads import mean_rating
from boardgym_agents.comparison.plots import PLOTS, Rows, checkpoint_row, interval_text, plot_elo
from boardgym_agents.comparison.runs import Run, RunBudget, final_agents, learner_of, run_name
from boardgym_agents.comparison.verdicts import Meeting, questions_about, unequal_budgets
from boardgym_agents.stored import read_index, stored_agent
from boardgym_agents.training import plots

SUMMARY = "comparison.json"
VERSION = 2


class CheckpointLeaderboard(TournamentResult):
    """A leaderboard whose ratings serve for curves, and are not verdicts.

    The ratings count from `random`, and no line is marked as clearly above the next.

    Args:
        on_ladder: Every agent's rating on the ladder. If it is None, ratings are fitted to the
            games.
    """

    gives_verdicts = False

    def __init__(
        self,
        game: Game,
        names: Sequence[str],
        games: Sequence[PlayedGame],
        on_ladder: Mapping[str, Difference] | None,
    ) -> None:
        self._on_ladder = None if on_ladder is None else [on_ladder[name] for name in names]
        known = set(names)
        games = [played for played in games if known.issuperset(played.agents)]
        super().__init__(game.spec, game.num_players, names, games, "random")

    def _fit(self, fixed: Mapping[int, float]) -> Ratings:
        if self._on_ladder is None:
            return super()._fit(fixed)
        return _GivenRatings(self._on_ladder)

    def rating(self, agent: str) -> Difference:
        line = self[agent]
        return Difference(line.elo, line.elo_low, line.elo_high)


class _GivenRatings(Ratings):
    """Ratings that were each measured separately, so that their errors are independent."""

    def __init__(self, ratings: Sequence[Difference]) -> None:
        self._given = ratings
        self.elo = np.array([rating.elo for rating in ratings])
        self.outscores = np.ones((len(ratings), len(ratings)), bool)

    def difference(self, a: int, b: int | None = None) -> Difference:
        if a == b:
            return Difference(0.0, 0.0, 0.0)
        if b is None:
            return self._given[a]
        first = self._given[a]
        second = self._given[b]
        elo = first.elo - second.elo
        below = math.hypot(first.elo - first.low, second.high - second.elo)
        above = math.hypot(first.high - first.elo, second.elo - second.low)
        return Difference(elo, elo - below, elo + above)


class ComparisonResult(CheckpointLeaderboard):
    """What a comparison found. Printing it gives a table with a row per learner, and the verdicts.

    It is also a tournament's result with a line for every checkpoint, which `to_markdown` shows.
    Such a line has a name like "base, seed 0 #5".

    Attributes:
        ladder: The name of the ladder that the ratings are on, or None if they only count from
            `random`.
        failures: For each run that failed, such as "dqn-seed0", the error that ended it.
        forfeits: For each learner whose agents forfeited any games, how many.
    """

    def __init__(
        self,
        game: Game,
        folder: ComparisonFolder,
        contest: Contest,
        runs: Sequence[Run],
        budget: RunBudget,
        ladder: str | None,
        failures: Mapping[str, str],
        notes: Sequence[str],
    ) -> None:
        self.ladder = ladder
        self.failures = dict(failures)
        self._folder = folder
        self._runs = runs
        self._others = list(contest.others)
        points = {run.agent_name(point): (run, point) for run in runs for point in run.points}
        on_ladder = _ladder_ratings(runs) | contest.ratings if ladder else None
        # The folder may still have games of deleted runs, and of entrants that are no longer named.
        current = {*points, *contest.others} if on_ladder is None else on_ladder.keys()
        names = [name for name in contest.duels.names if name in current]
        super().__init__(game, names, contest.duels.games, on_ladder)
        self.reused = sum(played.index in contest.duels.stored for played in self.games)
        # By name, the run and the point of each checkpoint that is on the leaderboard.
        self._points = {name: found for name, found in points.items() if name in self._numbers}

        # By row, its agents: a learner's final agent of each seed, or one baseline or entrant.
        learners_rows = final_agents(runs, self._points)
        self._rows = learners_rows | {name: [name] for name in self._others}
        self._meetings = {}
        for pair in combinations(self._rows, 2):
            sides = {row: self._rows[row] for row in pair}
            self._meetings[frozenset(pair)] = Meeting(contest.duels, sides, list(learners_rows))

        self.forfeits = self._forfeits_by_learner()
        self._mistakes = self._mistakes_by_agent()
        self._final = self._final_rows()
        verdicts = [
            *(f"{run} failed, and is left out: {error}" for run, error in failures.items()),
            *notes,
            *(note for run in runs for note in run.notes),
            *unequal_budgets(runs, budget),
            *self._forfeit_notes(),
            *self._verdicts(),
        ]
        tables = [self._table(), self._table_of_scores()]
        self.remarks = Remarks(verdicts, self._mistakes, self._legend(), tables)

    def lead(self, a: str, b: str) -> Difference:
        """Return the Elo of `a` over `b` after training, from games between them: (elo, low, high).

        Each of the two is a learner, a further row such as "ppo with search", a baseline or an
        entrant. One seed says nothing about how runs differ, so with one seed both ends of the 95%
        interval are infinite. If the two have not met, the Elo is NaN.
        """
        for name in (a, b):
            self._check_row(name, list(self._rows))
        if a == b:
            return Difference(0.0, 0.0, 0.0)
        meeting = self._meetings[frozenset((a, b))]
        if meeting.forfeits:
            warnings.warn(meeting.forfeits_text(), stacklevel=2)
        return meeting.lead_of(a)

    def curves(self) -> list[dict[str, Any]]:
        """Return a dict for each checkpoint of each row. `pandas.DataFrame` takes the list.

        `mistake_rate` is counted on solved positions in which a mistake is possible. It is None in
        a game without a solver, and for an agent that raised an error in one of those positions.
        """
        keys = ("seed", "seconds", "steps", "elo", "elo_low", "elo_high", "mistake_rate")
        rows = self._checkpoints()
        return [{"learner": row["series"], **{key: row.get(key) for key in keys}} for row in rows]

    def metrics(self) -> list[dict[str, Any]]:
        """Return a dict for each logged line: learner, seed, seconds, steps and the metrics."""
        rows = []
        for run in self._runs:
            for line in self._folder.metrics(run):
                logged = {key: line[key] for key in line if key not in ("version", "iteration")}
                rows.append({"learner": run.learner, "seed": run.seed, **logged})
        return rows

    def agent(self, learner: str, seed: int = 0, *, trust: bool = False) -> Agent:
        """Return the final agent of one run.

        Args:
            learner: A learner's name, or a further row such as "ppo with search".
            trust: Open a pickle that your boardgym did not write. This runs its author's code.
        """
        self._check_row(learner, [row for row in self._rows if row not in self._others])
        seeds = [run.seed for run in self._runs if run.learner == learner_of(learner)]
        one_of("seed", str(seed), list(map(str, seeds)))
        path = self._folder.path / run_name(learner_of(learner), seed)
        if not read_index(path):
            raise BoardgymError(f"{path} holds no agents. Delete it, and the run trains again.")
        return stored_agent(path, learner, trust=trust or self._folder.trust)

    def _check_row(self, name: str, rows: list[str]) -> None:
        for run, error in self.failures.items():
            if name not in rows and run.rpartition("-seed")[0] == name:
                raise BoardgymError(f"{name} has no result, since it failed: {error}")
        one_of("learner", name, rows)

    # The figures.

    def _forfeits_by_learner(self) -> dict[str, int]:
        forfeits = Counter[str]()
        for name, (run, _) in self._points.items():
            forfeits[run.learner] += self[name].forfeits
        return {learner: count for learner, count in forfeits.items() if count}

    def _mistakes_by_agent(self) -> dict[str, Accuracy]:
        rates = {name: point.accuracy() for name, (_, point) in self._points.items()}
        rates |= {name: self._folder.mistakes_of(name) for name in self._others}
        return {name: rate for name, rate in rates.items() if rate}

    def _checkpoints(self) -> list[dict[str, Any]]:
        return [
            checkpoint_row(self, name, run.seed, point)
            for name, (run, point) in self._points.items()
        ]

    def _final_rows(self) -> list[dict[str, Any]]:
        """Return each row's figures after training, with the highest score first."""
        rows = [self._final_row(name) for name in self._rows]
        rows.sort(key=lambda row: (row["score"] is None, -(row["score"] or 0), -row["elo"]))
        rows[-1]["apart"] = None
        for row, below in pairwise(rows):
            meeting = self._meetings[frozenset((row["series"], below["series"]))]
            row["apart"] = meeting.lead_of(row["series"]).low > 0
        return rows

    def _final_row(self, name: str) -> dict[str, Any]:
        agents = self._rows[name]
        elo, low, high = mean_rating([self.rating(agent) for agent in agents])
        scores = [score for score in self._scores_of(name).values() if score is not None]
        row: dict[str, Any] = {
            "series": name,
            "elo": elo,
            "elo_low": low,
            "elo_high": high,
            "score": mean(scores) if scores else None,
            "seconds_per_move": mean(self[agent].seconds_per_move for agent in agents),
            "forfeits": sum(self[agent].forfeits for agent in agents),
        }
        if self._mistakes.keys() >= set(agents):
            row["mistake_rate"] = mean(self._mistakes[agent].rate for agent in agents)
        if name not in self._others:
            finals = [self._points[agent][1] for agent in agents]
            row["steps"] = mean(point.steps for point in finals)
            row["elo_by_seed"] = [self[agent].elo for agent in agents]
            row["seconds_by_seed"] = [point.seconds for point in finals]
        return row

    def _scores_of(self, row: str) -> dict[str, float | None]:
        """Return the row's mean result against each other row."""
        others = (other for other in self._rows if other != row)
        return {other: self._meetings[frozenset((row, other))].score_of(row) for other in others}

    # The words and tables.

    def _verdicts(self) -> list[str]:
        verdicts = []
        for introduction, first, second in questions_about(self._runs):
            if meeting := self._meetings.get(frozenset((first, second))):
                verdicts.append(meeting.verdict(introduction))
        return list(dict.fromkeys(verdicts))

    def _forfeit_notes(self) -> Iterator[str]:
        # A checkpoint's forfeits count for its learner. Any other agent stands for itself.
        owner = {line.agent: line.agent for line in self}
        owner |= {name: run.learner for name, (run, _) in self._points.items()}
        reasons_of: dict[str, Counter[str]] = {}
        for played in self.games:
            if played.forfeit:
                offender = owner[played.agents[played.forfeit.seat]]
                reasons_of.setdefault(offender, Counter())[played.forfeit.reason] += 1
        for name, reasons in reasons_of.items():
            games = sum(name in map(owner.get, played.agents) for played in self.games)
            yield (
                f"In all, {name} forfeited {reasons.total():,} of its {games:,} games. "
                f"Most often it {reasons.most_common(1)[0][0]}"
            )

    def _scale(self) -> str:
        return f"on the ladder {self.ladder}" if self.ladder else "above random"

    def _table_note(self) -> str:
        has_seeds = any(len(agents) > 1 for agents in self._rows.values())
        covered = "covers the spread between seeds" if has_seeds else "is for these runs alone"
        return (
            "Score is a row's mean result in its games against the other rows. Apart says whether "
            "a row is clearly stronger than the next, in the games between those two. "
            f"Elo is {self._scale()}, and its interval {covered}. "
            "A difference in Elo does not show which row is stronger."
        )

    def _legend(self) -> list[str]:
        legend = [
            self._table_note(),
            'In a name such as "ppo, seed 0 #2", the seed is that of the training run, and #2 is '
            "its second checkpoint.",
        ]
        if self._mistakes:
            count = next(iter(self._mistakes.values())).positions
            legend.append(f"Mistakes are counted on {count} positions in which one is possible.")
        return legend

    def _table(self) -> TextTable:
        """Return the table of rows after training, without any column that would be empty."""
        rows = [dict(_cells(rank, row)) for rank, row in enumerate(self._final, 1)]
        header = [key for key in rows[0] if any(row[key] for row in rows)]
        cells = [[printable(row[key]) for key in header] for row in rows]
        return TextTable("After training", header, cells)

    def _table_of_scores(self) -> TextTable:
        names = [row["series"] for row in self._final]
        ranks = [str(rank) for rank in range(1, len(names) + 1)]
        table = TextTable("Each row's score against each other row", ["#", "Row", *ranks], [])
        for rank, name in zip(ranks, names):
            scores = map(self._scores_of(name).get, names)
            cells = ["" if score is None else f"{score:.0%}" for score in scores]
            table.rows.append([rank, printable(name), *cells])
        return table

    def __str__(self) -> str:
        _, header, rows = self._table()
        widths = [max(map(len, column)) for column in zip(header, *rows)]
        lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in (header, *rows)]
        verdicts = map(printable, self.remarks.verdicts)
        return safe_to_print("\n".join([*lines, "", self._table_note(), "", *verdicts]).rstrip())

    def _repr_markdown_(self) -> str:
        notes = [self._table_note(), *map(printable, self.remarks.verdicts)]
        return "\n\n".join([markdown_table(self._table()), *map(escaped, notes)])

    # The files.

    def to_dict(self) -> dict[str, Any]:
        """Return the content of leaderboard.json. An infinite end of an interval becomes None."""
        return super().to_dict() | {"forfeits": self.forfeits}

    def write(self, game: Game, new_runs: Sequence[Run], reference: Rows = ()) -> None:
        """Write the summary, the curves, the leaderboard, and a page of plots for each new run."""
        folder = self._folder.path
        checkpoints = self._checkpoints()
        summary = {
            "version": VERSION,
            "ladder": self.ladder,
            "verdicts": self.remarks.verdicts,
            "forfeits": self.forfeits,
            "leads": [_lead_row(meeting) for meeting in self._meetings.values() if meeting.games],
            "final": list(map(without_infinities, self._final)),
            "checkpoints": list(map(without_infinities, checkpoints)),
        }
        write_json(folder / SUMMARY, summary)
        levels = [row for row in self._final if row["series"] in self._others]
        scale = f"Elo {self._scale()}"
        for axis, name in PLOTS.items():
            plot_elo(folder / name, game.name, checkpoints, levels, axis, scale, reference)
        write_leaderboard(folder, game, self, [folder / name for name in PLOTS.values()])
        for run in self._runs:
            if run in new_runs or not (folder / run.name / plots.PLOTS_PAGE).exists():
                rows = [*self._folder.metrics(run), *self._results_as_metrics(run)]
                plots.write_plots(folder / run.name, f"{run.name} on {game.name}", rows)

    def _results_as_metrics(self, run: Run) -> Iterator[dict[str, Any]]:
        """Yield the results of the run's checkpoints, in the form in which a trainer logs them."""
        for point in run.points:
            name = run.agent_name(point)
            if point.row != run.learner or name not in self._points:
                continue
            row = checkpoint_row(self, name, run.seed, point)
            metrics = {"steps": point.steps}
            for key in ("elo", "elo_low", "elo_high", "mistake_rate"):
                if key in row:
                    metrics[f"rating/{key}"] = row[key]
            scores = self.cross_table[name]
            matches = {f"match/{other}": scores[other] for other in self._others if other in scores}
            yield metrics | matches


def _ladder_ratings(runs: Sequence[Run]) -> dict[str, Difference]:
    """Return the rating of each checkpoint that has been rated on the ladder, by name."""
    ratings = {run.agent_name(point): point.get_rating() for run in runs for point in run.points}
    return {name: rating for name, rating in ratings.items() if rating}


def _lead_row(meeting: Meeting) -> dict[str, Any]:
    first, second = meeting.rows
    elo, low, high = meeting.lead
    row = {
        "first": first,
        "second": second,
        "elo": elo,
        "elo_low": low,
        "elo_high": high,
        "score": meeting.score,
        "games": len(meeting.games),
        "distinct_games": meeting.distinct_games,
        "forfeits": dict(meeting.forfeits),
    }
    return without_infinities(row)


def _cells(rank: int, row: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    """Yield (heading, text) for each cell of one row of the printed table."""
    is_learner = "steps" in row
    yield "#", str(rank)
    yield "Row", row["series"]
    yield "Score", "" if row["score"] is None else f"{row['score']:.0%}"
    yield "Apart", yes_or_no(row["apart"])
    yield "Forfeits", str(row["forfeits"] or "")
    yield "Elo", f"{row['elo']:+.0f}"
    yield "95%", "" if row["series"] == "random" else interval_text(row["elo_low"], row["elo_high"])
    yield "By seed", " ".join(f"{elo:+.0f}" for elo in row.get("elo_by_seed", ()))
    yield "Seconds", f"{mean(row['seconds_by_seed']):.1f}" if is_learner else ""
    yield "Steps", f"{row['steps']:,.0f}" if is_learner else ""
    yield "Per move", duration(row["seconds_per_move"])
    yield "Mistakes", f"{row['mistake_rate']:.1%}" if "mistake_rate" in row else ""
