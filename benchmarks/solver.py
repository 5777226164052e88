"""The Connect Four solver: its speed beside bitbully, its time per move, and its agreement.

pip install -e '.[bench]'
python benchmarks/solver.py peer [--count N] [--plies P ...]
python benchmarks/solver.py games [--count N] [--game SPEC]
python benchmarks/solver.py agreement FILE ...
"""

import argparse
import time
from statistics import median

import numpy as np

import boardgym
from boardgym.tournament.mistakes import read_positions
from boardgym_agents.baselines.connect_four.book import SHIPPED_BOARD
from boardgym_agents.baselines.connect_four.search import BitboardSearch
from boardgym_agents.baselines.connect_four.solver import TABLE_BITS, discs
from boardgym_agents.baselines.perfect import solve
from boardgym_agents.baselines.solvers import solver_for


def timed(function, *arguments):
    start = time.perf_counter()
    return function(*arguments), time.perf_counter() - start


def quiet_position(game, plies, rng):
    """After random moves that allow no win in one, with a choice of such moves left."""
    while True:
        state = game.new_state()
        while not state.is_terminal and len(state.history) < plies:
            state.play(rng.choice(solver_for(game).candidates(state)))
        if not state.is_terminal and len(solver_for(game).candidates(state)) > 2:
            return state


def peer(options):
    """Win, draw or loss, with no book and an empty table for each position, on both sides."""
    import bitbully

    game, rng = boardgym.load_game("ConnectFour"), np.random.default_rng(options.seed)
    ours, theirs = BitboardSearch(SHIPPED_BOARD, TABLE_BITS), bitbully.BitBully(opening_book=None)

    def their_probes(board):
        return 1 if theirs.negamax(board, 0, 1) > 0 else -(theirs.negamax(board, -1, 0) < 0)

    ways = (their_probes, lambda board: theirs.negamax(board, -1, 1), theirs.mtdf)
    print("Mean ms: plies, boardgym; bitbully by two null windows, by one window, exact; ratio")
    for plies in options.plies:
        seconds = np.zeros(1 + len(ways))
        for _ in range(options.count):
            state = quiet_position(game, plies, rng)
            ours.forget()
            value, taken = timed(ours.value, *discs(state))
            seconds[0] += taken
            for column, way in enumerate(ways, 1):
                theirs.reset_transposition_table()
                score, taken = timed(way, bitbully.Board([action for _, action in state.history]))
                seconds[column] += taken
                assert np.sign(score) == value, state
        means = " | ".join(f"{1000 * total / options.count:.2f}" for total in seconds)
        print(f"| {plies} | {means} | {seconds[1:].min() / seconds[0]:.1f} |", flush=True)


def games(options):
    """Each game starts with an empty table, after 0 to 8 random moves, and seats alternate."""
    game, rng = boardgym.load_game(options.game), np.random.default_rng(options.seed)
    perfect = boardgym.make_agent("perfect", seed=options.seed)
    print("perfect's seconds against: moves, median, 99th percentile, longest, mean per game")
    for spec in ("perfect", "mcts", "random"):
        opponent, seconds = boardgym.make_agent(spec, seed=options.seed + 1), []
        for number in range(options.count):
            solver_for.cache_clear()
            state = game.new_state()
            for _ in range(number % 9):
                if not state.is_terminal:
                    state.play(rng.choice(state.legal_actions()))
            perfect.prepare(game)
            while not state.is_terminal:
                is_timed = spec == "perfect" or state.to_play == number % 2
                action, taken = timed((perfect if is_timed else opponent).act, state)
                seconds += [taken] * is_timed
                state.play(action)
        figures = median(seconds), np.percentile(seconds, 99), max(seconds)
        cells = " | ".join(f"{x:.4f}" for x in (*figures, sum(seconds) / options.count))
        print(f"| {spec} | {len(seconds)} | {cells} |", flush=True)


def agreement(options):
    """Values and best moves against files in boardgym's format."""
    for path in options.files:
        positions, start = read_positions(boardgym.load_game("ConnectFour"), path), time.time()
        agreed = sum(solve(state) == (value, sorted(best)) for state, value, best in positions)
        print(f"{path}: {agreed} of {len(positions)} in {time.time() - start:.1f} s", flush=True)


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("part", choices=("peer", "games", "agreement"))
parser.add_argument("files", nargs="*")
parser.add_argument("--count", type=int, default=36)
parser.add_argument("--plies", type=int, nargs="+", default=(8, 12, 16))
parser.add_argument("--game", default="ConnectFour")
parser.add_argument("--seed", type=int, default=2026)
options = parser.parse_args()
{"peer": peer, "games": games, "agreement": agreement}[options.part](options)
