"""The Python side of a search. It owns the arrays, and calls the evaluator between kernels.

Shapes: M legal moves at a root, n players.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from boardgym.analysis import Analysis, Candidate
from boardgym.games import Game, State
from boardgym_agents.deadline import Slices
from boardgym_agents.search import loop
from boardgym_agents.search.batch import new_batch
from boardgym_agents.search.choice import conclude_one
from boardgym_agents.search.evaluator import Evaluator, Positions, score_scale
from boardgym_agents.search.selection import Selection
from boardgym_agents.search.stopping import first_instalment
from boardgym_agents.search.tree import (
    NO_CHILD,
    ROOT,
    SearchSettings,
    bytes_of,
    can_double,
    grown,
    new_forest,
)
from boardgym_agents.search.variants import variants_of

_BYTES_PER_SECOND = 5e8  # A low guess at how fast a forest is copied into larger arrays.


class Conclusion(NamedTuple):
    """What the search of one position found.

    Attributes:
        action: The move to play.
        value: [2n]. Each seat's expected share of the win, and then each seat's squashed lead.
        proven: Whether the shares of the win are exact.
        actions: [M]. The legal actions in a random order, which the next three arrays follow.
        priors: [M]. The evaluator's probabilities, with no temperature and no noise.
        visits: [M]
        policy: [M]. The search's probabilities, which are the target for training.
    """

    action: int
    value: np.ndarray
    proven: bool
    actions: np.ndarray
    priors: np.ndarray
    visits: np.ndarray
    policy: np.ndarray


class BatchedSearch:
    """Searches of several positions that advance together, and share batches and a cache.

    Args:
        trees: The most positions that are searched at once.
        symmetric: Whether the evaluator sees each leaf under a random symmetry.
        rows: The most positions in one batch. By default, there is a row for every leaf that the
            trees can queue. A caller that gives fewer must stop filling a batch when it is full.
        cache_bits: The cache holds 2**`cache_bits` positions.
        is_varied: Whether trees may play the game's training variants.
        selection: A user's formula in place of PUCT's.

    Attributes:
        evaluated: How many positions the evaluator has been given.
    """

    def __init__(
        self,
        game: Game,
        evaluator: Evaluator,
        settings: SearchSettings,
        trees: int,
        symmetric: bool = True,
        rows: int | None = None,
        cache_bits: int = 14,
        is_varied: bool = False,
        selection: Selection | None = None,
    ) -> None:
        self.game = game
        self.evaluator = evaluator
        self.evaluated = 0
        self._is_varied = is_varied
        self._selection = selection
        self._kept: State | None = None  # The position whose tree `go_on` may reuse.

        scale = getattr(evaluator, "score_scale", score_scale(game))
        settings = _with_usual_types(settings._replace(score_scale=scale))
        variants = variants_of(game, is_varied)
        self.forest = new_forest(game, variants, settings, trees, nodes=64, edges=1024)
        leaves = trees * settings.leaves
        self.batch = new_batch(game, rows or leaves, leaves, symmetric, cache_bits)
        if selection:
            selection.check_rule(settings.rule)
            self.forest.selection["address"] = selection.code.address

    def use(self, evaluator: Evaluator, salt: int) -> None:
        """Change to another evaluator.

        `salt` must be a new number that is not negative. It changes the key of every position, so
        no cached answer is found again. It also changes which symmetry each position gets.
        """
        self.evaluator = evaluator
        self.batch.counts["salt"] = salt

    def clear_cache(self) -> None:
        self.batch.cache.slots["key"] = 0

    def evaluate(self) -> None:
        """Call the evaluator on the batch, and back up the values of the batch's leaves."""
        if self._selection and self.forest.selection["parent_visits"].item():
            # The user's formula has failed, and the kernel has kept the arguments of that call.
            _address, q, prior, visits, parent_visits = self.forest.selection.item()
            self.forest.selection["parent_visits"] = 0
            raise self._selection.failure((q, prior, visits, parent_visits))

        batch = self.batch
        rows = batch.counts["rows"].item()
        if rows:
            actions = batch.actions[: batch.starts[rows]]
            starts = batch.starts[: rows + 1]
            variants = batch.variants[:rows] if self._is_varied else None
            positions = Positions(batch.observations[:rows], actions, starts, variants)
            logits, values = self.evaluator(positions)
            self.evaluated += rows
        else:  # The batch may still hold leaves whose answers were in the cache.
            logits = np.zeros(0, np.float32)
            values = np.zeros((0, 0))
        logits = np.ascontiguousarray(logits, np.float32)
        values = np.ascontiguousarray(values, np.float64)
        loop.answer_all(self.forest, batch, logits, values)

    def run(
        self,
        states: Sequence[State],
        seeds: Sequence[int],
        simulations: int,
        deadline: float = np.inf,
        explores: bool = False,
        temperature: float = 0.0,
        stop_early: bool = False,
    ) -> list[Conclusion]:
        """Search each state in a new tree.

        Args:
            deadline: The time by `time.perf_counter` at which the searches must be over.
            explores: Whether each root gets noise.
            temperature: Above 0, each move is sampled from the search's policy.
            stop_early: Whether `stopping` may choose fewer or more than `simulations`.
        """
        self.forest.status[:] = 0
        self._kept = None
        self._begin(states, seeds, simulations, explores, stop_early)
        self._simulate(len(states), deadline)
        return [self._conclude(index, temperature) for index in range(len(states))]

    def go_on(
        self,
        state: State,
        seed: int,
        simulations: int,
        deadline: float,
        temperature: float,
        stop_early: bool = False,
    ) -> Conclusion:
        """Search one state, and keep its tree for the next call.

        If the tree of the last call holds this state, the search adds to that subtree.
        """
        new_root = self._node_of(state)
        self._kept = None  # If this search is interrupted, its tree must not be reused.
        loop.keep_below(self.forest, 0, new_root)
        self._begin([state], [seed], simulations, False, stop_early)
        self._simulate(1, deadline)
        self._kept = state.copy()
        return self._conclude(0, temperature)

    def forget(self) -> None:
        """Make the next `go_on` start a new tree."""
        self._kept = None

    def analyze(self, state: State, seed: int, simulations: int, deadline: float) -> Analysis:
        """Search one state, and describe every legal move. The chosen move comes first."""
        (conclusion,) = self.run([state], [seed], simulations, deadline)
        candidates = []
        for edge, prior, visits in zip(self._edges_of(ROOT), conclusion.priors, conclusion.visits):
            share = float(self.forest.values[0, edge["child"], state.to_play]) if visits else None
            line = self._principal_line(edge)
            candidates.append(
                Candidate(int(edge["action"]), float(prior), int(visits), share, line)
            )

        def rank(candidate: Candidate) -> tuple[bool, int, float]:
            return candidate.action != conclusion.action, -candidate.visits, -(candidate.prior or 0)

        shares = conclusion.value[: self.game.num_players].tolist()
        return Analysis(tuple(sorted(candidates, key=rank)), tuple(shares))

    def _edges_of(self, index: int) -> np.ndarray:
        """Return the edges of a node of the first tree."""
        node = self.forest.nodes[0, index]
        return self.forest.edges[0, node["first"] : node["first"] + node["count"]]

    def _principal_line(self, edge: np.void) -> tuple[int, ...]:
        """Return the action of an edge of the first tree, and the most visited replies below it."""
        visits = self.forest.nodes["visits"][0]
        line = [int(edge["action"])]
        while edge["child"] != NO_CHILD:
            edges = self._edges_of(edge["child"])
            tried = edges[edges["child"] != NO_CHILD]
            if not tried.size:
                break
            edge = tried[visits[tried["child"]].argmax()]
            line.append(int(edge["action"]))
        return tuple(line)

    def _node_of(self, state: State) -> int:
        """Return the node below the kept root that has this state, or else NO_CHILD."""
        if self._kept is None:
            return NO_CHILD
        reached = self._kept.copy()
        index = ROOT
        for _, action in state.history[len(reached.history) :]:
            edges = self._edges_of(index)
            children = edges["child"][edges["action"] == action]
            if not children.size or children[0] == NO_CHILD:
                return NO_CHILD
            index = int(children[0])
            reached.play(action)
        # The state may come from another game, whose last moves merely happen to be in the tree.
        return index if np.array_equal(reached.words, state.words) else NO_CHILD

    def _begin(
        self,
        states: Sequence[State],
        seeds: Sequence[int],
        simulations: int,
        explores: bool,
        stop_early: bool,
    ) -> None:
        """Give each of the first trees its root position, its seed and its budget."""
        counts = self.batch.counts
        if counts["leaves"].item():
            # The last search was interrupted. The cache still points to the rows of its batch.
            counts["leaves"] = 0
            counts["rows"] = 0
            self.clear_cache()
        status = self.forest.status
        status["budget"] = first_instalment(simulations) if stop_early else simulations
        status["planned"] = simulations if stop_early else 0
        status["launched"] = 0
        status["ready"] = False
        status["explores"] = explores
        for index, (state, seed) in enumerate(zip(states, seeds)):
            self.forest.roots[index] = state.words
            self.forest.rngs[index] = int(seed) % 2**63

    def _simulate(self, trees: int, deadline: float) -> None:
        """Fill and evaluate batches until the first `trees` trees are done."""
        slices = Slices(deadline)
        all_done = False
        must_stop = False
        while not all_done:
            all_done, any_full = loop.advance_all(self.forest, self.batch, trees)
            if any_full and not must_stop:
                # A timed search that cannot grow plays its best move so far. Without a deadline,
                # `grown` raises an error if the memory is too small.
                must_stop = deadline < np.inf and not self._can_grow(slices)
                if not must_stop:
                    # The same batch is filled further, so that no result depends on array sizes.
                    self.forest = grown(self.forest)
                    slices.restart()
                    continue
            self.evaluate()
            must_stop = must_stop or not slices.another()
            if must_stop:  # With no budget left, each tree is done once its root is evaluated.
                self.forest.status["budget"] = 0
                self.forest.status["planned"] = 0

    def _can_grow(self, slices: Slices) -> bool:
        """Return whether there is both the memory and the time to enlarge the forest."""
        seconds_to_copy = bytes_of(self.forest) / _BYTES_PER_SECOND
        return can_double(self.forest) and slices.has_time_for(seconds_to_copy)

    def _conclude(self, index: int, temperature: float) -> Conclusion:
        forest = self.forest
        root = forest.nodes[index, ROOT]
        policy = np.empty(root["count"])
        value = np.empty(2 * self.game.num_players)
        branch = conclude_one(forest, index, float(temperature), policy, value)

        edges = forest.edges[index, : root["count"]]
        actions = edges["action"].astype(np.int64)
        visits = forest.nodes["visits"][index, edges["child"]]
        visits[edges["child"] == NO_CHILD] = 0
        # The logits have no noise. Undoing their temperature gives the evaluator's priors.
        priors = np.exp(edges["logit"].astype(float) * forest.settings.prior_temperature)
        priors /= priors.sum()
        proven = bool(root["winners"])
        return Conclusion(int(actions[branch]), value, proven, actions, priors, visits, policy)


def _with_usual_types(settings: SearchSettings) -> SearchSettings:
    """Convert each setting to the type of its default.

    An int in place of a float would make Numba compile every kernel again.
    """
    converted: list[Any] = [
        type(default)(value) for default, value in zip(SearchSettings(), settings)
    ]
    return SearchSettings(*converted)
