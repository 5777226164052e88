"""The gtp agent."""

import os
import shlex
from typing import Any

from boardgym.agent import Resign
from boardgym.games import Game, IllegalActionError, State
from boardgym.games.blokus import Blokus
from boardgym.games.go import Go
from boardgym.records.sgf import BLOKUS_NAMES, colours
from boardgym.util.checks import BoardgymError, brief, positive
from boardgym_agents.gtp.process import EngineLostError, EngineProcess


class GTPAgent:
    """Any Go or Blokus engine that speaks GTP.

    Args:
        command: The program and its arguments. No shell is involved.
        timeout: Seconds to wait for an answer. An engine that hangs or crashes is started once
            more, and shown the game again.
    """

    def __init__(self, command: str, timeout: float = 120.0) -> None:
        try:
            words = shlex.split(command, posix=os.name != "nt")
        except (ValueError, AttributeError):
            words = []
        if not words:
            raise BoardgymError(f"Cannot read the command {brief(command)}. Check its quotes.")
        self._arguments = [os.path.expanduser(words[0].strip('"')), *words[1:]]
        self._timeout = positive("timeout", timeout)
        self._seed: int | None = None
        self._engine: EngineProcess | None = None
        self._game: Game | None = None
        self._shown: list[tuple[int, int]] = []

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_engine": None, "_game": None}

    def prepare(self, game: Game) -> None:
        self._show(game.new_state())

    def reset(self, game: Game, seat: int, seed: int) -> None:
        self._game, self._seed = None, seed

    def act(self, state: State) -> int:
        if state.to_play is None:
            raise BoardgymError("The game is over, so there is no move to choose.")
        question = f"genmove {colours(state.game)[state.to_play].lower()}"
        try:
            answer = self._show(state).send(question)
        except EngineLostError:
            answer = self._show(state).send(question)
        self._game = None  # Until we know that the engine's board still matches ours.
        if answer.lower() == "resign":
            raise Resign
        try:
            action = state.game.parse_action(answer)
            state.copy().play(action)
        except IllegalActionError as error:
            raise IllegalActionError(
                f"The engine's move is wrong: {error} Check its rules."
            ) from None
        self._game = state.game
        self._shown.append((state.to_play, action))
        return action

    def _show(self, state: State) -> EngineProcess:
        """Bring the engine's board to `state`, starting or clearing it if need be."""
        game, moves = state.game, [*state.setup, *state.history]
        if not isinstance(game, (Go, Blokus)):
            raise BoardgymError(f"The gtp agent plays Go and Blokus, not {game.name}.")
        if self._engine is None or not self._engine.close.alive:
            self._engine, self._game = EngineProcess(self._arguments, self._timeout), None
        engine, known, self._game = self._engine, self._game, None
        if known != game or moves[: len(self._shown)] != self._shown:
            if isinstance(game, Go):
                engine.send(f"boardsize {game.size}")
                engine.send(f"komi {game.options['komi']:g}")
            else:
                engine.send(f"set_game {BLOKUS_NAMES[game.name]}")
            engine.send("clear_board")
            if self._seed is not None and engine.send("known_command set_random_seed") == "true":
                engine.send(f"set_random_seed {self._seed % 2**31}")
            self._shown = []
        for player, action in moves[len(self._shown) :]:
            engine.send(f"play {colours(game)[player].lower()} {game.action_text(action)}")
        self._game, self._shown = game, moves
        return engine

    def close(self) -> None:
        if self._engine is not None:
            self._engine.close()
