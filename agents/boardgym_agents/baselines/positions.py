"""Drawing and solving positions, on which to measure how often an agent makes a mistake.

A *mistake* is a move that gives away the position's exact value. A position is *critical* if it
has such a move.
"""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from boardgym.games import Game, State
from boardgym.tournament.mistakes import Solved
from boardgym.util.checks import BoardgymError
from boardgym.util.progress import progress_bar
from boardgym_agents.baselines.solvers import is_short, solve, solver_for

_TRIES = 100  # The most random games that are played for each position that is wanted.

# A Connect Four position has at least this many discs, and at least this many empty cells.
_FEWEST_DISCS = 2
_FEWEST_EMPTY_CELLS = 6


def solved_positions(game: Game, count: int, seed: int, progress: bool = False) -> list[Solved]:
    """Return `count` distinct critical positions from random play, or as many as can be found."""
    solver_for(game)  # This refuses a game that has no solver.
    rng = np.random.default_rng(seed)
    source = _from_random_play(game, rng, count) if is_short(game) else _from_every_stage(game, rng)
    positions = []
    with progress_bar("Solving", count, 0, progress) as advance:
        for solved in islice(source, count):
            positions.append(solved)
            advance(1)
    if not positions:
        raise BoardgymError(
            f"No position of {game.name} was found in which a move is a mistake. "
            "Give a file of solved positions instead."
        )
    return positions


def _from_random_play(game: Game, rng: np.random.Generator, count: int) -> Iterator[Solved]:
    """Yield critical positions from about the first half of random games."""
    seen = set()
    for _ in range(_TRIES * count):
        state = game.new_state()
        for _ in range(rng.integers(1, game.max_moves // 2 + 2)):
            if not state.is_terminal:
                state.play(rng.choice(state.legal_actions()))
        if state.is_terminal:
            continue
        key = state.observation().tobytes()
        if key in seen:
            continue
        seen.add(key)
        value, best = solve(state)
        if len(best) < state.legal_actions().size:
            yield Solved(state, value, frozenset(best))


def _from_every_stage(game: Game, rng: np.random.Generator) -> Iterator[Solved]:
    """Yield critical positions of Connect Four, equally many with each number of discs.

    Plain random games would not do. They end early, and most of their critical positions only ask
    for a win or a block in one move.
    """
    seen: set[bytes] = set()
    disc_counts = np.arange(_FEWEST_DISCS, game.max_moves - _FEWEST_EMPTY_CELLS + 1)
    queue = rng.permutation(disc_counts).tolist()
    while queue:
        discs = queue.pop(0)
        solved = _find_subtle_position(game, rng, discs, seen)
        # A number of discs that has run out of positions does not go back into the queue.
        if solved is not None:
            yield solved
            queue.append(discs)


def _find_subtle_position(
    game: Game, rng: np.random.Generator, discs: int, seen: set[bytes]
) -> Solved | None:
    """Return a new position with `discs` discs in which some mistake does not lose at once.

    Each position that this solves is added to `seen`. Mirror images count as one position.
    """
    solver = solver_for(game)
    for _ in range(_TRIES):
        state = _play_without_blunders(game, rng, discs)
        if state.is_terminal:
            continue
        candidates = solver.candidates(state)
        if len(candidates) == 1:
            continue
        observation = state.observation()
        key = min(symmetry.map_observation(observation).tobytes() for symmetry in game.symmetries)
        if key in seen:
            continue
        seen.add(key)
        value, best = solve(state)
        if not set(candidates) <= set(best):
            return Solved(state, value, frozenset(best))
    return None


def _play_without_blunders(game: Game, rng: np.random.Generator, plies: int) -> State:
    """Play up to `plies` random moves that allow no win in one move, wherever there are such."""
    solver = solver_for(game)
    state = game.new_state()
    for _ in range(plies):
        if not state.is_terminal:
            actions = solver.candidates(state)
            state.play(actions[rng.integers(len(actions))])
    return state
