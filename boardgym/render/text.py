"""Shows positions as plain text."""

from collections.abc import Collection

from boardgym.games import State
from boardgym.games.blokus import Blokus
from boardgym.games.blokus.pieces import NAMES
from boardgym.render.ending import BY_THE_RULES, Ending
from boardgym.render.labels import coordinates, last_move_cells, player_names, status

MARKS = "XO#@+*%&"  # The character for each seat's stones.


def render_text(state: State) -> str:
    """Return the board with its coordinates, followed by the players and the game's status.

    The last move is in parentheses.
    """
    return text_with(state, BY_THE_RULES)


def text_with(state: State, ending: Ending) -> str:
    """Return the same as `render_text`, with a record's ending. Dead stones are in lower case."""
    dead = ending.counted.dead if ending.counted else ()
    lines = [*_board_lines(state, dead), *_player_lines(state, dead)]
    lines.append(ending.status or status(state))
    if ending.remark:
        lines.append(ending.remark)
    return "\n".join(lines) + "\n"


def _board_lines(state: State, dead: Collection[int]) -> list[str]:
    last_move = last_move_cells(state)
    row_labels, column_labels = coordinates(state.game)
    lines = []
    for row, owners in enumerate(state.game.board(state).tolist()):
        # The cell in column c is character 2c + 1, with a space on either side.
        characters = [" "] * (2 * len(owners) + 1)
        for column, owner in enumerate(owners):
            mark = "." if owner < 0 else MARKS[owner]
            is_dead = row * len(owners) + column in dead
            characters[2 * column + 1] = mark.lower() if is_dead else mark
            if (row, column) in last_move:
                if (row, column - 1) not in last_move:
                    characters[2 * column] = "("
                if (row, column + 1) not in last_move:
                    characters[2 * column + 2] = ")"
        lines.append(f"{row_labels[row]:>2}{''.join(characters)}".rstrip())
    lines.append("   " + " ".join(column_labels))
    return lines


def _player_lines(state: State, dead: Collection[int]) -> list[str]:
    """Return a line for each player, with the player's mark and any pieces in hand."""
    game = state.game
    lines = []
    for seat, name in enumerate(player_names(game)):
        line = f"{MARKS[seat]} {name}"
        if isinstance(game, Blokus):
            pieces = " ".join(NAMES[piece] for piece in game.hand(state, seat))
            line += f" holds {pieces or 'nothing'}"
        if any(game.board(state).flat[stone] == seat for stone in dead):
            line += f", and {MARKS[seat].lower()} if dead"
        lines.append(line)
    return lines
