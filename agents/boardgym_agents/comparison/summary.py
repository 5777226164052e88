"""The end of a comparison: comparison.json, its plots and its verdicts."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from statistics import mean
from typing import Any

from boardgym.agent import Agent
from boardgym.games import Game
from boardgym.tournament import Accuracy, TournamentResult
from boardgym.tournament.mistakes import count_mistakes
from boardgym.tournament.reports.verdicts import lead_text
from boardgym.tournament.storage.store import write_leaderboard
from boardgym.util.files import write_json
from boardgym_agents.baselines.perfect import is_solvable, solved_positions
from boardgym_agents.comparison.contest import Contestant
from boardgym_agents.comparison.plots import PLOTS, plot_elo
from boardgym_agents.comparison.seeds import lead
from boardgym_agents.comparison.terms import Terms

VERSION = 1
SUMMARY = "comparison.json"
ALPHAZERO, BARE = "alphazero", "alphazero without search"
PPO, SEARCHING = "ppo", "ppo with search"
_POSITIONS = 500
_QUESTIONS = (
    ("With no search on either side", BARE, PPO),
    ("With the same search on both sides", ALPHAZERO, SEARCHING),
    ("As each is meant to play", ALPHAZERO, PPO),
)


def summarise(
    folder: Path,
    game: Game,
    entered: Sequence[Contestant],
    others: Mapping[str, str | Agent],
    result: TournamentResult,
    terms: Terms,
) -> None:
    """Write the files, and add the verdicts and mistake rates to `result`."""
    rates = _mistake_rates(game, {c.name: c.agent for c in entered} | dict(others))
    points = [contestant.point(result) for contestant in entered]
    for point in points if rates else ():
        point["mistake_rate"] = rates[point["agent"]].rate
    finals: dict[str, list[dict[str, Any]]] = {}
    for point in {(point["series"], point["seed"]): point for point in points}.values():
        finals.setdefault(point["series"], []).append(point)
    groups = {series: [point["agent"] for point in own] for series, own in finals.items()}
    verdicts = [unfair] if (unfair := terms.unequal_cores()) else _verdicts(result, groups)
    if openings := terms.unequal_openings():
        verdicts.insert(0, openings)
    groups |= {name: [name] for name in others}
    rows = [
        _row(result, name, group, finals.get(name, []), rates) for name, group in groups.items()
    ]
    rows.sort(key=lambda row: -row["elo"])
    for row, below in zip(rows, [*rows[1:], None]):
        row["apart"] = (
            below and lead(result, groups[row["series"]], groups[below["series"]]).low > 0
        )
    summary = {"version": VERSION, "verdicts": verdicts, "cores_by_seed": terms.cores}
    summary |= {"final": _for_json(rows), "checkpoints": _for_json(points)}
    write_json(folder / SUMMARY, summary)
    levels = [row for row in rows if row["series"] in others]
    for axis, name in PLOTS.items():
        plot_elo(folder / name, game.name, points, levels, axis)
    legend = [
        'In a name such as "ppo, seed 0 #2", the seed is that of the training run, and #2 is its '
        "second checkpoint."
    ]
    if rates:
        count = next(iter(rates.values())).positions
        legend.append(f"Mistakes are counted on {count} solved positions in which one is possible.")
    result.remarks = replace(
        result.remarks,
        verdicts=verdicts,
        mistake_rates=rates,
        legend=[*result.remarks.legend, *legend],
    )
    write_leaderboard(folder, game, result, [folder / name for name in PLOTS.values()])


def _for_json(rows: Sequence[Mapping[str, Any]]) -> list[dict[str, Any]]:
    """JSON has no infinity, so the open end of an interval is null."""
    ends = ("elo_low", "elo_high")
    return [{**row, **{end: None for end in ends if math.isinf(row[end])}} for row in rows]


def _mistake_rates(game: Game, agents: Mapping[str, str | Agent]) -> dict[str, Accuracy]:
    if not is_solvable(game):
        return {}
    positions = solved_positions(game, _POSITIONS, seed=0)
    return {name: count_mistakes(agent, positions) for name, agent in agents.items()}


def _row(
    result: TournamentResult,
    name: str,
    group: Sequence[str],
    finals: Sequence[Mapping[str, Any]],
    rates: Mapping[str, Accuracy],
) -> dict[str, Any]:
    row: dict[str, Any] = {
        "series": name,
        **dict(zip(("elo", "elo_low", "elo_high"), lead(result, group))),
    }
    row["seconds_per_move"] = mean(result[agent].seconds_per_move for agent in group)
    if rates:
        row["mistake_rate"] = mean(rates[agent].rate for agent in group)
    if finals:
        row["steps"] = mean(point["steps"] for point in finals)
        row |= {f"{key}_by_seed": [point[key] for point in finals] for key in ("elo", "seconds")}
    return row


def _verdicts(result: TournamentResult, groups: Mapping[str, Sequence[str]]) -> list[str]:
    if (seeds := len(groups[PPO])) == 1:
        return [
            "With one seed there can be no verdict on the algorithms, since nothing shows how much "
            "runs differ by chance. Use --seeds 3 or more."
        ]
    lines = []
    for question, *pair in _QUESTIONS:
        if groups.keys() >= set(pair):
            one, other = sorted(pair, key=lambda series: -lead(result, groups[series]).elo)
            found = lead(result, groups[one], groups[other])
            claim = (
                f"{one} is stronger than {other} by"
                if found.low > 0
                else f"these runs do not tell {one} from {other}: it leads by"
            )
            lines.append(f"{question}, {claim} {lead_text(found)}, over {seeds} seeds of each.")
    return lines
