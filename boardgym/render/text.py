"""Positions as plain text."""

from boardgym.games import State
from boardgym.games.blokus import Blokus
from boardgym.games.blokus.pieces import NAMES
from boardgym.render.labels import coordinates, last_move_cells, player_names, status

MARKS = "XO#@+*%&"


def render_text(state: State) -> str:
    """The board with coordinates and the last move in brackets, then the players and status."""
    game, last = state.game, last_move_cells(state)
    ranks, files = coordinates(game)
    lines = []
    for row, owners in enumerate(game.board(state).tolist()):
        line = list(" " + " ".join("." if owner < 0 else MARKS[owner] for owner in owners) + " ")
        for column in (column for at, column in last if at == row):
            if (row, column - 1) not in last:
                line[2 * column] = "("
            if (row, column + 1) not in last:
                line[2 * column + 2] = ")"
        lines.append(f"{ranks[row]:>2}{''.join(line)}".rstrip())
    lines.append("   " + " ".join(files))
    for seat, name in enumerate(player_names(game)):
        legend = f"{MARKS[seat]} {name}"
        if isinstance(game, Blokus):
            legend += " holds " + (" ".join(NAMES[p] for p in game.hand(state, seat)) or "nothing")
        lines.append(legend)
    return "\n".join([*lines, status(state)]) + "\n"
