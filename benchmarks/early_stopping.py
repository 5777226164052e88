"""The alphazero agent's processor time and mistakes, with and without stopping early.

python benchmarks/early_stopping.py GAME [--positions N] [--simulations N] [--seed N]

The positions are those of the full search's games from short random openings. All agents get the
same ones, in turn and with the same seeds. Where they disagree, the moves are judged by a search
four times as long, and by a solver if the game has one.
"""

import argparse
import time
from collections import Counter

import numpy as np

import boardgym
from boardgym_agents.baselines.solvers import is_solvable, solver_for


def mistakes_among(state, moves):
    """Those of these moves that get less than another of them."""
    solver = solver_for(state.game)
    for value in (1, 0):
        if keeping := {move for move in moves if solver.keeps(state, move, value)}:
            return moves - keeping
    return set()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("game")
    parser.add_argument("--positions", type=int, default=2000)
    parser.add_argument("--simulations", type=int, default=400)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    game, rng = boardgym.load_game(options.game), np.random.default_rng(options.seed)
    full, shorter, early = specs = [
        f"alphazero:simulations={options.simulations}",
        f"alphazero:simulations={options.simulations * 11 // 20}",
        f"alphazero:simulations={options.simulations},stop_early=true",
    ]
    # One for each seat, since an agent's cache keeps evaluations from its last move.
    agents = {spec: [boardgym.make_agent(spec) for _ in range(game.num_players)] for spec in specs}
    judge = boardgym.make_agent("alphazero", simulations=4 * options.simulations, seed=0)
    for seats in agents.values():
        for agent in seats:
            agent.prepare(game)
    seconds, worse, better, state = Counter(), Counter(), Counter(), None
    losses = {shorter: [], early: []}
    for _ in range(options.positions):
        while state is None or state.is_terminal:
            state = game.new_state()
            for _ in range(rng.integers(1, 3) if game.max_moves <= 20 else rng.integers(2, 7)):
                state.play(rng.choice(state.legal_actions()))
        moves, seed = {}, int(rng.integers(2**63))
        for spec, seats in agents.items():
            start = time.process_time()
            (moves[spec],) = seats[state.to_play].act_batch([state], [seed])
            seconds[spec] += time.process_time() - start
        if len(distinct := set(moves.values())) > 1:
            wrong = mistakes_among(state, distinct) if is_solvable(game) else ()
            chances = {move.action: move.value for move in judge.analyze(state).candidates}
            for spec in losses:
                worse[spec] += moves[spec] in wrong and moves[full] not in wrong
                better[spec] += moves[full] in wrong and moves[spec] not in wrong
                if None not in (pair := (chances[moves[full]], chances[moves[spec]])):
                    losses[spec].append(pair[0] - pair[1])
        state.play(moves[full])
    print(f"{full}: {1000 * seconds[full] / options.positions:.1f} ms a move")
    for spec, lost in losses.items():
        mean, error = (
            100 * np.array([np.sum(lost), 1.96 * np.linalg.norm(lost)]) / options.positions
        )
        print(f"{spec}: {seconds[spec] / seconds[full]:.2f} of that time")
        print(f"  winning chance given up: {mean:.3f} +- {error:.3f} points a move")
        if is_solvable(game):
            print(f"  by the solver: {worse[spec]} moves worse, {better[spec]} better")


if __name__ == "__main__":
    main()
