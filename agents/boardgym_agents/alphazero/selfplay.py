"""One core's self-play: it owns the games in progress, and hands over those that end."""

import math
import threading
from collections import Counter
from typing import NamedTuple

import numpy as np

from boardgym.games import Game, State, load_game
from boardgym.util.checks import brief
from boardgym.util.machine import fits_in_memory
from boardgym_agents.alphazero import episodes
from boardgym_agents.alphazero.games import Games, join, no_games, one_game
from boardgym_agents.alphazero.settings import AlphaZeroSettings, search_settings
from boardgym_agents.search import (
    BatchedSearch,
    Evaluator,
    SearchSettings,
    Selection,
    UniformEvaluator,
)
from boardgym_agents.search.tree import bytes_for, grown
from boardgym_agents.search.variants import variants_of
from boardgym_agents.training.budget import now
from boardgym_agents.training.hooks import Hook, Hooks
from boardgym_agents.training.settings import resolve

_FIRST_MOVES = 1024  # Of the first games together.
_MOST_FALSE_RESIGNATIONS = 0.05
_GAMES_PER_CHECK = 40
_calling_starts = threading.Lock()  # A user's function need not be safe for threads.


class Rules(NamedTuple):
    """How self-play goes throughout a run."""

    game: Game
    settings: AlphaZeroSettings
    search: SearchSettings
    starts: Hook | None = None
    selection: Selection | None = None
    # Without a symmetry drawn for each leaf, the network's errors on sibling moves cancel.
    symmetric: bool = False


def rules_of(game: Game, settings: AlphaZeroSettings, hooks: Hooks) -> Rules:
    starts, search, selection = hooks.get("starts"), search_settings(settings), None
    if starts and isinstance(starts.function, list):
        for state in starts.function:
            _checked_start(game, starts, state)
    if "selection" in hooks:
        selection = Selection(hooks["selection"].function)
        selection.check_rule(search.rule)
    return Rules(game, settings, search, starts, selection)


def check_trees_fit(game: Game, rows: int, simulations: int) -> None:
    size = bytes_for(game, rows * simulations, game.new_state().legal_actions().size)
    fits_in_memory("Self-play", 2 * size, "Lower simulations or search_batch.")


class SelfPlay:
    """Up to `most` games, which carry on from one call of `play` to the next."""

    def __init__(self, rules: Rules, rows: int, seed: int, most: float = math.inf) -> None:
        game, settings, search, _, selection, symmetric = self._rules = rules
        # Spare games keep the batch full when some leaves turn out to be the same position.
        trees = rows + rows // 8
        self.search = BatchedSearch(
            game,
            UniformEvaluator(game),
            search,
            trees,
            symmetric,
            rows if search.leaves == 1 else None,
            cache_bits=17,
            is_varied=settings.variety > 0,
            selection=selection,
        )
        self._episodes, self._rng = episodes.new_episodes(game, trees), np.random.default_rng(seed)
        weights = np.array([variant.weight for variant in game.training_variants()])
        self._chances = np.cumsum(
            [1 - settings.variety, *settings.variety * weights / weights.sum()]
        )
        # Only finished games teach, so training starts a few, and adds one whenever one ends.
        first = max(1, _FIRST_MOVES // game.max_moves) if most == math.inf else trees
        self._at_once, self._most = min(trees, first), most
        self._started = 0
        self._playing: dict[int, tuple[int, State | None]] = {}  # By tree: its number and start.
        self._finished: dict[int, Games] = {}  # By number.
        self._counts = Counter[str]()

    def use(self, evaluator: Evaluator, simulations: int, resign_below: float = 0.0) -> None:
        given = vars(self._rules.settings) | {
            "simulations": simulations,
            "resign_below": resign_below,
        }
        types = episodes.Plan.__annotations__.items()  # The kernel is compiled for just these.
        self._plan = episodes.Plan(*(kind(given[name]) for name, kind in types))
        self.search.use(evaluator, int(self._rng.integers(2**62)))

    @property
    def steps(self) -> int:
        """Moves and simulations since the last `collect`."""
        simulations = self.search.batch.counts["simulations"].item()
        return int(self._episodes.counts["moves"].item() + simulations)

    def play(self, deadline: float = math.inf, steps: float = math.inf) -> None:
        """One batch, and on until the deadline, so many steps, or the end of the last game."""
        search = self.search
        while True:
            while len(self._playing) < self._at_once and self._started < self._most:
                self._start_game()
            own = self._episodes
            any_over, any_full = episodes.play(search.forest, search.batch, own, self._plan)
            search.evaluate()
            for tree in np.flatnonzero(own.status["stage"] == episodes.OVER) if any_over else ():
                self._end_game(int(tree))
            if any_full:
                search.forest, self._episodes = grown(search.forest), episodes.grown(own)
            is_last = self._started == self._most and not self._playing
            if is_last or now() > deadline or self.steps >= steps:
                return

    def collect(self) -> tuple[Games, Counter[str]]:
        """The games that have ended, in the order of their starts, and counts of the work."""
        games = [no_games(self._rules.game), *map(self._finished.pop, sorted(self._finished))]
        counts, self._counts, search = self._counts, Counter(), self.search
        counts["steps"], counts["evaluations"] = self.steps, search.evaluated
        search.evaluated = self._episodes.counts["moves"] = search.batch.counts["simulations"] = 0
        return join(games), counts

    def _start_game(self) -> None:
        """All of a game's chances are drawn from here, so it is the same in whichever tree."""
        (game, settings, *_), forest = self._rules, self.search.forest
        start, variant = self._users_start(), 0
        if start is None and settings.variety:
            variant = int(self._chances[:-1].searchsorted(self._rng.random(), "right"))
        tree = int(np.argmax(self._episodes.status["stage"] == episodes.EMPTY))
        forest.roots[tree] = start.words if start else variants_of(game).starts[variant]
        forest.rngs[tree], forest.status["variant"][tree] = self._rng.integers(2**63), variant
        status = self._episodes.status[tree]
        status["stage"] = episodes.NEW
        status["opening_moves"] = 0 if start else settings.opening_moves
        self._playing[tree] = self._started, start
        self._started += 1

    def _users_start(self) -> State | None:
        if (hook := self._rules.starts) is None:
            return None
        if isinstance(states := hook.function, list):
            return states[self._rng.integers(len(states))]
        with _calling_starts:
            state = hook(self._rng)
            return None if state is None else _checked_start(self._rules.game, hook, state).copy()

    def _end_game(self, tree: int) -> None:
        own, (number, start) = self._episodes, self._playing.pop(tree)
        status, result = own.status[tree], own.results[tree]
        moves, entries = np.s_[tree, : status["moves"]], np.s_[tree, : status["entries"]]
        if (hopeless := status["would_resign"]) != episodes.NOBODY:
            self._counts["resignation_checks"] += 1
            self._counts["false_resignations"] += int(result[hopeless] > 0)
        status["stage"], self._at_once = episodes.EMPTY, min(len(own.status), self._at_once + 1)
        self._finished[number] = one_game(
            own.actions[moves],
            td_targets(own.values[moves], result, self._rules.settings.td_lambda),
            own.policy_sizes[moves],
            own.policy_actions[entries],
            own.policy_weights[entries],
            own.surprises[moves].clip(0, 1e4),
            self.search.forest.status["variant"][tree],
            start,
        )


def compile_search() -> None:
    """Its kernels serve every game."""
    game = load_game("ConnectFour")
    settings = resolve(AlphaZeroSettings(), game)
    player = SelfPlay(rules_of(game, settings, {}), 1, 0)
    player.use(UniformEvaluator(game), 1)
    player.play(steps=1)
    player.search.run([game.new_state()], [0], 1)


class Resignation:
    """The resignation check of AlphaGo Zero (Silver and others, 2017).

    One game in ten is played out. If too many hopeless players recover, the threshold falls.
    """

    def __init__(self, highest: float) -> None:
        self.threshold = self._highest = highest
        self._counts = Counter[str]()

    def check(self, work: Counter[str]) -> dict[str, float]:
        """Take in self-play's counts. Returns metrics."""
        self._counts += work
        if self._counts["resignation_checks"] < _GAMES_PER_CHECK:
            return {}
        share = self._counts["false_resignations"] / self._counts["resignation_checks"]
        self._counts.clear()
        factor = 0.5 if share > _MOST_FALSE_RESIGNATIONS else 1.25
        self.threshold = min(factor * self.threshold, self._highest)
        return {"resign/false_positives": share, "resign/threshold": self.threshold}


def _checked_start(game: Game, hook: Hook, state: object) -> State:
    if not isinstance(state, State):
        raise hook.failed(f"gave {brief(state)}")
    if state.game != game:
        raise hook.failed(f"gave a State of {state.game.spec}, not of {game.spec}")
    if state.is_terminal:
        raise hook.failed(f"gave a game that is over, {brief(state)}")
    return state


def td_targets(values: np.ndarray, result: np.ndarray, td_lambda: float) -> np.ndarray:
    """TD(lambda): each move's search value [M, 2n], blended with the target of the next move."""
    targets, later = (1 - td_lambda) * values, result
    for target in targets[::-1]:
        target += td_lambda * later
        later = target
    return targets
