"""Loading recorded games, from either record files or the folder of a tournament."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path

from boardgym.games import Game
from boardgym.games.registry import load_stored_game
from boardgym.records import Record
from boardgym.records.io import record_loaders
from boardgym.records.record import BrokenRecordError, play_recorded
from boardgym.tournament import store
from boardgym.tournament.entrants import rated_names
from boardgym.tournament.played import PlayedGame
from boardgym.util.checks import BoardgymError, located, one_of, whole


def tournament_folder(path: Path) -> Path | None:
    """Return the folder of games that `path` stands for, or None if there is none.

    `path` may be a tournament's folder, its games.jsonl, or a comparison's folder.
    """
    places = [path.parent] if path.name == store.GAMES else [path, path / "tournament"]
    return next((place for place in places if store.holds_games(place)), None)


def game_loaders(path: Path, game: Game | None) -> Iterator[Callable[[], Record]]:
    """Yield, for each game at `path`, a function that loads its record.

    `game` is used if the source does not name a registered game.
    """
    folder = tournament_folder(path)
    if folder is None:
        yield from record_loaders(path, game)
        return
    game, games = _stored_games(folder, game)
    for played in games:
        yield partial(_record, game, played, folder)


def _stored_games(folder: Path, game: Game | None) -> tuple[Game, list[PlayedGame]]:
    """Return the rules, and the folder's games in the order of the schedule.

    An earlier version of a submission keeps its stored name, such as alice@1a2b3c4d.
    """
    settings = store.read_settings(folder)
    stored = settings["game"]
    if game is None or (game.name, game.options) != (stored["name"], stored["options"]):
        game = load_stored_game(stored, folder)
    names = rated_names(settings["agents"])
    games = [played for _, played in sorted(store.read_games(folder, settings).items())]
    return game, [played.renamed(names) for played in games]


def _record(game: Game, played: PlayedGame, folder: Path) -> Record:
    state = played.start(game)
    with located(f"{folder}, game {played.index + 1}"):
        for number, move in enumerate(played.moves, 1):
            play_recorded(state, number, move, None)
    winner = 1 - played.forfeit.seat if played.forfeit and game.num_players == 2 else None
    return Record(state, played.agents, winner, opening=played.opening)


def load_record(path: Path, number: int, game: Game | None, agents: Sequence[str] = ()) -> Record:
    """Load one game of a file or a tournament.

    Args:
        number: The game's number, from 1. In a tournament, it is the number that the report shows.
        agents: If any are given, `number` counts only the games in which all of them played.
    """
    folder = tournament_folder(path)
    if folder is None:
        return _record_in_file(path, number, game, agents)
    game, games = _stored_games(folder, game)
    if not games:
        raise BoardgymError(f"{path} holds no games yet. Let the tournament run first.")
    if agents:
        # The report leaves out games against agents that have retired, so those are counted last.
        rated = set(rated_names(store.read_settings(folder)["agents"]).values())
        games.sort(key=lambda played: not rated.issuperset(played.agents))
        chosen = _games_of(agents, [played.agents for played in games], path)
        place = chosen[_checked_number(path, number, len(chosen)) - 1]
        return _record(game, games[place], folder)
    by_number = {played.index + 1: played for played in games}
    if _checked_number(path, number, max(by_number)) not in by_number:
        nearest = min(by_number, key=lambda other: abs(other - number))
        raise BoardgymError(
            f"Game {number} of {path} has not been played. Choose another --number, such as "
            f"{nearest}."
        )
    return _record(game, by_number[number], folder)


def _record_in_file(path: Path, number: int, game: Game | None, agents: Sequence[str]) -> Record:
    loaders = list(record_loaders(path, game))
    if agents:
        chosen = _games_of(agents, [_players(loader) for loader in loaders], path)
        loaders = [loaders[place] for place in chosen]
    if not loaders:
        raise BoardgymError(f"{path} holds no games. Name another file.")
    return loaders[_checked_number(path, number, len(loaders)) - 1]()


def _checked_number(path: Path, number: int, highest: int) -> int:
    return whole(f"The number of a game in {path}", number, 1, highest)


def _players(loader: Callable[[], Record]) -> Sequence[str]:
    try:
        return loader().players
    except BrokenRecordError as error:
        return error.record.players


def _games_of(agents: Sequence[str], players: Sequence[Sequence[str]], path: Path) -> list[int]:
    """Return the indices of the games in which all these agents played."""
    known = sorted({name for names in players for name in names if name})
    wanted = {one_of("agent", name, known) for name in agents}
    places = [place for place, names in enumerate(players) if wanted.issubset(names)]
    if not places:
        raise BoardgymError(
            f"{' and '.join(agents)} have no game together in {path}. Name fewer agents."
        )
    return places
