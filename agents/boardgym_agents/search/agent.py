"""An agent that chooses its moves by tree search over an evaluator."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from boardgym.analysis import Analysis
from boardgym.games import Game, State
from boardgym.util.machine import fits_in_memory
from boardgym_agents.base import SeededAgent, game_of
from boardgym_agents.search.driver import BatchedSearch, Conclusion
from boardgym_agents.search.evaluator import Evaluator, UniformEvaluator
from boardgym_agents.search.selection import Selection
from boardgym_agents.search.stopping import MOST_EFFORT
from boardgym_agents.search.tree import SearchSettings, bytes_for

# These limit how many positions are searched together. A single search may have more nodes.
_MOST_TREES = 64
_MOST_NODES = 100_000


class SearchAgent(SeededAgent):
    """Plays the move that a `BatchedSearch` chooses.

    Args:
        evaluator: With None, the search uses a `UniformEvaluator`. A subclass may instead override
            `_evaluator_for`, to make its evaluator once the game is known.
        seconds: A time limit for each move. The search ends at this limit or after `simulations`,
            whichever comes first. A timed search that fills the memory plays its best move so far.
        temperature: Above 0, moves are sampled from the search's policy.
        symmetry: Whether the evaluator sees each leaf under a random symmetry.
        selection: A user's formula in place of PUCT's, or the formula's dotted name. A simulation
            that is still waiting for the network counts as a visit that was lost. Whatever the
            formula returns, a move that is proven to lose is chosen only if every move loses.
    """

    # A subclass may set these three.
    _evaluator_may_change = False  # Whether the cache must be emptied before each search.
    _stop_early = False  # Whether `stopping` may give a move fewer simulations, or more.
    remembers_game = False  # Whether `act` reuses the tree of its last move.

    def __init__(
        self,
        evaluator: Evaluator | None,
        settings: SearchSettings,
        simulations: int,
        seconds: float | None = None,
        temperature: float = 0.0,
        symmetry: bool = True,
        seed: int | None = None,
        selection: Selection | str | Callable[..., float] | None = None,
    ) -> None:
        super().__init__(seed)
        self._evaluator = evaluator
        self.settings = settings
        self._symmetry = symmetry
        self._simulations = simulations
        self._seconds = seconds
        self._temperature = temperature
        if not isinstance(selection, Selection | None):
            selection = Selection(selection)
        self._selection = selection
        if selection:
            selection.check_rule(settings.rule)
        self._search: BatchedSearch | None = None

    def __getstate__(self) -> dict[str, Any]:
        # The search's arrays hold addresses, which mean nothing in another process.
        return {**vars(self), "_search": None}

    def prepare(self, game: Game) -> None:
        """Load the evaluator and compile the kernels, by running a tiny search."""
        search = self._search_for(game, 1)
        state = game.new_state()
        search.run([state], [0], min(2, self._simulations))
        if self.remembers_game:  # Reusing a tree needs one more kernel.
            search.go_on(state, 0, 0, np.inf, 0.0)
            search.forget()

    def reset(self, game: Game, seat: int, seed: int) -> None:
        """Begin a new game. Only an agent that keeps its tree has anything to reset."""
        if self.remembers_game:
            self._seeds = np.random.default_rng(seed)
            if self._search is not None:
                self._search.forget()

    def act(self, state: State) -> int:
        # The base class refuses a finished game.
        if not self.remembers_game or state.is_terminal:
            return super().act(state)
        search = self._search_for(state.game, 1)
        deadline = self._deadline()
        seed = self._next_seed()
        conclusion = search.go_on(
            state, seed, self._simulations, deadline, self._temperature, self._stop_early
        )
        return conclusion.action

    def analyze(self, state: State) -> Analysis:
        search = self._search_for(state.game, 1)
        return search.analyze(state, self._next_seed(), self._simulations, self._deadline())

    def search(
        self, states: Sequence[State], seeds: Sequence[int], explores: bool, temperature: float
    ) -> Iterator[Conclusion]:
        """Yield the conclusion for each state. With `explores`, each root gets noise."""
        search = self._search_for(game_of(states), len(states))
        trees = len(search.forest.status)
        stop_early = self._stop_early and not explores
        for start in range(0, len(states), trees):
            part = slice(start, start + trees)
            yield from search.run(
                states[part],
                seeds[part],
                self._simulations,
                self._deadline(),
                explores,
                temperature,
                stop_early,
            )

    def _choose_all(self, states: Sequence[State], seeds: Sequence[int]) -> list[int]:
        conclusions = self.search(states, seeds, False, self._temperature)
        return [conclusion.action for conclusion in conclusions]

    def _evaluator_for(self, game: Game) -> Evaluator:
        return self._evaluator or UniformEvaluator(game)

    def _search_for(self, game: Game, wanted: int) -> BatchedSearch:
        """Return a search of this game with `wanted` trees, or as many as the limits allow.

        The last search is used again if it has enough trees.
        """
        nodes = self._simulations * (MOST_EFFORT if self._stop_early else 1)
        # With a time limit, each position must have the whole of that time to itself.
        most_trees = 1 if self._seconds else min(_MOST_TREES, _MOST_NODES // (nodes + 1))
        # Rounding up to a power of two saves making a new search whenever a batch is larger.
        rounded_up = 1 << (wanted - 1).bit_length()
        trees = max(1, min(rounded_up, most_trees))

        search = self._search
        if search is None or search.game is not game or len(search.forest.status) < trees:
            search = self._new_search(game, trees, nodes)
            self._search = search
        if self._evaluator_may_change:
            search.clear_cache()
        return search

    def _new_search(self, game: Game, trees: int, nodes: int) -> BatchedSearch:
        """Make a search, unless one tree of `nodes` nodes would not fit in the memory."""
        if not self._seconds:  # A timed search needs no check: it stops when the memory is full.
            branching = game.new_state().legal_actions().size
            size = bytes_for(game, nodes, branching)
            fits_in_memory("This search", 2 * size, "Use fewer simulations.")
        if self._search is not None and self._search.game is game:
            evaluator = self._search.evaluator
        else:
            evaluator = self._evaluator_for(game)
        return BatchedSearch(
            game, evaluator, self.settings, trees, self._symmetry, selection=self._selection
        )
