"""Calls a game's kernels one at a time, so that any failure can be blamed on one kernel."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from numba import types

from boardgym.checking.contracts import BrokenContract
from boardgym.games import GAME_OVER, Game, calls, moves
from boardgym.games.calls import GameTable
from boardgym.games.kernels import TO_PLAY
from boardgym.jit import kernel, new_rng
from boardgym.jit.linking import machine_code, record_type

# The list of legal actions is filled with this first, to show which entries the kernel wrote.
_UNWRITTEN = -(2**31)


class View(NamedTuple):
    """All that the required kernels say about a position."""

    to_play: int
    legal_actions: np.ndarray  # Ascending.
    scores: np.ndarray  # [players]
    observations: np.ndarray  # [players, rows, columns, planes]

    def difference(self, other: "View") -> str | None:
        """Name the first thing in which two views differ, or return None if they agree."""
        if self.to_play != other.to_play:
            is_one_over = GAME_OVER in (self.to_play, other.to_play)
            return "whether the game is over" if is_one_over else "who is to move"
        if not np.array_equal(self.legal_actions, other.legal_actions):
            return "the legal actions"
        if np.abs(self.scores - other.scores).max() > 1e-6:  # Rounding depends on a sum's order.
            return "the scores"
        if not np.array_equal(self.observations, other.observations):
            return "the observations"
        return None


class Probe:
    """Calls a game's kernels, and raises BrokenContract if one fails or has a side effect.

    A position is passed as `words`: its memory, as an int64 array. No method changes that array.

    Attributes:
        running: The name of the kernel that is running now, if any.
        calls: How many calls of kernels have begun. Another thread watches both attributes.
    """

    def __init__(self, game: Game) -> None:
        self._game = game
        self._table = game.compiled.table_with_features
        self._original_rules = game.compiled.rules.tobytes()
        self._wide_features = _wide_features(game)
        self._buffer = np.empty(game.num_actions, np.int32)
        self.running: str | None = None
        self.calls = 0

    def start(self) -> np.ndarray:
        words = np.empty(self._game.compiled.words, np.int64)
        self._run("reset", calls.reset, self._table, words)
        return words

    def play(self, words: np.ndarray, action: int) -> np.ndarray:
        after = words.copy()
        self._run("play", _play, self._table, after, int(action))
        return after

    def playout(self, words: np.ndarray, seed: int) -> np.ndarray:
        """Return the scores at the end of a playout."""
        end = words.copy()
        self._run("playout", _playout, self._table, end, new_rng(seed), self._buffer)
        return self.scores(end)

    def set_up(self, stones: list[tuple[int, int]]) -> tuple[int, np.ndarray]:
        """Set up (player, action) pairs. Return the kernel's result, and the position."""
        words = self.start()
        players, actions = np.array(stones, np.int32).T.copy()
        refused = self._run("set_up", calls.set_up, self._table, words, players, actions)
        return refused, words

    def view(self, words: np.ndarray, strict: bool = False) -> View:
        """Call the required kernels. If `strict`, check that none of them changes the position."""
        game = self._game
        call = self._ask if strict else self._run_on_copy
        listed = np.full(game.num_actions, _UNWRITTEN, np.int32)
        count = call("legal_actions", calls.legal_actions, words, listed)
        if not 0 <= count <= game.num_actions or _UNWRITTEN in listed[:count]:
            written = np.count_nonzero(listed != _UNWRITTEN)
            evidence = f"It wrote {written} actions and returned {count}."
            raise BrokenContract("legal_actions", evidence)
        scores = np.empty(game.num_players)
        call("scores", calls.scores, words, scores)
        observations = np.empty((game.num_players, *game.observation_shape), np.int8)
        for player, out in enumerate(observations):
            call("observe", calls.observe, words, player, out)
        return View(to_play(words), np.sort(listed[:count]), scores, observations)

    def scores(self, words: np.ndarray) -> np.ndarray:
        scores = np.empty(self._game.num_players)
        self._run_on_copy("scores", calls.scores, words, scores)
        return scores

    def mask(self, name: str, words: np.ndarray) -> np.ndarray:
        """Return the mask of legal actions according to the kernel "is_legal" or "legal_mask"."""
        function = _mask_by_is_legal if name == "is_legal" else moves.write_mask
        mask = np.empty(self._game.num_actions, np.int8)
        self._ask(name, function, words, self._buffer, mask)
        return mask

    def by_player(self, name: str, words: np.ndarray) -> list[float]:
        """Return each player's value according to the kernel "heuristic" or "progress"."""
        function = _heuristic if name == "heuristic" else _progress
        return [self._ask(name, function, words, seat) for seat in range(self._game.num_players)]

    def key(self, words: np.ndarray) -> int:
        return self._ask("key", _key, words)

    def territory(self, words: np.ndarray) -> np.ndarray:
        owners = np.full(self._game.observation_shape[:2], -1, np.int8)
        self._ask("territory", calls.territory, words, owners)
        return owners

    def features(self, observation: np.ndarray) -> np.ndarray:
        """Return the feature planes and scalars in one flat array, in 64 bits if possible."""
        compiled = self._game.compiled
        assert compiled.feature_shape is not None
        num_planes, num_scalars = compiled.feature_shape
        dtype = np.int64 if self._wide_features else np.int8
        planes = np.zeros((*observation.shape[:2], num_planes), dtype)
        scalars = np.zeros(num_scalars, dtype)
        given = observation.copy()
        if self._wide_features:
            self._run("features", self._wide_features, compiled.rules[0], given, planes, scalars)
        else:
            self._run("features", _features, self._table, given, planes, scalars)
        if not np.array_equal(given, observation):
            raise BrokenContract("side effects", "features wrote to its observation.")
        return np.concatenate([planes.ravel(), scalars])

    def _ask(self, name: str, function: Callable[..., Any], words: np.ndarray, *rest: Any) -> Any:
        """Call a kernel that must not change the position, and return its result.

        The kernel may use the state as work space, as long as the position's view stays the same.
        """
        used = words.copy()
        result = self._run(name, function, self._table, used, *rest)
        if used.tobytes() != words.tobytes():
            if to_play(used) != to_play(words):
                raise BrokenContract("side effects", f"Calling {name} changed who is to move.")
            if difference := self.view(used).difference(self.view(words)):
                raise BrokenContract("side effects", f"Calling {name} changed {difference}.")
        return result

    def _run_on_copy(self, name: str, function: Any, words: np.ndarray, *rest: Any) -> Any:
        return self._run(name, function, self._table, words.copy(), *rest)

    def _run(self, name: str, function: Callable[..., Any], *arguments: Any) -> Any:
        """Call a kernel. Blame it for any exception, and for any change to `rules`."""
        self.calls += 1
        self.running = name
        try:
            result = function(*arguments)
        except IndexError:
            evidence = f"{name}, or a function that it calls, used an index that is out of bounds."
            raise BrokenContract("array bounds", evidence) from None
        except Exception as error:
            raise BrokenContract(name, f"It raised {type(error).__name__}: {error}") from None
        finally:
            self.running = None
        rules = self._game.compiled.rules
        if rules.tobytes() != self._original_rules:
            rules[:] = np.frombuffer(self._original_rules, rules.dtype)
            evidence = f"{name} wrote to `rules`, which all positions share."
            raise BrokenContract("side effects", evidence)
        return result


def to_play(words: np.ndarray) -> int:
    return words.item(TO_PLAY)


def is_over(words: np.ndarray) -> bool:
    return to_play(words) == GAME_OVER


def with_turn(words: np.ndarray, player: int) -> np.ndarray:
    """Return a copy of a position in which `player` is to move."""
    turned = words.copy()
    turned[TO_PLAY] = player
    return turned


def _wide_features(game: Game) -> Callable[..., None] | None:
    """Compile a user's `features` kernel for int64 outputs, in which a value of 200 stays 200.

    In the usual int8 outputs it would wrap round to -56, and the fault would be hidden. Returns
    None for a built-in game, and for a kernel that compiles only with int8 outputs.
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


# Python cannot call the helpers of `calls` directly, so each gets a kernel here.


@kernel
def _play(game: GameTable, state: np.ndarray, action: int) -> None:
    calls.play(game, state, action)


@kernel
def _playout(game: GameTable, state: np.ndarray, rng: np.ndarray, buffer: np.ndarray) -> None:
    calls.playout(game, state, rng, buffer)


@kernel
def _mask_by_is_legal(
    game: GameTable, state: np.ndarray, buffer: np.ndarray, mask: np.ndarray
) -> None:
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
