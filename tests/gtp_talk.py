"""Talking to the engine within a test's own process."""

import io

from boardgym import load_game
from boardgym.gtp.engine import Engine
from boardgym.gtp.server import serve


def talk(script, game="Go-9x9", agent="random", **manners):
    """Send a script of commands to a new engine, and return its responses."""
    sink = io.BytesIO()
    engine = Engine(load_game(game), agent, 0, **manners)
    serve(engine.commands(), io.BytesIO(script.encode()), sink)
    *responses, rest = sink.getvalue().decode().split("\n\n")
    assert rest == ""
    return [response.strip() for response in responses]


def plays(state):
    """The commands that put a position's stones on the board."""
    moves = [*state.setup, *state.history]
    return "".join(f"play {'bw'[who]} {state.game.action_text(at)}\n" for who, at in moves)
