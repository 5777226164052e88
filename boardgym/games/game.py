"""Game and State: the checked, typed front of the kernels. Each refers to the other."""

import operator
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from types import MappingProxyType
from typing import Any

import numpy as np

from boardgym.games import calls, moves
from boardgym.games.compiled import CompiledGame
from boardgym.games.kernels import GAME_OVER, Kernels
from boardgym.games.symmetry import Symmetry, board_symmetry
from boardgym.games.variant import Variant
from boardgym.util.checks import BoardgymError, brief, whole
from boardgym.util.spec import format_spec

Moves = tuple[tuple[int, int], ...]


class IllegalActionError(BoardgymError):
    """An action that cannot be played. The position is unchanged."""


class Game:
    """The rules of one game with its options fixed. Games never change, so they can be shared.

    A subclass passes these to `__init__`; docs/extending.md walks through an example.

    Args:
        name: What stored files call the game.
        num_players: From 2 to 8.
        num_actions: Actions are the integers below this.
        observation_shape: Rows, columns and planes.
        max_moves: No game is longer.
        max_margin: No player ever trails the leader's score by more.
        state_fields: The position's fields, as for `numpy.dtype`. `to_play` is added.
        kernels: The compiled rules.
        rules: Numbers and arrays that kernels read as fields of `rules`.
        options: The keyword arguments that make this game again.
        feature_shape: The number of planes and scalars that the `features` kernel writes.
    """

    resumable = False
    """Whether `State.play(action, player=)` may go on after the end."""

    scoring_options: tuple[str, ...] = ()
    """Options that change only the scoring, so that a network trained with others still plays."""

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
        """The starting position.

        Args:
            setup: Stones or pieces already on the board, as (player, move) pairs or as a mapping
                from player to moves. A move is an action or its text.
            to_play: Who moves first. By default, player 0.
        """
        return _start(self, setup, to_play)

    def parse_action(self, text: str) -> int:
        """The action that `text` names, in any case and spacing."""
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
        return self.action_text(checked_action(self, action))

    @cached_property
    def symmetries(self) -> tuple[Symmetry, ...]:
        """The game's true symmetries, the identity first."""
        return (board_symmetry(self, lambda grid: grid), *self.other_symmetries())

    # What a subclass may override.

    def action_text(self, action: int) -> str:
        """The text of a valid action: one word. By default, its number."""
        return str(action)

    def action_cells(self, action: int) -> tuple[tuple[int, int], ...]:
        """The (row, column) cells that an action concerns.

        By default actions are cells in reading order if the counts agree, with at most one more.
        """
        rows, columns, _ = self.observation_shape
        if self.num_actions - rows * columns in (0, 1) and action < rows * columns:
            return (divmod(action, columns),)
        return ()

    def policy_cells(self, action: int) -> tuple[tuple[int, int, int], ...]:
        """The (row, column, plane) outputs of a convolutional policy that add up to an action."""
        return tuple((row, column, 0) for row, column in self.action_cells(action))

    def other_symmetries(self) -> Iterable[Symmetry]:
        """The symmetries besides the identity."""
        return ()

    def board(self, state: "State") -> np.ndarray:
        """Who occupies each cell, or -1. By default, from each player's first plane."""
        owners = np.full(self.observation_shape[:2], -1, np.int8)
        for player in range(self.num_players):
            owners[state.observation(player)[:, :, 0] != 0] = player
        return owners

    def territory(self, state: "State") -> np.ndarray:
        """For whom each cell counts, or -1. Without a `territory` kernel, this is `board`."""
        if self.compiled.kernels.territory is None:
            return self.board(state)
        owners = np.full(self.observation_shape[:2], -1, np.int8)
        calls.territory(self.compiled.table, state.words, owners)
        return owners

    def why_illegal(self, state: "State", action: int, player: int) -> str:
        """The reason that ends the message of an `IllegalActionError`."""
        return "the rules do not allow it here"

    # Machinery.

    def force(self, state: "State", action: int, player: int) -> None:
        """Like `state.play(action, player)`, but allow what the game's other rule sets do."""
        state.play(action, player)

    def training_variants(self) -> list[Variant]:
        """The usual scoring comes first. Stored games name these by place, so only append."""
        return []

    @cached_property
    def _actions_by_text(self) -> dict[str, int]:
        return {self._normalise(self.action_text(a)): a for a in range(self.num_actions)}

    def _normalise(self, text: str) -> str:
        return "".join(text.lower().split())

    def __eq__(self, other: object) -> bool:
        return self is other or (type(other) is type(self) and repr(other) == repr(self))

    def __hash__(self) -> int:
        return hash(self.spec)

    def __reduce__(self) -> tuple[Any, ...]:
        return shared_game, (type(self), dict(self.options), self._identity())

    def _identity(self) -> dict[str, Any]:
        """Arguments that choose this game within its class, yet are not users' options."""
        return {}

    def __deepcopy__(self, memo: dict[int, Any]) -> "Game":
        return self

    def __repr__(self) -> str:
        return f"<Game {self.spec}>"


class State:
    """A position of a game. Make one with `Game.new_state`."""

    # `words` and `log` are for kernels: see `CompiledGame` and `moves`.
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
        return self.words.item(0) == GAME_OVER

    @property
    def to_play(self) -> int | None:
        """The player to move, or None at the end."""
        player: int = self.words.item(0)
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
        """The legal actions, ascending."""
        actions = np.empty(self._game.num_actions, np.int32)
        count = calls.legal_actions(self._game.compiled.table, self.words, actions)
        legal = actions[:count].astype(np.int64)
        legal.sort()
        return legal

    def action_mask(self) -> np.ndarray:
        """A bool for each action: whether it is legal."""
        size = self._game.num_actions
        mask = np.empty(size, np.int8)
        moves.write_mask(self._game.compiled.table, self.words, np.empty(size, np.int32), mask)
        return mask.view(np.bool_)

    def observation(self, player: int | None = None) -> np.ndarray:
        """What `player` sees. By default the player to move, or at the end the next in turn."""
        game = self._game
        if player is not None:
            player = whole("player", player, 0, game.num_players - 1)
        elif (player := self.to_play) is None:
            player = (
                (self.history[-1][0] + 1) % game.num_players if self.log[0] else self.first_player
            )
        planes = np.empty(game.observation_shape, np.int8)
        calls.observe(game.compiled.table, self.words, player, planes)
        return planes

    def play(self, action: int, player: int | None = None) -> None:
        """Play in place. Naming the `player` moves out of turn, and resumes a finished Go game.

        Raises:
            IllegalActionError: The state is unchanged.
        """
        game = self._game
        action = checked_action(game, action)
        mover = (
            moves.IN_TURN if player is None else whole("player", player, 0, game.num_players - 1)
        )
        if self.words.item(0) == GAME_OVER and (player is None or not game.resumable):
            raise IllegalActionError(f"{game.action_text(action)} is illegal: the game is over.")
        if self.log.item(0) + 1 == self.log.size:
            self.log = np.concatenate([self.log, np.zeros_like(self.log)])
        buffer = np.empty(game.num_actions, np.int32)
        if not moves.try_play(game.compiled.table, self.words, self.log, action, mover, buffer):
            mover = self.words.item(0) if player is None else mover
            reason = game.why_illegal(self, action, mover)
            raise IllegalActionError(f"{game.action_text(action)} is illegal: {reason}.")

    def scores(self) -> np.ndarray:
        """Each player's score as the board stands."""
        points = np.empty(self._game.num_players)
        calls.scores(self._game.compiled.table, self.words, points)
        return points

    def returns(self) -> np.ndarray:
        """Zeros until the end. Then each of k winners among n gets n/k - 1, and the others -1."""
        values = np.zeros(self._game.num_players)
        if self.is_terminal:
            moves.write_returns(self._game.compiled.table, self.words, values)
        return values

    def copy(self) -> "State":
        return State(self._game, self.words.copy(), self.log.copy(), self._setup, self.first_player)

    __copy__ = copy

    def with_turn(self, player: int) -> "State":
        """A copy in which `player` is to move, whether or not it has a move."""
        state = self.copy()
        state.words[0] = player
        return state

    def __deepcopy__(self, memo: dict[int, Any]) -> "State":
        return self.copy()

    def __reduce__(self) -> tuple[Any, ...]:
        # Moves rather than memory, so that a pickle outlives changes to a game's layout.
        return replay, (self._game, self.history, self._setup, self.first_player)

    def __repr__(self) -> str:
        text = " ".join(self._game.action_text(action) for _, action in self.history)
        return f"<State of {self._game.spec} {'after ' + text if text else 'at the start'}>"


def _start(game: Game, setup: Any, to_play: int | None) -> State:
    words = np.empty(game.compiled.words, np.int64)
    calls.reset(game.compiled.table, words)
    last_seat = game.num_players - 1
    if to_play is not None:
        words[0] = whole("to_play", to_play, 0, last_seat)
    first = words.item(0)
    if isinstance(setup, Mapping):
        setup = [(player, move) for player, own in setup.items() for move in own]
    try:
        pairs = [(player, move) for player, move in (() if setup is None else setup)]
    except (TypeError, ValueError):
        raise BoardgymError("setup must be a list of (player, move) pairs.") from None
    placed = tuple(
        (
            whole("A set-up player", player, 0, last_seat),
            game.parse_action(move) if isinstance(move, str) else checked_action(game, move),
        )
        for player, move in pairs
    )
    if placed:
        if game.compiled.kernels.set_up is None:
            raise BoardgymError(f"{game.name} has no set-up positions. Play the moves instead.")
        players, actions = np.array(placed, np.int32).T.copy()
        refused = calls.set_up(game.compiled.table, words, players, actions)
        if refused >= 0:
            raise IllegalActionError(
                f"{game.action_text(placed[refused][1])} cannot be set up for player "
                f"{placed[refused][0]}: it does not fit with the rest of the set-up."
            )
    return State(game, words, np.zeros(game.max_moves + 1, np.int32), placed, first)


def replay(
    game: Game,
    history: Iterable[tuple[int, int]],
    setup: Iterable[tuple[int, int]] = (),
    first: int | None = None,
) -> State:
    state = game.new_state(setup, first)
    for player, action in history:
        game.force(state, action, player)
    return state


def arguments_of(game: Game) -> dict[str, Any]:
    """What makes the game again from its class."""
    return {**game.options, **game._identity()}  # noqa: SLF001


def checked_action(game: Game, action: Any) -> int:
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
    """One instance per game and options, so that tables are built and kernels linked once."""
    key = factory, repr(sorted({**options, **fixed}.items()))
    if key not in _shared:
        # Another thread may get there first. Kernels point into its game, so that one must stay.
        _shared.setdefault(key, factory(**options, **fixed))
    return _shared[key]
