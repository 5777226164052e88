"""The GTP commands, carried out for any agent.

A command fails by raising a `BoardgymError`. Short messages such as "syntax error" and "illegal
move" are those that the GTP specification prescribes.
"""

import os
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from importlib.metadata import version
from math import isfinite
from typing import Any

import numpy as np
import psutil

from boardgym.agent import Resign
from boardgym.analysis import Analysis
from boardgym.games import Game, IllegalActionError, State, load_game
from boardgym.games.game import replay
from boardgym.games.go import Go, life
from boardgym.games.go.forcing import Breach, breach_of
from boardgym.games.go.handicap import fixed_handicap, most_handicap
from boardgym.gtp.clock import Clock
from boardgym.gtp.server import Command, Stream
from boardgym.gtp.thinking import Thinking, parse_request
from boardgym.manners import Turn, prepare_manners
from boardgym.player import Player
from boardgym.records import read_records
from boardgym.records.record import position_index
from boardgym.records.results import result_text
from boardgym.records.sgf import BLOKUS_NAMES, colours
from boardgym.render import render_text
from boardgym.util.checks import BoardgymError, real

_COMMON_COMMANDS = (
    "name",
    "version",
    "clear_board",
    "play",
    "genmove",
    "reg_genmove",
    "undo",
    "final_score",
    "all_legal",
    "showboard",
    "loadsgf",
    "time_settings",
    "time_left",
    "cputime",
)
_GO_COMMANDS = (
    "boardsize",
    "komi",
    "fixed_handicap",
    "place_free_handicap",
    "set_free_handicap",
    "final_status_list",
    "kgs-genmove_cleanup",
    "kgs-time_settings",
)
_GO_ANALYSIS_COMMANDS = ("lz-analyze", "lz-genmove_analyze")
# The largest komi that our Go accepts. No board has so many points, so a larger komi would change
# no move.
_MOST_KOMI = 1000
_BLACK, _WHITE = range(2)


def _parsed(kind: Callable[[str], Any], text: str) -> Any:
    """Convert a command's argument with `int` or `float`."""
    try:
        return kind(text)
    except ValueError:
        raise BoardgymError("syntax error") from None


class Engine:
    """An agent and the position that it plays in.

    Apart from `commands` and `close`, each public method is the GTP command of the same name, with
    _ in place of -. Its arguments and its result are the command's texts.

    Args:
        agent: The agent's spec. The agent is made again whenever the game's options change.
        resigns: Whether to resign hopeless games of Go.
        cleans_up: Whether to capture the opponent's dead stones before passing in Go.
    """

    def __init__(
        self,
        game: Game,
        agent: str,
        seed: int | None,
        resigns: bool = True,
        cleans_up: bool = False,
    ) -> None:
        self._spec = agent
        self._seed = seed
        self._rng = np.random.default_rng(seed)
        self._resigns = resigns
        self._cleans_up = cleans_up
        self._player = Player(agent, game, seed)
        self._time_settings = (0.0, 0.0, 0)  # The main time, a period, and the stones in a period.
        self._counts_periods = False  # Whether time_left gives periods in place of stones.
        # The komi that the controller has set. The game's option adds points for a handicap to it.
        self._komi: float = game.options.get("komi", 0)
        self._state = game.new_state()
        self._seated: set[int] = set()  # The seats in which the agent has been told of this game.
        self._placed_handicap = False  # Whether the engine itself placed the handicap stones.
        self._begin_game(self._state)
        prepare_manners(game)

    def commands(self) -> dict[str, Command]:
        """Return the commands that apply to this game and agent, by name."""
        game = self._state.game
        names: list[str] = list(_COMMON_COMMANDS)
        if isinstance(game, Go):
            names += _GO_COMMANDS
            if hasattr(self._player.agent, "analyze"):
                names += _GO_ANALYSIS_COMMANDS
        elif game.name in BLOKUS_NAMES:
            names.append("set_game")
        return {name: getattr(self, name.replace("-", "_")) for name in names}

    def close(self) -> None:
        self._player.close()

    def _begin_game(self, state: State, komi: float | None = None) -> None:
        """Start a new game from this position, with full clocks."""
        self._set_position(state, komi)
        self._placed_handicap = False
        self._seated.clear()
        self._clocks = [Clock(*self._time_settings) for _ in range(state.game.num_players)]

    def _set_position(self, state: State, komi: float | None = None) -> None:
        """Make this the present position, and perhaps change the komi.

        If the size or the komi has changed, a new agent is made. If the agent cannot play that
        game, an error is raised and nothing changes.
        """
        if komi is None:
            komi = self._komi
        game = state.game
        if isinstance(game, Go):
            white_bonus = komi + self._handicap_stones(state)
            game = load_game(game, komi=min(max(white_bonus, -_MOST_KOMI), _MOST_KOMI))
        if game != state.game:
            state = replay(game, state.history, state.setup, state.first_player)
        if game != self._state.game:
            old_player = self._player
            self._player = Player(self._spec, game, self._seed)
            old_player.close()
            self._seated.clear()
        self._state = state
        self._komi = komi

    def _handicap_stones(self, state: State) -> int:
        """Return the number of handicap stones. Chinese rules give White a point for each."""
        # To set up any position, the Go program Sabaki sends Black's stones as a free handicap,
        # and then White's stones as moves in a row. Those black stones are no handicap.
        # A position with only one white stone looks just like a handicap game after White's first
        # move, so there White does get the points.
        first_movers = [player for player, _ in state.history[:2]]
        if first_movers == [_WHITE, _WHITE] and not self._placed_handicap:
            return 0
        is_all_black = all(player == _BLACK for player, _ in state.setup)
        if state.first_player == _WHITE and is_all_black and len(state.setup) > 1:
            return len(state.setup)
        return 0

    def _seat(self, colour: str) -> int:
        """Return the seat for a GTP colour, such as "b", "White" or "3"."""
        names = list(colours(self._state.game))
        name = {"BLACK": "B", "WHITE": "W"}.get(colour.upper(), colour.upper())
        if name not in names:
            raise BoardgymError("syntax error")
        return names.index(name)

    def _turn_of(self, seat: int) -> State | None:
        """Return a copy of the position with `seat` to move, or None if the seat has no move."""
        if self._state.is_terminal and not self._state.game.resumable:
            return None
        state = self._state.with_turn(seat)
        return state if state.legal_actions().size else None

    def name(self) -> str:
        return "boardgym"

    def version(self) -> str:
        return version("boardgym")

    def cputime(self) -> str:
        """Return the processor seconds so far, including those of the agent's child processes."""
        seconds = sum(os.times()[:4])
        for child in psutil.Process().children(recursive=True):
            with suppress(psutil.Error):
                seconds += sum(child.cpu_times()[:4])
        return f"{seconds:.2f}"

    def clear_board(self) -> None:
        self._begin_game(self._state.game.new_state())

    def boardsize(self, size: str) -> None:
        number = _parsed(int, size)
        try:
            self._begin_game(load_game(self._state.game, size=number).new_state())
        except BoardgymError:
            raise BoardgymError("unacceptable size") from None

    def set_game(self, *words: str) -> None:
        """Change to the Blokus board with this name of Pentobi's, such as "Blokus Duo"."""
        games = {pentobi_name.lower(): name for name, pentobi_name in BLOKUS_NAMES.items()}
        name = games.get(" ".join(words).lower())
        if name is None:
            raise BoardgymError("unknown game")
        self._begin_game(load_game(name, **self._state.game.options).new_state())

    def komi(self, points: str) -> None:
        komi = _parsed(float, points)
        if not isfinite(komi):
            raise BoardgymError("syntax error")
        self._set_position(self._state, komi)

    def play(self, colour: str, move: str) -> None:
        """Play a move for either colour.

        Unlike boardgym's rules, this accepts a move that repeats a position, because most of Go's
        rule sets do. Taking a ko straight back is still refused.
        """
        seat = self._seat(colour)
        state = self._state
        game = state.game
        if move.lower() == "pass" and self._turn_of(seat) is None:
            return  # Our rules skip a player who has no move, so there is no pass to record.
        try:
            action = game.parse_action(move)
            if isinstance(game, Go) and breach_of(state, action, seat) is Breach.REPETITION:
                game.force(state, action, seat)
            else:
                state.play(action, seat)
        except IllegalActionError:
            raise BoardgymError("illegal move") from None
        if state.setup and len(state.history) == 2:
            # The second move shows whether the set-up was a handicap: see `_handicap_stones`.
            self._set_position(state)

    def _allowance(self, seat: int) -> float | None:
        """Return the seconds for this seat's next move, or None if there is no limit."""
        game = self._state.game
        expected_length = game.max_moves * 3 // 4
        moves_to_come = (expected_length - len(self._state.history)) // game.num_players
        return self._clocks[seat].allowance(moves_to_come)

    def _choose(
        self,
        seat: int,
        seconds: float | None,
        is_cleanup: bool = False,
        analysis: Analysis | None = None,
    ) -> str:
        """Return the agent's move as text, without playing it.

        Args:
            is_cleanup: Whether to capture dead stones before passing, and never to resign.
            analysis: The agent's analysis of this position, if it has just made one.
        """
        state = self._turn_of(seat)
        if state is None:
            return "pass"
        seed = int(self._rng.integers(2**32))
        if seat not in self._seated:
            self._seated.add(seat)
            self._player.sit(seat, seat, seed)
        may_resign = self._resigns and not is_cleanup
        cleans_up = self._cleans_up or is_cleanup
        try:
            action = Turn(self._player, state, seed, seconds, analysis).move(may_resign, cleans_up)
        except Resign:
            return "resign"
        state.play(action)  # This plays on a copy, and raises if the agent's move is illegal.
        return state.game.format_action(action)

    def _choose_and_play(
        self, seat: int, started: float, is_cleanup: bool = False, analysis: Analysis | None = None
    ) -> str:
        """Play the agent's move and return it. The time since `started` is charged to its clock."""
        seconds = self._allowance(seat)
        if seconds is not None:
            seconds -= time.monotonic() - started
        move = self._choose(seat, seconds, is_cleanup, analysis)
        if move != "resign":
            self.play(colours(self._state.game)[seat], move)
        main_time, _, period_stones = self._time_settings
        if main_time or period_stones:
            self._clocks[seat].spend(time.monotonic() - started)
        return move

    def reg_genmove(self, colour: str) -> str:
        """Return the agent's move, without playing it."""
        seat = self._seat(colour)
        return self._choose(seat, self._allowance(seat))

    def genmove(self, colour: str) -> str:
        """Play the agent's move, and return it."""
        return self._choose_and_play(self._seat(colour), time.monotonic())

    def kgs_genmove_cleanup(self, colour: str) -> str:
        """Do as `genmove` does, but capture the opponent's dead stones before passing."""
        return self._choose_and_play(self._seat(colour), time.monotonic(), is_cleanup=True)

    def _start_thinking(self, words: Sequence[str]) -> tuple[int, Thinking]:
        """Return the seat that an analysis command asks about, and a new analysis for that seat."""
        state = self._state
        next_seat = state.to_play
        if next_seat is None:  # After two passes, the game may be resumed.
            next_seat = 1 - state.history[-1][0]
        request = parse_request(words, state.game, next_seat, self._seat)
        return request.seat, Thinking(self._player, state.with_turn(request.seat), request)

    def lz_analyze(self, *words: str) -> Stream:
        """Report the agent's analysis again and again, until the next command."""
        _, thinking = self._start_thinking(words)
        return thinking.lines

    def lz_genmove_analyze(self, *words: str) -> str:
        """Report the agent's analysis once, and play its move."""
        started = time.monotonic()
        seat, thinking = self._start_thinking(words)
        thinking.search(self._allowance(seat))
        move = self._choose_and_play(seat, started, analysis=thinking.latest)
        return f"\n{thinking.line()}\nplay {move}"

    def undo(self) -> None:
        state = self._state
        if not state.history:
            raise BoardgymError("cannot undo")
        self._set_position(replay(state.game, state.history[:-1], state.setup, state.first_player))
        self._seated.clear()  # An agent that remembers the game must start afresh.

    def all_legal(self, colour: str) -> str:
        state = self._turn_of(self._seat(colour))
        legal = [] if state is None else state.legal_actions().tolist()
        return "\n".join(map(self._state.game.action_text, legal))

    def final_score(self) -> str:
        """Return the result. Go is counted by area, after the dead stones are removed."""
        state = self._state
        if not isinstance(state.game, Go):
            return result_text(state.scores())
        owners = life.count(state).owners
        white_bonus = self._komi + self._handicap_stones(state)
        black = (owners == _BLACK).sum()
        white = (owners == _WHITE).sum() + white_bonus
        return result_text(np.array([black, white]))

    def final_status_list(self, status: str) -> str:
        """Return the stones that are "alive", "dead" or in "seki", which is mutual life."""
        if status.lower() not in ("alive", "dead", "seki"):
            raise BoardgymError("syntax error")
        state = self._state
        dead = life.count(state).dead
        seki = set(life.seki_stones(state))
        alive = set(life.actions_of(state.game.board(state) >= 0)) - dead - seki
        stones = {"alive": sorted(alive), "dead": sorted(dead), "seki": sorted(seki)}
        return " ".join(map(state.game.action_text, stones[status.lower()]))

    def showboard(self) -> str:
        return "\n" + render_text(self._state)

    def loadsgf(self, path: str, move_number: str | None = None) -> None:
        """Load a file's first game: its last position, or the one before move `move_number`."""
        positions = list(read_records(path)[0].positions())
        state = positions[-1]
        if move_number is not None:
            state = positions[position_index(positions, max(0, _parsed(int, move_number) - 1))]
        if type(state.game) is not type(self._state.game):
            raise BoardgymError("cannot load file")
        self._placed_handicap = False
        self._begin_game(state, state.game.options.get("komi"))

    def set_free_handicap(self, *points: str) -> None:
        if self._state.history or self._state.setup:
            raise BoardgymError("board not empty")
        try:
            state = self._state.game.new_state({0: points}, to_play=1)
        except IllegalActionError:
            raise BoardgymError("bad vertex list") from None
        if len(points) < 2:
            raise BoardgymError("bad vertex list")
        self._set_position(state)

    def fixed_handicap(self, stones: str) -> str:
        game = self._state.game
        count = _parsed(int, stones)
        size = game.observation_shape[0]
        if not 2 <= count <= most_handicap(size):
            raise BoardgymError("invalid number of stones")
        points = [game.action_text(action) for action in fixed_handicap(size, count)]
        self.set_free_handicap(*points)
        self._placed_handicap = True
        return " ".join(points)

    def place_free_handicap(self, stones: str) -> str:
        """Place the fixed handicap, or as much of it as exists. GTP allows placing fewer stones."""
        size = self._state.game.observation_shape[0]
        count = _parsed(int, stones)
        if count >= size**2:
            raise BoardgymError("invalid number of stones")
        return self.fixed_handicap(str(min(count, most_handicap(size))))

    def time_settings(self, main: str, period: str, stones: str) -> None:
        main_seconds = real("time", _parsed(float, main))
        period_seconds = real("time", _parsed(float, period))
        self._time_settings = (main_seconds, period_seconds, max(0, _parsed(int, stones)))
        self._clocks = [Clock(*self._time_settings) for _ in self._clocks]
        self._counts_periods = False

    def kgs_time_settings(self, system: str, *numbers: str) -> None:
        """Set the time by one of the systems of the Go server KGS."""
        match system.lower(), numbers:
            case "none", ():
                self.time_settings("0", "1", "0")  # This is how GTP says that there is no limit.
            case "absolute", (main,):
                self.time_settings(main, "0", "0")
            case "canadian", (main, period, stones):
                self.time_settings(main, period, stones)
            case "byoyomi", (main, period, periods):
                # Japanese byo-yomi gives each move one period. The other periods stay in reserve.
                overtime = (period, "1") if _parsed(int, periods) > 0 else ("0", "0")
                self.time_settings(main, *overtime)
                self._counts_periods = True
            case _:
                raise BoardgymError("syntax error")

    def time_left(self, colour: str, seconds: str, stones: str) -> None:
        clock = self._clocks[self._seat(colour)]
        clock.set(real("time", _parsed(float, seconds), -1e9), _parsed(int, stones))
        if self._counts_periods:  # `stones` is then the number of periods, each for one move.
            clock.stones = min(clock.stones, 1)
