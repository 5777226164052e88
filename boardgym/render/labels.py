"""The words that text and pictures share: players' names, coordinates, the last move and status."""

from collections.abc import Sequence
from string import ascii_lowercase

from boardgym.games import Game, State
from boardgym.games.blokus import Blokus
from boardgym.games.connect_four import ConnectFour
from boardgym.games.game import has_points
from boardgym.games.go import Go
from boardgym.games.go.game import COLUMNS


def player_names(game: Game) -> list[str]:
    """Return the name of each seat, such as "Black" and "White"."""
    if isinstance(game, Go):
        return ["Black", "White"]
    if isinstance(game, ConnectFour):
        return ["Red", "Yellow"]
    if isinstance(game, Blokus):
        names = ["Blue", "Yellow", "Red", "Green"]
        return names[: game.num_players] if game.num_players > 2 else ["Blue", "Orange"]
    return [f"Player {seat}" for seat in range(game.num_players)]


def coordinates(game: Game) -> tuple[list[str], list[str]]:
    """Return the labels of the rows, from the top, and the labels of the columns."""
    rows, columns, _ = game.observation_shape
    if isinstance(game, ConnectFour):
        return [""] * rows, [str(column + 1) for column in range(columns)]
    letters = COLUMNS if isinstance(game, Go) else ascii_lowercase
    row_labels = [str(rows - row) for row in range(rows)]
    return row_labels, [letters[column % len(letters)] for column in range(columns)]


def last_move_cells(state: State) -> list[tuple[int, int]]:
    """Return the (row, column) of each cell that the last move filled."""
    if not state.history:
        return []
    game = state.game
    player, action = state.history[-1]
    board = game.board(state)
    cells = [cell for cell in game.action_cells(action) if board[cell] == player]
    if isinstance(game, ConnectFour):  # An action's cells are its whole column, from the top.
        return cells[:1]
    return cells


def status(state: State) -> str:
    """Return a line that says whose turn it is, or who has won."""
    game = state.game
    names = player_names(game)
    if state.to_play is not None:
        text = f"{names[state.to_play]} to play"
        if isinstance(game, Go) and state.history and not game.action_cells(state.history[-1][1]):
            text += " after a pass"
        return text
    winners = [name for name, value in zip(names, state.returns()) if value > -1]
    if len(winners) == len(names):
        text = "Draw"
    elif len(winners) == 1:
        text = f"{winners[0]} wins"
    else:
        text = f"{' and '.join(winners)} tie"
    if has_points(game):  # Otherwise the scores are only +1 and -1, and add nothing.
        text += ", " + " : ".join(f"{score:g}" for score in state.scores())
    return text


def last_move_text(state: State) -> str:
    if not state.history:
        return ""
    player, action = state.history[-1]
    return f"{player_names(state.game)[player]} played {state.game.action_text(action)}"


def chances_text(game: Game, chances: Sequence[float]) -> str:
    shares = (f"{name} {chance:.0%}" for name, chance in zip(player_names(game), chances))
    return f"Winning chances: {', '.join(shares)}"
