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

FAMILIES = {
    "Connect Four": {
        (rows, columns): f"ConnectFour:rows={rows},columns={columns}"
        for rows, columns in [(4, 4), (4, 5), (5, 5), (5, 6), (6, 6), (6, 7)]
    },
    "Blokus": {(size, size): f"Blokus:size={size},players=2,pieces=9" for size in (5, 6, 7)},
}
SETTINGS = {"blocks": 3, "simulations": 24, "batch_size": 64, "workers": 1, "match_games": 0}
FIRST_STEPS, MOST_STEPS, POSITIONS, POSITIONS_SEED = 10_000, 10**8, 2000, 31
figures = Figures(__file__)


def positions_of(game, out):
    game = boardgym.load_game(game)
    if not (file := out / "positions.txt").exists():
        out.mkdir(parents=True, exist_ok=True)
        write_positions(file, solved_positions(game, POSITIONS, POSITIONS_SEED))
    return read_positions(game, file)


def learning_curve(game, seed, folder, goal):
    """Steps, seconds and mistake rate after each doubling of one run's budget. It resumes."""
    file, positions = folder.with_suffix(".json"), positions_of(game, folder.parent)
    curve = json.loads(file.read_text()) if file.exists() else []
    while not any(rate <= goal for *_, rate in curve):
        if (steps := FIRST_STEPS << len(curve)) > MOST_STEPS:
            raise SystemExit(f"{game} is still above {goal:.0%}. Choose a higher --goal.")
        path = train(game, folder, AlphaZeroSettings(steps=steps, seed=seed, **SETTINGS))
        agent = boardgym.make_agent("alphazero", path=path, simulations=0)
        record, rate = Checkpoint.load(path).record, count_mistakes(agent, positions).rate
        curve.append([record["steps"], record["seconds"], rate])
        write_atomically(file, json.dumps(curve))
    return np.array(curve)


def cost(curve, goal):
    """The steps and seconds at which it first crosses the goal, interpolated on log scales."""
    if not (end := np.argmax(curve[:, 2] <= goal)):
        raise SystemExit(f"A board was learnt within {FIRST_STEPS} steps. Choose a lower --goal.")
    before, after = curve[end - 1 : end + 1]
    part = np.log(goal / before[2]) / np.log(after[2] / before[2])
    return (before * (after / before) ** part)[:2]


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
    homes = {
        (family, size): (game, out / "{}-{}x{}".format(family.replace(" ", ""), *size))
        for family, games in FAMILIES.items()
        for size, game in games.items()
    }
    counts = dict(zip(homes, pool.map(lambda home: len(positions_of(*home)), homes.values())))
    started = {
        (*key, seed): pool.submit(learning_curve, game, seed, home / f"seed{seed}", goal)
        for key, (game, home) in homes.items()
        for seed in range(1, seeds + 1)
    }
    curves = {key: job.result() for key, job in started.items()}
    for family, games in FAMILIES.items():
        points = []
        for size in games:
            own = [curve for key, curve in curves.items() if key[:2] == (family, size)]
            steps, seconds = np.transpose([cost(curve, goal) for curve in own])
            points += [(np.prod(size), count) for count in steps]
            yield {
                "Game": family,
                "Board": "{}x{}".format(*size),
                "Positions": f"{counts[family, size]:,}",
                "Thousands of steps": spread(steps / 1000, ",.0f"),
                "Seconds": f"{statistics.median(seconds):.3g}",
            }
        cells, steps = np.transpose(points)
        fit = linregress(cells, np.log2(steps))
        margin = t.ppf(0.975, len(cells) - 2) * fit.stderr * np.array([0, 1, -1])
        doubling = "{:.1f} ({:.1f} to {:.1f})".format(*1 / (fit.slope + margin))
        yield {"Game": family, "Board": "All", "More cells that double the steps": doubling}
    if plot:
        draw(curves, goal).savefig(PAGE.parent / "images/scaling.png")


def draw(curves, goal):
    figure = Figure(figsize=(10, 3.4), dpi=110, layout="constrained")
    *panels, summary = figure.subplots(1, len(FAMILIES) + 1)
    for panel, (family, games), marker in zip(panels, FAMILIES.items(), "os"):
        points = []
        for place, size in enumerate(games):
            own = [curve for key, curve in curves.items() if key[:2] == (family, size)]
            lines = [panel.loglog(*curve.T[::2], color=f"C{place}", lw=1)[0] for curve in own]
            lines[0].set_label("{}x{}".format(*size))
            points += [(np.prod(size), cost(curve, goal)[0]) for curve in own]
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
