"""Strength of the shipped agents."""

import time
from pathlib import Path

import matches
from matches import score
from results import Figures, elo, share

import boardgym
from boardgym.play.levels import LEVELS, level_spec
from boardgym.player import Player
from boardgym.solver import OUTCOMES, find_solver
from boardgym.tournament import accuracy
from boardgym.tournament.mistakes import count_mistakes
from boardgym.util.text import duration
from boardgym_agents.baselines.perfect import solved_positions
from boardgym_agents.baselines.solvers import solver_for

# Use this seed only to report results. Choose between networks on positions from other seeds.
POSITIONS_SEED = 2026
figures = Figures(__file__)


@figures.figure(labels=2)
def engines(
    game: str,
    engine: str,
    level: int,
    program: Path,
    agent: str = "alphazero",
    games: int = 100,
    workers: int = 0,
    out: Path | None = None,
):
    """Against other programs.

    From random openings and every seat, with 400 simulations unless the agent says otherwise. In
    Blokus 20x20 AlphaZero meets three copies of the engine, so an equal player would score 25%.
    Which side is faster depends on the processor: without VNNI, AlphaZero takes about 1.5 times as
    long in Blokus 20x20 as Pentobi at level 6.

    Each engine has one thread. Pentobi has no book, and its games count the bonuses. KataGo 1.16.4
    has the Eigen backend. Pachi is built without its neural network, and runs with
    `pass_all_alive`. GNU Go scores by area and captures all dead stones.
    """
    spec_of_engine = getattr(matches, engine)  # Such as `matches.gnu_go`.
    opponent = spec_of_engine(str(program), level)
    _, _, label = opponent.rpartition("label=")
    rules = f"{game}:bonus=true" if engine == "pentobi" else game
    row = {"Game": game, "Opponent": label, "Agent": f"`{agent}`"}
    yield row | score(rules, agent, opponent, games, workers=workers, out=out)


@figures.figure(labels=3)
def mistakes(game: str, agent: str = "alphazero", pons: Path | None = None):
    """Against the solvers.

    Among positions in which a mistake is possible. boardgym draws its own from a seed that did not
    serve to choose the networks or their searches. Pascal Pons's test sets are at
    blog.gamesolver.org. Time is the processor's, with the positions searched in batches.
    `shipped-0bb3fc81` is the network of the ladder's lower rungs, which solves no endgames.
    """
    if pons:
        counts = accuracy(game, agent, pons).critical
        source = " of Pons's"
        per_move = ""
    else:
        positions = solved_positions(boardgym.load_game(game), 2000, POSITIONS_SEED)
        count_mistakes(agent, positions[:1])  # This loads the kernels before the timing starts.
        started = time.process_time()
        counts = count_mistakes(agent, positions)
        per_move = duration((time.process_time() - started) / len(positions))
        source = ""
    yield {
        "Game": game,
        "Positions": f"{counts.positions:,}{source}",
        "Agent": f"`{agent}`",
        "Mistakes": share(counts.mistakes, counts.positions),
        "Per move": per_move,
    }


@figures.figure()
def first_player(game: str, agent: str = "alphazero", games: int = 220):
    """Moving first against perfect play.

    From the empty board, which the first player wins with best play.
    """
    cells = score(game, agent, "perfect", games, only_seat=0, opening_moves=0, workers=0)
    yield {"Game": game, "Agent": f"`{agent}`"} | cells


@figures.figure(labels=2)
def ladder(game: str, agents: list[str], margin: float = 30):
    """On the ladders.

    By [`rate`](rating.md), on two cores. Each board has a scale of its own, on which `random` is 0.
    The seconds include starting the workers and counting the mistakes.
    """
    for agent in agents:
        started = time.perf_counter()
        rating = boardgym.rate(game, agent, margin=margin, workers=2)
        facts = rating.to_dict()
        counts = rating.mistakes
        fits_badly = any("badly" in note for note in rating.notes)
        yield {
            "Ladder": rating.ladder,
            "Agent": f"`{agent}`",
            "Elo": elo(rating.elo, rating.elo_low, rating.elo_high),
            "Distinct games": f"{facts['distinct_games']:,}",
            "Per move": duration(facts["seconds_per_move"]),
            "Mistakes": share(counts.mistakes, counts.positions) if counts else "",
            "Seconds": f"{time.perf_counter() - started:.0f}",
            "Fits": "badly" if fits_badly else "",
        }


@figures.figure(labels=2)
def exploits(game: str, agents: list[str], seconds: float = 60):
    """Worst games.

    By [`exploit`](exploit.md), with seed 0 and an empty solver table, in the first seat. Best play
    wins there, so from the second seat every agent provably loses. Seconds are the processor's.

    Connect Four has too many lines to play them all, so there only a loss is exact. A win at depth
    4 says that the agent made no mistake in its first five moves, whatever was played against it.
    """
    rules = boardgym.load_game(game)
    for spec in agents:
        solver_for.cache_clear()
        # Prepare the agent and the solver before the timing starts.
        agent = Player(spec, rules, 0).agent
        find_solver(rules)
        started = time.process_time()
        worst = boardgym.exploit(rules, agent, seconds=seconds)
        yield {
            "Game": game,
            "Agent": f"`{spec}`",
            "Worst found": OUTCOMES[worst.value],
            "Exact": "yes" if worst.exact else f"no: depth {worst.depth}",
            "Mistakes at move": ", ".join(map(str, worst.mistakes)),
            "Decisions": f"{worst.decisions:,}",
            "Seconds": f"{time.process_time() - started:.1f}",
        }


@figures.figure()
def levels(game: str, games: int = 32):
    """The levels of `boardgym play`.

    Each against the one below, from random openings. Easy and medium take under 2 ms a move. In
    Blokus 20x20 an equal player would score 25%.
    """
    easy, medium, hard = (level_spec(boardgym.load_game(game), level) for level in LEVELS)
    medium_cells = score(game, medium, easy, games)
    hard_cells = score(game, hard, medium, games)
    yield {
        "Game": game,
        "Distinct games": f"{medium_cells['Distinct games']}; {hard_cells['Distinct games']}",
        "Medium against easy": medium_cells["Score"],
        "Hard against medium": hard_cells["Score"],
        "Hard per move": hard_cells["Per move"],
    }


if __name__ == "__main__":
    figures.main()
