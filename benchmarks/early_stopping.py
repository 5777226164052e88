"""The alphazero agent's processor time and mistakes, with and without stopping early.

python benchmarks/early_stopping.py GAME [--positions N] [--simulations N] [--seed N]

The positions are those of the full search's games from short random openings. All agents get the
same ones, in turn and with the same seeds. A solver judges the moves where they disagree.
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
        f"alphazero:simulations={options.simulations},stop_early=false",
        f"alphazero:simulations={options.simulations * 11 // 20},stop_early=false",
        f"alphazero:simulations={options.simulations}",
    ]
    agents = {spec: boardgym.make_agent(spec) for spec in specs}
    for agent in agents.values():
        agent.prepare(game)
    seconds, other, worse, better, state = Counter(), Counter(), Counter(), Counter(), None
    for _ in range(options.positions):
        while state is None or state.is_terminal:
            state = game.new_state()
            for _ in range(rng.integers(1, 3) if game.max_moves <= 20 else rng.integers(2, 7)):
                state.play(rng.choice(state.legal_actions()))
        moves, seed = {}, int(rng.integers(2**63))
        for spec, agent in agents.items():
            start = time.process_time()
            (moves[spec],) = agent.act_batch([state], [seed])
            seconds[spec] += time.process_time() - start
        distinct = set(moves.values())
        wrong = mistakes_among(state, distinct) if len(distinct) > 1 and is_solvable(game) else ()
        for spec in (shorter, early):
            other[spec] += moves[spec] != moves[full]
            worse[spec] += moves[spec] in wrong and moves[full] not in wrong
            better[spec] += moves[full] in wrong and moves[spec] not in wrong
        state.play(moves[full])
    print(f"{full}: {1000 * seconds[full] / options.positions:.1f} ms a move")
    for spec in (shorter, early):
        judged = f", {worse[spec]} worse and {better[spec]} better" if is_solvable(game) else ""
        share = seconds[spec] / seconds[full]
        print(f"{spec}: {share:.2f} of that time, {other[spec]} other moves{judged}")


if __name__ == "__main__":
    main()
