"""One core's self-play. It starts games, has the kernel in `episodes` play them, and ends them."""

import math
import threading
from collections import Counter
from typing import NamedTuple

import numpy as np

from boardgym.games import Game, State, load_game
from boardgym.util.checks import brief
from boardgym.util.machine import fits_in_memory
from boardgym_agents.alphazero import episodes
from boardgym_agents.alphazero.games import PlayedGames, join, no_games, one_game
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
from boardgym_agents.training.clock import now
from boardgym_agents.training.hooks import Hook, Hooks
from boardgym_agents.training.resolution import resolve

_MOVES_OF_FIRST_GAMES = 1024  # The games that a run begins with have at most so many moves in all.
_MOST_FALSE_RESIGNATIONS = 0.05
_GAMES_PER_RESIGNATION_CHECK = 40
_calling_starts = threading.Lock()  # The user's `starts` function need not be safe for threads.


class SelfPlaySetup(NamedTuple):
    """Everything about self-play that stays the same throughout a run."""

    game: Game
    settings: AlphaZeroSettings
    search: SearchSettings
    starts: Hook | None = None
    selection: Selection | None = None
    # Whether the network sees each leaf under a random symmetry. In training it does not. Its
    # errors on sibling moves are then alike, and cancel when the search compares those moves.
    symmetric: bool = False


def self_play_setup(game: Game, settings: AlphaZeroSettings, hooks: Hooks) -> SelfPlaySetup:
    search = search_settings(settings)
    starts = hooks.get("starts")
    if starts and isinstance(starts.function, list):
        for state in starts.function:
            _checked_start(game, starts, state)
    selection = None
    if "selection" in hooks:
        selection = Selection(hooks["selection"].function)
        selection.check_rule(search.rule)
    return SelfPlaySetup(game, settings, search, starts, selection)


def check_trees_fit(game: Game, trees: int, simulations: int) -> None:
    """Refuse search trees that would need more memory than there is."""
    size = bytes_for(game, trees * simulations, game.new_state().legal_actions().size)
    fits_in_memory("Self-play", 2 * size, "Lower simulations or search_batch.")


class SelfPlay:
    """Many games in progress, each with a search tree. They carry on from one `play` to the next.

    Args:
        batch_rows: How many positions the network evaluates at a time.
        most_games: It starts no more than so many games in all.
    """

    def __init__(
        self, setup: SelfPlaySetup, batch_rows: int, seed: int, most_games: float = math.inf
    ) -> None:
        game = setup.game
        variety = setup.settings.variety
        self._setup = setup
        # Spare games keep the batch full when the leaves of some games are the same position.
        trees = batch_rows + batch_rows // 8
        self.search = BatchedSearch(
            game,
            UniformEvaluator(game),
            setup.search,
            trees,
            setup.symmetric,
            batch_rows if setup.search.leaves == 1 else None,
            cache_bits=17,
            is_varied=variety > 0,
            selection=setup.selection,
        )
        self._games = episodes.new_games_in_progress(game, trees)
        self._rng = np.random.default_rng(seed)

        # Variant 0 is the game as the user named it. The others have other scoring options.
        weights = np.array([variant.weight for variant in game.training_variants()])
        chances = [1 - variety, *variety * weights / weights.sum()]
        self._variant_thresholds = np.cumsum(chances)[:-1]

        # Only finished games can be learnt from. So training begins with a few games, which end
        # soon. Whenever a game ends, one more game is played at once, until every tree is in use.
        if most_games == math.inf:
            self._at_once = min(trees, max(1, _MOVES_OF_FIRST_GAMES // game.max_moves))
        else:
            self._at_once = trees
        self._most_games = most_games
        self._games_started = 0
        # By tree: the number of its game, and the user's State from which that game began.
        self._playing: dict[int, tuple[int, State | None]] = {}
        self._finished: dict[int, PlayedGames] = {}  # By the number of the game.
        self._resignation_counts = Counter[str]()

    def use(self, evaluator: Evaluator, simulations: int, resign_below: float = 0.0) -> None:
        """Play on with this network, and with these values in place of the settings' own."""
        settings = self._setup.settings
        # Each value gets exactly the type that the kernel was compiled for.
        self._plan = episodes.Plan(
            simulations=int(simulations),
            fast_simulations=int(settings.fast_simulations),
            full_share=float(settings.full_share),
            decided_share=float(settings.decided_share),
            temperature=float(settings.temperature),
            temperature_moves=int(settings.temperature_moves),
            resign_below=float(resign_below),
        )
        self.search.use(evaluator, int(self._rng.integers(2**62)))

    @property
    def steps(self) -> int:
        """The moves and simulations since the last `collect`."""
        simulations = self.search.batch.counts["simulations"].item()
        return int(self._games.counts["moves"].item() + simulations)

    def play(self, deadline: float = math.inf, steps: float = math.inf) -> None:
        """Play until the deadline, so many steps, or the end of the last game.

        At least one batch is evaluated, whatever the limits.
        """
        search = self.search
        while True:
            while len(self._playing) < self._at_once and self._games_started < self._most_games:
                self._start_game()
            games = self._games
            any_over, any_full = episodes.play(search.forest, search.batch, games, self._plan)
            search.evaluate()
            if any_over:
                for tree in np.flatnonzero(games.status["stage"] == episodes.OVER):
                    self._end_game(int(tree))
            if any_full:
                search.forest = grown(search.forest)
                self._games = episodes.grown(games)
            all_are_over = self._games_started == self._most_games and not self._playing
            if all_are_over or now() > deadline or self.steps >= steps:
                return

    def collect(self) -> tuple[PlayedGames, Counter[str]]:
        """The games that have ended, in the order of their starts, and counts of the work done.

        The counts are "steps", "evaluations", and the two that `Resignation` reads.
        """
        games = [self._finished.pop(number) for number in sorted(self._finished)]
        counts = self._resignation_counts
        counts["steps"] = self.steps
        counts["evaluations"] = self.search.evaluated
        self._resignation_counts = Counter()
        self.search.evaluated = 0
        self.search.batch.counts["simulations"] = 0
        self._games.counts["moves"] = 0
        return join([no_games(self._setup.game), *games]), counts

    def _start_game(self) -> None:
        """The game gets its own seed here, so it is the same whichever tree plays it."""
        settings = self._setup.settings
        forest = self.search.forest
        start = self._users_start()
        variant = 0
        if start is None and settings.variety:
            variant = int(self._variant_thresholds.searchsorted(self._rng.random(), "right"))
        tree = int(np.argmax(self._games.status["stage"] == episodes.EMPTY))
        forest.roots[tree] = start.words if start else variants_of(self._setup.game).starts[variant]
        forest.rngs[tree] = self._rng.integers(2**63)
        forest.status["variant"][tree] = variant
        status = self._games.status[tree]
        status["stage"] = episodes.NEW
        status["opening_moves"] = 0 if start else settings.opening_moves
        self._playing[tree] = self._games_started, start
        self._games_started += 1

    def _users_start(self) -> State | None:
        hook = self._setup.starts
        if hook is None:
            return None
        if isinstance(hook.function, list):
            return hook.function[self._rng.integers(len(hook.function))]
        with _calling_starts:
            state = hook(self._rng)
            return None if state is None else _checked_start(self._setup.game, hook, state).copy()

    def _end_game(self, tree: int) -> None:
        """Copy the game out of the kernel's arrays, with its value targets, and free its tree."""
        games = self._games
        number, start = self._playing.pop(tree)
        status = games.status[tree]
        result = games.results[tree]
        moves = status["moves"]
        entries = status["entries"]
        if status["would_resign"] != episodes.NOBODY:
            self._resignation_counts["resignation_checks"] += 1
            has_recovered = result[status["would_resign"]] > 0
            self._resignation_counts["false_resignations"] += int(has_recovered)
        self._finished[number] = one_game(
            games.actions[tree, :moves],
            td_targets(games.values[tree, :moves], result, self._setup.settings.td_lambda),
            games.policy_sizes[tree, :moves],
            games.policy_actions[tree, :entries],
            games.policy_weights[tree, :entries],
            games.surprises[tree, :moves].clip(0, 1e4),  # So that they fit in float16.
            self.search.forest.status["variant"][tree],
            start,
        )
        status["stage"] = episodes.EMPTY
        self._at_once = min(len(games.status), self._at_once + 1)


def td_targets(values: np.ndarray, result: np.ndarray, td_lambda: float) -> np.ndarray:
    """The value targets of one game, by TD(lambda).

    A move's target blends its own search value with the target of the next move. After the last
    move comes the game's `result`. `values` and the targets have the shape [moves, 2 * players].
    """
    targets = (1 - td_lambda) * values
    later = result
    for target in targets[::-1]:
        target += td_lambda * later
        later = target
    return targets


def compile_search() -> None:
    """Compile the kernels of search and self-play. Any game will do, as all games share them."""
    game = load_game("ConnectFour")
    settings = resolve(AlphaZeroSettings(), game)
    player = SelfPlay(self_play_setup(game, settings, {}), batch_rows=1, seed=0)
    player.use(UniformEvaluator(game), simulations=1)
    player.play(steps=1)
    player.search.run([game.new_state()], [0], 1)


class Resignation:
    """The winning chance below which self-play resigns, as in AlphaGo Zero (Silver et al., 2017).

    One game in ten is played to its end regardless. If too many of the players who would have
    resigned those games recover, the threshold falls. It never rises above `highest`.
    """

    def __init__(self, highest: float) -> None:
        self.threshold = highest
        self._highest = highest
        self._counts = Counter[str]()

    def check(self, counts: Counter[str]) -> dict[str, float]:
        """Add self-play's counts, and adjust the threshold if there are enough. Returns metrics."""
        self._counts += counts
        if self._counts["resignation_checks"] < _GAMES_PER_RESIGNATION_CHECK:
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
