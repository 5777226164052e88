"""Reading and writing the folder of a tournament or a match.

The folder holds its settings in tournament.json or match.json, and a line for each game in
games.jsonl. The leaderboard files are made from those two, and are never read back.
"""

import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from boardgym.games import Game
from boardgym.tournament.entrants import MAX_ENTRANTS, rated_names, shown_name
from boardgym.tournament.migrations import upgrade_game, upgrade_match, upgrade_tournament
from boardgym.tournament.played import Forfeit, PlayedGame
from boardgym.tournament.report import write_report
from boardgym.tournament.result import TournamentResult
from boardgym.tournament.verdicts import Remarks, Unrated
from boardgym.util.checks import BoardgymError
from boardgym.util.files import StrPath, damaged, read_json, write_atomically, write_json
from boardgym.util.json_lines import JsonLines
from boardgym.util.spec import format_spec
from boardgym.util.validation import validate_stored

VERSION = 3
MATCH_VERSION = 1
_GAMES_VERSION = 3
SETTINGS = "tournament.json"
MATCH = "match.json"
GAMES = "games.jsonl"
_BY_SEAT = ("agents", "scores", "returns", "seconds", "decisions")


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
    """Return the settings of a tournament or a match, in today's format."""
    from boardgym.tournament.schema import MatchFile, TournamentFile

    if (folder / SETTINGS).is_file():
        path = folder / SETTINGS
        stored = validate_stored(TournamentFile, upgrade_tournament(read_json(path, VERSION)), path)
    elif (folder / MATCH).is_file():
        path = folder / MATCH
        stored = validate_stored(MatchFile, upgrade_match(read_json(path, MATCH_VERSION)), path)
        stored |= {"anchor": None, "title": None, "stages": []}
    else:
        raise BoardgymError(f"{folder} has no {SETTINGS}. Name the --out of a tournament.")
    _check_consistent(stored, path)
    return stored


def _check_consistent(stored: Mapping[str, Any], path: Path) -> None:
    """Refuse settings whose agents, anchor and stages do not fit together."""
    names = names_in(stored)
    rated = list(rated_names(stored["agents"]).values())
    if len(set(names)) < len(names) or len(set(rated)) < len(rated):
        raise damaged(path, "two agents have the same name")
    if stored["anchor"] not in (None, *map(shown_name, stored["agents"])):
        raise damaged(path, "the anchor is not one of the agents")
    if not 2 <= len(rated) <= MAX_ENTRANTS:
        raise damaged(path, f"it lists {len(rated):,} agents")
    for stage in stored["stages"]:
        known = sorted({place for place in stage["entrants"] if place < len(names)})
        if stage["entrants"] != known or stage["gauntlet"] not in (None, *known):
            raise damaged(path, "a stage does not fit its agents")


def names_in(settings: Mapping[str, Any]) -> list[str]:
    return [agent["name"] for agent in settings["agents"]]


def read_games(folder: Path, settings: Mapping[str, Any]) -> dict[int, PlayedGame]:
    """Return the folder's games by index, in the order in which they ended."""
    from boardgym.tournament.schema import GameLine

    names = set(names_in(settings))
    seats = settings["seats"]
    games = {}
    for where, stored in JsonLines(folder / GAMES, _GAMES_VERSION).read():
        line = validate_stored(GameLine, upgrade_game(stored), where)
        by_seat: dict[str, Any] = {key: tuple(line.pop(key)) for key in _BY_SEAT}
        line["moves"] = tuple(map(sys.intern, line["moves"]))
        line["setup"] = tuple((placed["seat"], placed["move"]) for placed in line["setup"])
        forfeit = Forfeit(**line["forfeit"]) if line["forfeit"] else None
        line["forfeit"] = forfeit
        if set(map(len, by_seat.values())) != {seats} or (forfeit and forfeit.seat >= seats):
            raise damaged(where, f"it is not a game of {seats} seats")
        if not names.issuperset(by_seat["agents"]):
            raise damaged(where, "it names an agent that is not in this tournament")
        games[line["index"]] = PlayedGame(**line, **by_seat)
    return games


def check_scheduled(folder: Path, done: Mapping[int, PlayedGame], scheduled: int) -> None:
    if max(done, default=-1) >= scheduled:
        raise damaged(folder / GAMES, "it holds games that are not on the schedule")


@contextmanager
def recording(
    path: Path, settings: Mapping[str, Any], done: Mapping[int, PlayedGame]
) -> Iterator[Callable[[PlayedGame], None]]:
    """Write the settings to `path`, and the games in `done` beside it.

    Gives a function that appends one more game.
    """
    write_json(path, settings)
    with closing(JsonLines(path.with_name(GAMES), _GAMES_VERSION)) as log:
        log.rewrite(map(_line, done.values()))
        yield lambda played: log.append(_line(played))


def _line(played: PlayedGame) -> dict[str, Any]:
    values = {name: getattr(played, name) for name in played.__slots__}
    setup = [{"seat": seat, "move": move} for seat, move in played.setup]
    forfeit = vars(played.forfeit) if played.forfeit else None
    return values | {"forfeit": forfeit, "setup": setup}


def load_tournament(folder: StrPath) -> TournamentResult:
    """Return the result of a stored tournament or match, finished or not. No agent is loaded.

    Other programs may read a tournament's files too. Every JSON file and line has the `version` of
    its format.

    - tournament.json has the game with all its options, the agents, the settings, and the `stages`
      by which the tournament grew.
    - games.jsonl has a line for each game, with the fields of a `PlayedGame`. There, each entry of
      `setup` has a `seat` and a `move`. `forfeit` is null, or has the fields of a `Forfeit`.
    - leaderboard.json has `standings`, `cross_table`, `by_opponent`, `distinct_share`, `anchor`,
      `verdicts`, `title`, `unrated`, `changes` and `mistake_rates`. The standings are listed best
      first, and each has the fields of a `Standing`.

    The open end of an interval is infinite in Python, null in JSON and empty in CSV.
    """
    folder = Path(folder).expanduser()
    settings = read_settings(folder)
    spec = format_spec(settings["game"]["name"], settings["game"]["options"])
    return result_of(spec, settings, read_games(folder, settings).values())


def result_of(
    game_spec: str, settings: Mapping[str, Any], games: Iterable[PlayedGame]
) -> TournamentResult:
    """Rate the games in which every seat is held by an agent that is on the leaderboard."""
    names = rated_names(settings["agents"])
    counted = list(games)
    if list(names.values()) != names_in(settings):
        counted = [played.renamed(names) for played in counted if names.keys() >= {*played.agents}]
    anchor = settings["anchor"]
    legend = []
    if anchor is not None and anchor not in names.values():
        legend.append(f"The anchor, {anchor}, is not on the leaderboard.")
        anchor = None
    result = TournamentResult(game_spec, settings["seats"], list(names.values()), counted, anchor)
    unrated = {
        shown_name(entrant): Unrated(**entrant["unrated"])
        for entrant in settings["agents"]
        if "unrated" in entrant and "retired" not in entrant
    }
    result.remarks = Remarks(legend=legend, title=settings["title"], unrated=unrated)
    return result
