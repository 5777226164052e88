"""The gtp agent."""

from contextlib import suppress
from typing import Any

from boardgym.agent import Resign
from boardgym.games import Game, IllegalActionError, State
from boardgym.games.go import Go
from boardgym.games.go.endgame import capturing_move
from boardgym.manners import prepare_manners
from boardgym.records.sgf import BLOKUS_NAMES, colours
from boardgym.util.checks import BoardgymError, flag, positive
from boardgym_agents.gtp.command import split_command
from boardgym_agents.gtp.process import EngineLostError, EngineProcess, RefusedError

_CLEANUP = "kgs-genmove_cleanup"


class GTPAgent:
    """Any Go or Blokus engine that speaks GTP.

    Args:
        command: The program and its arguments. No shell is involved.
        timeout: Seconds to wait for an answer. An engine that hangs or crashes is started once
            more, and shown the game again.
        cleanup: Whether a Go engine that wants to pass first captures the dead stones, which the
            rules would count as alive.
    """

    def __init__(self, command: str, timeout: float = 120.0, cleanup: bool = True) -> None:
        self._arguments = split_command(command)
        self._timeout = positive("timeout", timeout)
        self._cleanup = flag("cleanup", cleanup)
        self._seed: int | None = None
        self._engine: EngineProcess | None = None
        self._game: Game | None = None
        self._shown: list[tuple[int, int]] = []

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_engine": None, "_game": None}

    def prepare(self, game: Game) -> None:
        self._show(game.new_state())
        if self._cleanup:
            prepare_manners(game)

    def reset(self, game: Game, seat: int, seed: int) -> None:
        self._game, self._seed = None, seed

    def act(self, state: State) -> int:
        if state.to_play is None:
            raise BoardgymError("The game is over, so there is no move to choose.")
        action = self._ask("genmove", state)
        if self._cleanup and isinstance(state.game, Go) and action == state.game.num_actions - 1:
            return self._instead_of_passing(state, action)
        return action

    def _instead_of_passing(self, state: State, passing: int) -> int:
        """The engine's cleanup move, or ours if it has none, or would leave a lost count."""
        assert state.to_play is not None
        if not all((state.game.board(state) == player).any() for player in (0, 1)):
            return passing
        if self._knows(_CLEANUP):
            self._take_back()
            action, scores = self._ask(_CLEANUP, state), state.scores()
            if action != passing or scores[state.to_play] > scores[1 - state.to_play]:
                return action
        if (capture := capturing_move(state)) is None:
            return passing
        self._take_back()
        return capture

    def _knows(self, command: str) -> bool:
        assert self._engine is not None
        with suppress(EngineLostError, RefusedError):
            return self._engine.send(f"known_command {command}") == "true"
        return False

    def _take_back(self) -> None:
        """Undo the engine's last move. One that cannot will be shown the whole game again."""
        assert self._engine is not None
        game, self._game = self._game, None
        with suppress(EngineLostError, RefusedError):
            self._engine.send("undo")
            self._game, self._shown = game, self._shown[:-1]

    def _ask(self, command: str, state: State) -> int:
        assert state.to_play is not None
        question = f"{command} {colours(state.game)[state.to_play].lower()}"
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
        if not (isinstance(game, Go) or game.name in BLOKUS_NAMES):
            raise BoardgymError(
                f"The gtp agent plays Go and the named Blokus boards, not {game.spec}."
            )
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
