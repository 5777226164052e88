"""The colours of every picture."""

from boardgym.games import Game
from boardgym.games.blokus import Blokus
from boardgym.games.connect_four import ConnectFour
from boardgym.games.go import Go

PAPER = "#ffffff"  # The background.
INK = "#22262b"  # Text.
FAINT = "#6b7280"  # Less important text.
HEAT = "#8e24aa"  # Heat maps and hints.
# Okabe and Ito's palette, whose colours stay distinct under the common kinds of colour blindness.
BLUE = "#0072b2"
YELLOW = "#f0e442"
RED = "#d55e00"
GREEN = "#009e73"
ORANGE = "#e69f00"
SKY = "#56b4e9"
PINK = "#cc79a7"


def player_colours(game: Game) -> tuple[str, ...]:
    """Return the colour of each seat's stones or pieces."""
    if isinstance(game, Go):
        return "#1a1a1a", "#fafafa"
    if isinstance(game, ConnectFour):
        return RED, YELLOW
    if isinstance(game, Blokus) and game.num_players > 2:
        return (BLUE, YELLOW, RED, GREEN)[: game.num_players]
    return (BLUE, ORANGE, GREEN, RED, SKY, PINK, YELLOW, INK)[: game.num_players]
