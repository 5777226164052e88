"""`boardgym play` and `boardgym gtp`."""

import os
import sys
from contextlib import closing
from typing import Annotated

from boardgym import load_game
from boardgym.cli.common import AgentArgument, GameArgument, Terminal, argument, option
from boardgym.play import has_display
from boardgym.play.levels import LEVELS, seating
from boardgym.play.session import Session
from boardgym.play.terminal import play_in_terminal
from boardgym.util.checks import one_of, whole

AnySeed = Annotated[
    int | None, option("A random seed, which makes the agents' choices repeatable.")
]
Resigns = Annotated[bool, option("Let agents resign hopeless games of Go.")]


def play(
    game: GameArgument = "ConnectFour",
    agents: Annotated[
        list[str] | None,
        argument(
            "[AGENT]...",
            "Your opponents, or one player for every seat. Each is an agent, a level (easy, "
            "medium or hard), or human.",
        ),
    ] = None,
    seat: Annotated[int, option("Your seat; seat 0 moves first.")] = 0,
    level: Annotated[
        str | None, option("The opponents' strength, if you name no agent: easy, medium or hard.")
    ] = None,
    terminal: Terminal = False,
    seed: AnySeed = None,
    resign: Resigns = True,
) -> None:
    """Play against the agents, or watch them. If you name no agent, a menu opens."""
    rules = load_game(game)
    whole("seat", seat, 0, rules.num_players - 1)
    if not agents:
        agents = [one_of("level", level.lower(), LEVELS)] if level else []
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
        bool, option("In Go, capture dead stones before passing.", "--cleanup")
    ] = False,
) -> None:
    """Serve an agent as a GTP 2 engine on standard input and output."""
    from boardgym.gtp.engine import Engine
    from boardgym.gtp.server import serve

    # Only the protocol may use standard output. All other output, even from C, goes to stderr.
    sys.stdout.flush()
    with open(os.dup(1), "wb") as protocol:
        os.dup2(2, 1)
        with closing(Engine(load_game(game), agent, seed, resign, cleanup)) as engine:
            # Avoid sys.stdin, because Python cannot shut it down while a thread waits on it.
            serve(engine.commands(), open(0, "rb", closefd=False), protocol)  # noqa: SIM115
