"""The agent `perfect`, which plays by an exact solver.

A position's *value* is the return of the player to move, with best play on both sides: 1, 0 or -1.
A move *keeps* the value if the mover can still be sure of that return afterwards. Any other move is
a mistake.
"""

import numpy as np

from boardgym.analysis import Analysis, Candidate
from boardgym.games import Game, State, random_below
from boardgym.jit import new_rng
from boardgym_agents.baselines.base import Baseline
from boardgym_agents.baselines.positions import solved_positions
from boardgym_agents.baselines.solvers import (
    ExactSolver,
    is_solvable,
    moves_that_keep,
    solve,
    solver_for,
)

__all__ = ["PerfectAgent", "is_solvable", "solve", "solved_positions"]


class PerfectAgent(Baseline):
    """Plays without mistakes, in Connect Four and in short games such as Blokus-7x7.

    Among equally good moves, it takes one that leaves the opponent the most mistakes to make.

    In a won position, it does not look for the quickest win. In Connect Four, it does take a win in
    one move. It also never lets the opponent win in one move, unless every move does.

    Each process keeps one transposition table for each game that it solves: 100 MB for Blokus-7x7,
    and 32 MB for Connect Four. Moves get quicker as the table fills, but they depend only on the
    position and the seed.

    It ignores time limits, because it knows that a move is right only when the proof is complete.
    """

    def prepare(self, game: Game) -> None:
        """Make the game's solver and compile its kernels, or refuse a game that is too large."""
        _shuffled(solver_for(game).candidates(game.new_state()), new_rng(0))

    def value(self, state: State) -> int:
        """Return the mover's return, with best play on both sides."""
        return solver_for(state.game).value(state)

    def best_move(self, state: State) -> int:
        """Return a move that keeps the value. This is quicker than `act`, which also sets traps."""
        solver = solver_for(state.game)
        value = solver.value(state)
        return next(moves_that_keep(solver, state, solver.candidates(state), value))

    def solve(self, state: State) -> tuple[int, list[int]]:
        """Return the position's value, and every action that keeps that value."""
        return solve(state)

    def action_values(self, state: State) -> dict[int, int]:
        """Return the mover's return after each legal action, with best play from there on."""
        solver = solver_for(state.game)
        values = {}
        for action in state.legal_actions().tolist():
            if solver.keeps(state, action, 1):
                values[action] = 1
            elif solver.keeps(state, action, 0):
                values[action] = 0
            else:
                values[action] = -1
        return values

    def analyze(self, state: State) -> Analysis:
        """Give every move's exact value. A move that this agent would play comes first."""
        values = self.action_values(state)
        chosen = self._choose(state, new_rng(0))
        ranked = sorted(values, key=lambda action: (action != chosen, -values[action]))
        # An analysis gives winning chances from 0 to 1, and not returns from -1 to 1.
        candidates = tuple(
            Candidate(action, None, 0, (values[action] + 1) / 2, (action,)) for action in ranked
        )
        first_seats_return = values[chosen] if state.to_play == 0 else -values[chosen]
        return Analysis(candidates, ((1 + first_seats_return) / 2, (1 - first_seats_return) / 2))

    def _choose(self, state: State, rng: np.ndarray) -> int:
        solver = solver_for(state.game)
        actions = _shuffled(solver.candidates(state), rng)
        if len(actions) == 1:
            return actions[0]
        value = solver.value(state)
        best_moves = moves_that_keep(solver, state, actions, value)
        if value == 1:  # The opponent has lost whatever it does, so it has no mistakes to make.
            return next(best_moves)
        return _most_traps(solver, state, list(best_moves), value)


def _shuffled(actions: list[int], rng: np.ndarray) -> list[int]:
    """Return the actions in random order. This empties the list that it is given."""
    shuffled = []
    while actions:
        shuffled.append(actions.pop(random_below(rng, len(actions))))
    return shuffled


def _most_traps(solver: ExactSolver, state: State, actions: list[int], value: int) -> int:
    """Return the action after which the opponent has the most traps. Ties go to the earliest.

    A *trap* is a reply that is a mistake. All the `actions` must keep the position's `value`.
    """
    best = actions[0]
    if len(actions) == 1:
        return best
    most_traps = 0
    for action in actions:
        after = state.copy()
        after.play(action)
        if after.to_play in (None, state.to_play):  # The opponent has no reply.
            continue
        legal = after.legal_actions().tolist()
        # Each reply counts as a trap until it is proven good. The likeliest replies are tried
        # first, because they are the quickest to prove, and they rule this action out soonest.
        traps = len(legal)
        for reply in dict.fromkeys(solver.candidates(after) + legal):
            if traps <= most_traps:
                break
            if solver.keeps(after, reply, -value):
                traps -= 1
        if traps > most_traps:
            best = action
            most_traps = traps
    return best
