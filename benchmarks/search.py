"""Searches and the solver."""

import time
from collections import Counter
from statistics import median
from typing import Any, NamedTuple

import numpy as np
from matches import score
from results import Figures

import boardgym
from boardgym_agents.baselines.connect_four.book import SHIPPED_BOARD
from boardgym_agents.baselines.connect_four.search import BitboardSearch
from boardgym_agents.baselines.connect_four.solver import TABLE_BITS, discs
from boardgym_agents.baselines.solvers import is_solvable, solver_for

figures = Figures(__file__)


class Timed(NamedTuple):
    result: Any
    seconds: float


def timed(function, *arguments):
    started = time.perf_counter()
    result = function(*arguments)
    return Timed(result, time.perf_counter() - started)


def after_random_moves(game, count, rng):
    state = game.new_state()
    while not state.is_terminal and len(state.history) < count:
        state.play(rng.choice(state.legal_actions()))
    return state


@figures.figure()
def precision(game: str, games: int = 600):
    """The 8-bit kernel against float32.

    The shipped network plays itself at 16 simulations, from random openings.
    """
    int8 = "alphazero:simulations=16,precision=int8"
    float32 = "alphazero:simulations=16,precision=float32"
    yield {"Game": game} | score(game, int8, float32, games)


@figures.figure(labels=2)
def evaluator(games: list[str]):
    """Searching with your own evaluator.

    Positions a second on one core, with a shipped network as a float32 module for `evaluator=`. The
    bare module is then given the same batches. Each figure is the median of five rounds.
    """
    import torch

    from boardgym_agents import load_network

    torch.set_num_threads(1)
    batches = []  # The hook below adds the inputs of each call of the module.
    for game in map(boardgym.load_game, games):
        module = load_network(game.name)
        module.register_forward_pre_hook(lambda _, inputs: batches.append(inputs))
        opening_moves = min(20, game.max_moves // 6)
        for searches, simulations in (1, 400), (16, 100):
            agent = boardgym.make_agent("alphazero", evaluator=module, simulations=simulations)
            rng = np.random.default_rng(0)
            rounds = []
            for _ in range(6):
                states = [after_random_moves(game, opening_moves, rng) for _ in range(searches)]
                batches.clear()
                search_seconds = timed(agent.act_batch, states, range(searches)).seconds
                search_batches = batches.copy()
                with torch.no_grad():
                    bare_seconds = sum(timed(module, *inputs).seconds for inputs in search_batches)
                positions = sum(len(masks) for _, masks in search_batches)
                rounds.append((positions / search_seconds, bare_seconds / search_seconds))
            rate, share_of_bare_rate = np.median(rounds[1:], 0)  # The first round compiles.
            yield {
                "Game": game.name,
                "Searches at once": searches,
                "In the search": f"{rate:,.0f}",
                "Share of the bare module's rate": f"{share_of_bare_rate:.0%}",
            }


def mistakes_among(state, moves):
    """Return those of the moves that lead to a worse result than the best of them does."""
    solver = solver_for(state.game)
    for value in (1, 0):  # A win, and then a draw.
        best_moves = {move for move in moves if solver.keeps(state, move, value)}
        if best_moves:
            return moves - best_moves
    return set()


@figures.figure(labels=2)
def early_stopping(game: str, positions: int = 2000, seed: int = 1):
    """Stopping early.

    Against `alphazero:simulations=400`, in positions from that agent's games. Where the moves
    differ, a search four times as long gives the winning chance that is lost, in percentage points,
    and the solver says which move is better. The saving is smaller when one agent plays both sides,
    since its cache then holds much of each search.
    """
    rules = boardgym.load_game(game)
    rng = np.random.default_rng(seed)
    full_search = "simulations=400"
    shorter_searches = ["stop_early=true", "simulations=220"]
    searches = [full_search, *shorter_searches]
    # Each seat has its own agents, since an agent's cache keeps evaluations from its last move.
    seats = range(rules.num_players)
    agents = {
        search: [boardgym.make_agent(f"alphazero:{search}") for _ in seats] for search in searches
    }
    judge = boardgym.make_agent("alphazero", simulations=1600, seed=0)
    for search in searches:
        for agent in agents[search]:
            agent.prepare(rules)

    seconds = Counter()
    worse_moves = Counter()
    better_moves = Counter()
    # Each loss is divided by the number of positions, so that their sum is the mean loss a move.
    losses = {search: [] for search in shorter_searches}
    state = None
    for _ in range(positions):
        while state is None or state.is_terminal:
            opening_moves = rng.integers(1, 3) if rules.max_moves <= 20 else rng.integers(2, 7)
            state = after_random_moves(rules, opening_moves, rng)
        seeds = [int(rng.integers(2**63))]
        moves = {}
        for search in searches:
            started = time.process_time()
            (moves[search],) = agents[search][state.to_play].act_batch([state], seeds)
            seconds[search] += time.process_time() - started
        full_move = moves[full_search]
        distinct_moves = set(moves.values())
        if len(distinct_moves) > 1:
            mistakes = mistakes_among(state, distinct_moves) if is_solvable(rules) else set()
            candidates = judge.analyze(state).candidates
            chances = {candidate.action: candidate.value for candidate in candidates}
            for search in shorter_searches:
                move = moves[search]
                if move in mistakes and full_move not in mistakes:
                    worse_moves[search] += 1
                if full_move in mistakes and move not in mistakes:
                    better_moves[search] += 1
                if chances[full_move] is not None and chances[move] is not None:
                    losses[search].append(100 * (chances[full_move] - chances[move]) / positions)
        state.play(full_move)

    for search in shorter_searches:
        mean_loss = sum(losses[search])
        margin = 1.96 * np.linalg.norm(losses[search])  # The norm is about the standard error.
        verdicts = f"{worse_moves[search]}, {better_moves[search]}"
        yield {
            "Game": game,
            "With": f"`{search}`",
            "Processor time": f"{seconds[search] / seconds[full_search]:.2f}",
            "Points lost a move": f"{mean_loss:.2f} ±{margin:.2f}",
            "Moves worse, better": verdicts if is_solvable(rules) else "",
        }


@figures.figure()
def perfect(games: int = 27):
    """Seconds per move of `perfect` in Connect Four.

    On one core. Each of 27 games starts with an empty table, after 0 to 8 random moves. The slow
    moves are those just past the opening book, where counting traps takes up to 49 searches.
    """
    game = boardgym.load_game("ConnectFour")
    rng = np.random.default_rng(2026)
    agent = boardgym.make_agent("perfect", seed=2026)
    for spec in "perfect", "mcts", "random":
        opponent = boardgym.make_agent(spec, seed=2027)
        seconds = []
        for number in range(games):
            solver_for.cache_clear()
            state = after_random_moves(game, number % 9, rng)
            agent.prepare(game)
            while not state.is_terminal:
                # The agent changes seats after each game. Against itself, it plays both seats.
                if spec == "perfect" or state.to_play == number % 2:
                    action, move_seconds = timed(agent.act, state)
                    seconds.append(move_seconds)
                else:
                    action = opponent.act(state)
                state.play(action)
        yield {
            "Opponent": f"`{spec}`",
            "Moves": len(seconds),
            "Median": f"{median(seconds):.4f}",
            "99th percentile": f"{np.percentile(seconds, 99):.2f}",
            "Longest": f"{max(seconds):.1f}",
        }


def quiet_position(game, plies, rng):
    """Return a position after `plies` random moves, each of them one of the solver's candidates.

    The candidates avoid a loss in one move where they can. The position has over two candidates.
    """
    while True:
        state = game.new_state()
        while not state.is_terminal and len(state.history) < plies:
            state.play(rng.choice(solver_for(game).candidates(state)))
        if not state.is_terminal and len(solver_for(game).candidates(state)) > 2:
            return state


@figures.figure()
def solver(positions: int = 40):
    """The Connect Four solver beside bitbully.

    Mean milliseconds for a position's value, in 40 positions from random play that allows no win in
    one move. Neither side has a book, and both tables start empty. bitbully 0.0.79 gets the
    quickest of three ways to ask it for win, draw or loss. It is built for the exact score, which
    boardgym does not find. Move ordering was tuned on other positions.
    """
    import bitbully

    game = boardgym.load_game("ConnectFour")
    rng = np.random.default_rng(2026)
    ours = BitboardSearch(SHIPPED_BOARD, TABLE_BITS)
    theirs = bitbully.BitBully(opening_book=None)

    def two_null_windows(board):
        if theirs.negamax(board, 0, 1) > 0:
            return 1
        return -1 if theirs.negamax(board, -1, 0) < 0 else 0

    def one_window(board):
        return theirs.negamax(board, -1, 1)

    # The last way, MTD(f), finds the exact score.
    ways_to_ask = [two_null_windows, one_window, theirs.mtdf]
    for plies in 8, 12, 16:
        our_mean_ms = 0.0
        their_mean_ms = np.zeros(len(ways_to_ask))
        for _ in range(positions):
            state = quiet_position(game, plies, rng)
            ours.forget()
            our_value, seconds = timed(ours.value, *discs(state))
            our_mean_ms += 1000 * seconds / positions
            for number, ask in enumerate(ways_to_ask):
                theirs.reset_transposition_table()
                board = bitbully.Board([action for _, action in state.history])
                their_value, seconds = timed(ask, board)
                their_mean_ms[number] += 1000 * seconds / positions
                assert np.sign(their_value) == our_value, state
        yield {
            "Discs": plies,
            "boardgym": f"{our_mean_ms:.3g}",
            "bitbully": f"{their_mean_ms.min():.3g}",
            "Ratio": f"{their_mean_ms.min() / our_mean_ms:.0f}",
            "bitbully, exact score": f"{their_mean_ms[-1]:.3g}",
        }


if __name__ == "__main__":
    figures.main()
