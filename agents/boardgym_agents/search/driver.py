"""The Python side of a search: it owns the arrays, and calls the evaluator between kernels."""

from collections.abc import Iterator, Sequence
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

_BYTES_PER_SECOND = 5e8  # A low guess at how fast a forest is copied into fresh memory.


class Conclusion(NamedTuple):
    """What a search found. `actions`, `priors`, `visits` and `policy` go by legal move."""

    action: int
    value: np.ndarray
    proven: bool
    actions: np.ndarray
    priors: np.ndarray
    visits: np.ndarray
    policy: np.ndarray


class BatchedSearch:
    """Up to `trees` searches that advance together, and share batches and a cache."""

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
        self._is_varied, self._selection = is_varied, selection
        self._kept: State | None = None  # The root of the first tree, after `go_on`.
        settings = settings._replace(
            score_scale=getattr(evaluator, "score_scale", score_scale(game))
        )
        # An int in place of a float would have every kernel compiled again.
        typed: list[Any] = [type(usual)(own) for usual, own in zip(SearchSettings(), settings)]
        settings = SearchSettings(*typed)
        leaves = trees * settings.leaves
        self.forest = new_forest(
            game, variants_of(game, is_varied), settings, trees, nodes=64, edges=1024
        )
        self.batch = new_batch(game, rows or leaves, leaves, symmetric, cache_bits)
        if selection:
            selection.check_rule(settings.rule)
            self.forest.selection["address"] = selection.code.address

    def use(self, evaluator: Evaluator, salt: int) -> None:
        """Change evaluators. The new salt empties the cache and draws other symmetries."""
        self.evaluator = evaluator
        self.batch.counts["salt"] = salt

    def clear_cache(self) -> None:
        self.batch.cache.slots["key"] = 0

    def evaluate(self) -> None:
        """Answer the leaves in the batch."""
        if self._selection and self.forest.selection["parent_visits"].item():
            arguments = self.forest.selection.item()[1:]
            self.forest.selection["parent_visits"] = 0
            raise self._selection.failure(arguments)
        batch = self.batch
        rows = batch.counts["rows"].item()
        if rows:
            actions, starts = batch.actions[: batch.starts[rows]], batch.starts[: rows + 1]
            variants = batch.variants[:rows] if self._is_varied else None
            outputs = self.evaluator(
                Positions(batch.observations[:rows], actions, starts, variants)
            )
            self.evaluated += rows
        else:
            outputs = np.zeros(0, np.float32), np.zeros((0, 0))
        typed = map(np.ascontiguousarray, outputs, (np.float32, np.float64))
        loop.answer_all(self.forest, batch, *typed)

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
        """Search each state in a tree of its own, from nothing."""
        self.forest.status[:], self._kept = 0, None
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
        """Add simulations to what the last such search found below this position, if anything."""
        top, self._kept = self._node_of(state), None
        loop.keep_below(self.forest, 0, top)
        self._begin([state], [seed], simulations, False, stop_early)
        self._simulate(1, deadline)
        self._kept = state.copy()
        return self._conclude(0, temperature)

    def forget(self) -> None:
        self._kept = None

    def _node_of(self, state: State) -> int:
        """Where the kept tree has this later position, or NO_CHILD."""
        if self._kept is None:
            return NO_CHILD
        reached, index = self._kept.copy(), ROOT
        nodes, edges = self.forest.nodes[0], self.forest.edges[0]
        for _, action in state.history[len(reached.history) :]:
            below = edges[nodes[index]["first"] :][: nodes[index]["count"]]
            if (index := int(below["child"][below["action"] == action].sum())) == NO_CHILD:
                return NO_CHILD
            reached.play(action)
        return index if np.array_equal(reached.words, state.words) else NO_CHILD

    def _begin(
        self,
        states: Sequence[State],
        seeds: Sequence[int],
        simulations: int,
        explores: bool,
        stop_early: bool,
    ) -> None:
        if self.batch.counts["leaves"].item():  # The last search was interrupted.
            self.batch.counts["leaves"] = self.batch.counts["rows"] = 0
            self.clear_cache()
        status = self.forest.status
        status["budget"] = first_instalment(simulations) if stop_early else simulations
        status["planned"] = simulations if stop_early else 0
        status["launched"], status["ready"], status["explores"] = 0, False, explores
        for index, (state, seed) in enumerate(zip(states, seeds)):
            self.forest.roots[index], self.forest.rngs[index] = state.words, int(seed) % 2**63

    def _simulate(self, trees: int, deadline: float) -> None:
        done, is_over, slices = False, False, Slices(deadline)
        while not done:
            done, full = loop.advance_all(self.forest, self.batch, trees)
            if full and not is_over and deadline < np.inf:  # If it cannot grow, play what is known.
                copying = bytes_of(self.forest) / _BYTES_PER_SECOND
                is_over = not (can_double(self.forest) and slices.has_time_for(copying))
            if full and not is_over:
                # Finish the batch before evaluating it, lest array sizes shape the search.
                self.forest = grown(self.forest)
                slices.restart()
                continue
            self.evaluate()
            if is_over := is_over or not slices.another():
                self.forest.status["budget"] = self.forest.status["planned"] = 0

    def analyze(self, state: State, seed: int, simulations: int, deadline: float) -> Analysis:
        (found,) = self.run([state], [seed], simulations, deadline)
        nodes, edges, values = self.forest.nodes[0], self.forest.edges[0], self.forest.values[0]

        def line_from(edge: np.void) -> Iterator[int]:
            yield int(edge["action"])
            while edge["child"] != NO_CHILD:
                node = nodes[edge["child"]]
                below = edges[node["first"] : node["first"] + node["count"]]
                below = below[below["child"] != NO_CHILD]
                if not below.size:
                    return
                edge = below[nodes["visits"][below["child"]].argmax()]
                yield int(edge["action"])

        candidates = [
            Candidate(
                int(edge["action"]),
                float(prior),
                int(visits),
                float(values[edge["child"], state.to_play]) if visits else None,
                tuple(line_from(edge)),
            )
            for edge, prior, visits in zip(edges, found.priors, found.visits)
        ]
        candidates.sort(key=lambda c: (c.action != found.action, -c.visits, -(c.prior or 0)))
        return Analysis(tuple(candidates), tuple(found.value[: self.game.num_players].tolist()))

    def _conclude(self, index: int, temperature: float) -> Conclusion:
        forest, root = self.forest, self.forest.nodes[index, ROOT]
        policy, value = np.empty(root["count"]), np.empty(2 * self.game.num_players)
        branch = conclude_one(forest, index, float(temperature), policy, value)
        edges = forest.edges[index, : root["count"]]
        visits = forest.nodes["visits"][index, edges["child"]] * (edges["child"] != NO_CHILD)
        actions = edges["action"].astype(np.int64)
        priors = np.exp(edges["logit"].astype(float) * forest.settings.prior_temperature)
        priors /= priors.sum()  # As the evaluator gave them.
        proven = bool(root["winners"])
        return Conclusion(int(actions[branch]), value, proven, actions, priors, visits, policy)
