"""Positions as plain text."""

from boardgym.games import State
from boardgym.games.blokus import Blokus
from boardgym.games.blokus.pieces import NAMES
from boardgym.render.ending import BY_THE_RULES, Ending
from boardgym.render.labels import coordinates, last_move_cells, player_names, status

MARKS = "XO#@+*%&"


def render_text(state: State) -> str:
    """The board with coordinates and the last move in brackets, then the players and status."""
    return text_with(state, BY_THE_RULES)


def text_with(state: State, ending: Ending) -> str:
    """Dead stones are in lower case."""
    game, last = state.game, last_move_cells(state)
    dead = ending.counted.dead if ending.counted else ()
    ranks, files = coordinates(game)
    lines = []
    for row, owners in enumerate(game.board(state).tolist()):
        line = list(" " + " ".join("." if owner < 0 else MARKS[owner] for owner in owners) + " ")
        for column in (
            column for column in range(len(owners)) if row * len(owners) + column in dead
        ):
            line[2 * column + 1] = line[2 * column + 1].lower()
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
        if any(game.board(state).flat[stone] == seat for stone in dead):
            legend += f", and {MARKS[seat].lower()} if dead"
        lines.append(legend)
    return "\n".join(filter(None, [*lines, ending.status or status(state), ending.remark])) + "\n"
