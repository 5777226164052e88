"""The options and the printing that several commands share."""

import sys
from collections.abc import Iterable, Sequence
from typing import Annotated, Any, TextIO

import typer
from rich.console import Console
from rich.table import Table
from rich.text import Text

from boardgym.tournament import TournamentResult
from boardgym.tournament.result import as_rich
from boardgym.tournament.verdicts import reuse_sentence
from boardgym.util.text import printable


def argument(metavar: str, text: str) -> Any:
    """Declare a positional argument, with its name in the usage line and its help."""
    return typer.Argument(metavar=metavar, help=text)


def option(text: str, *names: str, **details: Any) -> Any:
    """Declare an option with its help. By default, its flag comes from the parameter's name."""
    return typer.Option(*names, help=text, **details)


GameArgument = Annotated[
    str, argument("GAME", "A game, with any options, such as ConnectFour or Go-9x9:komi=7.")
]
AgentArgument = Annotated[
    str, argument("AGENT", "An agent, such as mcts:simulations=500, a run folder or a .py file.")
]
Seed = Annotated[int, option("The random seed. The same seed gives the same result.")]
Terminal = Annotated[bool, option("Use the terminal instead of opening a window.", "--terminal")]
Ray = Annotated[
    str | None,
    option(
        "Run on Ray. Give a cluster's host:port, or no value to use this machine.",
        metavar="[ADDRESS]",
    ),
]
Network = Annotated[
    str | None,
    option(
        "Use a whole network of your own, such as my_nets.Mlp:width=64.",
        metavar="SPEC",
        rich_help_panel="Network",
    ),
]
Tower = Annotated[
    str | None,
    option(
        "Use your own layers between boardgym's inputs and heads, such as "
        "my_nets.attention:heads=4.",
        metavar="SPEC",
        rich_help_panel="Network",
    ),
]


def _console() -> Console:
    # A pipe or a file has no width to fit, and wrapping would only split names.
    return Console() if Console().is_terminal else Console(width=200)


def print_result(result: TournamentResult) -> None:
    console = _console()
    console.print(as_rich(result, result.remarks, console.width))
    print_reuse(result, sys.stdout)


def print_reuse(result: TournamentResult, file: TextIO) -> None:
    if result.reused is not None:
        print(reuse_sentence(len(result.games), result.reused), file=file)


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    table = Table(box=None, pad_edge=False)
    for heading in header:
        table.add_column(heading, overflow="fold")
    for row in rows:
        table.add_row(*(Text(printable(str(cell))) for cell in row))
    _console().print(table)
