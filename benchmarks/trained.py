"""The shipped agents against exact solvers, baselines and outside engines.

    python benchmarks/trained.py GAME [--gnugo PATH] [--pachi PATH] [--katago PATH] [--pentobi PATH]

It plays each engine that you name. With --path, it measures a run of your own instead of the
shipped AlphaZero.
"""

import argparse
from functools import partial
from pathlib import Path
from typing import NamedTuple

from matches import gnu_go, katago, pachi, pentobi, report_match

import boardgym
from boardgym.play.levels import LEVELS, level_spec
from boardgym.tournament.mistakes import count_mistakes
from boardgym_agents.baselines.perfect import is_solvable, solved_positions
from boardgym_agents.weights import shipped


class Rival(NamedTuple):
    engine: str
    level: int
    games: int = 100
    simulations: int = 400


class Board(NamedTuple):
    baseline: str
    table_games: int  # Of the leaderboard.
    rivals: tuple[Rival, ...] = ()
    simulations: int = 400
    keep_tree: bool = False  # Against the rivals.


ENGINES = {"gnugo": gnu_go, "pachi": pachi, "katago": katago, "pentobi": pentobi}
PENTOBI = Rival("pentobi", 6), Rival("pentobi", 7, games=40)
BOARDS = {
    "ConnectFour": Board("perfect", 100, simulations=600),
    "Blokus-7x7": Board("perfect", 100),
    "Blokus-14x14": Board("mcts:simulations=400", 12, PENTOBI, keep_tree=True),
    "Blokus-20x20": Board("mcts:simulations=400", 8, PENTOBI),
    "Go-9x9": Board(
        "mcts:simulations=5000",
        12,
        (Rival("katago", 16), Rival("pachi", 10_000, simulations=800)),
    ),
    "Go-13x13": Board("mcts:simulations=2000", 8, (Rival("gnugo", 10),)),
    "Go-19x19": Board("mcts:simulations=2000", 4, (Rival("gnugo", 10, games=40),)),
}
POSITIONS_SEED = 2026  # Keep it for reporting: choose between networks on other seeds.
PARTS = ("positions", "baseline", "engine", "leaderboard", "levels")


def measure_alphazero(game, board, agent_with, options):
    print("alphazero")
    report, agent = partial(report_match, workers=options.workers), agent_with(board.simulations)
    if "positions" in options.parts and is_solvable(rules := boardgym.load_game(game)):
        found = count_mistakes(agent, solved_positions(rules, options.count, POSITIONS_SEED))
        print(
            f"  mistakes: {found.rate:.2%} ({found.low:.2%} to {found.high:.2%}) of "
            f"{found.positions:,} positions in which one is possible",
            flush=True,
        )
    if "baseline" in options.parts:
        start = {"opening_moves": 0, "only_seat": 0} if board.baseline == "perfect" else {}
        report(game, agent, board.baseline, options.games or (220 if start else 100), **start)
    for rival in board.rivals if "engine" in options.parts else ():
        if (path := getattr(options, rival.engine)) and options.level in (None, rival.level):
            scored = f"{game}:bonus=true" if rival.engine == "pentobi" else game
            opponent = ENGINES[rival.engine](path, rival.level)
            own = agent_with(rival.simulations, keep_tree=board.keep_tree)
            report(scored, own, opponent, options.games or rival.games)


def compare_levels(game, options):
    """Those of `boardgym play`, each against the next, for two players or a table of them."""
    specs = [level_spec(boardgym.load_game(game), level) for level in LEVELS]
    for name, weaker, stronger in zip(LEVELS[1:], specs, specs[1:]):
        print(name)
        report_match(game, stronger, weaker, options.games or 32, workers=options.workers)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("game", choices=BOARDS)
    parser.add_argument("--path", type=Path)
    parser.add_argument("--count", type=int, default=2000, help="of solved positions")
    for engine in ENGINES:
        parser.add_argument(f"--{engine}")
    parser.add_argument("--level", type=int, help="of an engine that is met at several")
    parser.add_argument("--baseline", help="instead of the board's own")
    parser.add_argument("--games", type=int, help="of each match")
    parser.add_argument("--workers", type=int)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS[:-1])
    options = parser.parse_args()
    game, board = options.game, BOARDS[options.game]
    board = board._replace(baseline=options.baseline or board.baseline)
    if options.level not in (None, *(levels := [rival.level for rival in board.rivals])):
        parser.error(f"--level must be one of {game}'s, {levels}.")

    def agent_with(simulations, **more):
        return boardgym.make_agent("alphazero", path=options.path, simulations=simulations, **more)

    measure_alphazero(game, board, agent_with, options)
    if "levels" in options.parts:
        compare_levels(game, options)
    if "leaderboard" in options.parts:
        specs = [*(["ppo"] if game in shipped("ppo") else []), board.baseline, "greedy", "random"]
        field = {
            "alphazero": agent_with(board.simulations),
            "alphazero:simulations=0": agent_with(0),
        } | dict(zip(specs, specs))
        result = boardgym.round_robin(
            game, field, games=board.table_games, workers=options.workers, openings="balanced"
        )
        print("\n" + result.to_markdown())


if __name__ == "__main__":
    main()
