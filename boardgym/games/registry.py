"""Finds a game by its name, and stores and loads the description of a game."""

import re
from collections.abc import Callable, Mapping
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Any

from boardgym.games.blokus import Blokus
from boardgym.games.blokus.family import AnyBlokus
from boardgym.games.connect_four import ConnectFour
from boardgym.games.game import Game, arguments_of, shared_game
from boardgym.games.go import MAX_SIZE, MIN_SIZE, Go
from boardgym.util.checks import BoardgymError, brief, unknown
from boardgym.util.spec import bind_options, import_dotted, is_dotted, parse_spec

GameFactory = Callable[..., Game]
GameLike = str | Game | GameFactory


def _blokus(size: int) -> GameFactory:
    def factory(bonus: bool = False) -> Game:
        return shared_game(Blokus, {"bonus": bonus}, {"size": size})

    return factory


def _go(default_size: int) -> GameFactory:
    def factory(komi: float = 7.5, size: int = default_size) -> Game:
        return shared_game(Go, {"komi": komi, "size": size}, {})

    return factory


# Go can be loaded by name in every size, though `list_games` shows only the usual three.
_GO = {f"Go-{size}x{size}": _go(size) for size in range(MIN_SIZE, MAX_SIZE + 1)}


@cache
def _registry() -> dict[str, GameFactory | EntryPoint]:
    games: dict[str, GameFactory | EntryPoint] = {"ConnectFour": ConnectFour}
    games |= {f"Blokus-{size}x{size}": _blokus(size) for size in (7, 14, 20)}
    games |= {name: _GO[name] for name in ("Go-9x9", "Go-13x13", "Go-19x19")}
    games["Blokus"] = AnyBlokus
    for entry in entry_points(group="boardgym.games"):
        games.setdefault(entry.name, entry)
    return games


def list_games() -> list[str]:
    """Return the names of all registered games."""
    return list(_registry())


def add_game(name: str, factory: GameFactory) -> None:
    """Register a user's game. Its name may not end like an environment's version, as in -v0."""
    if not isinstance(name, str) or not re.fullmatch(r"(?!.*-v\d+$)[A-Za-z][\w-]*", name):
        raise BoardgymError(
            f"{brief(name)} cannot name a game. Use letters, digits and hyphens, and no version."
        )
    if not callable(factory):
        raise BoardgymError(f"Register the class of {name}, not {brief(factory)}.")
    if getattr(_registry().get(name), "__module__", "").startswith("boardgym.games"):
        raise BoardgymError(f"{name} is a built-in game. Choose another name.")
    _registry()[name] = factory


def load_game(spec: GameLike, /, **options: Any) -> Game:
    """Load a game by its name, environment id, spec (`"Go-9x9:komi=7"`), class or dotted name."""
    return resolve_game(spec, options)


def resolve_game(spec: GameLike, options: dict[str, Any], also: tuple[str, ...] = ()) -> Game:
    """Do what `load_game` does, for a caller that has options of its own.

    `also` names those options, so that the error for a mistyped option can suggest them too.
    """
    if isinstance(spec, Game):
        if not options:
            return spec
        return _build(spec.name, type(spec), arguments_of(spec) | options, also)
    if callable(spec):
        return _build(getattr(spec, "__name__", "game"), spec, options, also)
    if not isinstance(spec, str):
        raise BoardgymError(f"Name a game such as 'ConnectFour', not {brief(spec)}.")
    name, given = parse_spec(spec)
    factory = import_dotted(name) if is_dotted(name) else _find(name)
    return _build(name, factory, given | options, also)


def load_stored_game(stored: Any, where: object) -> Game:
    """Load the game that `describe_game` described in the file `where`.

    Only registered games are loaded. A dotted name is never imported, as a file must not run code.
    """
    if not describes_game(stored):
        raise BoardgymError(f"{where} does not say which game it is for. Restore it from a copy.")
    try:
        factory = _find(stored["name"])
    except BoardgymError as error:
        raise BoardgymError(
            f"{error} For a game of your own, name its class with --game."
        ) from None
    return _build(stored["name"], factory, stored["options"])


def describe_game(game: Game) -> dict[str, Any]:
    """Return the game's name and options in a form that can be stored as JSON."""
    return {"name": game.name, "options": dict(game.options)}


def plays_like(game: Game, name: str, options: Mapping[str, Any]) -> bool:
    """Return whether this name and these options describe `game`, apart from its scoring."""
    compared = game.options.keys() - game.scoring_options
    return name == game.name and all(options.get(key) == game.options[key] for key in compared)


def describes_game(stored: Any) -> bool:
    """Return whether stored data has the form that `describe_game` gives."""
    return (
        isinstance(stored, dict)
        and isinstance(stored.get("name"), str)
        and isinstance(stored.get("options"), dict)
    )


def same_name(first: str, second: str) -> bool:
    """Return whether two names differ only in case, spaces, hyphens and underscores."""
    return re.sub(r"[\s_-]", "", first).casefold() == re.sub(r"[\s_-]", "", second).casefold()


def _find(name: str) -> GameFactory:
    """Return the factory for a name or an environment id. A name may be spelt loosely."""
    bare = name.removeprefix("boardgym/").removesuffix("-v0")
    found = _registry().get(bare) or _GO.get(bare)
    if found is None:
        known = _GO | _registry()
        alike = [known[known_name] for known_name in known if same_name(known_name, bare)]
        if len(alike) == 1:
            found = alike[0]
    if found is None:
        raise unknown("game", name, _registry())
    return found.load() if isinstance(found, EntryPoint) else found


def _build(
    name: str, factory: GameFactory, options: dict[str, Any], also: tuple[str, ...] = ()
) -> Game:
    game = shared_game(factory, bind_options(name, factory, options, also), {})
    if not isinstance(game, Game):
        raise BoardgymError(f"{name} made {brief(game)}. It must be a subclass of boardgym.Game.")
    return game
