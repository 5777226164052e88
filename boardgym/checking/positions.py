"""Making moves, and holding each new position to every rule."""

import pickle
from contextlib import suppress
from functools import reduce
from typing import NamedTuple

import cloudpickle
import numpy as np

from boardgym.checking.images import ImageChecker
from boardgym.checking.probe import Probe, View, is_over, with_turn
from boardgym.checking.rules import BrokenRule, blaming, moves_text
from boardgym.games import GAME_OVER, Game, State
from boardgym.util.checks import BoardgymError

Moves = tuple[int, ...]
# A playout's possible ends are listed only in a tree of so many positions, and moves in each.
_SMALL_TREE, _FEW_MOVES = 30, 4
_TRIES = 30  # Of each move, to find chance in it.


class Position(NamedTuple):
    moves: Moves
    words: np.ndarray  # Only `play` has touched them, as in a search.
    view: View
    state: State  # The same moves, made as users make them.
    images: list[np.ndarray]  # The same moves, under each symmetry but the identity.


def _unrepeatable(field: str) -> BrokenRule:
    return BrokenRule("copies", f"Two tries at the last move differ in {field}.")


class PositionChecker:
    """`start` and `after` raise BrokenRule. `moves` then lead to the position that showed it."""

    def __init__(self, game: Game, seed: int) -> None:
        self.game, self.probe, self.moves = game, Probe(game), Moves()
        self._kernels, self._rng = game.compiled.kernels, np.random.default_rng(seed)
        self._images: list[ImageChecker] = []
        self._by_key: dict[int, tuple[int, np.ndarray]] = {}
        self._observations: set[bytes] = set()
        self._heuristics: dict[float, Moves] = {}
        self._heuristic_takes_sides = False
        first: dict[object, int] = {}
        outputs = (tuple(sorted(map(tuple, game.policy_cells(a)))) for a in range(game.num_actions))
        # For each action, the first one that a network gives the same logit.
        self._logits = np.array([first.setdefault(own or a, a) for a, own in enumerate(outputs)])

    def start(self) -> Position:
        self.moves, words = (), self.probe.start()
        if not 0 <= words[0] < self.game.num_players:
            raise BrokenRule("reset", f"It set to_play to {words[0]}.")
        view, state = self._checked_view(words), self.game.new_state()
        if field := self.probe.view(state.words).difference(view):
            raise BrokenRule("reset", f"Two starts differ in {field}.")
        numbers = range(1, len(self.game.symmetries))
        self._images = [ImageChecker(self.game, self.probe, n, words, view) for n in numbers]
        return self._checked(Position((), words, view, state, [c.start for c in self._images]))

    def after(self, before: Position, action: int) -> Position:
        words = self.peek(before.moves, before.words, action)
        view, state = self._checked_view(words), before.state.copy()
        with blaming("copies"):
            state.play(action)
        if field := self.probe.view(state.words).difference(view):
            raise _unrepeatable(field)
        images = [c.play(image, self.moves) for c, image in zip(self._images, before.images)]
        self._check_own_stones(before, action, view)
        return self._checked(Position(self.moves, words, view, state, images))

    def peek(self, moves: Moves, words: np.ndarray, action: int) -> np.ndarray:
        """Make a move, with only the checks that are needed to go on from it."""
        self.moves = (*moves, int(action))
        after = self.probe.play(words, action)
        if not GAME_OVER <= after[0] < self.game.num_players:
            raise BrokenRule("play", f"It set to_play to {after[0]}.")
        if len(self.moves) == self.game.max_moves and not is_over(after):
            raise BrokenRule("max_moves", f"The game is not over after {len(self.moves)} moves.")
        return after

    def finish(self, start: Position) -> None:
        """The rules that no single position can show to be broken."""
        self.moves, firsts = (), start.view.legal_actions.tolist()
        stones = ([(start.view.to_play, action)] for action in firsts)
        if self._kernels.set_up is not None and not any(map(self._fits, stones)):
            raise BrokenRule("set_up", "It refuses every stone that the first move may place.")
        if len(self._observations) == 1:
            self.moves = (firsts[0],)
            raise BrokenRule("observe", "Every position looks the same.")
        if len(self._heuristics) > 2 and not self._heuristic_takes_sides:
            self.moves = list(self._heuristics.values())[1]
            raise BrokenRule("heuristic", "It is the same for all players, in every position.")

    def error(self, broken: BrokenRule) -> BoardgymError:
        """Chance in `play` breaks other rules by accident, so it is looked for first."""
        with suppress(BrokenRule):
            words = self.probe.start()
            for place, action in enumerate(self.moves, 1):
                words, *others = [self.probe.play(words, action) for _ in range(_TRIES)]
                for other in (own for own in others if not np.array_equal(own, words)):
                    if field := self.probe.view(other).difference(self.probe.view(words)):
                        return _unrepeatable(field).error(self.game, self.moves[:place])
        return broken.error(self.game, self.moves)

    # The required kernels.

    def _checked_view(self, words: np.ndarray) -> View:
        view = self.probe.view(words, strict=True)
        legal = view.legal_actions
        if not legal.size and not is_over(words):
            evidence = f"Player {view.to_play} is to move, and legal_actions finds no action."
            raise BrokenRule("play" if self.moves else "legal_actions", evidence)
        if (strays := legal[(legal < 0) | (legal >= self.game.num_actions)]).size:
            evidence = f"It lists {strays[0]}, and actions are 0 to {self.game.num_actions - 1}."
            raise BrokenRule("legal_actions", evidence)
        if (twice := legal[1:][legal[1:] == legal[:-1]]).size:
            raise BrokenRule("legal_actions", f"It lists {self._text(twice[0])} twice.")
        self._check_scores(view.scores)
        if (strays := np.argwhere(view.observations & ~1)).size:
            player, *entry = strays[0].tolist()
            value = view.observations[player, *entry]
            raise BrokenRule("observe", f"For player {player}, out{entry} is {value}.")
        return view

    def _check_scores(self, scores: np.ndarray) -> None:
        if not np.isfinite(scores).all():
            raise BrokenRule("scores", f"The scores are {scores.tolist()}.")
        if scores.max() - scores.min() > self.game.max_margin + 1e-6:
            evidence = f"The scores are {scores.tolist()}, and it is {self.game.max_margin:g}."
            raise BrokenRule("max_margin", evidence)

    def _check_own_stones(self, before: Position, action: int, view: View) -> None:
        """Where stones belong to nobody, as in Nim, all players may see the same plane 0."""
        old, new = before.view.observations[..., 0], view.observations[..., 0]
        mover, cells = before.view.to_play, self.game.action_cells(action)
        other = (mover + 1) % self.game.num_players
        if not (old.any() or new[mover].any()) and any(new[other][cell] for cell in cells):
            raise BrokenRule("observe", f"Player {mover}'s stone is in plane 0 of player {other}.")
        if (old == old[0]).all() and (new == new[0]).all():
            swapped = with_turn(before.words, other)
            if action in self.probe.view(swapped).legal_actions:
                theirs = self.probe.view(self.probe.play(swapped, action)).observations[..., 0]
                if not np.array_equal(theirs, new):
                    raise BrokenRule("observe", "All players see the same stones in plane 0.")

    # Everything else, against the required kernels.

    def _checked(self, position: Position) -> Position:
        moves, words, view, state, images = position
        if len(self._observations) < 2:
            self._observations.add(view.observations.tobytes())
        if not is_over(words):
            self._check_actions(position)
            self._check_heuristic(words)
            self._check_key(position)
            self._check_features(view)
        if self._kernels.progress is not None:
            self._finite("progress", words)
        with blaming("board"):
            self._check_owners("board", self.game.board(state.copy()))
        if self._kernels.territory is not None:
            self._check_owners("territory", self.probe.territory(words))
        for checker, image in zip(self._images, images):
            checker.compare(image, moves, words, view)
        if is_over(words) or len(moves) == 1:
            self._check_pickle(position)
        if self._kernels.set_up is not None and 0 < len(moves) <= 4:
            self._fits(state.history)
        if is_over(words) and self.game.resumable:
            self._resume(words)
        if self._kernels.playout is not None and not is_over(words):
            self._check_playout(position)
        self.moves = moves
        return position

    def _check_actions(self, position: Position) -> None:
        legal, listed = position.view.legal_actions, np.zeros(self.game.num_actions, np.int8)
        listed[legal] = 1
        for name in ("is_legal", "legal_mask"):
            if getattr(self._kernels, name) is None:
                continue
            mask = self.probe.mask(name, position.words)
            if (wrong := np.flatnonzero(mask != listed)).size:
                action, verb = wrong[0], "lists" if listed[wrong[0]] else "does not list"
                gives = bool(mask[action]) if name == "is_legal" else mask[action]
                evidence = f"It gives {gives} for {self._text(action)}, which legal_actions {verb}."
                raise BrokenRule(name, evidence)
        logits, counts = np.unique(self._logits[legal], return_counts=True)
        if counts.max() > 1:
            alike = legal[self._logits[legal] == logits[counts.argmax()]][:2]
            evidence = f"{' and '.join(map(self._text, alike))} share all their outputs."
            raise BrokenRule("policy_cells", f"{evidence} Give each a plane of its own.")
        if legal.size < listed.size:
            action = int(self._rng.choice(np.flatnonzero(listed == 0)))
            with blaming("why_illegal"):
                why = self.game.why_illegal(position.state.copy(), action, position.view.to_play)
            if not isinstance(why, str):
                raise BrokenRule("why_illegal", f"For {self._text(action)} it gives {why!r}.")

    def _finite(self, name: str, words: np.ndarray) -> list[float]:
        values = self.probe.by_player(name, words)
        if not np.isfinite(values).all():
            raise BrokenRule(name, f"For the players in turn it is {values}.")
        return values

    def _check_heuristic(self, words: np.ndarray) -> None:
        if self._kernels.heuristic is not None:
            values = self._finite("heuristic", words)
            self._heuristic_takes_sides |= min(values) < max(values)
            if len(self._heuristics) < 3:
                self._heuristics.setdefault(values[0], self.moves)

    def _check_features(self, view: View) -> None:
        if self._kernels.features is not None:
            values = self.probe.features(view.observations[view.to_play])
            if (strays := values[(values < -128) | (values > 127)]).size:
                raise BrokenRule("features", f"It writes {strays[0]}.")

    def _check_owners(self, name: str, owners: np.ndarray) -> None:
        if owners.shape != tuple(self.game.observation_shape[:2]):
            raise BrokenRule(name, f"Its shape is {owners.shape}.")
        if (strays := owners[(owners < -1) | (owners >= self.game.num_players)]).size:
            raise BrokenRule(name, f"It gives {strays[0]}, and players count from 0.")

    def _check_key(self, position: Position) -> None:
        """Two positions with one key may look different, but must play the same random game."""
        if self._kernels.key is None:
            return
        own = hash(position.words.tobytes()), np.array(position.moves, np.int32)
        memory, moves = self._by_key.setdefault(self.probe.key(position.words), own)
        if memory == own[0]:
            return
        one, other = position.words, reduce(self.probe.play, moves, self.probe.start())
        line, sequel = position.moves, "They differ"
        while True:
            view = self.probe.view(one)
            theirs = self.probe.view(other)._replace(observations=view.observations)
            if field := view.difference(theirs):
                self.moves = position.moves
                where = moves_text(self.game, moves) or "the start"
                evidence = f"Its key is that of {where}. {sequel} in {field}."
                raise BrokenRule("key", evidence)
            if not view.legal_actions.size:
                break
            action = self._rng.choice(view.legal_actions)
            one, other = self.peek(line, one, action), self.probe.play(other, action)
            line = self.moves
            sequel = f"After {moves_text(self.game, line[len(position.moves) :])} they differ"
        self.moves = position.moves

    def _check_playout(self, position: Position) -> None:
        seed = int(self._rng.integers(2**62))
        scores = self.probe.playout(position.words, seed)
        if not np.array_equal(scores, self.probe.playout(position.words, seed), equal_nan=True):
            raise BrokenRule("playout", "Two playouts with the same rng end differently.")
        ends = self._possible_ends(position)
        if ends and not any(np.allclose(scores, end) for end in ends):
            self.moves = position.moves
            raise BrokenRule("playout", f"It ends with {scores.tolist()}, which no game can.")

    def _possible_ends(self, position: Position) -> list[np.ndarray]:
        """The scores of every way to finish the game, or none if there are too many."""
        ends, size, pending = [], 0, [(position.moves, position.words, position.view)]
        while pending:
            moves, words, view = pending.pop()
            size += view.legal_actions.size
            if size > _SMALL_TREE or view.legal_actions.size > _FEW_MOVES:
                return []
            if is_over(words):
                ends.append(view.scores)
            for action in view.legal_actions:
                after = self.peek(moves, words, action)
                pending.append((self.moves, after, self._checked_view(after)))
        return ends

    def _check_pickle(self, position: Position) -> None:
        with blaming("copies"):
            loaded = pickle.loads(cloudpickle.dumps(position.state))
        if field := self.probe.view(loaded.words).difference(position.view):
            raise BrokenRule("copies", f"A pickle of this position differs in {field}.")

    def _fits(self, stones: list[tuple[int, int]]) -> bool:
        refused, words = self.probe.set_up(stones)
        if not -1 <= refused < len(stones):
            raise BrokenRule("set_up", f"Given the stones {stones}, it returns {refused}.")
        if refused < 0:
            try:
                self._checked_view(words)
            except BrokenRule as broken:
                evidence = f"It accepts the stones {stones}. {broken.evidence}"
                raise BrokenRule("set_up", evidence) from None
        return refused < 0

    def _resume(self, words: np.ndarray) -> None:
        """Records may play on, so at least that must stay within the arrays."""
        for player in range(self.game.num_players):
            for action in self.probe.view(resumed := with_turn(words, player)).legal_actions[:1]:
                self.probe.view(self.probe.play(resumed, action))

    def _text(self, action: int) -> str:
        return moves_text(self.game, [action])
