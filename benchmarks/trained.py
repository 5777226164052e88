"""The shipped agents against exact solvers, baselines and outside engines.

    python benchmarks/trained.py GAME [--gnugo PATH] [--pentobi PATH]

With --path, it measures a run of your own instead of the shipped AlphaZero.
"""

import argparse
from functools import partial
from pathlib import Path

from matches import gnu_go, pentobi, report_match

import boardgym
from boardgym.tournament.mistakes import count_mistakes
from boardgym_agents.baselines.perfect import is_solvable, solved_positions
from boardgym_agents.weights import shipped

# AlphaZero's simulations, the baseline that it meets, and games per table of the leaderboard.
GAMES = {
    "Blokus-7x7": (400, "perfect", 100),
    "ConnectFour": (600, "minimax:depth=4", 100),
    "Blokus-20x20": (400, "mcts:simulations=400", 8),
    "Go-9x9": (400, "mcts:simulations=5000", 12),
}
POSITIONS_SEED = 2026  # Keep it for reporting: choose between networks on other seeds.
PARTS = ("positions", "baseline", "engine", "leaderboard")


def measure_alphazero(game, agent, options):
    print("alphazero")
    report = partial(report_match, workers=options.workers)
    if "positions" in options.parts and is_solvable(rules := boardgym.load_game(game)):
        found = count_mistakes(agent, solved_positions(rules, options.count, POSITIONS_SEED))
        print(
            f"  mistakes: {found.rate:.2%} ({found.low:.2%} to {found.high:.2%}) of "
            f"{found.positions:,} positions in which one is possible",
            flush=True,
        )
    if "baseline" in options.parts:
        baseline = GAMES[game][1]
        start = {"opening_moves": 0, "only_seat": 0} if baseline == "perfect" else {}
        report(game, agent, baseline, options.games, **start)
    if "engine" in options.parts and game == "Go-9x9" and options.gnugo:
        report(game, agent, gnu_go(options.gnugo, level=10), options.games)
    if "engine" in options.parts and game == "Blokus-20x20" and options.pentobi:
        for level in options.levels:
            report(f"{game}:bonus=true", agent, pentobi(options.pentobi, level), options.games)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("game", choices=GAMES)
    parser.add_argument("--path", type=Path)
    parser.add_argument("--count", type=int, default=2000, help="of solved positions")
    parser.add_argument("--gnugo")
    parser.add_argument("--pentobi")
    parser.add_argument("--levels", type=int, nargs="+", default=(3, 5, 6), help="of Pentobi")
    parser.add_argument("--games", type=int, default=100, help="of each match")
    parser.add_argument("--workers", type=int)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    options = parser.parse_args()
    game, (simulations, baseline, games) = options.game, GAMES[options.game]
    agent, bare = (
        boardgym.make_agent("alphazero", path=options.path, simulations=n) for n in (simulations, 0)
    )
    measure_alphazero(game, agent, options)
    if "leaderboard" in options.parts:
        specs = [*(["ppo"] if game in shipped("ppo") else []), baseline, "greedy", "random"]
        field = {"alphazero": agent, "alphazero:simulations=0": bare, **dict(zip(specs, specs))}
        result = boardgym.round_robin(
            game, field, games=games, workers=options.workers, openings="balanced"
        )
        print("\n" + result.to_markdown())


if __name__ == "__main__":
    main()
