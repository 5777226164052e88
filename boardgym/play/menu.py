"""The screen that sets a game up."""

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

_PER_ROW = 4


class Menu(Screen):
    """Given `agents`, it starts their game at once."""

    def __init__(
        self, game: Game, agents: Sequence[str], seat: int, seed: int | None, resigns: bool = True
    ) -> None:
        self._game, self._seat, self._seed = game, seat, seed
        self._given, self._resigns = game, resigns
        self._opponent, self._typed, self._problem = "medium", "", ""
        self._at_once = list(agents)
        self._loading: Future[Session] | None = None

    def _choose_game(self, name: str) -> None:
        try:
            self._game = self._given if name == self._given.name else load_game(name)
        except Exception as error:  # A plug-in's.
            self._problem = describe(error)
        self._seat %= self._game.num_players

    def _choose_opponent(self, opponent: str) -> None:
        self._opponent, self._typed = opponent, ""

    def _start(self, window: Window) -> None:
        game, seat = self._game, self._seat
        agents, self._at_once = self._at_once or [self._typed.strip() or self._opponent], []
        self._loading = window.in_background(
            lambda: Session(game, seating(game, agents, seat), self._seed, self._resigns)
        )

    def draw(self, window: Window) -> None:
        if self._at_once:
            self._start(window)
        width, height = window.surface.get_size()
        if self._loading is None:
            self._draw_choices(window, width, height)
        elif not self._loading.done():
            dots = "." * (1 + int(time.monotonic() * 2) % 3)
            window.say(f"Getting {self._game.name} ready{dots:<3}", height / 2 - 16)
            window.say("The first time, compiling takes up to a minute.", height / 2 + 16, FAINT)
        else:
            loaded, self._loading = self._loading, None
            error = loaded.exception()
            self._problem = describe(error) if error else ""
            if error is None:
                window.screen = GameScreen(loaded.result(), back=self)

    def _draw_choices(self, window: Window, width: int, height: int) -> None:
        boards = [name for name in list_games() if name != "Blokus"]  # Which needs options.
        games = [
            Button(name, partial(self._choose_game, name), chosen=name == self._game.name)
            for name in list(dict.fromkeys([*boards[:11], self._given.name]))
        ]
        seats = [
            Button(name, partial(setattr, self, "_seat", seat), chosen=seat == self._seat)
            for seat, name in enumerate(player_names(self._game))
        ]
        chosen = "" if self._typed else self._opponent
        levels = [
            Button(name.capitalize(), partial(self._choose_opponent, name), chosen=name == chosen)
            for name in (*LEVELS, HUMAN)
        ]
        game_rows = [games[start : start + _PER_ROW] for start in range(0, len(games), _PER_ROW)]
        y = max(26, height / 2 - 250)
        window.canvas.text("boardgym", (width / 2, y), 36, bold=True)
        y += 12
        for title, rows in (("Game", game_rows), ("You play", [seats]), ("Against", [levels])):
            window.say(title, y + 28, FAINT)
            y += 46
            for row in rows:
                window.row(row, (12, y, width - 24, 40))
                y += 46
        field = (width / 2 - 296, y, 592, 40)
        window.canvas.box(BLUE if self._typed else "#c9ced6", field, radius=8, width=2)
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
