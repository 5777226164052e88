"""The colours of every picture."""

from boardgym.games import Game
from boardgym.games.blokus import Blokus
from boardgym.games.connect_four import ConnectFour
from boardgym.games.go import Go

PAPER, INK, FAINT = "#ffffff", "#22262b", "#6b7280"
# Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
BLUE, YELLOW, RED, GREEN, ORANGE = "#0072b2", "#f0e442", "#d55e00", "#009e73", "#e69f00"
SKY, PINK = "#56b4e9", "#cc79a7"
HEAT = "#8e24aa"


def player_colours(game: Game) -> tuple[str, ...]:
    if isinstance(game, Go):
        return "#1a1a1a", "#fafafa"
    if isinstance(game, ConnectFour):
        return RED, YELLOW
    if isinstance(game, Blokus) and game.num_players > 2:
        return (BLUE, YELLOW, RED, GREEN)[: game.num_players]
    return (BLUE, ORANGE, GREEN, RED, SKY, PINK, YELLOW, INK)[: game.num_players]
