"""Searches and the solver."""

import time
from collections import Counter
from statistics import median

import numpy as np
from matches import score
from results import Figures

import boardgym
from boardgym_agents.baselines.connect_four.book import SHIPPED_BOARD
from boardgym_agents.baselines.connect_four.search import BitboardSearch
from boardgym_agents.baselines.connect_four.solver import TABLE_BITS, discs
from boardgym_agents.baselines.solvers import is_solvable, solver_for

figures = Figures(__file__)


def timed(function, *arguments):
    start = time.perf_counter()
    return function(*arguments), time.perf_counter() - start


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
    int8, exact = (f"alphazero:simulations=16,precision={kind}" for kind in ("int8", "float32"))
    yield {"Game": game} | score(game, int8, exact, games)


@figures.figure(labels=2)
def evaluator(games: list[str]):
    """Searching with your own evaluator.

    Positions a second on one core, with a shipped network as a float32 module for `evaluator=`. The
    bare module is then given the same batches. Each figure is the median of five rounds.
    """
    import torch

    from boardgym_agents import load_network

    torch.set_num_threads(1)
    batches = []
    for game in map(boardgym.load_game, games):
        module = load_network(game.name)
        module.register_forward_pre_hook(lambda _, inputs: batches.append(inputs))
        for searches, simulations in (1, 400), (16, 100):
            agent = boardgym.make_agent("alphazero", evaluator=module, simulations=simulations)
            rng, moves, rounds = np.random.default_rng(0), min(20, game.max_moves // 6), []
            for _ in range(6):  # The first compiles.
                states = [after_random_moves(game, moves, rng) for _ in range(searches)]
                batches.clear()
                searching, given = timed(agent.act_batch, states, range(searches))[1], batches[:]
                with torch.no_grad():
                    bare = sum(timed(module, *inputs)[1] for inputs in given)
                rounds.append((sum(len(masks) for _, masks in given) / searching, bare / searching))
            rate, kept = np.median(rounds[1:], 0)
            yield {
                "Game": game.name,
                "Searches at once": searches,
                "In the search": f"{rate:,.0f}",
                "Share of the bare module's rate": f"{kept:.0%}",
            }


def mistakes_among(state, moves):
    """Those of these moves that get less than another of them."""
    solver = solver_for(state.game)
    for value in (1, 0):
        if keeping := {move for move in moves if solver.keeps(state, move, value)}:
            return moves - keeping
    return set()


@figures.figure(labels=2)
def early_stopping(game: str, positions: int = 2000, seed: int = 1):
    """Stopping early.

    Against `alphazero:simulations=400`, in positions from that agent's games. Where the moves
    differ, a search four times as long gives the winning chance that is lost, and the solver says
    which is better. The saving is smaller when one agent plays both sides, since its cache then
    holds much of each search.
    """
    rules, rng = boardgym.load_game(game), np.random.default_rng(seed)
    full, *others = options = "simulations=400", "stop_early=true", "simulations=220"
    # One for each seat, since an agent's cache keeps evaluations from its last move.
    seats = range(rules.num_players)
    agents = {own: [boardgym.make_agent(f"alphazero:{own}") for _ in seats] for own in options}
    judge = boardgym.make_agent("alphazero", simulations=1600, seed=0)
    for agent in (agent for own in agents.values() for agent in own):
        agent.prepare(rules)
    seconds, worse, better, state = Counter(), Counter(), Counter(), None
    losses = {own: [] for own in others}
    for _ in range(positions):
        while state is None or state.is_terminal:
            length = rng.integers(1, 3) if rules.max_moves <= 20 else rng.integers(2, 7)
            state = after_random_moves(rules, length, rng)
        moves, seeds = {}, [int(rng.integers(2**63))]
        for own in options:
            start = time.process_time()
            (moves[own],) = agents[own][state.to_play].act_batch([state], seeds)
            seconds[own] += time.process_time() - start
        if len(distinct := set(moves.values())) > 1:
            wrong = mistakes_among(state, distinct) if is_solvable(rules) else ()
            chances = {move.action: move.value for move in judge.analyze(state).candidates}
            for own in others:
                worse[own] += moves[own] in wrong and moves[full] not in wrong
                better[own] += moves[full] in wrong and moves[own] not in wrong
                if None not in (pair := (chances[moves[full]], chances[moves[own]])):
                    losses[own].append(100 * (pair[0] - pair[1]) / positions)
        state.play(moves[full])
    for own, lost in losses.items():
        yield {
            "Game": game,
            "With": f"`{own}`",
            "Processor time": f"{seconds[own] / seconds[full]:.2f}",
            "Points lost a move": f"{sum(lost):.2f} ±{1.96 * np.linalg.norm(lost):.2f}",
            "Moves worse, better": f"{worse[own]}, {better[own]}" * is_solvable(rules),
        }


@figures.figure()
def perfect(games: int = 27):
    """Seconds per move of `perfect` in Connect Four.

    On one core. Each of 27 games starts with an empty table, after 0 to 8 random moves. The slow
    moves are those just past the opening book, where counting traps takes up to 49 searches.
    """
    game, rng = boardgym.load_game("ConnectFour"), np.random.default_rng(2026)
    agent = boardgym.make_agent("perfect", seed=2026)
    for spec in "perfect", "mcts", "random":
        opponent, seconds = boardgym.make_agent(spec, seed=2027), []
        for number in range(games):
            solver_for.cache_clear()
            state = after_random_moves(game, number % 9, rng)
            agent.prepare(game)
            while not state.is_terminal:
                is_timed = spec == "perfect" or state.to_play == number % 2
                action, taken = timed((agent if is_timed else opponent).act, state)
                seconds += [taken] * is_timed
                state.play(action)
        yield {
            "Opponent": f"`{spec}`",
            "Moves": len(seconds),
            "Median": f"{median(seconds):.4f}",
            "99th percentile": f"{np.percentile(seconds, 99):.2f}",
            "Longest": f"{max(seconds):.1f}",
        }


def quiet_position(game, plies, rng):
    """After random moves that allow no win in one, with a choice of such moves left."""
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

    game, rng = boardgym.load_game("ConnectFour"), np.random.default_rng(2026)
    ours, theirs = BitboardSearch(SHIPPED_BOARD, TABLE_BITS), bitbully.BitBully(opening_book=None)

    def two_probes(board):
        return 1 if theirs.negamax(board, 0, 1) > 0 else -(theirs.negamax(board, -1, 0) < 0)

    ways = two_probes, lambda board: theirs.negamax(board, -1, 1), theirs.mtdf
    for plies in 8, 12, 16:
        own, others = 0.0, np.zeros(len(ways))
        for _ in range(positions):
            state = quiet_position(game, plies, rng)
            ours.forget()
            value, taken = timed(ours.value, *discs(state))
            own += 1000 * taken / positions
            for place, way in enumerate(ways):
                theirs.reset_transposition_table()
                found, taken = timed(way, bitbully.Board([action for _, action in state.history]))
                others[place] += 1000 * taken / positions
                assert np.sign(found) == value, state
        yield {
            "Discs": plies,
            "boardgym": f"{own:.3g}",
            "bitbully": f"{others.min():.3g}",
            "Ratio": f"{others.min() / own:.0f}",
            "bitbully, exact score": f"{others[-1]:.3g}",
        }


if __name__ == "__main__":
    figures.main()
