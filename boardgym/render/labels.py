"""What text and pictures both say: coordinates, players' names, the last move, the status."""

from collections.abc import Sequence
from string import ascii_lowercase

from boardgym.games import Game, State
from boardgym.games.blokus import Blokus
from boardgym.games.connect_four import ConnectFour
from boardgym.games.go import Go
from boardgym.games.go.game import COLUMNS


def player_names(game: Game) -> list[str]:
    if isinstance(game, Go):
        return ["Black", "White"]
    if isinstance(game, ConnectFour):
        return ["Red", "Yellow"]
    if isinstance(game, Blokus):
        names = ["Blue", "Yellow", "Red", "Green"]
        return names[: game.num_players] if game.num_players > 2 else ["Blue", "Orange"]
    return [f"Player {seat}" for seat in range(game.num_players)]


def coordinates(game: Game) -> tuple[list[str], list[str]]:
    """The labels of rows, from the top, and of columns."""
    rows, columns, _ = game.observation_shape
    if isinstance(game, ConnectFour):
        return [""] * rows, [str(column + 1) for column in range(columns)]
    letters = COLUMNS if isinstance(game, Go) else ascii_lowercase
    ranks = [str(rows - row) for row in range(rows)]
    return ranks, [letters[column % len(letters)] for column in range(columns)]


def last_move_cells(state: State) -> list[tuple[int, int]]:
    if not state.history:
        return []
    game, (player, action) = state.game, state.history[-1]
    board = game.board(state)
    cells = [cell for cell in game.action_cells(action) if board[cell] == player]
    return cells[:1] if isinstance(game, ConnectFour) else cells


def status(state: State) -> str:
    game, names = state.game, player_names(state.game)
    if state.to_play is not None:
        text = f"{names[state.to_play]} to play"
        if isinstance(game, Go) and state.history and not game.action_cells(state.history[-1][1]):
            text += " after a pass"
        return text
    winners = [name for name, value in zip(names, state.returns()) if value > -1]
    if len(winners) == len(names):
        text = "Draw"
    else:
        text = f"{winners[0]} wins" if len(winners) == 1 else f"{' and '.join(winners)} tie"
    if game.max_margin > 2:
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
