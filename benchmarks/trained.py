"""The shipped agents against exact solvers, baselines and outside engines.

    python benchmarks/trained.py GAME [--positions FILE_OR_FOLDER] [--gnugo PATH] [--pentobi PATH]

With --path, it measures a run of your own instead of the shipped AlphaZero.
"""

import argparse
import shlex
from pathlib import Path
from statistics import mean

from matches import gnu_go, report_match

import boardgym
from boardgym.tournament import accuracy
from boardgym_agents.weights import shipped

# AlphaZero's simulations, and the baseline that it meets.
GAMES = {
    "Blokus-7x7": (400, "perfect"),
    "ConnectFour": (600, "minimax:depth=4"),
    "Blokus-20x20": (400, "mcts:simulations=400"),
    "Go-9x9": (400, "mcts:simulations=5000"),
}


def measure_alphazero(game, agent, options):
    print("alphazero")
    if options.positions:
        files = sorted(options.positions.glob("*.txt")) or [options.positions]
        rates = {file.stem: accuracy(game, agent, file).rate for file in files}
        listed = ", ".join(f"{name} {rate:.1%}" for name, rate in rates.items())
        print(f"  mistakes: {mean(rates.values()):.2%} ({listed})", flush=True)
    baseline = GAMES[game][1]
    start = {"opening_moves": 0, "only_seat": 0} if baseline == "perfect" else {}
    report_match(game, agent, baseline, options.games, **start)
    if game == "Go-9x9" and options.gnugo:
        report_match(game, agent, gnu_go(options.gnugo, level=10), options.games)
    for level in range(1, 6) if game == "Blokus-20x20" and options.pentobi else ():
        command = shlex.join(
            [options.pentobi, "--quiet", "--nobook", "--noresign", "--level", str(level)]
        )
        report_match(f"{game}:bonus=true", agent, f'gtp:command="{command}"', options.games)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("game", choices=GAMES)
    parser.add_argument("--path", type=Path)
    parser.add_argument("--positions", type=Path)
    parser.add_argument("--gnugo")
    parser.add_argument("--pentobi")
    parser.add_argument("--games", type=int, default=200)
    options = parser.parse_args()
    game, field = options.game, {}
    if options.path or game in shipped("alphazero"):
        agent = boardgym.make_agent("alphazero", path=options.path, simulations=GAMES[game][0])
        measure_alphazero(game, agent, options)
        field["alphazero"] = agent
        field["alphazero:simulations=0"] = boardgym.make_agent(
            "alphazero", path=options.path, simulations=0
        )
    specs = [*(["ppo"] if game in shipped("ppo") else []), GAMES[game][1], "greedy", "random"]
    result = boardgym.round_robin(game, field | dict(zip(specs, specs)), games=100, progress=True)
    print("\n" + result.to_markdown().split("\n\n")[1])


if __name__ == "__main__":
    main()
