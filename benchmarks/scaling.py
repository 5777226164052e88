"""How the cost of learning grows with the board."""

import json
import statistics
from pathlib import Path

import numpy as np
from loky import get_reusable_executor
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter
from results import PAGE, Figures, spread
from scipy.stats import linregress, t

import boardgym
from boardgym.tournament.mistakes import count_mistakes, read_positions, write_positions
from boardgym.util.files import write_atomically
from boardgym_agents.alphazero import AlphaZeroSettings, train
from boardgym_agents.baselines.perfect import solved_positions
from boardgym_agents.storage.checkpoint import Checkpoint

# For each family of games: the spec of the game for each board size, as (rows, columns).
FAMILIES = {
    "Connect Four": {
        (rows, columns): f"ConnectFour:rows={rows},columns={columns}"
        for rows, columns in [(4, 4), (4, 5), (5, 5), (5, 6), (6, 6), (6, 7)]
    },
    "Blokus": {(size, size): f"Blokus:size={size},players=2,pieces=9" for size in (5, 6, 7)},
}
SETTINGS = {"blocks": 3, "simulations": 24, "batch_size": 64, "workers": 1, "match_games": 0}
FIRST_STEPS = 10_000
MOST_STEPS = 10**8
POSITIONS = 2000
POSITIONS_SEED = 31
figures = Figures(__file__)


def board_name(size):
    rows, columns = size
    return f"{rows}x{columns}"


def positions_of(game, out):
    """Return the solved positions on which mistakes are counted. They are kept in `out`."""
    game = boardgym.load_game(game)
    file = out / "positions.txt"
    if not file.exists():
        out.mkdir(parents=True, exist_ok=True)
        write_positions(file, solved_positions(game, POSITIONS, POSITIONS_SEED))
    return read_positions(game, file)


def learning_curve(game, seed, folder, goal):
    """Double one run's budget until its mistake rate reaches the goal. A stopped run resumes.

    Returns [budgets, 3] the steps, the seconds and the mistake rate at the end of each budget.
    """
    file = folder.with_suffix(".json")
    positions = positions_of(game, folder.parent)
    curve = json.loads(file.read_text()) if file.exists() else []
    while not any(rate <= goal for *_, rate in curve):
        steps = FIRST_STEPS * 2 ** len(curve)
        if steps > MOST_STEPS:
            raise SystemExit(f"{game} is still above {goal:.0%}. Choose a higher --goal.")
        path = train(game, folder, AlphaZeroSettings(steps=steps, seed=seed, **SETTINGS))
        agent = boardgym.make_agent("alphazero", path=path, simulations=0)
        record = Checkpoint.load(path).record
        mistake_rate = count_mistakes(agent, positions).rate
        curve.append([record["steps"], record["seconds"], mistake_rate])
        write_atomically(file, json.dumps(curve))
    return np.array(curve)


def cost(curve, goal):
    """Return the steps and seconds at which a curve first crosses the goal.

    They are interpolated on log scales, between the points before and after the crossing.
    """
    rates = curve[:, 2]
    after = np.argmax(rates <= goal)
    if after == 0:
        raise SystemExit(f"A board was learnt within {FIRST_STEPS} steps. Choose a lower --goal.")
    before = after - 1
    fraction = np.log(goal / rates[before]) / np.log(rates[after] / rates[before])
    steps, seconds, _ = curve[before] * (curve[after] / curve[before]) ** fraction
    return steps, seconds


def cells_per_doubling(points):
    """Fit log2(steps) to points (cells, steps). Formats 1 / slope, with its 95% interval."""
    cells, steps = np.transpose(points)
    fit = linregress(cells, np.log2(steps))
    margin = t.ppf(0.975, len(cells) - 2) * fit.stderr
    low = 1 / (fit.slope + margin)
    high = 1 / (fit.slope - margin)
    return f"{1 / fit.slope:.1f} ({low:.1f} to {high:.1f})"


@figures.figure(labels=2)
def boards(
    goal: float = 0.25, seeds: int = 5, out: Path = Path("runs/scaling"), plot: bool = False
):
    """The steps to a mistake rate of 25%.

    AlphaZero has three blocks and 24 simulations on every board. Its budget of steps doubles until
    the bare network errs in at most 25% of up to 2,000 solved positions in which a mistake is
    possible. Blokus has two players and nine pieces. Brackets hold the range of five seeds, and
    for a whole family the 95% interval of an exponential fit to all its runs. Seconds are of one
    core, and all runs take about 40 minutes on two. The positions come from random play, and the
    curves flatten, so a lower `--goal` costs far more. Compare boards only within a family.

    ![Mistakes against steps, and steps against cells](images/scaling.png)
    """
    pool = get_reusable_executor(timeout=600)
    # The keys of these dicts are boards, as (family, size).
    specs = {}
    folders = {}
    for family, games in FAMILIES.items():
        for size, game in games.items():
            specs[family, size] = game
            folders[family, size] = out / f"{family.replace(' ', '')}-{board_name(size)}"
    # Solve each board's positions first, because all the runs on that board read the same file.
    counts = pool.map(
        lambda game, folder: len(positions_of(game, folder)), specs.values(), folders.values()
    )
    position_counts = dict(zip(specs, counts))
    jobs = {}
    for board, game in specs.items():
        jobs[board] = [
            pool.submit(learning_curve, game, seed, folders[board] / f"seed{seed}", goal)
            for seed in range(1, seeds + 1)
        ]
    curves = {board: [job.result() for job in jobs[board]] for board in jobs}

    for family, games in FAMILIES.items():
        points = []
        for size in games:
            steps, seconds = np.transpose([cost(curve, goal) for curve in curves[family, size]])
            points += [(np.prod(size), run_steps) for run_steps in steps]
            yield {
                "Game": family,
                "Board": board_name(size),
                "Positions": f"{position_counts[family, size]:,}",
                "Thousands of steps": spread(steps / 1000, ",.0f"),
                "Seconds": f"{statistics.median(seconds):.3g}",
            }
        doubling = cells_per_doubling(points)
        yield {"Game": family, "Board": "All", "More cells that double the steps": doubling}
    if plot:
        draw(curves, goal).savefig(PAGE.parent / "images/scaling.png")


def draw(curves, goal):
    """Plot each family's learning curves, and the steps to the goal against the board's cells."""
    figure = Figure(figsize=(10, 3.4), dpi=110, layout="constrained")
    *panels, summary = figure.subplots(1, len(FAMILIES) + 1)
    for panel, (family, games), marker in zip(panels, FAMILIES.items(), "os"):
        points = []
        for number, size in enumerate(games):
            lines = []
            for curve in curves[family, size]:
                steps, _, mistake_rates = curve.T
                lines += panel.loglog(steps, mistake_rates, color=f"C{number}", lw=1)
                steps_to_goal, _ = cost(curve, goal)
                points.append((np.prod(size), steps_to_goal))
            lines[0].set_label(board_name(size))
        panel.axhline(goal, color="grey", ls=":")
        panel.set(title=family, xlabel="Steps, search included", yscale="linear", ylim=(0, None))
        panel.yaxis.set_major_formatter(PercentFormatter(1, 0))
        panel.legend(frameon=False, fontsize=8)
        summary.semilogy(*np.transpose(points), marker, mfc="none", label=family)
    panels[0].set_ylabel("Mistakes of the bare network")
    summary.set(title=f"Steps to {goal:.0%}", xlabel="Cells")
    summary.legend(frameon=False, fontsize=8)
    return figure


if __name__ == "__main__":
    figures.main()
