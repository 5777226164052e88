"""The commands about the games themselves: `list`, `check` and `solve`."""

import inspect
from collections.abc import Callable
from typing import Annotated

import boardgym
from boardgym import check_game, list_agents, list_games, load_game
from boardgym.agent import find_agent
from boardgym.checking.process import POSITIONS
from boardgym.cli.common import Seed, argument, option, print_table
from boardgym.games.notation import parse_moves, play_moves
from boardgym.render import render_text
from boardgym.solver import OUTCOMES
from boardgym.util.spec import format_spec, parameters_of


def list_all() -> None:
    """List the games and the agents, with their options."""
    games = [_row(_game_cells, name) for name in list_games()]
    print_table(["Game", "Players", "Actions", "Options"], games)
    print()
    agents = [_row(_agent_cells, name) for name in list_agents()]
    print_table(["Agent", "What it does", "Options"], agents)


def _row(cells_of: Callable[[str], list[object]], name: str) -> list[object]:
    try:
        return [name, *cells_of(name)]
    except Exception as error:  # One broken plug-in must not hide the rest.
        return [name, f"cannot be loaded: {error}"]


def _game_cells(name: str) -> list[object]:
    game = load_game(name)
    options = format_spec("", game.options).removeprefix(":")
    return [game.num_players, f"{game.num_actions:,}", options]


def _agent_cells(name: str) -> list[object]:
    factory = find_agent(name)
    summary = (inspect.getdoc(factory) or "").partition("\n")[0].replace("`", "")
    options = [parameter for parameter in parameters_of(factory) if parameter != "seed"]
    return [summary, ", ".join(options)]


def check(
    game: Annotated[
        str, argument("GAME", "The dotted name of your game, such as othello.Othello:size=6.")
    ],
    positions: Annotated[int, option("Roughly how many positions to check.")] = POSITIONS,
    seed: Seed = 0,
) -> None:
    """Test that a game of your own follows boardgym's rules."""
    rules = load_game(game)
    check_game(rules, positions=positions, seed=seed)
    print(f"{rules.spec} passes every check.")


def solve(
    game: Annotated[
        str, argument("GAME", "A game that can be solved, such as ConnectFour or Blokus-7x7.")
    ],
    moves: Annotated[str, option("The moves that lead to the position, such as 4453.")] = "",
) -> None:
    """Show the exact value of every move in a position."""
    rules = load_game(game)
    state = play_moves(rules.new_state(), parse_moves(rules, moves))
    values = boardgym.solve(state)
    print(render_text(state))
    if values:
        ranked = sorted(values, key=lambda action: -values[action])
        rows = ([rules.action_text(action), OUTCOMES[values[action]]] for action in ranked)
        print_table(["Move", "Its player's result with best play"], rows)
