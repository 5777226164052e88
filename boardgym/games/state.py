"""A position and the moves that led to it: a thin, checked front for the kernels."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from boardgym._util.checks import BoardgymError, whole
from boardgym.games import calls
from boardgym.games.calls import MAX_PLAYERS, Table
from boardgym.games.jit import helper, kernel
from boardgym.games.kernels import GAME_OVER

if TYPE_CHECKING:
    from boardgym.games.game import Game

Moves = tuple[tuple[int, int], ...]
IN_TURN = -1


class IllegalActionError(BoardgymError):
    """An action that cannot be played. The position is unchanged."""


class State:
    """A position of a game. Make one with `Game.new_state`."""

    # _log holds the number of moves, then action * MAX_PLAYERS + player for each.
    __slots__ = ("_data", "_first", "_game", "_log", "_setup")

    def __init__(
        self, game: "Game", data: np.ndarray, log: np.ndarray, setup: Moves = (), first: int = 0
    ) -> None:
        self._game = game
        self._data = data
        self._log = log
        self._setup = setup
        self._first = first

    @property
    def game(self) -> "Game":
        return self._game

    @property
    def is_terminal(self) -> bool:
        return self._data.item(0) == GAME_OVER

    @property
    def to_play(self) -> int | None:
        """The player to move, or None at the end."""
        player: int = self._data.item(0)
        return None if player == GAME_OVER else player

    @property
    def history(self) -> list[tuple[int, int]]:
        """The moves so far, as (player, action) pairs."""
        entries = self._log[1 : 1 + self._log[0]].tolist()
        return [(entry % MAX_PLAYERS, entry // MAX_PLAYERS) for entry in entries]

    @property
    def setup(self) -> list[tuple[int, int]]:
        """What was on the board before the first move, as (player, action) pairs."""
        return list(self._setup)

    def legal_actions(self) -> np.ndarray:
        """The legal actions, ascending."""
        actions = np.empty(self._game.num_actions, np.int32)
        count = calls.legal_actions(self._game._table, self._data, actions)
        legal = actions[:count].astype(np.int64)
        legal.sort()
        return legal

    def action_mask(self) -> np.ndarray:
        """A bool for each action: whether it is legal."""
        size = self._game.num_actions
        mask = np.empty(size, np.int8)
        _write_mask(self._game._table, self._data, np.empty(size, np.int32), mask)
        return mask.view(np.bool_)

    def observation(self, player: int | None = None) -> np.ndarray:
        """What `player` sees. By default the player to move, or at the end the next in turn."""
        game = self._game
        if player is not None:
            player = whole("player", player, 0, game.num_players - 1)
        elif (player := self.to_play) is None:
            player = (self.history[-1][0] + 1) % game.num_players if self._log[0] else self._first
        planes = np.empty(game.observation_shape, np.int8)
        calls.observe(game._table, self._data, player, planes)
        return planes

    def play(self, action: int, player: int | None = None) -> None:
        """Play in place. Naming the `player` moves out of turn, and resumes a finished Go game.

        Raises:
            IllegalActionError: The state is unchanged.
        """
        game = self._game
        action = game._check_action(action)
        mover = IN_TURN if player is None else whole("player", player, 0, game.num_players - 1)
        if self._data.item(0) == GAME_OVER and (player is None or not game.resumable):
            raise IllegalActionError(f"{game.action_text(action)} is illegal: the game is over.")
        if self._log.item(0) + 1 == self._log.size:
            self._log = np.concatenate([self._log, np.zeros_like(self._log)])
        room = np.empty(game.num_actions, np.int32)
        if not _try_play(game._table, self._data, self._log, action, mover, room):
            mover = self._data.item(0) if player is None else mover
            reason = game.why_illegal(self, action, mover)
            raise IllegalActionError(f"{game.action_text(action)} is illegal: {reason}.")

    def scores(self) -> np.ndarray:
        """Each player's score as the board stands."""
        points = np.empty(self._game.num_players)
        calls.scores(self._game._table, self._data, points)
        return points

    def returns(self) -> np.ndarray:
        """Zeros until the end. Then each of k winners among n gets n/k - 1, and the others -1."""
        values = np.zeros(self._game.num_players)
        if self.is_terminal:
            _write_returns(self._game._table, self._data, values)
        return values

    def copy(self) -> "State":
        return State(self._game, self._data.copy(), self._log.copy(), self._setup, self._first)

    __copy__ = copy

    def _with_turn(self, player: int) -> "State":
        """A copy in which `player` is to move, whether or not it has a move."""
        state = self.copy()
        state._data[0] = player
        return state

    def __deepcopy__(self, memo: dict[int, Any]) -> "State":
        return self.copy()

    def __reduce__(self) -> tuple[Any, ...]:
        # Moves rather than memory, so that a pickle outlives changes to a game's layout.
        return replay, (self._game, self.history, self._setup, self._first)

    def __repr__(self) -> str:
        moves = " ".join(self._game.action_text(action) for _, action in self.history)
        return f"<State of {self._game.spec} {'after ' + moves if moves else 'at the start'}>"


def start(game: "Game", setup: Any, to_play: int | None) -> State:
    data = np.empty(game._words, np.int64)
    calls.reset(game._table, data)
    last_seat = game.num_players - 1
    if to_play is not None:
        data[0] = whole("to_play", to_play, 0, last_seat)
    first = data.item(0)
    if isinstance(setup, Mapping):
        setup = [(player, move) for player, moves in setup.items() for move in moves]
    try:
        pairs = [(player, move) for player, move in (() if setup is None else setup)]
    except (TypeError, ValueError):
        raise BoardgymError("setup must be a list of (player, move) pairs.") from None
    placed = tuple(
        (
            whole("A set-up player", player, 0, last_seat),
            game.parse_action(move) if isinstance(move, str) else game._check_action(move),
        )
        for player, move in pairs
    )
    if placed:
        if game._kernels.set_up is None:
            raise BoardgymError(f"{game.name} has no set-up positions. Play the moves instead.")
        players, actions = np.array(placed, np.int32).T.copy()
        refused = calls.set_up(game._table, data, players, actions)
        if refused >= 0:
            raise IllegalActionError(
                f"{game.action_text(placed[refused][1])} cannot be set up for player "
                f"{placed[refused][0]}: it does not fit with the rest of the set-up."
            )
    return State(game, data, np.zeros(game.max_moves + 1, np.int32), placed, first)


def replay(
    game: "Game", history: Iterable[tuple[int, int]], setup: Moves = (), first: int | None = None
) -> State:
    state = game.new_state(setup, first)
    for player, action in history:
        state.play(action, player)
    return state


def warm_up(game: "Game") -> None:
    """Use every part of a State once, so that none is slow the first time that it matters."""
    state = game.new_state()
    while not state.is_terminal:
        state.play(state.legal_actions()[-1])
    state.action_mask(), state.observation(), state.returns(), state.scores()
    game.territory(state), game.parse_action(game.action_text(0))


@helper
def play_and_log(game: Table, state: np.ndarray, log: np.ndarray, action: int) -> None:
    if log[0] + 1 >= log.size:
        raise ValueError("The game has gone on longer than its max_moves. Raise that limit.")
    log[0] += 1
    log[log[0]] = action * MAX_PLAYERS + calls.to_play(state)
    calls.play(game, state, action)


@kernel
def _try_play(
    game: Table, state: np.ndarray, log: np.ndarray, action: int, player: int, room: np.ndarray
) -> bool:
    in_turn = state[0]
    if player != IN_TURN:
        state[0] = player
    if not calls.is_legal(game, state, action, room):
        state[0] = in_turn
        return False
    play_and_log(game, state, log, action)
    return True


@kernel
def _write_mask(game: Table, state: np.ndarray, room: np.ndarray, mask: np.ndarray) -> None:
    calls.write_mask(game, state, room, mask)


@kernel
def _write_returns(game: Table, state: np.ndarray, out: np.ndarray) -> None:
    winning = calls.winners(game, state)
    for player in range(out.size):
        out[player] = calls.outcome(game, winning, player)
