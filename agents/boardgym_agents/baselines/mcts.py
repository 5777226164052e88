"""The Monte Carlo tree search agent."""

import threading
import time

import numpy as np
from numba import int64

from boardgym.analysis import Analysis, Candidate
from boardgym.compiled_move import THINKING, CompiledMove
from boardgym.games import Game, State
from boardgym.games.calls import Table
from boardgym.jit import kernel, new_rng, random_below
from boardgym.jit.intrinsics import clear
from boardgym.util.checks import real
from boardgym.util.machine import fits_in_memory
from boardgym.util.threads import in_threads, private, thread_count
from boardgym_agents.base import effort
from boardgym_agents.baselines import uct
from boardgym_agents.baselines.base import Baseline
from boardgym_agents.baselines.memory import take, take_actions, words_for

_SLICE_SECONDS = 0.005  # Between looks at the clock and at Ctrl-C.
_MOST_IN_A_TIMED_SEARCH = 20_000_000
_COMPILED_SLICE = 64  # Simulations.
_TREE = np.dtype(
    [("simulations", "i8"), ("exploration", "f8"), ("remaining", "i8"), ("size", "i8")]
)
_TREE_WORDS, _NODE_WORDS = words_for(1, _TREE), words_for(1, uct.NODE)


class MCTSAgent(Baseline):
    """UCT with random playouts, for `simulations` (1000) or `seconds`.

    With `threads` above 1, or None for all cores, each grows a tree from its share of the
    simulations, and their counts for the first move are added up.
    """

    def __init__(
        self,
        simulations: int | None = None,
        seconds: float | None = None,
        exploration: float = 1.4,
        threads: int | None = 1,
        seed: int | None = None,
    ) -> None:
        super().__init__(seed)
        limit = _MOST_IN_A_TIMED_SEARCH if simulations is None else 2**31 - 2
        self._simulations, self._seconds = effort(
            "simulations", simulations, seconds, 1000, 1, limit
        )
        self._exploration = real("exploration", exploration, 0, 100)
        self._threads = thread_count("threads", threads)
        fits_in_memory(
            "This search", self._simulations * uct.NODE.itemsize, "Use fewer simulations."
        )

    def prepare(self, game: Game) -> None:
        rng = new_rng(0)
        uct.best_action(self._grow(game.new_state(), rng, self._threads, np.inf), rng)

    def _choose(self, state: State, rng: np.ndarray) -> int:
        nodes = self._grow(state, rng, self._simulations, self._deadline())
        return uct.best_action(nodes, rng)

    def _move(self, game: Game) -> CompiledMove | None:
        if self._threads > 1:
            return None
        settings = np.array([(self._simulations, self._exploration, 0, 0)], _TREE)
        words = _TREE_WORDS + game.compiled.words + words_for(game.num_actions, np.int32)
        words += (self._simulations + 1) * _NODE_WORDS
        return CompiledMove(_grow_and_choose, words, settings.view(np.int64))

    def analyze(self, state: State) -> Analysis:
        rng = new_rng(self._next_seed())
        nodes = self._grow(state, rng, self._simulations, self._deadline())
        best = uct.best_action(nodes, rng)
        candidates = [
            Candidate(
                int(nodes["action"][child]),
                None,
                int(nodes["visits"][child]),
                float(nodes["mean"][child] + 1) / 2,
                tuple(nodes["action"][uct.principal_line(nodes, child)].tolist()),
            )
            for child in uct.children(nodes, uct.ROOT)
        ]
        candidates.sort(key=lambda candidate: (candidate.action != best, -candidate.visits))
        # A node keeps its mover's value alone, so the others share the rest evenly.
        players, own = state.game.num_players, candidates[0].value or 0.0
        chances = [
            own if seat == state.to_play else (1 - own) / (players - 1) for seat in range(players)
        ]
        return Analysis(tuple(candidates), tuple(chances))

    def _grow(self, state: State, rng: np.ndarray, count: int, deadline: float) -> np.ndarray:
        """A tree per thread, with the results of the first moves added up in the first tree."""
        threads, stop = min(self._threads, count), threading.Event()
        rngs = [rng, *(new_rng(random_below(rng, 2**31)) for _ in range(threads - 1))]
        rngs = list(map(private, rngs))
        shares = [
            (state, own, (count + n) // threads, deadline, stop) for n, own in enumerate(rngs)
        ]
        (nodes, size), *others = in_threads(self._grow_one, shares, stop.set)
        rng[:] = rngs[0]  # The caller draws on from here.
        for other, _ in others:
            size = uct.absorb(nodes, size, other, np.zeros(state.game.num_actions, np.int32))
        return nodes

    def _grow_one(
        self, state: State, rng: np.ndarray, remaining: int, deadline: float, stop: threading.Event
    ) -> tuple[np.ndarray, int]:
        game = state.game
        spare = game.num_actions if self._threads > 1 else 0
        nodes = np.zeros(remaining + 1 + spare, uct.NODE)  # Pages never touched cost nothing.
        nodes["untried"][uct.ROOT] = -1
        buffer = private(state.words), private(np.empty(game.num_actions, np.int32))
        size, step, now = 1, 16, time.perf_counter()
        while remaining and not nodes["winners"][uct.ROOT] and not stop.is_set():
            step = min(step, remaining)
            size = uct.simulate(
                game.compiled.table, state.words, *buffer, nodes, size, step, self._exploration, rng
            )
            remaining -= step
            before, now = now, time.perf_counter()
            if now > deadline:
                break
            if now - before < _SLICE_SECONDS:
                step *= 2
        return nodes, size


@kernel
def _grow_and_choose(
    game: Table, state: np.ndarray, rng: np.ndarray, memory: np.ndarray, is_new: bool
) -> int:
    head, rest = take(memory, _TREE_WORDS)
    after, rest = take(rest, state.size)
    actions, rest = take_actions(rest, game[0].num_actions)
    tree, nodes = head.view(_TREE)[0], rest.view(uct.NODE)
    if is_new:
        clear(nodes[: tree.size])
        tree.remaining, tree.size, nodes[uct.ROOT].untried = tree.simulations, 1, -1
    step = min(tree.remaining, _COMPILED_SLICE)
    size, tree.size = tree.size, tree.size + step  # What to clear, should the rules raise.
    tree.size = uct.simulate(game, state, after, actions, nodes, size, step, tree.exploration, rng)
    tree.remaining -= step
    if tree.remaining and not nodes[uct.ROOT].winners:
        return THINKING
    return int64(uct.best_action(nodes, rng))
