"""The screen for choosing a game, a seat and an opponent."""

import time
from collections.abc import Sequence
from concurrent.futures import Future
from functools import partial

import pygame

from boardgym.games import Game, list_games, load_game
from boardgym.play.game_screen import GameScreen
from boardgym.play.levels import HUMAN, LEVELS, seating
from boardgym.play.session import Session
from boardgym.play.window import Button, Screen, Window, describe
from boardgym.render.labels import player_names
from boardgym.render.palette import BLUE, FAINT, INK, RED

_GAMES_PER_ROW = 4
_MOST_GAMES = 11  # Besides the game that was given on the command line.
_ROW_HEIGHT = 46


class Menu(Screen):
    """The menu, with `game` and `seat` already chosen. Given any `agents`, it starts at once."""

    def __init__(
        self, game: Game, agents: Sequence[str], seat: int, seed: int | None, resigns: bool = True
    ) -> None:
        self._given_game = game  # It may have options, which a game's button cannot express.
        self._given_agents = list(agents)  # They play only the first game.
        self._seed = seed
        self._resigns = resigns
        self._game = game
        self._seat = seat
        self._opponent = "medium"
        self._typed = ""  # An agent's spec. If there is one, it replaces `_opponent`.
        self._problem = ""
        self._loading: Future[Session] | None = None

    def _choose_game(self, name: str) -> None:
        try:
            self._game = self._given_game if name == self._given_game.name else load_game(name)
        except Exception as error:  # A game from another package may raise anything.
            self._problem = describe(error)
        self._seat %= self._game.num_players

    def _choose_seat(self, seat: int) -> None:
        self._seat = seat

    def _choose_opponent(self, opponent: str) -> None:
        self._opponent = opponent
        self._typed = ""

    def _start(self, window: Window) -> None:
        """Begin to make the session. That may compile kernels, so it runs in the background."""
        game = self._game
        seat = self._seat
        agents = self._given_agents or [self._typed.strip() or self._opponent]
        self._given_agents = []
        self._loading = window.in_background(
            lambda: Session(game, seating(game, agents, seat), self._seed, self._resigns)
        )

    def draw(self, window: Window) -> None:
        if self._given_agents:
            self._start(window)
        width, height = window.surface.get_size()
        if self._loading is None:
            self._draw_choices(window, width, height)
        elif not self._loading.done():
            dots = "." * (1 + int(time.monotonic() * 2) % 3)
            window.say(f"Getting {self._game.name} ready{dots:<3}", height / 2 - 16)
            window.say("The first time, compiling takes up to a minute.", height / 2 + 16, FAINT)
        else:
            loaded = self._loading
            self._loading = None
            error = loaded.exception()
            if error is None:
                self._problem = ""
                window.screen = GameScreen(loaded.result(), back=self)
            else:
                self._problem = describe(error)

    def _button_rows(self) -> dict[str, list[list[Button]]]:
        """Return the rows of buttons under each heading."""
        # The game named "Blokus" is left out, because it cannot be made without options.
        names = [name for name in list_games() if name != "Blokus"][:_MOST_GAMES]
        if self._given_game.name not in names:
            names.append(self._given_game.name)
        games = [
            Button(name, partial(self._choose_game, name), chosen=name == self._game.name)
            for name in names
        ]
        seats = [
            Button(name, partial(self._choose_seat, seat), chosen=seat == self._seat)
            for seat, name in enumerate(player_names(self._game))
        ]
        chosen = "" if self._typed else self._opponent
        levels = [
            Button(name.capitalize(), partial(self._choose_opponent, name), chosen=name == chosen)
            for name in (*LEVELS, HUMAN)
        ]
        starts = range(0, len(games), _GAMES_PER_ROW)
        game_rows = [games[start : start + _GAMES_PER_ROW] for start in starts]
        return {"Game": game_rows, "You play": [seats], "Against": [levels]}

    def _draw_choices(self, window: Window, width: int, height: int) -> None:
        y = max(26, height / 2 - 250)
        window.canvas.text("boardgym", (width / 2, y), 36, bold=True)
        y += 12
        for heading, rows in self._button_rows().items():
            window.say(heading, y + 28, FAINT)
            y += _ROW_HEIGHT
            for row in rows:
                window.row(row, (12, y, width - 24, 40))
                y += _ROW_HEIGHT
        text_field = (width / 2 - 296, y, 592, 40)
        window.canvas.box(BLUE if self._typed else "#c9ced6", text_field, radius=8, width=2)
        text = self._typed or "or type an agent, such as mcts:simulations=5000"
        window.canvas.text(
            text, (width / 2, y + 20), 16, INK if self._typed else FAINT, max_width=570
        )
        start = Button("Play", partial(self._start, window), pygame.K_RETURN, chosen=True)
        window.row([start], (12, y + 62, width - 24, 46), widest=220)
        window.say(self._problem, y + 130, RED)

    def touched(self) -> None:
        self._problem = ""

    def handle(self, window: Window, event: pygame.event.Event) -> None:
        if event.type == pygame.KEYDOWN and self._loading is None:
            if event.key == pygame.K_BACKSPACE:
                self._typed = self._typed[:-1]
            elif event.unicode.isprintable() and len(self._typed) < 500:
                self._typed += event.unicode
