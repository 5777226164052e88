"""Any agent as a GTP engine."""

import time
from collections.abc import Callable
from importlib.metadata import version
from typing import Any

import numpy as np

from boardgym.agent import Resign
from boardgym.games import Game, IllegalActionError, State, load_game
from boardgym.games.blokus import Blokus
from boardgym.games.game import replay
from boardgym.games.go import Go
from boardgym.games.go.handicap import fixed_handicap, most_handicap
from boardgym.gtp.clock import Clock
from boardgym.player import Player
from boardgym.records import read_records
from boardgym.records.sgf import BLOKUS_NAMES, colours, result_text
from boardgym.render import render_text
from boardgym.util.checks import BoardgymError, real

_EVERY_GAME = (
    "name version clear_board play genmove reg_genmove undo final_score all_legal showboard "
    "loadsgf time_settings time_left"
)
_GO = "boardsize komi fixed_handicap place_free_handicap set_free_handicap final_status_list"


def _parsed(kind: Callable[[str], Any], text: str) -> Any:
    try:
        return kind(text)
    except ValueError:
        raise BoardgymError("syntax error") from None


class Engine:
    """Each public method is the GTP command of its name."""

    def __init__(self, game: Game, agent: str, seed: int | None) -> None:
        self._spec, self._seed, self._rng = agent, seed, np.random.default_rng(seed)
        self._player = Player(agent, game, seed)
        self._time = (0.0, 0.0, 0)
        self._begin(game.new_state())

    def commands(self) -> dict[str, Callable[..., str | None]]:
        game = self._state.game
        extra = _GO if isinstance(game, Go) else "set_game" if isinstance(game, Blokus) else ""
        return {name: getattr(self, name) for name in f"{_EVERY_GAME} {extra}".split()}

    def close(self) -> None:
        self._player.close()

    def _begin(self, state: State) -> None:
        self._state, self._seated = state, set[int]()
        self._clocks = [Clock(*self._time) for _ in range(state.game.num_players)]

    def _use(self, game: Game) -> None:
        if game != self._state.game:
            player, self._player = self._player, Player(self._spec, game, self._seed)
            player.close()
            self._seated.clear()

    def _seat(self, colour: str) -> int:
        names = list(colours(self._state.game))
        name = {"BLACK": "B", "WHITE": "W"}.get(colour.upper(), colour.upper())
        if name not in names:
            raise BoardgymError("syntax error")
        return names.index(name)

    def _turn_of(self, seat: int) -> State | None:
        """The position with `seat` to move, if it can."""
        if self._state.is_terminal and not self._state.game.resumable:
            return None
        state = self._state.with_turn(seat)
        return state if state.legal_actions().size else None

    def name(self) -> str:
        return "boardgym"

    def version(self) -> str:
        return version("boardgym")

    def clear_board(self) -> None:
        self._begin(self._state.game.new_state())

    def boardsize(self, size: str) -> None:
        number = _parsed(int, size)
        try:
            game = load_game(self._state.game, size=number)
            self._use(game)
        except BoardgymError:
            raise BoardgymError("unacceptable size") from None
        self._begin(game.new_state())

    def set_game(self, *words: str) -> None:
        names = {theirs.lower(): ours for ours, theirs in BLOKUS_NAMES.items()}
        if (name := names.get(" ".join(words).lower())) is None:
            raise BoardgymError("unknown game")
        game = load_game(name, **self._state.game.options)
        self._use(game)
        self._begin(game.new_state())

    def komi(self, points: str) -> None:
        state = self._state
        game = load_game(state.game, komi=_parsed(float, points))
        self._use(game)
        self._state = replay(game, state.history, state.setup, state.first_player)

    def play(self, colour: str, move: str) -> None:
        seat = self._seat(colour)
        if move.lower() == "pass" and self._turn_of(seat) is None:
            return
        try:
            self._state.play(self._state.game.parse_action(move), seat)
        except IllegalActionError:
            raise BoardgymError("illegal move") from None

    def reg_genmove(self, colour: str) -> str:
        seat = self._seat(colour)
        if (state := self._turn_of(seat)) is None:
            return "pass"
        seed = int(self._rng.integers(2**32))
        if seat not in self._seated:
            self._seated.add(seat)
            self._player.sit(seat, seat, seed)
        game = state.game
        to_come = (game.max_moves * 3 // 4 - len(state.history)) // game.num_players
        self._player.limit_time(self._clocks[seat].allowance(to_come))
        try:
            (action,) = self._player.choose([seat], [state], [seed])
        except Resign:
            return "resign"
        state.play(action)
        return game.format_action(action)

    def genmove(self, colour: str) -> str:
        started, move = time.monotonic(), self.reg_genmove(colour)
        if move != "resign":
            self.play(colour, move)
        if self._time[0] or self._time[2]:
            self._clocks[self._seat(colour)].spend(time.monotonic() - started)
        return move

    def undo(self) -> None:
        state = self._state
        if not state.history:
            raise BoardgymError("cannot undo")
        self._state = replay(state.game, state.history[:-1], state.setup, state.first_player)
        self._seated.clear()

    def all_legal(self, colour: str) -> str:
        state = self._turn_of(self._seat(colour))
        legal = [] if state is None else state.legal_actions().tolist()
        return "\n".join(map(self._state.game.action_text, legal))

    def final_score(self) -> str:
        return result_text(self._state.scores())

    def final_status_list(self, status: str) -> str:
        """Under area scoring, every stone on the board counts as alive."""
        if status.lower() not in ("alive", "dead", "seki"):
            raise BoardgymError("syntax error")
        game = self._state.game
        stones = np.flatnonzero(game.board(self._state) >= 0).tolist()
        return " ".join(map(game.action_text, stones)) if status.lower() == "alive" else ""

    def showboard(self) -> str:
        return "\n" + render_text(self._state)

    def loadsgf(self, path: str, move_number: str | None = None) -> None:
        """Up to, and without, move `move_number`."""
        positions = list(read_records(path)[0].positions())
        wanted = len(positions) if move_number is None else max(1, _parsed(int, move_number))
        state = positions[min(wanted, len(positions)) - 1]
        if type(state.game) is not type(self._state.game):
            raise BoardgymError("cannot load file")
        self._use(state.game)
        self._begin(state)

    def set_free_handicap(self, *points: str) -> None:
        if self._state.history or self._state.setup:
            raise BoardgymError("board not empty")
        try:
            state = self._state.game.new_state({0: points}, to_play=1)
        except IllegalActionError:
            raise BoardgymError("bad vertex list") from None
        if len(points) < 2:
            raise BoardgymError("bad vertex list")
        self._state = state

    def fixed_handicap(self, stones: str) -> str:
        game, count = self._state.game, _parsed(int, stones)
        size = game.observation_shape[0]
        if not 2 <= count <= most_handicap(size):
            raise BoardgymError("invalid number of stones")
        points = [game.action_text(action) for action in fixed_handicap(size, count)]
        self.set_free_handicap(*points)
        return " ".join(points)

    def place_free_handicap(self, stones: str) -> str:
        """The protocol lets an engine place fewer stones than it is offered."""
        size, count = self._state.game.observation_shape[0], _parsed(int, stones)
        return self.fixed_handicap(str(min(count, most_handicap(size)) if count < size**2 else 0))

    def time_settings(self, main: str, period: str, stones: str) -> None:
        seconds = [real("time", _parsed(float, text)) for text in (main, period)]
        self._time = (seconds[0], seconds[1], max(0, _parsed(int, stones)))
        self._clocks = [Clock(*self._time) for _ in self._clocks]

    def time_left(self, colour: str, seconds: str, stones: str) -> None:
        clock, left = self._clocks[self._seat(colour)], real("time", _parsed(float, seconds), -1e9)
        clock.left, clock.stones = max(left, 1e-3), max(0, _parsed(int, stones))
