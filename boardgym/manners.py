"""When to pass and when to resign a game of Go, against people and over GTP.

Agents play by the rules' own count, in which every stone on the board is alive. So they keep
playing long after a person would have stopped. This module makes them stop as a person would.
Tournaments and environments do not use it.

A point is open if it is still worth playing for. See `games.go.endgame.open_points`.
"""

import time

import numpy as np

from boardgym.agent import Resign
from boardgym.analysis import Analysis, analyze
from boardgym.games import Game, State
from boardgym.games.game import checked_action
from boardgym.games.go import Go, endgame, life
from boardgym.player import Player

# Nobody resigns until the moves or the stones number this share of the board's points.
_EARLIEST_RESIGNATION = 0.25
# This many playouts judge whether a game is hopeless.
_PLAYOUTS = 64
# A game is not hopeless if more than this share of the playouts avoid a loss.
_HOPEFUL_SHARE = 0.1
# A game is a rout if under this share of the playouts avoid a loss, and the mean loss is over
# this share of the board.
_ROUT_SHARE = 0.04
_ROUT_MARGIN = 0.15
# If the playouts find a game hopeless, the agent resigns when its own chance is below these.
_RESIGNING_CHANCE = 0.05
_RESIGNING_CHANCE_IN_A_ROUT = 0.5


def prepare_manners(game: Game) -> None:
    """Compile the kernels that this module needs, so that no move has to wait for them."""
    if isinstance(game, Go):
        life.count(game.new_state(), ())
        endgame.leads_in_playouts(game.new_state(), 0, 1)


def is_time_to_pass(state: State) -> bool:
    """Return whether the opponent has just passed and no open point is left."""
    open_points = _open_after_a_pass(state)
    return open_points is not None and not open_points.any()


def _open_after_a_pass(state: State) -> np.ndarray | None:
    """Return the open points as [rows, columns] of bools, or None unless a Go player has passed."""
    is_after_pass = isinstance(state.game, Go) and endgame.follows_a_pass(state)
    return endgame.open_points(state) if is_after_pass else None


class Turn:
    """One turn of an agent, played with good manners.

    Args:
        player: The agent. Its slot must be named by the number of the seat that is to move.
        state: The position.
        seed: The seed of the agent's decision.
        seconds: The time for the whole turn, or None for no limit.
        thought: The agent's analysis of this position, if there is one. It saves a second search.
    """

    def __init__(
        self,
        player: Player,
        state: State,
        seed: int,
        seconds: float | None,
        thought: Analysis | None = None,
    ) -> None:
        self._player = player
        self._state = state
        self._seed = seed
        self._deadline = None if seconds is None else time.monotonic() + seconds
        self._seat = state.to_play or 0
        self._pass = state.game.num_actions - 1
        self._thought = thought
        self._given_best = thought.candidates[0] if thought and thought.candidates else None

    def move(self, resigns: bool, cleans_up: bool = False) -> int:
        """Return the action to play.

        Args:
            resigns: Whether to resign a hopeless game of Go.
            cleans_up: Whether to capture the opponent's dead stones before passing.

        Raises:
            Resign: If the agent itself resigns, or if `resigns` is true and the game is hopeless.
        """
        if not isinstance(self._state.game, Go):
            return self._agents_move(share_of_time=1)
        open_points = _open_after_a_pass(self._state)
        if open_points is not None and not open_points.any():
            action = self._pass
        elif resigns and self._is_hopeless():
            raise Resign
        elif open_points is None:
            action = self._agents_move(share_of_time=1)
        else:
            action = self._answer_to_a_pass(open_points)
        if cleans_up and action == self._pass:
            return self._or_pass(endgame.capturing_move(self._state))
        return action

    def _answer_to_a_pass(self, open_points: np.ndarray) -> int:
        """Return the agent's move if it is of any use, and otherwise a move on an open point."""
        useful = endgame.legal_among(self._state, life.around(open_points))
        action = self._agents_move(share_of_time=1 / 2)
        if action in useful:
            return action
        if not self._state.action_mask()[action]:
            return action  # The caller reports an illegal move.
        # The agent passes if it wins with every stone alive. It must also win without the dead.
        if action == self._pass and self._wins_the_count():
            return action
        choices = endgame.legal_among(self._state, open_points)
        analysis = self._analysis(share_of_time=1)
        if analysis is not None:
            favourites = [move.action for move in analysis.candidates if move.action in choices]
            if favourites:
                choices = favourites[:1]
        return self._or_pass(endgame.best_by_playouts(self._state, choices))

    def _or_pass(self, action: int | None) -> int:
        return self._pass if action is None else action

    def _wins_the_count(self) -> bool:
        scores = life.count(self._state).scores
        return bool(scores[self._seat] > scores[1 - self._seat])

    def _is_hopeless(self) -> bool:
        """Return whether nearly all playouts are lost, and the agent does not disagree.

        An agent that gives no winning chances resigns only in a rout.
        """
        state = self._state
        board = state.game.board(state)
        if max(len(state.history), (board >= 0).sum()) < _EARLIEST_RESIGNATION * board.size:
            return False
        leads = endgame.leads_in_playouts(state, self._seat, _PLAYOUTS)
        share_not_lost = (leads >= 0).mean()
        if share_not_lost > _HOPEFUL_SHARE:
            return False
        is_rout = bool(share_not_lost < _ROUT_SHARE and leads.mean() < -_ROUT_MARGIN * board.size)
        analysis = self._analysis(share_of_time=1 / 3)
        if analysis is None or analysis.chances is None:
            return is_rout
        threshold = _RESIGNING_CHANCE_IN_A_ROUT if is_rout else _RESIGNING_CHANCE
        return analysis.chances[self._seat] < threshold

    def _allow(self, share_of_time: float) -> None:
        """Limit the agent's next search to this share of the time that is left in the turn."""
        if self._deadline is None:
            self._player.limit_time(None)
        else:
            seconds_left = self._deadline - time.monotonic()
            self._player.limit_time(max(0.001, seconds_left * share_of_time))

    def _agents_move(self, share_of_time: float) -> int:
        if self._given_best and self._given_best.visits:
            return self._given_best.action
        self._allow(share_of_time)
        (action,) = self._player.choose([self._seat], [self._state], [self._seed])
        return checked_action(self._state.game, action)

    def _analysis(self, share_of_time: float) -> Analysis | None:
        """Return the agent's analysis, which is made at most once, or None if it makes none."""
        if self._thought is None and hasattr(self._player.agent, "analyze"):
            self._allow(share_of_time)
            self._thought = analyze(self._player.agent, self._state)
        return self._thought
