"""Openings: the moves that are played before the agents take over.

They are random, balanced, or read from a file by `opening_files`. A balanced opening is a random
one that no side has already won.
"""

import hashlib
import os
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import astuple, dataclass
from functools import partial
from itertools import islice
from typing import Any, Protocol

import numpy as np

from boardgym.agent import make_agent
from boardgym.games import Game, State, random_below
from boardgym.games.notation import play_moves
from boardgym.jit import new_rng
from boardgym.solver import find_solver
from boardgym.tournament.opening_files import opening_positions
from boardgym.util.checks import BoardgymError, brief, whole
from boardgym.util.files import StrPath
from boardgym.util.patterns import matches

# By default, openings are long enough to allow this many sequences of moves. Balanced openings
# need more, because most sequences are not balanced.
_ENOUGH_SEQUENCES = {"random": 300, "balanced": 5000}
_TRIES = 1000  # After this many failures in a row, a search for an opening gives up.
_DRAWS_FOR_A_NEW_OPENING = 30
# Tables begin at different places in a book. Judging an opening takes time, so all those places
# lie among the first hundred openings.
_STARTING_PLACES = 100
_STRIDE = 37

# Where no solver can judge an opening, a quick search does.
_SIMULATIONS = 400  # They are shared among the seats.
_WIDEST_GAP = 0.2  # With two players, this allows winning chances of 40% against 60%.
_CHOICES = 10  # If none of this many openings is even enough, the most even one is taken.


@dataclass(frozen=True, order=True, slots=True)
class Opening:
    """Moves made in turn, after any set-up stones. `setup` holds (player, action) pairs."""

    actions: tuple[int, ...] = ()
    setup: tuple[tuple[int, int], ...] = ()
    first_player: int = 0

    @classmethod
    def of(cls, state: State) -> "Opening":
        """Return the opening that leads to this state."""
        actions = tuple(action for _, action in state.history)
        return cls(actions, tuple(state.setup), state.first_player)

    def state(self, game: Game) -> State:
        """Return the position in which the agents take over."""
        return play_moves(game.new_state(self.setup, self.first_player), self.actions)


class Openings(Protocol):
    """A source of openings.

    Attributes:
        kind: "random", "balanced", or "file" followed by a digest of the file's openings.
        moves: The length of each opening, or None for a file.
    """

    kind: str
    moves: int | None

    def draw(self, table: int, round_: int, seed: int) -> Opening:
        """Return the opening for one round of one table. Ask for a table's rounds in order.

        A table gets no opening twice until the openings run out.
        """


class RandomOpenings:
    """Openings of random moves, each drawn from the seed of its block."""

    kind = "random"

    def __init__(self, game: Game, moves: int) -> None:
        self.moves: int | None = moves
        self._random = partial(_random_opening, game, moves)
        self._used: defaultdict[int, set[Opening]] = defaultdict(set)

    def draw(self, table: int, round_: int, seed: int) -> Opening:
        rng = new_rng(seed)
        used = self._used[table]
        for _ in range(_DRAWS_FOR_A_NEW_OPENING):
            opening = Opening.of(self._random(rng))
            if opening not in used:
                break
        else:
            used.clear()  # The table seems to have had every opening, so it may have them again.
        used.add(opening)
        return opening


class OpeningBook:
    """A list of openings that starts again when it runs out.

    `source` is read only as far as needed, because finding a balanced opening takes time.
    """

    def __init__(self, kind: str, moves: int | None, source: Iterable[Opening]) -> None:
        self.kind = kind
        self.moves = moves
        self._source = iter(source)
        self._found: list[Opening] = []

    def draw(self, table: int, round_: int, seed: int) -> Opening:
        place = table * _STRIDE % _STARTING_PLACES + round_
        if place >= len(self._found):
            self._found += islice(self._source, place + 1 - len(self._found))
        return self._found[place % len(self._found)]


def choose_openings(game: Game, choice: StrPath, moves: int | None, seed: int) -> Openings:
    """Return the openings that a user's arguments `openings` and `opening_moves` ask for."""
    kind = choice.strip().lower() if isinstance(choice, str) else None
    if kind not in _ENOUGH_SEQUENCES:
        return _from_file(game, choice, moves, seed)
    if moves is None:
        moves = _default_length(game, _ENOUGH_SEQUENCES[kind])
    moves = whole("opening_moves", moves, 0, game.max_moves - 1)
    _random_opening(game, moves, new_rng(seed))  # Fail now if the opening is too long.
    if kind == "random":
        return RandomOpenings(game, moves)
    found = balanced(game, partial(_distinct_positions, game, moves, seed), seed)
    return OpeningBook(kind, moves, map(Opening.of, found))


def _default_length(game: Game, enough: int) -> int:
    """Return the shortest length that gives `enough` sequences and equal moves to every player.

    An opening is never longer than a third of the longest game.
    """
    branching = game.new_state().legal_actions().size
    longest = game.max_moves // 3
    moves = game.num_players
    while branching**moves < enough and moves + game.num_players <= longest:
        moves += game.num_players
    return min(moves, longest)


def _position_key(state: State) -> tuple[int | None, bytes]:
    """Return a key that is the same for all orders of moves that lead to one position."""
    return state.to_play, hashlib.sha256(state.observation().tobytes()).digest()


def _random_opening(game: Game, moves: int, rng: np.ndarray) -> State:
    """Play random moves from the start, and try again whenever they end the game."""
    for _ in range(_TRIES):
        state = game.new_state()
        for _ in range(moves):
            legal = state.legal_actions()
            state.play(legal[random_below(rng, legal.size)])
            if state.is_terminal:
                break
        else:
            return state
    raise BoardgymError(
        f"Random games of {game.name} hardly ever outlast {moves} moves. Use a shorter opening."
    )


def _distinct_positions(game: Game, moves: int, seed: int) -> Iterator[State]:
    """Yield random openings with distinct positions, until hardly any new position is left."""
    rng = new_rng(seed)
    seen = set()
    repeats = 0
    while repeats < _TRIES:
        state = _random_opening(game, moves, rng)
        key = _position_key(state)
        if key in seen:
            repeats += 1
        else:
            seen.add(key)
            repeats = 0
            yield state


def _from_file(game: Game, path: StrPath, moves: int | None, seed: int) -> OpeningBook:
    if not isinstance(path, (str, os.PathLike)) or not matches(path):
        raise BoardgymError(
            f"openings must be random, balanced or a file or folder of openings, and there is no "
            f"file {brief(str(path))}. Check the name."
        )
    if moves is not None:
        moves = whole("opening_moves", moves, 1, game.max_moves - 1)
    openings = read_openings(game, path, moves)
    # Stored folders recognise their openings by this digest, so its input must never change.
    described = [
        astuple(opening) if opening.setup or opening.first_player else opening.actions
        for opening in openings
    ]
    digest = hashlib.sha256(repr(described).encode()).hexdigest()[:12]
    # A file is often sorted, and a match that stops early must still see a fair sample of it.
    order = np.random.default_rng(seed).permutation(len(openings))
    return OpeningBook(f"file {digest}", None, [openings[place] for place in order])


def read_openings(game: Game, path: StrPath, moves: int | None = None) -> list[Opening]:
    """Return the sorted openings of a file or folder, each cut to `moves` moves.

    Of several openings that reach the same position, only one is kept.
    """
    found: dict[tuple[int | None, bytes], Opening] = {}
    for state in opening_positions(game, path, moves):
        opening = Opening.of(state)
        if opening != Opening():
            key = _position_key(state)
            found[key] = min(opening, found.get(key, opening))
    if not found:
        raise BoardgymError(f"{path} holds no openings. Write one opening's moves on each line.")
    return sorted(found.values())


def balanced(game: Game, candidates: Callable[[], Iterator[State]], seed: int) -> Iterator[State]:
    """Yield the candidates that a solver proves to be draws.

    If the game has no solver or no draws, yield the candidates that a quick search finds even.
    """
    has_draws = False
    for state in _drawn(game, candidates()):
        has_draws = True
        yield state
    if not has_draws:
        yield from _even(game, candidates(), seed)


def _drawn(game: Game, states: Iterator[State]) -> Iterator[State]:
    solver = find_solver(game)
    if solver is None:
        return
    misses = 0
    for state in states:
        if solver.value(state) == 0:
            misses = 0
            yield state
        else:
            misses += 1
            if misses == _TRIES:
                return


def _even(game: Game, states: Iterator[State], seed: int) -> Iterator[State]:
    simulations = _SIMULATIONS // game.num_players
    search = make_agent("mcts", seed, simulations=simulations)
    while True:
        judged = []
        for state in islice(states, _CHOICES):
            gap = _gap(search, simulations, state.copy())
            judged.append((gap, state))
            if gap <= _WIDEST_GAP:
                break
        if not judged:
            return
        yield min(judged, key=lambda pair: pair[0])[1]


def _gap(search: Any, simulations: int, state: State) -> float:
    """Return the best seat's winning chance minus the worst seat's. This plays on in `state`.

    A search estimates only the chance of the player to move, and overrates that chance. So each
    seat searches in turn.
    """
    chances = []
    for _ in range(state.game.num_players):
        if state.is_terminal:
            return 1.0
        candidates = search.raw_candidates(state)
        if sum(move.visits for move in candidates) < simulations:  # The search proved the result.
            return abs(2 * candidates[0].value - 1)
        chances.append(sum(move.visits * move.value for move in candidates) / simulations)
        state.play(candidates[0].action)
    return max(chances) - min(chances)
