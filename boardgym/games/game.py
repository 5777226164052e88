"""`Game` and `State`: the Python interface to a game's kernels, with every input checked.

The two classes share a file because each refers to the other. Pickles name `replay` and
`shared_game` in this module, so those functions must keep their names and parameters.
"""

import operator
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from boardgym.games import calls, moves
from boardgym.games.kernels import GAME_OVER, TO_PLAY, CompiledGame, Kernels
from boardgym.games.moves import NUM_MOVES
from boardgym.games.symmetry import Symmetry, board_symmetry
from boardgym.util.checks import BoardgymError, brief, whole
from boardgym.util.spec import format_spec

Moves = tuple[tuple[int, int], ...]  # (player, action) pairs.


class IllegalActionError(BoardgymError):
    """An action cannot be played. The position has not been changed."""


class Variant(NamedTuple):
    """One way to score and start a game, such as Go with some komi and handicap.

    Attributes:
        weight: How often self-play chooses this variant, relative to the others.
        options: Values for the game's `scoring_options`.
        setup: The (player, action) pairs that are on the board before the first move.
        to_play: Who moves first, or None for the usual player.
    """

    weight: float
    options: Mapping[str, Any]
    setup: tuple[tuple[int, int], ...] = ()
    to_play: int | None = None


class Game:
    """The rules of one game with its options fixed. A Game never changes, so it can be shared.

    A subclass passes the arguments below to `__init__`. docs/extending.md explains how.

    Args:
        name: The name of the game in stored files.
        num_players: The number of players, from 2 to 8.
        num_actions: The number of actions. An action is an integer from 0 to `num_actions` - 1.
        observation_shape: The numbers of rows, columns and planes.
        max_moves: An upper bound on the number of moves in a game.
        max_margin: An upper bound on how far a player's score can trail the leader's.
        state_fields: The fields of a position, as for `numpy.dtype`. The field `to_play` is added.
        kernels: The rules, as functions that Numba compiles.
        rules: Constant numbers and arrays. Kernels read them as fields of their argument `rules`.
        options: The keyword arguments with which the subclass makes this game again.
        feature_shape: The numbers of planes and scalars that the `features` kernel writes.
    """

    resumable = False
    """Whether `State.play(action, player=)` may go on after the end."""

    scoring_options: tuple[str, ...] = ()
    """The options that change only the scoring.

    A network may play the game even if it was trained with other values of these options.
    """

    def __init__(
        self,
        *,
        name: str,
        num_players: int,
        num_actions: int,
        observation_shape: tuple[int, int, int],
        max_moves: int,
        state_fields: Sequence[tuple[Any, ...]],
        kernels: Kernels,
        max_margin: float = 2.0,
        rules: Mapping[str, Any] | None = None,
        options: Mapping[str, Any] | None = None,
        feature_shape: tuple[int, int] | None = None,
    ) -> None:
        if len(observation_shape) != 3:
            raise BoardgymError("observation_shape must be (rows, columns, planes).")
        if (kernels.features is None) != (feature_shape is None):
            raise BoardgymError("Give both the features kernel and feature_shape, or neither.")
        self.name = name
        self.num_players = whole("num_players", num_players, 2, calls.MAX_PLAYERS)
        self.num_actions = whole("num_actions", num_actions, 1, 2**24)
        self.observation_shape = observation_shape
        self.max_moves = whole("max_moves", max_moves, 1, 2**20)
        self.max_margin = float(max_margin)
        self.options: Mapping[str, Any] = MappingProxyType(dict(options or {}))
        self.compiled = CompiledGame(
            kernels, rules or {}, state_fields, self.num_players, self.num_actions, feature_shape
        )

    @property
    def spec(self) -> str:
        """The name and every option, as `load_game` takes them."""
        return format_spec(self.name, self.options)

    def new_state(
        self,
        setup: Iterable[tuple[int, int | str]] | Mapping[int, Iterable[int | str]] = (),
        to_play: int | None = None,
    ) -> "State":
        """Return the starting position.

        Args:
            setup: Stones or pieces that are on the board before the first move. Give a list of
                (player, move) pairs, or a dict from each player to a list of moves. A move is an
                action or its text.
            to_play: Who moves first. By default, player 0.
        """
        return _start(self, setup, to_play)

    def parse_action(self, text: str) -> int:
        """Return the action that `text` names. Case and spaces are ignored."""
        action = None
        if isinstance(text, str) and len(text) <= 200:
            action = self._actions_by_text.get(self._normalise(text))
        if action is None:
            raise IllegalActionError(
                f"{brief(text)} is not a move of {self.name}. "
                f"Moves are written like {self.action_text(self.num_actions // 2)}."
            )
        return action

    def format_action(self, action: int) -> str:
        """Return the text of an action, after checking that it is an action of this game."""
        return self.action_text(checked_action(self, action))

    @cached_property
    def symmetries(self) -> tuple[Symmetry, ...]:
        """The rotations and reflections under which the rules stay the same, the identity first."""
        return (board_symmetry(self, lambda grid: grid), *self.other_symmetries())

    # Methods that a subclass may override.

    def action_text(self, action: int) -> str:
        """Return the text of a valid action, as one word. By default, the text is its number."""
        return str(action)

    def action_cells(self, action: int) -> tuple[tuple[int, int], ...]:
        """Return the (row, column) cells that an action concerns.

        If a game has one action for each cell, the default takes the actions to be the cells in
        reading order. There may be one more action at the end, such as a pass, which has no cell.
        In any other game, the default gives no cells.
        """
        rows, columns, _ = self.observation_shape
        if self.num_actions - rows * columns in (0, 1) and action < rows * columns:
            return (divmod(action, columns),)
        return ()

    def policy_cells(self, action: int) -> tuple[tuple[int, int, int], ...]:
        """Return where a convolutional policy has its outputs for an action.

        The action's logit is the sum of the outputs at these (row, column, plane) places.
        """
        return tuple((row, column, 0) for row, column in self.action_cells(action))

    def other_symmetries(self) -> Iterable[Symmetry]:
        """Return the game's symmetries, except for the identity."""
        return ()

    def board(self, state: "State") -> np.ndarray:
        """Return the player on each cell, or -1 if it is empty, as [rows, columns].

        The default reads plane 0 of each player's observation.
        """
        owners = np.full(self.observation_shape[:2], -1, np.int8)
        for player in range(self.num_players):
            owners[state.observation(player)[:, :, 0] != 0] = player
        return owners

    def territory(self, state: "State") -> np.ndarray:
        """Return the player for whom each cell counts, or -1, as [rows, columns].

        If the game has no `territory` kernel, this is the same as `board`.
        """
        if self.compiled.kernels.territory is None:
            return self.board(state)
        owners = np.full(self.observation_shape[:2], -1, np.int8)
        calls.territory(self.compiled.table, state.words, owners)
        return owners

    def why_illegal(self, state: "State", action: int, player: int) -> str:
        """Return why an action is illegal. The text ends the message of an `IllegalActionError`."""
        return "the rules do not allow it here"

    # Methods for boardgym's own use.

    def force(self, state: "State", action: int, player: int) -> None:
        """Play a move from a record, even if only some other rule set of this game allows it."""
        state.play(action, player)

    def training_variants(self) -> list[Variant]:
        """Return the variants that self-play mixes, with the usual scoring first.

        Stored games refer to a variant by its index in this list, so add new ones only at the end.
        """
        return []

    @cached_property
    def _actions_by_text(self) -> dict[str, int]:
        actions = range(self.num_actions)
        return {self._normalise(self.action_text(action)): action for action in actions}

    def _normalise(self, text: str) -> str:
        """Return the same string for all the spellings of one move."""
        return "".join(text.lower().split())

    def __eq__(self, other: object) -> bool:
        return self is other or (type(other) is type(self) and repr(other) == repr(self))

    def __hash__(self) -> int:
        return hash(self.spec)

    def __reduce__(self) -> tuple[Any, ...]:
        return shared_game, (type(self), dict(self.options), self._identity())

    def _identity(self) -> dict[str, Any]:
        """Return the arguments of `__init__` that are not options, such as a named board's size."""
        return {}

    def __deepcopy__(self, memo: dict[int, Any]) -> "Game":
        return self

    def __repr__(self) -> str:
        return f"<Game {self.spec}>"


class State:
    """A position of a game. Make one with `Game.new_state`."""

    # `words` and `log` are for kernels. `words` is the position's memory as an int64 array, which
    # `CompiledGame` describes. `log` holds the moves so far, in the format that `moves` describes.
    __slots__ = ("_game", "_setup", "first_player", "log", "words")

    def __init__(
        self, game: Game, words: np.ndarray, log: np.ndarray, setup: Moves = (), first: int = 0
    ) -> None:
        self._game = game
        self.words = words
        self.log = log
        self._setup = setup
        self.first_player = first

    @property
    def game(self) -> Game:
        return self._game

    @property
    def is_terminal(self) -> bool:
        return self.words.item(TO_PLAY) == GAME_OVER

    @property
    def to_play(self) -> int | None:
        """The player to move, or None at the end."""
        player: int = self.words.item(TO_PLAY)
        return None if player == GAME_OVER else player

    @property
    def history(self) -> list[tuple[int, int]]:
        """The moves so far, as (player, action) pairs."""
        return moves.logged_moves(self.log)

    @property
    def setup(self) -> list[tuple[int, int]]:
        """What was on the board before the first move, as (player, action) pairs."""
        return list(self._setup)

    def legal_actions(self) -> np.ndarray:
        """Return the legal actions in ascending order."""
        actions = np.empty(self._game.num_actions, np.int32)
        count = calls.legal_actions(self._game.compiled.table, self.words, actions)
        legal = actions[:count].astype(np.int64)
        legal.sort()
        return legal

    def action_mask(self) -> np.ndarray:
        """Return whether each action is legal, as [num_actions] of bools."""
        size = self._game.num_actions
        mask = np.empty(size, np.int8)
        moves.write_mask(self._game.compiled.table, self.words, np.empty(size, np.int32), mask)
        return mask.view(np.bool_)

    def observation(self, player: int | None = None) -> np.ndarray:
        """Return what a player sees, as [rows, columns, planes] of int8.

        The default is the player to move. At the end of the game, it is the player after the one
        who moved last.
        """
        game = self._game
        if player is not None:
            observer = whole("player", player, 0, game.num_players - 1)
        else:
            observer = self.words.item(TO_PLAY)
            if observer == GAME_OVER:
                observer = self._player_after_last_move()
        planes = np.empty(game.observation_shape, np.int8)
        calls.observe(game.compiled.table, self.words, observer, planes)
        return planes

    def _player_after_last_move(self) -> int:
        if self.log[NUM_MOVES] == 0:
            return self.first_player
        last_mover, _ = self.history[-1]
        return (last_mover + 1) % self._game.num_players

    def play(self, action: int, player: int | None = None) -> None:
        """Make a move. This changes the state.

        Args:
            action: The action to play.
            player: Who plays it, if that may not be the player to move. In Go, naming the player
                also allows a move after the end of the game.

        Raises:
            IllegalActionError: If the action cannot be played. The state is then unchanged.
        """
        game = self._game
        action = checked_action(game, action)
        if player is None:
            mover = moves.IN_TURN
        else:
            mover = whole("player", player, 0, game.num_players - 1)
        if self.words.item(TO_PLAY) == GAME_OVER and (player is None or not game.resumable):
            raise IllegalActionError(f"{game.action_text(action)} is illegal: the game is over.")
        if self.log.item(NUM_MOVES) + 1 == self.log.size:  # A record may go on past max_moves.
            self.log = np.concatenate([self.log, np.zeros_like(self.log)])
        buffer = np.empty(game.num_actions, np.int32)
        if not moves.try_play(game.compiled.table, self.words, self.log, action, mover, buffer):
            if player is None:
                mover = self.words.item(TO_PLAY)
            reason = game.why_illegal(self, action, mover)
            raise IllegalActionError(f"{game.action_text(action)} is illegal: {reason}.")

    def scores(self) -> np.ndarray:
        """Return each player's score in the present position, as [players]."""
        points = np.empty(self._game.num_players)
        calls.scores(self._game.compiled.table, self.words, points)
        return points

    def returns(self) -> np.ndarray:
        """Return each player's result, as [players]. All are 0 until the game is over.

        If k of the n players share the top score, each of them gets n/k - 1, and the others get -1.
        With two players, that is 1 for a win, 0 for a draw and -1 for a loss.
        """
        values = np.zeros(self._game.num_players)
        if self.is_terminal:
            moves.write_returns(self._game.compiled.table, self.words, values)
        return values

    def copy(self) -> "State":
        return State(self._game, self.words.copy(), self.log.copy(), self._setup, self.first_player)

    __copy__ = copy

    def with_turn(self, player: int) -> "State":
        """Return a copy in which `player` is to move, even if that player has no legal move."""
        state = self.copy()
        state.words[TO_PLAY] = player
        return state

    def __deepcopy__(self, memo: dict[int, Any]) -> "State":
        return self.copy()

    def __reduce__(self) -> tuple[Any, ...]:
        # A pickle holds the moves and not the memory, so it survives a change of a game's fields.
        return replay, (self._game, self.history, self._setup, self.first_player)

    def __repr__(self) -> str:
        text = " ".join(self._game.action_text(action) for _, action in self.history)
        when = f"after {text}" if text else "at the start"
        return f"<State of {self._game.spec} {when}>"


def _start(game: Game, setup: Any, to_play: int | None) -> State:
    words = np.empty(game.compiled.words, np.int64)
    calls.reset(game.compiled.table, words)
    if to_play is not None:
        words[TO_PLAY] = whole("to_play", to_play, 0, game.num_players - 1)
    first_player = words.item(TO_PLAY)
    stones = _checked_setup(game, setup)
    if stones:
        _place_stones(game, words, stones)
    return State(game, words, np.zeros(game.max_moves + 1, np.int32), stones, first_player)


def _checked_setup(game: Game, setup: Any) -> Moves:
    """Turn the `setup` argument of `new_state` into (player, action) pairs."""
    if setup is None:
        return ()
    if isinstance(setup, Mapping):
        setup = [(player, move) for player, its_moves in setup.items() for move in its_moves]
    try:
        pairs = [(player, move) for player, move in setup]
    except (TypeError, ValueError):
        raise BoardgymError("setup must be a list of (player, move) pairs.") from None
    stones = []
    for player, move in pairs:
        seat = whole("A set-up player", player, 0, game.num_players - 1)
        action = game.parse_action(move) if isinstance(move, str) else checked_action(game, move)
        stones.append((seat, action))
    return tuple(stones)


def _place_stones(game: Game, words: np.ndarray, stones: Moves) -> None:
    if game.compiled.kernels.set_up is None:
        raise BoardgymError(f"{game.name} has no set-up positions. Play the moves instead.")
    players, actions = np.array(stones, np.int32).T.copy()
    refused = calls.set_up(game.compiled.table, words, players, actions)
    if refused >= 0:
        player, action = stones[refused]
        raise IllegalActionError(
            f"{game.action_text(action)} cannot be set up for player {player}: "
            "it does not fit with the rest of the set-up."
        )


def replay(
    game: Game,
    history: Iterable[tuple[int, int]],
    setup: Iterable[tuple[int, int]] = (),
    first: int | None = None,
) -> State:
    """Return the position after these (player, action) moves. `first` is who began the game."""
    state = game.new_state(setup, first)
    for player, action in history:
        game.force(state, action, player)
    return state


def has_points(game: Game) -> bool:
    """Whether a game is won by a number of points, as Go and Blokus are.

    In any other game the scores are just 1 and -1, so the largest margin between them is 2.
    """
    return game.max_margin > 2


def arguments_of(game: Game) -> dict[str, Any]:
    """Return the keyword arguments with which the game's class makes the same game again."""
    return {**game.options, **game._identity()}  # noqa: SLF001


def checked_action(game: Game, action: Any) -> int:
    """Return the action as an int, or raise an error if it is not one of the game's actions.

    This does not check whether the action is legal in any position.
    """
    try:
        number = operator.index(action)
    except TypeError:
        number = -1
    if 0 <= number < game.num_actions and not isinstance(action, bool):
        return number
    hint = " Turn move text into one with parse_action." if isinstance(action, str) else ""
    raise IllegalActionError(
        f"{brief(action)} is not an action of {game.name}: "
        f"actions are whole numbers from 0 to {game.num_actions - 1}.{hint}"
    )


_shared: dict[tuple[Any, str], Game] = {}


def shared_game(factory: Any, options: Mapping[str, Any], fixed: Mapping[str, Any]) -> Game:
    """Return `factory(**options, **fixed)`, and the same instance for every later such call.

    Sharing means that a game's tables are built, and its kernels linked, only once.
    """
    key = factory, repr(sorted({**options, **fixed}.items()))
    if key not in _shared:
        # Another thread may store its instance first. That instance must not be replaced, since
        # running kernels hold the address of its memory.
        _shared.setdefault(key, factory(**options, **fixed))
    return _shared[key]


def warm_up(game: Game) -> None:
    """Call each method of a State once, so that no later call has to load or compile a kernel."""
    state = game.new_state()
    while not state.is_terminal:
        state.play(state.legal_actions()[-1])
    state.action_mask()
    state.observation()
    state.returns()
    state.scores()
    game.territory(state)
    game.parse_action(game.action_text(0))
