"""Makes moves, and checks each new position against the contracts.

Every game has the kernels `legal_actions`, `play`, `scores` and `observe`. Together they give a
`View` of each position. Everything else is compared with that view: the optional kernels, the
game's Python methods, pickles and symmetries.

A position's *memory* is the array of int64 words that holds the fields of its state. The name given
to `BrokenContract` or `blaming` is that of a contract in `contracts`. The contract "copies" says
that the same moves always give the same position, also in a copy or a pickle.
"""

import pickle
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import reduce
from typing import NamedTuple

import cloudpickle
import numpy as np

from boardgym.checking.contracts import BrokenContract, blaming, moves_text
from boardgym.checking.probe import Probe, View, is_over, to_play, with_turn
from boardgym.games import GAME_OVER, Game, State
from boardgym.util.checks import BoardgymError

Moves = tuple[int, ...]
# A playout's result is compared with all possible results only near the end of a game. The rest
# of the game tree may have at most this many positions, and this many legal moves in each.
_MOST_POSITIONS_LEFT = 30
_MOST_LEGAL_MOVES = 4
# Each move of a failing game is repeated this many times, to see whether `play` is random.
_TRIES = 30
# The `set_up` kernel is tried on the stones of games of at most this many moves.
_MOST_SET_UP_STONES = 4


class Position(NamedTuple):
    """One position, reached in several ways that must all agree.

    Attributes:
        moves: The actions that lead to it.
        words: Its memory. Only the `play` kernel has run on this array, as may happen in a search.
            So a game whose `play` relies on another kernel having run first is caught.
        view: What the required kernels say about it.
        state: The same position, reached by `State.play` as a user would reach it.
        images: The memory of the same game turned or mirrored, by each symmetry but the identity.
    """

    moves: Moves
    words: np.ndarray
    view: View
    state: State
    images: list[np.ndarray]


class PositionChecker:
    """Plays a game move by move, and raises BrokenContract as soon as something is wrong.

    Attributes:
        moves: The moves that lead to the position being checked. After a failure, they are the
            game that shows it.
    """

    def __init__(self, game: Game, seed: int) -> None:
        self.game = game
        self.probe = Probe(game)
        self.moves: Moves = ()
        self._kernels = game.compiled.kernels
        self._rng = np.random.default_rng(seed)
        self._symmetry_checkers: list[_SymmetryChecker] = []
        self._first_with_same_logit = _first_actions_with_same_logit(game)
        # For each key, the first position that had it: the hash of its memory, and its moves.
        self._first_with_key: dict[int, tuple[int, np.ndarray]] = {}
        # `finish` looks for two faults. One is an observation that never changes, which two
        # different observations rule out. The other is a heuristic that takes three or more values
        # but never differs between players. Each value is kept with the moves that led to it.
        self._observations: set[bytes] = set()
        self._heuristics: dict[float, Moves] = {}
        self._heuristic_takes_sides = False

    def start(self) -> Position:
        """Check the starting position, and return it."""
        self.moves = ()
        words = self.probe.start()
        if not 0 <= to_play(words) < self.game.num_players:
            raise BrokenContract("reset", f"It set to_play to {to_play(words)}.")
        view = self._checked_view(words)
        state = self.game.new_state()
        if difference := self.probe.view(state.words).difference(view):
            raise BrokenContract("reset", f"Two starts differ in {difference}.")
        self._symmetry_checkers = [
            _SymmetryChecker(self.game, self.probe, number, words, view)
            for number in range(1, len(self.game.symmetries))
        ]
        images = [checker.start for checker in self._symmetry_checkers]
        return self._checked(Position((), words, view, state, images))

    def after(self, before: Position, action: int) -> Position:
        """Make a move, check the new position, and return it."""
        words = self.peek(before.moves, before.words, action)
        view = self._checked_view(words)
        state = before.state.copy()
        with blaming("copies"):
            state.play(action)
        if difference := self.probe.view(state.words).difference(view):
            raise _unrepeatable_move(difference)
        images = [
            checker.play(image, self.moves)
            for checker, image in zip(self._symmetry_checkers, before.images)
        ]
        self._check_plane_0(before, action, view)
        return self._checked(Position(self.moves, words, view, state, images))

    def peek(self, moves: Moves, words: np.ndarray, action: int) -> np.ndarray:
        """Return the memory after a move. Check only that it is safe to play on from there."""
        self.moves = (*moves, int(action))
        after = self.probe.play(words, action)
        if not GAME_OVER <= to_play(after) < self.game.num_players:
            raise BrokenContract("play", f"It set to_play to {to_play(after)}.")
        if len(self.moves) == self.game.max_moves and not is_over(after):
            evidence = f"The game is not over after {len(self.moves)} moves."
            raise BrokenContract("max_moves", evidence)
        return after

    def finish(self, start: Position) -> None:
        """Look for the faults that show only over many positions."""
        self.moves = ()
        first_moves = start.view.legal_actions.tolist()
        if self._kernels.set_up is not None:
            mover = start.view.to_play
            if not any(self._try_set_up([(mover, action)]) for action in first_moves):
                evidence = "It refuses every stone that the first move may place."
                raise BrokenContract("set_up", evidence)
        if len(self._observations) == 1:
            self.moves = (first_moves[0],)
            raise BrokenContract("observe", "Every position looks the same.")
        if len(self._heuristics) > 2 and not self._heuristic_takes_sides:
            self.moves = list(self._heuristics.values())[1]
            raise BrokenContract("heuristic", "It is the same for all players, in every position.")

    def error(self, broken: BrokenContract) -> BoardgymError:
        """Return the error to show to the user for a broken contract.

        A `play` kernel that is random breaks other contracts by accident. So the moves are first
        repeated many times, and if their results vary, the error reports that instead.
        """
        with suppress(BrokenContract):
            words = self.probe.start()
            for number, action in enumerate(self.moves, 1):
                words, *repeats = [self.probe.play(words, action) for _ in range(_TRIES)]
                for repeat in repeats:
                    if np.array_equal(repeat, words):
                        continue
                    if difference := self.probe.view(repeat).difference(self.probe.view(words)):
                        return _unrepeatable_move(difference).error(self.game, self.moves[:number])
        return broken.error(self.game, self.moves)

    # Checks of the required kernels.

    def _checked_view(self, words: np.ndarray) -> View:
        view = self.probe.view(words, strict=True)
        self._check_legal_actions(view)
        self._check_scores(view.scores)
        not_0_or_1 = np.argwhere(view.observations & ~1)
        if not_0_or_1.size:
            player, *entry = not_0_or_1[0].tolist()
            value = view.observations[player, *entry]
            raise BrokenContract("observe", f"For player {player}, out{entry} is {value}.")
        return view

    def _check_legal_actions(self, view: View) -> None:
        legal = view.legal_actions
        if not legal.size and view.to_play != GAME_OVER:
            evidence = f"Player {view.to_play} is to move, and legal_actions finds no action."
            raise BrokenContract("play" if self.moves else "legal_actions", evidence)
        last_action = self.game.num_actions - 1
        stray = _first_outside(legal, 0, last_action)
        if stray is not None:
            evidence = f"It lists {stray}, and actions are 0 to {last_action}."
            raise BrokenContract("legal_actions", evidence)
        repeated = legal[1:][legal[1:] == legal[:-1]]
        if repeated.size:
            raise BrokenContract("legal_actions", f"It lists {self._text(repeated[0])} twice.")

    def _check_scores(self, scores: np.ndarray) -> None:
        if not np.isfinite(scores).all():
            raise BrokenContract("scores", f"The scores are {scores.tolist()}.")
        max_margin = self.game.max_margin
        if scores.max() - scores.min() > max_margin + 1e-6:
            evidence = f"The scores are {scores.tolist()}, and max_margin is {max_margin:g}."
            raise BrokenContract("max_margin", evidence)

    def _check_plane_0(self, before: Position, action: int, view: View) -> None:
        """Check that plane 0 of each player's observation shows that player's stones."""
        old_planes = before.view.observations[..., 0]
        new_planes = view.observations[..., 0]
        mover = before.view.to_play
        other = (mover + 1) % self.game.num_players
        cells = self.game.action_cells(action)
        mover_sees_no_stone = not old_planes.any() and not new_planes[mover].any()
        if mover_sees_no_stone and any(new_planes[other][cell] for cell in cells):
            evidence = f"Player {mover}'s stone is in plane 0 of player {other}."
            raise BrokenContract("observe", evidence)
        # All players may see the same plane 0 only if the stones belong to nobody, as in Nim.
        # To test that, let another player make the same move. If plane 0 then comes out
        # differently, the stones do have owners, and each player should have seen its own.
        if (old_planes == old_planes[0]).all() and (new_planes == new_planes[0]).all():
            others_turn = with_turn(before.words, other)
            if action in self.probe.view(others_turn).legal_actions:
                after_others_move = self.probe.view(self.probe.play(others_turn, action))
                if not np.array_equal(after_others_move.observations[..., 0], new_planes):
                    raise BrokenContract("observe", "All players see the same stones in plane 0.")

    # Checks that compare everything else with the required kernels.

    def _checked(self, position: Position) -> Position:
        moves, words, view, state, images = position
        kernels = self._kernels
        if len(self._observations) < 2:
            self._observations.add(view.observations.tobytes())
        if not is_over(words):
            self._check_masks(position)
            self._check_logits(view)
            self._check_why_illegal(position)
            if kernels.heuristic is not None:
                self._check_heuristic(words)
            if kernels.key is not None:
                self._check_key(position)
            if kernels.features is not None:
                self._check_features(view)
        if kernels.progress is not None:
            self._finite_values("progress", words)
        with blaming("board"):
            self._check_owners("board", self.game.board(state.copy()))
        if kernels.territory is not None:
            self._check_owners("territory", self.probe.territory(words))
        for checker, image in zip(self._symmetry_checkers, images):
            checker.compare(image, moves, words, view)
        if is_over(words) or len(moves) == 1:
            self._check_pickle(position)
        if kernels.set_up is not None and 0 < len(moves) <= _MOST_SET_UP_STONES:
            self._try_set_up(state.history)
        if is_over(words) and self.game.resumable:
            self._check_playing_on(words)
        if kernels.playout is not None and not is_over(words):
            self._check_playout(position)
        self.moves = moves  # Some of the checks look ahead.
        return position

    def _check_masks(self, position: Position) -> None:
        listed = np.zeros(self.game.num_actions, np.int8)
        listed[position.view.legal_actions] = 1
        for name in ("is_legal", "legal_mask"):
            if getattr(self._kernels, name) is None:
                continue
            mask = self.probe.mask(name, position.words)
            wrong = np.flatnonzero(mask != listed)
            if wrong.size:
                action = wrong[0]
                answer = bool(mask[action]) if name == "is_legal" else mask[action]
                verb = "lists" if listed[action] else "does not list"
                raise BrokenContract(
                    name, f"It gives {answer} for {self._text(action)}, which legal_actions {verb}."
                )

    def _check_logits(self, view: View) -> None:
        """Check that a network could tell all the legal actions apart.

        An action's logit is the sum of the policy head's outputs at its `policy_cells`. If two
        actions have the same cells, they must use different planes of the policy head's output.
        """
        groups = self._first_with_same_logit[view.legal_actions]
        distinct, counts = np.unique(groups, return_counts=True)
        if counts.max() > 1:
            first, second = view.legal_actions[groups == distinct[counts.argmax()]][:2]
            evidence = (
                f"{self._text(first)} and {self._text(second)} share all their outputs. "
                "Give each a plane of its own."
            )
            raise BrokenContract("policy_cells", evidence)

    def _check_why_illegal(self, position: Position) -> None:
        is_illegal = np.ones(self.game.num_actions, bool)
        is_illegal[position.view.legal_actions] = False
        if not is_illegal.any():
            return
        action = int(self._rng.choice(np.flatnonzero(is_illegal)))
        with blaming("why_illegal"):
            reason = self.game.why_illegal(position.state.copy(), action, position.view.to_play)
        if not isinstance(reason, str):
            raise BrokenContract("why_illegal", f"For {self._text(action)} it gives {reason!r}.")

    def _finite_values(self, name: str, words: np.ndarray) -> list[float]:
        """Return each player's heuristic or progress, after checking that all are finite."""
        values = self.probe.by_player(name, words)
        if not np.isfinite(values).all():
            raise BrokenContract(name, f"Its values, from player 0 on, are {values}.")
        return values

    def _check_heuristic(self, words: np.ndarray) -> None:
        values = self._finite_values("heuristic", words)
        if min(values) < max(values):
            self._heuristic_takes_sides = True
        if len(self._heuristics) < 3:
            self._heuristics.setdefault(values[0], self.moves)

    def _check_features(self, view: View) -> None:
        stray = _first_outside(self.probe.features(view.observations[view.to_play]), -128, 127)
        if stray is not None:
            raise BrokenContract("features", f"It writes {stray}.")

    def _check_owners(self, name: str, owners: np.ndarray) -> None:
        if owners.shape != tuple(self.game.observation_shape[:2]):
            raise BrokenContract(name, f"Its shape is {owners.shape}.")
        stray = _first_outside(owners, -1, self.game.num_players - 1)
        if stray is not None:
            raise BrokenContract(name, f"It gives {stray}, and players count from 0.")

    def _check_key(self, position: Position) -> None:
        """Compare the position with the first one that had the same key, if their memory differs.

        A search treats two positions with one key as the same. They may look different, but the
        same moves must be legal in both and lead to the same scores. One random game tests that.
        """
        memory_hash = hash(position.words.tobytes())
        first_hash, first_moves = self._first_with_key.setdefault(
            self.probe.key(position.words), (memory_hash, np.array(position.moves, np.int32))
        )
        if first_hash == memory_hash:
            return
        words = position.words
        twin = reduce(self.probe.play, first_moves, self.probe.start())
        while True:
            view = self.probe.view(words)
            twin_view = self.probe.view(twin)._replace(observations=view.observations)
            difference = view.difference(twin_view)
            if difference or not view.legal_actions.size:
                break
            action = self._rng.choice(view.legal_actions)
            words = self.peek(self.moves, words, action)
            twin = self.probe.play(twin, action)
        further_moves = self.moves[len(position.moves) :]
        self.moves = position.moves
        if difference:
            twin_name = moves_text(self.game, first_moves) or "the start"
            subject = "They"
            if further_moves:
                subject = f"After {moves_text(self.game, further_moves)} they"
            evidence = (
                f"This position has the same key as {twin_name}. {subject} differ in {difference}."
            )
            raise BrokenContract("key", evidence)

    def _check_playout(self, position: Position) -> None:
        seed = int(self._rng.integers(2**62))
        scores = self.probe.playout(position.words, seed)
        if not np.array_equal(scores, self.probe.playout(position.words, seed), equal_nan=True):
            raise BrokenContract("playout", "Two playouts with the same rng end differently.")
        possible = self._possible_final_scores(position)
        if possible and not any(np.allclose(scores, final) for final in possible):
            self.moves = position.moves
            evidence = f"It ends with the scores {scores.tolist()}, which no legal moves lead to."
            raise BrokenContract("playout", evidence)

    def _possible_final_scores(self, position: Position) -> list[np.ndarray]:
        """Return the scores of every way to finish the game, or [] if there are too many ways."""
        final_scores = []
        tree_size = 0
        pending = [(position.moves, position.words, position.view)]
        while pending:
            moves, words, view = pending.pop()
            tree_size += view.legal_actions.size
            if tree_size > _MOST_POSITIONS_LEFT or view.legal_actions.size > _MOST_LEGAL_MOVES:
                return []
            if is_over(words):
                final_scores.append(view.scores)
            for action in view.legal_actions:
                after = self.peek(moves, words, action)
                pending.append((self.moves, after, self._checked_view(after)))
        return final_scores

    def _check_pickle(self, position: Position) -> None:
        with blaming("copies"):
            loaded = pickle.loads(cloudpickle.dumps(position.state))
        if difference := self.probe.view(loaded.words).difference(position.view):
            raise BrokenContract("copies", f"A pickle of this position differs in {difference}.")

    def _try_set_up(self, stones: list[tuple[int, int]]) -> bool:
        """Return whether `set_up` accepts the stones, and if it does, check the position."""
        refused, words = self.probe.set_up(stones)
        if not -1 <= refused < len(stones):
            raise BrokenContract("set_up", f"Given the stones {stones}, it returns {refused}.")
        if refused >= 0:
            return False
        try:
            self._checked_view(words)
        except BrokenContract as broken:
            evidence = f"It accepts the stones {stones}. {broken.evidence}"
            raise BrokenContract("set_up", evidence) from None
        return True

    def _check_playing_on(self, words: np.ndarray) -> None:
        """Play a move for each player after the end of the game.

        If a game is `resumable`, its records may hold such moves, as when Go players resume after
        two passes.

        Any result will do. The probe only checks that no kernel fails or uses a bad index.
        """
        for player in range(self.game.num_players):
            resumed = with_turn(words, player)
            legal = self.probe.view(resumed).legal_actions
            if legal.size:
                self.probe.view(self.probe.play(resumed, legal[0]))

    def _text(self, action: int) -> str:
        return moves_text(self.game, [action])


class _SymmetryChecker:
    """Plays the image of a game beside the game itself, and compares the two.

    The image is the same game, turned or mirrored by `game.symmetries[number]`.

    Attributes:
        start: The memory of the image's starting position.
    """

    def __init__(
        self, game: Game, probe: Probe, number: int, start: np.ndarray, view: View
    ) -> None:
        self._game = game
        self._probe = probe
        self._symmetry = game.symmetries[number]
        self._name = f"game.symmetries[{number}]"
        # Some symmetries swap the colours: a quarter turn of Othello's start is one. They need not
        # declare that, because networks see every position from the mover's side. So try each
        # shift of the seats until one fits. If none does, the extra 0 at the end goes back to the
        # declared seats, and `compare` then reports the difference.
        players = game.num_players
        for shift in (*range(players), 0):
            self._seats = [(seat + shift) % players for seat in self._symmetry.seats]
            self.start = with_turn(start, self._seats[view.to_play])
            if not probe.view(self.start).difference(self._expected_view(view)):
                break

    def play(self, image: np.ndarray, moves: Sequence[int]) -> np.ndarray:
        """Play the image of the last of the game's `moves`, and return the new memory."""
        with self._mentioning_the_image(moves):
            return self._probe.play(image, self._symmetry.actions[moves[-1]])

    def compare(
        self, image: np.ndarray, moves: Sequence[int], words: np.ndarray, view: View
    ) -> None:
        """Check `image` against the game's own position, given by `moves`, `words` and `view`."""
        with self._mentioning_the_image(moves):
            difference = self._probe.view(image).difference(self._expected_view(view))
            if not difference and self._territory_differs(image, words):
                difference = "the territory"
        if difference:
            evidence = f"The {self._describe(moves)} differs in {difference}."
            raise BrokenContract("other_symmetries", evidence)

    def _territory_differs(self, image: np.ndarray, words: np.ndarray) -> bool:
        if self._game.compiled.kernels.territory is None:
            return False
        new_owner = np.array([*self._seats, -1])  # The index -1, for nobody, gives -1 again.
        expected = new_owner[self._probe.territory(words).ravel()][self._symmetry.cells]
        return bool((expected != self._probe.territory(image).ravel()).any())

    def _expected_view(self, view: View) -> View:
        """Return the view that the image must have, given the view of the game itself."""
        original_seats = np.argsort(self._seats)
        return View(
            GAME_OVER if view.to_play == GAME_OVER else self._seats[view.to_play],
            np.sort(self._symmetry.actions[view.legal_actions]),
            view.scores[original_seats],
            self._symmetry.map_observation(view.observations[original_seats]),
        )

    def _describe(self, moves: Sequence[int]) -> str:
        text = moves_text(self._game, self._symmetry.actions[list(moves)])
        return f"image under {self._name} ({text or 'of the start'})"

    @contextmanager
    def _mentioning_the_image(self, moves: Sequence[int]) -> Iterator[None]:
        """If a kernel fails within this block, add to the evidence that it was in the image."""
        try:
            yield
        except BrokenContract as broken:
            evidence = f"{broken.evidence} That was in the {self._describe(moves)}."
            raise BrokenContract(broken.name, evidence) from None


def _first_actions_with_same_logit(game: Game) -> np.ndarray:
    """Return, for each action, the first action that has the same `policy_cells`.

    A network always gives two such actions the same logit. An action with no cells has a logit of
    its own.
    """
    first_with_cells: dict[tuple[tuple[int, ...], ...], int] = {}
    first_actions = np.arange(game.num_actions)
    for action in range(game.num_actions):
        cells = tuple(sorted(map(tuple, game.policy_cells(action))))
        if cells:
            first_actions[action] = first_with_cells.setdefault(cells, action)
    return first_actions


def _first_outside(values: np.ndarray, lowest: int, highest: int) -> int | None:
    """Return the first value that is not from `lowest` to `highest`, or None if all are."""
    strays = values[(values < lowest) | (values > highest)]
    return strays[0] if strays.size else None


def _unrepeatable_move(difference: str) -> BrokenContract:
    return BrokenContract("copies", f"Two tries at the last move differ in {difference}.")
