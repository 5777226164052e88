"""The agent `gtp`, which gets its moves from an outside engine."""

from contextlib import suppress
from typing import Any

from boardgym.agent import Resign
from boardgym.games import Game, IllegalActionError, State
from boardgym.games.go import Go
from boardgym.games.go.endgame import capturing_move
from boardgym.manners import prepare_manners
from boardgym.records.sgf import BLOKUS_NAMES, colours
from boardgym.util.checks import BoardgymError, flag, positive
from boardgym_agents.gtp.process import (
    EngineLostError,
    EngineProcess,
    RefusedError,
    split_command,
)

_CLEANUP = "kgs-genmove_cleanup"  # It asks for a move, and forbids a pass while dead stones remain.


class GTPAgent:
    """Plays the moves of any Go or Blokus engine that speaks GTP.

    Each seat gets its own process. The engine's board is kept up to date through passes, skipped
    turns and take-backs. The engine is seeded if it knows `set_random_seed`. Closing the agent ends
    the engine, and any processes that the engine started.

    Args:
        command: The program and its arguments. No shell is involved. On Windows, quotes group
            words and backslashes are kept.
        timeout: The seconds to wait for each answer. An engine that hangs or crashes is started
            once more, and is shown the game again.
        cleanup: Whether to capture the opponent's dead stones before passing in Go. boardgym's
            rules count every stone on the board as alive. The engine is asked for those captures
            with `kgs-genmove_cleanup`. If it lacks that command, boardgym makes them on its behalf.
    """

    def __init__(self, command: str, timeout: float = 120.0, cleanup: bool = True) -> None:
        self._arguments = split_command(command)
        self._timeout = positive("timeout", timeout)
        self._cleanup = flag("cleanup", cleanup)
        self._seed: int | None = None
        self._engine: EngineProcess | None = None
        # The engine's board holds the (player, action) pairs `_shown`, in the game `_game`.
        # `_game` is None whenever that is in doubt, and the board is then set up again.
        self._game: Game | None = None
        self._shown: list[tuple[int, int]] = []

    def __getstate__(self) -> dict[str, Any]:
        # A copy of the agent starts another process.
        return {**vars(self), "_engine": None, "_game": None}

    def prepare(self, game: Game) -> None:
        """Start the engine, or refuse a game that GTP cannot describe."""
        self._show(game.new_state())
        if self._cleanup:
            prepare_manners(game)

    def reset(self, game: Game, seat: int, seed: int) -> None:
        """Begin a new game. The engine's board is cleared and seeded before the next move."""
        self._game = None
        self._seed = seed

    def act(self, state: State) -> int:
        if state.to_play is None:
            raise BoardgymError("The game is over, so there is no move to choose.")
        action = self._ask("genmove", state)
        is_go_pass = isinstance(state.game, Go) and action == state.game.num_actions - 1
        if self._cleanup and is_go_pass:
            return self._instead_of_passing(state, action)
        return action

    def close(self) -> None:
        """End the engine's process."""
        if self._engine is not None:
            self._engine.close()

    def _instead_of_passing(self, state: State, pass_action: int) -> int:
        """Return a move towards capturing dead stones, or the pass if there is no such move.

        The engine is asked first, if it knows the cleanup command. boardgym looks for a move itself
        if the engine lacks that command, or if the engine passes again without being ahead.
        """
        assert state.to_play is not None
        board = state.game.board(state)
        if not ((board == 0).any() and (board == 1).any()):  # One player has no stones at all.
            return pass_action
        if self._knows(_CLEANUP):
            self._take_back()
            action = self._ask(_CLEANUP, state)
            scores = state.scores()
            is_ahead = scores[state.to_play] > scores[1 - state.to_play]
            if action != pass_action or is_ahead:
                return action
        capture = capturing_move(state)
        if capture is None:
            return pass_action
        self._take_back()
        return capture

    def _knows(self, command: str) -> bool:
        """Return whether the engine says that it knows a GTP command."""
        assert self._engine is not None
        with suppress(EngineLostError, RefusedError):
            return self._engine.send(f"known_command {command}") == "true"
        return False

    def _take_back(self) -> None:
        """Undo the engine's last move. If the engine cannot, it is later shown the whole game."""
        assert self._engine is not None
        game = self._game
        self._game = None
        with suppress(EngineLostError, RefusedError):
            self._engine.send("undo")
            self._game = game
            self._shown = self._shown[:-1]

    def _ask(self, command: str, state: State) -> int:
        """Have the engine make a move in `state` by a GTP command, and return that move."""
        assert state.to_play is not None
        question = f"{command} {colours(state.game)[state.to_play].lower()}"
        try:
            answer = self._show(state).send(question)
        except EngineLostError:
            answer = self._show(state).send(question)  # This starts a new process.

        self._game = None  # The engine's board is in doubt until its move is found to be legal.
        if answer.lower() == "resign":
            raise Resign
        try:
            action = state.game.parse_action(answer)
            state.copy().play(action)
        except IllegalActionError as error:
            raise IllegalActionError(
                f"The engine's move is not legal: {error} "
                "Check that the engine plays by the same rules as boardgym."
            ) from None
        self._game = state.game
        self._shown.append((state.to_play, action))
        return action

    def _show(self, state: State) -> EngineProcess:
        """Bring the engine's board to `state`, and return the engine. Start one if none runs."""
        game = state.game
        if not (isinstance(game, Go) or game.name in BLOKUS_NAMES):
            raise BoardgymError(
                f"The gtp agent plays Go and the named Blokus boards, not {game.spec}."
            )
        # `close` is a finalizer, and is alive until it has ended the process.
        if self._engine is None or not self._engine.close.alive:
            self._engine = EngineProcess(self._arguments, self._timeout)
            self._game = None
        engine = self._engine

        moves = [*state.setup, *state.history]
        can_continue = self._game == game and moves[: len(self._shown)] == self._shown
        self._game = None  # The engine's board is in doubt until every command has succeeded.
        if not can_continue:
            self._start_game(engine, game)
        for player, action in moves[len(self._shown) :]:
            engine.send(f"play {colours(game)[player].lower()} {game.action_text(action)}")
        self._game = game
        self._shown = moves
        return engine

    def _start_game(self, engine: EngineProcess, game: Game) -> None:
        """Give the engine an empty board of this game, and a seed if the engine takes one."""
        if isinstance(game, Go):
            engine.send(f"boardsize {game.size}")
            engine.send(f"komi {game.options['komi']:g}")
        else:
            engine.send(f"set_game {BLOKUS_NAMES[game.name]}")
        engine.send("clear_board")
        if self._seed is not None and engine.send("known_command set_random_seed") == "true":
            engine.send(f"set_random_seed {self._seed % 2**31}")
        self._shown = []
