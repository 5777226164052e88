"""A tournament's folder."""

from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

from boardgym.games import Game
from boardgym.games.registry import describes_game
from boardgym.tournament.played import PlayedGame, from_json
from boardgym.tournament.reports.report import write_report
from boardgym.tournament.result import TournamentResult
from boardgym.util.checks import BoardgymError
from boardgym.util.files import StrPath, damaged, read_json, write_atomically, write_json
from boardgym.util.json_lines import JsonLines
from boardgym.util.spec import format_spec

VERSION = 1
SETTINGS, GAMES = "tournament.json", "games.jsonl"


def game_log(folder: Path) -> JsonLines:
    return JsonLines(folder / GAMES, VERSION)


def read_games(folder: Path, names: Collection[str], seats: int) -> dict[int, PlayedGame]:
    games = (from_json(line, where, names, seats) for where, line in game_log(folder).read())
    return {played.index: played for played in games}


def write_leaderboard(
    folder: Path, game: Game, result: TournamentResult, plots: Sequence[Path] = ()
) -> None:
    write_report(folder / "report.html", game, result, plots)
    write_json(folder / "leaderboard.json", result.to_dict())
    write_atomically(folder / "leaderboard.csv", result.to_csv())
    write_atomically(folder / "leaderboard.md", result.to_markdown())


def read_settings(folder: Path) -> dict[str, Any]:
    path = folder / SETTINGS
    if not path.exists():
        raise BoardgymError(f"{folder} has no {SETTINGS}. Name the --out of a tournament.")
    settings = read_json(path, VERSION)
    agents = settings.get("agents")
    if not (
        describes_game(settings.get("game"))
        and isinstance(settings.get("seats"), int)
        and 2 <= settings["seats"] <= 8
        and isinstance(agents, list)
        and 2 <= len(agents) <= 1000
        and all(isinstance(agent, dict) and isinstance(agent.get("name"), str) for agent in agents)
    ):
        raise damaged(path, "its game, seats or agents are malformed")
    return settings


def load_games(folder: Path, settings: dict[str, Any]) -> list[PlayedGame]:
    """In the order of the schedule."""
    games = read_games(folder, {agent["name"] for agent in settings["agents"]}, settings["seats"])
    return [games[index] for index in sorted(games)]


def load_tournament(folder: StrPath) -> TournamentResult:
    """The result of a stored tournament, as far as it has got. It needs none of the agents."""
    folder = Path(folder).expanduser()
    settings = read_settings(folder)
    names = [agent["name"] for agent in settings["agents"]]
    spec = format_spec(settings["game"]["name"], settings["game"]["options"])
    return TournamentResult(spec, settings["seats"], names, load_games(folder, settings))
