"""`boardgym play` and `boardgym gtp`."""

import os
import sys
from contextlib import closing
from typing import Annotated

import typer

from boardgym import load_game
from boardgym.cli.common import AgentArgument, GameArgument, Terminal
from boardgym.play import has_display
from boardgym.play.levels import LEVELS, seating
from boardgym.play.session import Session
from boardgym.play.terminal import play_in_terminal
from boardgym.util.checks import one_of, whole

AnySeed = Annotated[int | None, typer.Option(help="Makes the agents' choices repeatable.")]
Resigns = Annotated[bool, typer.Option(help="Whether agents resign hopeless games of Go.")]


def play(
    game: GameArgument = "ConnectFour",
    agents: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[AGENT]...",
            help="Your opponents, or one entry per seat: a spec, easy, medium, hard or human.",
        ),
    ] = None,
    seat: Annotated[int, typer.Option(help="Yours; 0 moves first.")] = 0,
    level: Annotated[str | None, typer.Option(help="easy, medium or hard.")] = None,
    terminal: Terminal = False,
    seed: AnySeed = None,
    resign: Resigns = True,
) -> None:
    """Play against the agents, or watch them. With none named, a menu opens."""
    rules = load_game(game)
    whole("seat", seat, 0, rules.num_players - 1)
    agents = agents or ([one_of("level", level.lower(), LEVELS)] if level else [])
    seats = seating(rules, agents or ["medium"], seat)
    if terminal or not has_display():
        with closing(Session(rules, seats, seed, resign)) as session:
            play_in_terminal(session)
        return
    from boardgym.play.menu import Menu
    from boardgym.play.window import Window

    Window(Menu(rules, agents, seat, seed, resign)).run()


def gtp(
    game: GameArgument,
    agent: AgentArgument,
    seed: AnySeed = None,
    resign: Resigns = True,
    cleanup: Annotated[
        bool, typer.Option("--cleanup", help="In Go, capture dead stones before passing.")
    ] = False,
) -> None:
    """Serve an agent as a GTP 2 engine on standard input and output."""
    from boardgym.gtp.engine import Engine
    from boardgym.gtp.server import serve

    # The protocol gets standard output to itself. All other output, even from C, goes to errors.
    sys.stdout.flush()
    with open(os.dup(1), "wb") as protocol:
        os.dup2(2, 1)
        with closing(Engine(load_game(game), agent, seed, resign, cleanup)) as engine:
            # Not sys.stdin, which Python cannot shut down while a thread waits on it.
            serve(engine.commands(), open(0, "rb", closefd=False), protocol)  # noqa: SIM115
