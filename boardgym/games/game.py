"""The base class of all games."""

import operator
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from types import MappingProxyType
from typing import Any

import numpy as np

from boardgym._util.checks import BoardgymError, brief, whole
from boardgym._util.spec import format_spec
from boardgym.games import calls
from boardgym.games.kernels import Kernels, Record, link
from boardgym.games.state import IllegalActionError, State, start
from boardgym.games.symmetry import Symmetry, board_symmetry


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
        self._kernels = kernels
        self._feature_shape = feature_shape
        self._state_dtype = np.dtype([("to_play", np.int64), *state_fields], align=True)
        self._words = self._state_dtype.itemsize // 8
        self._busy_words = min(self._words, 128)  # The first ones, which every step reads.
        self._rules = _pack({"num_players": self.num_players, **(rules or {})})

    @property
    def spec(self) -> str:
        """The name and every option, as `load_game` takes them."""
        return format_spec(self.name, self.options)

    def new_state(
        self,
        setup: Iterable[tuple[int, int | str]] | Mapping[int, Iterable[int | str]] = (),
        to_play: int | None = None,
    ) -> State:
        """The starting position.

        Args:
            setup: Stones or pieces already on the board, as (player, move) pairs or as a mapping
                from player to moves. A move is an action or its text.
            to_play: Who moves first. By default, player 0.
        """
        return start(self, setup, to_play)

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
        return self.action_text(self._check_action(action))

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

    def board(self, state: State) -> np.ndarray:
        """Who occupies each cell, or -1. By default, from each player's first plane."""
        owners = np.full(self.observation_shape[:2], -1, np.int8)
        for player in range(self.num_players):
            owners[state.observation(player)[:, :, 0] != 0] = player
        return owners

    def territory(self, state: State) -> np.ndarray:
        """For whom each cell counts, or -1. Without a `territory` kernel, this is `board`."""
        if self._kernels.territory is None:
            return self.board(state)
        owners = np.full(self.observation_shape[:2], -1, np.int8)
        calls.territory(self._table, state._data, owners)
        return owners

    def why_illegal(self, state: State, action: int, player: int) -> str:
        """The reason that ends the message of an `IllegalActionError`."""
        return "the rules do not allow it here"

    # Machinery.

    @cached_property
    def _table(self) -> np.ndarray:
        table, self._compiled = link(self._kernels, self._rules, self._state_dtype)
        table["num_players"], table["num_actions"] = self.num_players, self.num_actions
        return table

    @cached_property
    def _actions_by_text(self) -> dict[str, int]:
        return {self._normalise(self.action_text(a)): a for a in range(self.num_actions)}

    def _plays_like(self, name: str, options: Mapping[str, Any]) -> bool:
        """Whether that game is this one, but for its scoring."""
        rules = self.options.keys() - self.scoring_options
        return name == self.name and all(options.get(key) == self.options[key] for key in rules)

    def _normalise(self, text: str) -> str:
        return "".join(text.lower().split())

    def _fields(self, state: State) -> Record:
        return state._data.view(self._state_dtype).view(np.recarray)[0]

    def _check_action(self, action: Any) -> int:
        try:
            number = operator.index(action)
        except TypeError:
            number = -1
        if 0 <= number < self.num_actions and not isinstance(action, bool):
            return number
        hint = " Turn move text into one with parse_action." if isinstance(action, str) else ""
        raise IllegalActionError(
            f"{brief(action)} is not an action of {self.name}: "
            f"actions are whole numbers from 0 to {self.num_actions - 1}.{hint}"
        )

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


_shared: dict[tuple[Any, str], Game] = {}


def shared_game(factory: Any, options: Mapping[str, Any], fixed: Mapping[str, Any]) -> Game:
    """One instance per game and options, so that tables are built and kernels linked once."""
    key = factory, repr(sorted({**options, **fixed}.items()))
    if key not in _shared:
        _shared[key] = factory(**options, **fixed)
    return _shared[key]


def _pack(constants: Mapping[str, Any]) -> np.ndarray:
    arrays = {name: np.asarray(value) for name, value in constants.items()}
    dtype = np.dtype([(name, a.dtype, a.shape) for name, a in arrays.items()], align=True)
    packed = np.zeros(1, dtype)
    for name, array in arrays.items():
        packed[name] = array
    return packed
