"""The folder of a tournament or a match."""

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

VERSION, MATCH_VERSION, _GAMES_VERSION = 2, 1, 1
SETTINGS, MATCH, GAMES = "tournament.json", "match.json", "games.jsonl"


def game_log(folder: Path) -> JsonLines:
    return JsonLines(folder / GAMES, _GAMES_VERSION)


def read_games(folder: Path, names: Collection[str], seats: int) -> dict[int, PlayedGame]:
    games = (from_json(line, where, names, seats) for where, line in game_log(folder).read())
    return {played.index: played for played in games}


def stored_games(
    folder: Path, names: Collection[str], seats: int, scheduled: int
) -> dict[int, PlayedGame]:
    """For going on from: the games by index, of which `scheduled` are possible."""
    done = read_games(folder, names, seats)
    if max(done, default=-1) >= scheduled:
        raise damaged(folder / GAMES, "it holds games that are not on the schedule")
    return done


def write_leaderboard(
    folder: Path, game: Game, result: TournamentResult, plots: Sequence[Path] = ()
) -> None:
    write_report(folder / "report.html", game, result, plots, result.remarks)
    write_json(folder / "leaderboard.json", result.to_dict())
    write_atomically(folder / "leaderboard.csv", result.to_csv())
    write_atomically(folder / "leaderboard.md", result.to_markdown())


def holds_games(folder: Path) -> bool:
    return (folder / SETTINGS).is_file() or (folder / MATCH).is_file()


def read_settings(folder: Path) -> dict[str, Any]:
    if not holds_games(folder):
        raise BoardgymError(f"{folder} has no {SETTINGS}. Name the --out of a tournament.")
    is_match = not (folder / SETTINGS).is_file()
    path = folder / (MATCH if is_match else SETTINGS)
    settings: dict[str, Any] = {"openings": "random", "anchor": None}  # Version 1 had no others.
    settings |= read_json(path, MATCH_VERSION if is_match else VERSION)
    agents = settings.get("agents")
    if not (
        describes_game(settings.get("game"))
        and isinstance(settings.get("seats"), int)
        and 2 <= settings["seats"] <= 8
        and isinstance(agents, list)
        and 2 <= len(agents) <= 1000
        and all(isinstance(agent, dict) and isinstance(agent.get("name"), str) for agent in agents)
        and len(names := {agent["name"] for agent in agents}) == len(agents)
        and settings["anchor"] in (None, *names)
    ):
        raise damaged(path, "its game, seats, agents or anchor are malformed")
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
    games = load_games(folder, settings)
    return TournamentResult(spec, settings["seats"], names, games, settings["anchor"])
