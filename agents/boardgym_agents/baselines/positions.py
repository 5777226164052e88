"""Solved positions to measure mistake rates on."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from boardgym.games import Game, State
from boardgym.tournament.mistakes import Solved
from boardgym.util.checks import BoardgymError
from boardgym.util.progress import progress_bar
from boardgym_agents.baselines.solvers import is_short, solve, solver_for

_TRIES = 100  # For each position that is wanted.
_FIRST_PLY, _LAST_CELLS = 2, 6


def solved_positions(game: Game, count: int, seed: int, progress: bool = False) -> list[Solved]:
    """Distinct positions from random play in which some move is a mistake. There may be fewer."""
    solver_for(game)
    rng, found = np.random.default_rng(seed), []
    source = _from_random_play(game, rng, count) if is_short(game) else _from_every_stage(game, rng)
    with progress_bar("Solving", count, 0, progress) as advance:
        for solved in islice(source, count):
            found.append(solved)
            advance(1)
    if not found:
        raise BoardgymError(f"No position of {game.name} was found in which a move is a mistake.")
    return found


def _from_random_play(game: Game, rng: np.random.Generator, count: int) -> Iterator[Solved]:
    seen = set()
    for _ in range(_TRIES * count):
        state = game.new_state()
        for _ in range(rng.integers(1, game.max_moves // 2 + 2)):
            if not state.is_terminal:
                state.play(rng.choice(state.legal_actions()))
        if state.is_terminal or (view := state.observation().tobytes()) in seen:
            continue
        seen.add(view)
        value, best = solve(state)
        if len(best) < state.legal_actions().size:
            yield Solved(state, value, frozenset(best))


def _from_every_stage(game: Game, rng: np.random.Generator) -> Iterator[Solved]:
    """Equally many for each ply, in which a mistake takes more than a glance to avoid.

    Plain random games of Connect Four end early, and mostly ask for a win or a block in one move.
    """
    solver, seen = solver_for(game), set()
    plies = rng.permutation(np.arange(_FIRST_PLY, game.max_moves - _LAST_CELLS + 1)).tolist()
    while plies:
        ply = plies.pop(0)
        for _ in range(_TRIES):
            state = _careful_play(game, rng, ply)
            if state.is_terminal or len(candidates := solver.candidates(state)) == 1:
                continue
            view = min(s.map_observation(state.observation()).tobytes() for s in game.symmetries)
            if view in seen:
                continue
            seen.add(view)
            value, best = solve(state)
            if not set(candidates) <= set(best):
                yield Solved(state, value, frozenset(best))
                plies.append(ply)  # A ply that has run out of positions does not come round again.
                break


def _careful_play(game: Game, rng: np.random.Generator, plies: int) -> State:
    solver, state = solver_for(game), game.new_state()
    for _ in range(plies):
        if not state.is_terminal:
            actions = solver.candidates(state)
            state.play(actions[rng.integers(len(actions))])
    return state
