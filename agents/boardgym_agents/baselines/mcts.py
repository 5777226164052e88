"""The agent `mcts`: Monte Carlo tree search with random playouts, over the search in `uct`.

Shapes: A actions, n players.
"""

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
from boardgym_agents.baselines.base import Baseline, take, take_actions, words_for
from boardgym_agents.deadline import Slices

_MOST_SIMULATIONS = 2**31 - 2  # A node's index is an int32.
_MOST_TIMED_SIMULATIONS = 20_000_000  # The limit of a search that is given only `seconds`.
_COMPILED_SLICE = 64  # The simulations that a compiled move runs before it returns THINKING.

# The compiled move's memory holds this record, then a state, a list of actions, and the nodes.
_PROGRESS = np.dtype(
    [
        ("simulations", "i8"),
        ("exploration", "f8"),
        ("remaining", "i8"),  # The simulations that are still to run.
        ("size", "i8"),  # The number of nodes in use.
    ]
)
_PROGRESS_WORDS = words_for(1, _PROGRESS)
_NODE_WORDS = words_for(1, uct.NODE)


class MCTSAgent(Baseline):
    """Plays by UCT with random playouts.

    Args:
        simulations: The most simulations for each move. The default is 1000, unless `seconds` is
            given.
        seconds: A time limit for each move.
        exploration: The constant of UCB1, for values from -1 to 1.
        threads: The number of threads, or None for one on each core. Each thread grows a tree from
            its share of the simulations, and the trees' results for the first move are added up.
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
        most = _MOST_TIMED_SIMULATIONS if simulations is None else _MOST_SIMULATIONS
        self._simulations, self._seconds = effort(
            "simulations", simulations, seconds, default=1000, low=1, high=most
        )
        self._exploration = real("exploration", exploration, 0, 100)
        self._threads = thread_count("threads", threads)
        fits_in_memory(
            "This search", self._simulations * uct.NODE.itemsize, "Use fewer simulations."
        )

    def prepare(self, game: Game) -> None:
        """Compile the kernels, by running one simulation on each thread."""
        rng = new_rng(0)
        nodes, _ = self._grow(game.new_state(), rng, self._threads, np.inf)
        uct.best_action(nodes, rng)

    def _choose(self, state: State, rng: np.ndarray) -> int:
        nodes, _ = self._grow(state, rng, self._simulations, self._deadline())
        return uct.best_action(nodes, rng)

    def _move(self, game: Game) -> CompiledMove | None:
        if self._threads > 1:
            return None
        progress = np.array([(self._simulations, self._exploration, 0, 0)], _PROGRESS)
        words = _PROGRESS_WORDS + game.compiled.words + words_for(game.num_actions, np.int32)
        words += (self._simulations + 1) * _NODE_WORDS
        return CompiledMove(_grow_and_choose, words, progress.view(np.int64))

    def analyze(self, state: State) -> Analysis:
        """Describe each move that the search tried.

        A move's value is None if the move is not proven and has had too few playouts.
        """
        nodes, wins, candidates = self._survey(state)
        moves = nodes[uct.children(nodes, uct.ROOT)]
        is_reliable = (moves["winners"] != 0) | (moves["visits"] >= FEWEST_PLAYOUTS)
        reliable_actions = set(moves["action"][is_reliable].tolist())
        shown = tuple(
            candidate if candidate.action in reliable_actions else replace(candidate, value=None)
            for candidate in candidates
        )
        is_proven = bool(nodes["winners"][uct.ROOT])
        chances, error = _winning_chances(moves, wins, state.to_play or 0, is_proven)
        return Analysis(shown, chances, error=error)

    def raw_candidates(self, state: State) -> list[Candidate]:
        """Return each tried move with the mean of its playouts, however few those are.

        This is for a caller that pools the playouts of many moves.
        """
        _, _, candidates = self._survey(state)
        return candidates

    def _survey(self, state: State) -> tuple[np.ndarray, np.ndarray, list[Candidate]]:
        """Search a state. Return the tree, the `wins` [A, n] of `uct.simulate`, and the moves.

        The move that the agent would play comes first, and the others follow by their visits.
        """
        game = state.game
        rng = new_rng(self._next_seed())
        wins_size = game.num_actions * game.num_players
        nodes, wins = self._grow(state, rng, self._simulations, self._deadline(), wins_size)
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
        self, state: State, rng: np.ndarray, simulations: int, deadline: float, wins_size: int = 0
    ) -> tuple[np.ndarray, np.ndarray]:
        """Grow a tree on each thread, and add the results of all the roots' moves to the first.

        Returns that first tree, and the sum of the threads' `wins` [`wins_size`].
        """
        threads = min(self._threads, simulations)
        other_rngs = [new_rng(random_below(rng, 2**31)) for _ in range(threads - 1)]
        # `private` puts each array on separate cache lines, so that no thread slows another.
        rngs = [private(thread_rng) for thread_rng in (rng, *other_rngs)]
        wins = np.zeros((threads, wins_size))
        stop = threading.Event()
        jobs = [
            (state, rngs[thread], wins[thread], (simulations + thread) // threads, deadline, stop)
            for thread in range(threads)
        ]
        (nodes, size), *other_trees = in_threads(self._grow_one, jobs, stop.set)
        rng[:] = rngs[0]  # The caller draws on from where the first thread ended.
        for other_nodes, _ in other_trees:
            size = uct.absorb(nodes, size, other_nodes, np.zeros(state.game.num_actions, np.int32))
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
        """Grow one thread's tree by up to `remaining` simulations. Return its nodes and size."""
        game = state.game
        spare_nodes = game.num_actions if self._threads > 1 else 0  # `uct.absorb` may need these.
        # Zeroed memory is allocated only when it is touched, so unused nodes cost nothing.
        nodes = np.zeros(remaining + 1 + spare_nodes, uct.NODE)
        nodes["untried"][uct.ROOT] = uct.UNCOUNTED
        working_state = private(state.words)
        actions = private(np.empty(game.num_actions, np.int32))
        arrays = (game.compiled.table, state.words, working_state, actions, nodes)

        size = 1
        slices = Slices(deadline, 1 if deadline < np.inf else _COMPILED_SLICE)
        while remaining and not nodes["winners"][uct.ROOT] and not stop.is_set():
            simulations = min(slices.size, remaining)
            size = uct.simulate(*arrays, size, simulations, self._exploration, rng, wins)
            remaining -= simulations
            if not slices.another():
                break
        return nodes, size


def _winning_chances(
    moves: np.ndarray, wins: np.ndarray, mover: int, is_proven: bool
) -> tuple[tuple[float, ...] | None, float]:
    """Return each player's chance of winning, and a bound on the standard error of those chances.

    A chance is the player's share of the wins in the playouts of all the moves. The playouts of the
    best move alone would flatter the mover, because that move is best partly by luck. The chances
    are None if there were too few playouts.

    Args:
        moves: [M], the root's children.
        wins: [A, n], as `uct.simulate` adds them up.
        is_proven: Whether the root is proven.
    """
    visits = moves["visits"]
    proven = moves["winners"] != 0
    shares = wins[moves["action"]] / visits[:, None]  # [M, n]
    is_winner = (moves["winners"][proven, None] >> np.arange(wins.shape[1])) & 1
    shares[proven] = is_winner / is_winner.sum(1, keepdims=True)

    # The mover can be sure of the share that its best proven move gives.
    assured = shares[proven, mover].max(initial=0.0)
    best_proven = proven & (shares[:, mover] == assured)
    if is_proven:
        return tuple(shares[best_proven].mean(0).tolist()), 0.0
    if visits.sum() < FEWEST_PLAYOUTS:
        return None, 0.5

    # Nobody would play a proven loss, or a proven move that is worse than another proven move.
    counted = ~proven | (best_proven & (assured > 0))
    if visits[counted].sum() < FEWEST_PLAYOUTS:
        counted[:] = True
    chances = np.average(shares[counted], axis=0, weights=visits[counted])
    if chances[mover] < assured:
        chances = shares[best_proven].mean(0)
    return tuple(chances.tolist()), 0.5 / float(visits[counted].sum()) ** 0.5


@kernel
def _grow_and_choose(
    game: GameTable, state: np.ndarray, rng: np.ndarray, memory: np.ndarray, is_new: bool
) -> int:
    """Search for one slice, and return the move to play or THINKING."""
    head, rest = take(memory, _PROGRESS_WORDS)
    working_state, rest = take(rest, state.size)
    actions, rest = take_actions(rest, game[0].num_actions)
    progress = head.view(_PROGRESS)[0]
    nodes = rest.view(uct.NODE)
    if is_new:
        clear(nodes[: progress.size])
        progress.remaining = progress.simulations
        progress.size = 1
        nodes[uct.ROOT].untried = uct.UNCOUNTED

    step = min(progress.remaining, _COMPILED_SLICE)
    size = progress.size
    # If the game's rules raise an error, the next move must clear every node that may be in use.
    progress.size += step
    no_wins = head[:0].view(np.float64)
    progress.size = uct.simulate(
        game, state, working_state, actions, nodes, size, step, progress.exploration, rng, no_wins
    )
    progress.remaining -= step
    if progress.remaining and not nodes[uct.ROOT].winners:
        return THINKING
    return int64(uct.best_action(nodes, rng))
