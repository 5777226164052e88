"""The Monte Carlo tree search agent."""

import threading
from dataclasses import replace

import numpy as np
from numba import int64

from boardgym.analysis import FEWEST_PLAYOUTS, Analysis, Candidate
from boardgym.compiled_move import THINKING, CompiledMove
from boardgym.games import Game, State
from boardgym.games.calls import GameTable
from boardgym.jit import kernel, new_rng, random_below
from boardgym.jit.intrinsics import clear
from boardgym.util.checks import real
from boardgym.util.machine import fits_in_memory
from boardgym.util.threads import in_threads, private, thread_count
from boardgym_agents.base import effort
from boardgym_agents.baselines import uct
from boardgym_agents.baselines.base import Baseline
from boardgym_agents.baselines.memory import take, take_actions, words_for
from boardgym_agents.deadline import Slices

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
        uct.best_action(self._grow(game.new_state(), rng, self._threads, np.inf)[0], rng)

    def _choose(self, state: State, rng: np.ndarray) -> int:
        nodes, _ = self._grow(state, rng, self._simulations, self._deadline())
        return uct.best_action(nodes, rng)

    def _move(self, game: Game) -> CompiledMove | None:
        if self._threads > 1:
            return None
        settings = np.array([(self._simulations, self._exploration, 0, 0)], _TREE)
        words = _TREE_WORDS + game.compiled.words + words_for(game.num_actions, np.int32)
        words += (self._simulations + 1) * _NODE_WORDS
        return CompiledMove(_grow_and_choose, words, settings.view(np.int64))

    def analyze(self, state: State) -> Analysis:
        """A value that rests on too few playouts is None, unless it is proven."""
        nodes, wins, candidates = self._survey(state)
        moves = nodes[uct.children(nodes, uct.ROOT)]
        known = moves["action"][(moves["winners"] != 0) | (moves["visits"] >= FEWEST_PLAYOUTS)]
        shown = set(known.tolist())
        candidates = [c if c.action in shown else replace(c, value=None) for c in candidates]
        chances, error = _chances(moves, wins, state.to_play or 0, bool(nodes["winners"][uct.ROOT]))
        return Analysis(tuple(candidates), chances, error=error)

    def raw_candidates(self, state: State) -> list[Candidate]:
        """With the mean of each move's playouts however few they are, for a caller to pool."""
        return self._survey(state)[2]

    def _survey(self, state: State) -> tuple[np.ndarray, np.ndarray, list[Candidate]]:
        rng, game = new_rng(self._next_seed()), state.game
        cells = game.num_actions * game.num_players
        nodes, wins = self._grow(state, rng, self._simulations, self._deadline(), cells)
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
        return nodes, wins.reshape(-1, game.num_players), candidates

    def _grow(
        self, state: State, rng: np.ndarray, count: int, deadline: float, cells: int = 0
    ) -> tuple[np.ndarray, np.ndarray]:
        """A tree per thread, with the results of the first moves added up in the first tree.

        Also returns the `wins` of `uct.simulate`, of length `cells`.
        """
        threads, stop = min(self._threads, count), threading.Event()
        rngs = [rng, *(new_rng(random_below(rng, 2**31)) for _ in range(threads - 1))]
        rngs, wins = list(map(private, rngs)), np.zeros((threads, cells))
        shares = [
            (state, own, wins[n], (count + n) // threads, deadline, stop)
            for n, own in enumerate(rngs)
        ]
        (nodes, size), *others = in_threads(self._grow_one, shares, stop.set)
        rng[:] = rngs[0]  # The caller draws on from here.
        for other, _ in others:
            size = uct.absorb(nodes, size, other, np.zeros(state.game.num_actions, np.int32))
        return nodes, wins.sum(0)

    def _grow_one(
        self,
        state: State,
        rng: np.ndarray,
        wins: np.ndarray,
        remaining: int,
        deadline: float,
        stop: threading.Event,
    ) -> tuple[np.ndarray, int]:
        game = state.game
        spare = game.num_actions if self._threads > 1 else 0
        nodes = np.zeros(remaining + 1 + spare, uct.NODE)  # Pages never touched cost nothing.
        nodes["untried"][uct.ROOT] = -1
        buffers = private(state.words), private(np.empty(game.num_actions, np.int32))
        shared = game.compiled.table, state.words, *buffers, nodes
        size, slices = 1, Slices(deadline, 1 if deadline < np.inf else _COMPILED_SLICE)
        while remaining and not nodes["winners"][uct.ROOT] and not stop.is_set():
            step = min(slices.size, remaining)
            size = uct.simulate(*shared, size, step, self._exploration, rng, wins)
            remaining -= step
            if not slices.another():
                break
        return nodes, size


def _chances(
    moves: np.ndarray, wins: np.ndarray, mover: int, is_proven: bool
) -> tuple[tuple[float, ...] | None, float]:
    """Each player's share of all the playouts, and a bound on its standard error.

    The best move's own mean would flatter the mover, since that move was picked for its luck.

    Args:
        moves: The root's children.
        wins: [actions, players], as `uct.simulate` adds them up.
    """
    visits, proven = moves["visits"], moves["winners"] != 0
    shares = wins[moves["action"]] / visits[:, None]
    seats = moves["winners"][proven, None] >> np.arange(wins.shape[1]) & 1
    shares[proven] = seats / seats.sum(1, keepdims=True)
    assured = shares[proven, mover].max(initial=0.0)
    best_proven = proven & (shares[:, mover] == assured)
    if is_proven:
        return tuple(shares[best_proven].mean(0).tolist()), 0.0
    if visits.sum() < FEWEST_PLAYOUTS:
        return None, 0.5
    counted = ~proven | (best_proven & (assured > 0))  # Nobody would play the other proven moves.
    if visits[counted].sum() < FEWEST_PLAYOUTS:
        counted[:] = True
    chances = np.average(shares[counted], 0, visits[counted])
    if chances[mover] < assured:
        chances = shares[best_proven].mean(0)
    return tuple(chances.tolist()), 0.5 / float(visits[counted].sum()) ** 0.5


@kernel
def _grow_and_choose(
    game: GameTable, state: np.ndarray, rng: np.ndarray, memory: np.ndarray, is_new: bool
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
    no_wins = head[:0].view(np.float64)
    tree.size = uct.simulate(
        game, state, after, actions, nodes, size, step, tree.exploration, rng, no_wins
    )
    tree.remaining -= step
    if tree.remaining and not nodes[uct.ROOT].winners:
        return THINKING
    return int64(uct.best_action(nodes, rng))
