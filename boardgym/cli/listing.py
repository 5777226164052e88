"""`boardgym list`."""

import inspect
from collections.abc import Callable

from boardgym import list_agents, list_games, load_game
from boardgym.agent import find_agent
from boardgym.cli.common import print_table
from boardgym.util.spec import format_spec, parameters_of


def _game(name: str) -> list[object]:
    game = load_game(name)
    return [game.num_players, f"{game.num_actions:,}", format_spec("", game.options)[1:]]


def _agent(name: str) -> list[object]:
    factory = find_agent(name)
    options = [option for option in parameters_of(factory) if option != "seed"]
    return [(inspect.getdoc(factory) or "").partition("\n")[0].replace("`", ""), ", ".join(options)]


def _row(describe: Callable[[str], list[object]], name: str) -> list[object]:
    try:
        return [name, *describe(name)]
    except Exception as error:  # One broken plug-in must not hide the rest.
        return [name, f"cannot be loaded: {error}"]


def show() -> None:
    """List the games and the agents, with their options."""
    print_table(["Game", "Players", "Actions", "Options"], (_row(_game, n) for n in list_games()))
    print()
    print_table(["Agent", "What it does", "Options"], (_row(_agent, n) for n in list_agents()))
