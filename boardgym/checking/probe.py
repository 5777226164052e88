"""Calling a game's kernels one at a time, so that whatever goes wrong is put down to one."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from numba import types

from boardgym.checking.rules import BrokenRule
from boardgym.games import GAME_OVER, Game, calls, moves
from boardgym.games.calls import GameTable
from boardgym.jit import kernel, new_rng
from boardgym.jit.linking import machine_code, record_type

_UNWRITTEN = -(2**31)


class View(NamedTuple):
    """All that the required kernels say of a position."""

    to_play: int
    legal_actions: np.ndarray  # Ascending.
    scores: np.ndarray  # [players]
    observations: np.ndarray  # [players, rows, columns, planes]

    def difference(self, other: "View") -> str | None:
        """The first thing that differs, in words."""
        if self.to_play != other.to_play:
            is_one_over = GAME_OVER in (self.to_play, other.to_play)
            return "whether the game is over" if is_one_over else "who is to move"
        if not np.array_equal(self.legal_actions, other.legal_actions):
            return "the legal actions"
        if np.abs(self.scores - other.scores).max() > 1e-6:  # Sums round by their order.
            return "the scores"
        return None if np.array_equal(self.observations, other.observations) else "the observations"


class Probe:
    """Positions are a state's `words`. No method changes those that it is given.

    Attributes:
        running: The kernel that has been called and has not yet returned.
        calls: How many have been called.
    """

    def __init__(self, game: Game) -> None:
        self._game, self._table = game, game.compiled.table_with_features
        self._rules = game.compiled.rules.tobytes()
        self._wide_features = _wide_features(game)
        self._buffer = np.empty(game.num_actions, np.int32)
        self.running: str | None = None
        self.calls = 0

    def start(self) -> np.ndarray:
        words = np.empty(self._game.compiled.words, np.int64)
        self._run("reset", calls.reset, self._table, words)
        return words

    def play(self, words: np.ndarray, action: int) -> np.ndarray:
        self._run("play", _play, self._table, after := words.copy(), int(action))
        return after

    def playout(self, words: np.ndarray, seed: int) -> np.ndarray:
        """The scores at its end."""
        self._run(
            "playout", _playout, self._table, end := words.copy(), new_rng(seed), self._buffer
        )
        return self.scores(end)

    def set_up(self, stones: list[tuple[int, int]]) -> tuple[int, np.ndarray]:
        words, (players, actions) = self.start(), np.array(stones, np.int32).T.copy()
        return self._run("set_up", calls.set_up, self._table, words, players, actions), words

    def view(self, words: np.ndarray, strict: bool = False) -> View:
        """If `strict`, each kernel is also held to leaving the position as it was."""
        game, call = self._game, self._ask if strict else self._on_copy
        listed = np.full(game.num_actions, _UNWRITTEN, np.int32)
        count = call("legal_actions", calls.legal_actions, words, listed)
        if not 0 <= count <= game.num_actions or _UNWRITTEN in listed[:count]:
            written = np.count_nonzero(listed != _UNWRITTEN)
            raise BrokenRule("legal_actions", f"It wrote {written} actions and returned {count}.")
        call("scores", calls.scores, words, scores := np.empty(game.num_players))
        observations = np.empty((game.num_players, *game.observation_shape), np.int8)
        for player, out in enumerate(observations):
            call("observe", calls.observe, words, player, out)
        return View(words.item(0), np.sort(listed[:count]), scores, observations)

    def scores(self, words: np.ndarray) -> np.ndarray:
        self._on_copy("scores", calls.scores, words, scores := np.empty(self._game.num_players))
        return scores

    def mask(self, name: str, words: np.ndarray) -> np.ndarray:
        """By `is_legal` or by `legal_mask`."""
        function = _test_each if name == "is_legal" else moves.write_mask
        mask = np.empty(self._game.num_actions, np.int8)
        self._ask(name, function, words, self._buffer, mask)
        return mask

    def by_player(self, name: str, words: np.ndarray) -> list[float]:
        """The `heuristic` or the `progress`."""
        function = _heuristic if name == "heuristic" else _progress
        return [self._ask(name, function, words, seat) for seat in range(self._game.num_players)]

    def key(self, words: np.ndarray) -> int:
        return self._ask("key", _key, words)

    def territory(self, words: np.ndarray) -> np.ndarray:
        owners = np.full(self._game.observation_shape[:2], -1, np.int8)
        self._ask("territory", calls.territory, words, owners)
        return owners

    def features(self, observation: np.ndarray) -> np.ndarray:
        """The planes and scalars in one row, as they were before they were cut to 8 bits."""
        compiled, wide = self._game.compiled, self._wide_features
        assert compiled.feature_shape is not None
        kind, (depth, length) = np.int64 if wide else np.int8, compiled.feature_shape
        planes, scalars = np.zeros((*observation.shape[:2], depth), kind), np.zeros(length, kind)
        function, rules = (wide, compiled.rules[0]) if wide else (_features, self._table)
        self._run("features", function, rules, given := observation.copy(), planes, scalars)
        if not np.array_equal(given, observation):
            raise BrokenRule("side effects", "features wrote to its observation.")
        return np.concatenate([planes.ravel(), scalars])

    def _ask(self, name: str, function: Callable[..., Any], words: np.ndarray, *rest: Any) -> Any:
        """The kernel may keep work space in the state, so long as that changes no answer."""
        result = self._run(name, function, self._table, used := words.copy(), *rest)
        if used.tobytes() != words.tobytes():
            changed = "who is to move" if used[0] != words[0] else None
            if changed := changed or self.view(used).difference(self.view(words)):
                raise BrokenRule("side effects", f"Calling {name} changed {changed}.")
        return result

    def _on_copy(self, name: str, function: Any, words: np.ndarray, *rest: Any) -> Any:
        return self._run(name, function, self._table, words.copy(), *rest)

    def _run(self, name: str, function: Callable[..., Any], *arguments: Any) -> Any:
        self.running, self.calls = name, self.calls + 1
        try:
            result = function(*arguments)
        except IndexError:
            evidence = f"{name}, or a function that it calls, used an index that is out of bounds."
            raise BrokenRule("array bounds", evidence) from None
        except Exception as error:
            raise BrokenRule(name, f"It raised {type(error).__name__}: {error}") from None
        finally:
            self.running = None
        if (rules := self._game.compiled.rules).tobytes() != self._rules:
            rules[:] = np.frombuffer(self._rules, rules.dtype)
            raise BrokenRule("side effects", f"{name} wrote to `rules`, which all positions share.")
        return result


def is_over(words: np.ndarray) -> bool:
    return words.item(0) == GAME_OVER


def with_turn(words: np.ndarray, player: int) -> np.ndarray:
    turned = words.copy()
    turned[0] = player
    return turned


def _wide_features(game: Game) -> Callable[..., None] | None:
    """The kernel compiled for arrays of 64 bits, in which a number too large does not wrap round.

    None if it needs its arrays to be bytes, as those of the built-in games may.
    """
    function = game.compiled.kernels.features
    if function is None or function.__module__.startswith("boardgym."):
        return None
    arrays = types.int8[:, :, ::1], types.int64[:, :, ::1], types.int64[::1]
    with suppress(TypeError):
        rules = record_type(game.compiled.rules.dtype)
        code = machine_code(getattr(function, "py_func", function), types.none, rules, *arrays)
        return lambda *arguments: code.entry_point(*arguments)  # This keeps `code` alive.
    return None


# Python cannot call the helpers of `calls`.


@kernel
def _play(game: GameTable, state: np.ndarray, action: int) -> None:
    calls.play(game, state, action)


@kernel
def _playout(game: GameTable, state: np.ndarray, rng: np.ndarray, buffer: np.ndarray) -> None:
    calls.playout(game, state, rng, buffer)


@kernel
def _test_each(game: GameTable, state: np.ndarray, buffer: np.ndarray, mask: np.ndarray) -> None:
    for action in range(mask.size):
        mask[action] = calls.is_legal(game, state, action, buffer)


@kernel
def _heuristic(game: GameTable, state: np.ndarray, player: int) -> float:
    return calls.heuristic(game, state, player)


@kernel
def _progress(game: GameTable, state: np.ndarray, player: int) -> float:
    return calls.progress(game, state, player)


@kernel
def _key(game: GameTable, state: np.ndarray) -> int:
    return calls.key(game, state)


@kernel
def _features(game: GameTable, seen: np.ndarray, planes: np.ndarray, scalars: np.ndarray) -> None:
    calls.features(game, seen, planes, scalars)
