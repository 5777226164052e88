"""When to pass and when to resign a game of Go, against people and over GTP.

Agents play to the rules' count, in which every stone is alive, and so play on where a person would
stop. Tournaments and environments leave them to it.
"""

import time

import numpy as np

from boardgym.agent import Resign
from boardgym.analysis import Analysis, analyze
from boardgym.games import Game, State
from boardgym.games.game import checked_action
from boardgym.games.go import Go, endgame, life
from boardgym.player import Player

_PLAYOUTS = 64
_EARLIEST = 0.25  # No resignation before this many moves or stones for each point of the board.


def prepare_manners(game: Game) -> None:
    """Compile now what would otherwise hold up a move."""
    if isinstance(game, Go):
        life.count(game.new_state(), ())
        endgame.leads_in_playouts(game.new_state(), 0, 1)


def is_time_to_pass(state: State) -> bool:
    """Whether the opponent has passed and the count is settled."""
    return (points := _open_after_a_pass(state)) is not None and not points.any()


def _open_after_a_pass(state: State) -> np.ndarray | None:
    is_after_pass = isinstance(state.game, Go) and endgame.follows_a_pass(state)
    return endgame.open_points(state) if is_after_pass else None


class Turn:
    """One move by a player that sits in the slot named by its seat, within `seconds` if given.

    Given the agent's `thought` on the position, it does not search again.
    """

    def __init__(
        self,
        player: Player,
        state: State,
        seed: int,
        seconds: float | None,
        thought: Analysis | None = None,
    ) -> None:
        self._player, self._state, self._seed = player, state, seed
        self._deadline = None if seconds is None else time.monotonic() + seconds
        self._seat, self._pass = state.to_play or 0, state.game.num_actions - 1
        self._thought = thought
        self._searched = thought.candidates[0] if thought and thought.candidates else None

    def move(self, resigns: bool, cleans_up: bool = False) -> int:
        """With `cleans_up` it never passes while the opponent has dead stones on the board.

        Raises:
            Resign: If the agent does, or if `resigns` and the game is hopeless.
        """
        if not isinstance(self._state.game, Go):
            return self._agents_move(1)
        points = _open_after_a_pass(self._state)
        if points is not None and not points.any():
            action = self._pass
        elif resigns and self._is_hopeless():
            raise Resign
        else:
            action = self._agents_move(1) if points is None else self._move_among(points)
        if cleans_up and action == self._pass:
            return _or(endgame.capturing_move(self._state), self._pass)
        return action

    def _move_among(self, points: np.ndarray) -> int:
        """The opponent has passed, so a stone far from every open point is thrown away.

        The agent's own pass goes by a count with every stone alive, so it needs a second look.
        """
        useful, action = endgame.legal_among(self._state, life.around(points)), self._agents_move(2)
        if action in useful or not self._state.action_mask()[action]:
            return action
        if action == self._pass and self._wins_the_count():
            return action
        candidates = found.candidates if (found := self._analysis(1)) else ()
        opened = endgame.legal_among(self._state, points)
        liked = [candidate.action for candidate in candidates if candidate.action in opened]
        return _or(endgame.best_by_playouts(self._state, liked[:1] or opened), self._pass)

    def _wins_the_count(self) -> bool:
        scores = life.count(self._state).scores
        return bool(scores[self._seat] > scores[1 - self._seat])

    def _is_hopeless(self) -> bool:
        """Playouts must lose nearly always, and either by far or with the agent agreeing."""
        state, board = self._state, self._state.game.board(self._state)
        if max(len(state.history), (board >= 0).sum()) < _EARLIEST * board.size:
            return False
        leads = endgame.leads_in_playouts(state, self._seat, _PLAYOUTS)
        if (saved := (leads >= 0).mean()) > 0.1:
            return False
        is_rout = bool(saved < 0.04 and leads.mean() < -0.15 * board.size)
        found = self._analysis(3)
        if found is None or found.chances is None:
            return is_rout
        return found.chances[self._seat] < (0.5 if is_rout else 0.05)

    def _allow(self, parts: int) -> None:
        """Give the agent one part in so many of the time that is left."""
        left = None if self._deadline is None else self._deadline - time.monotonic()
        self._player.limit_time(None if left is None else max(0.001, left / parts))

    def _agents_move(self, parts: int) -> int:
        if self._searched and self._searched.visits:
            return self._searched.action
        self._allow(parts)
        (action,) = self._player.choose([self._seat], [self._state], [self._seed])
        return checked_action(self._state.game, action)

    def _analysis(self, parts: int) -> Analysis | None:
        if self._thought is None and hasattr(self._player.agent, "analyze"):
            self._allow(parts)
            self._thought = analyze(self._player.agent, self._state)
        return self._thought


def _or(action: int | None, otherwise: int) -> int:
    return otherwise if action is None else action
