"""Elo against the cost of training."""

import io
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from boardgym.util.files import write_atomically

PLOTS = {"seconds": "elo_vs_time.png", "steps": "elo_vs_steps.png"}
AXES = {
    "seconds": "Training time (minutes)",
    "steps": "Environment steps, search included (log scale)",
}
_COLOURS = ("#0072b2", "#56b4e9", "#d55e00", "#009e73")


def plot_elo(
    path: Path,
    title: str,
    points: Sequence[Mapping[str, Any]],
    baselines: Mapping[str, float],
    axis: str,
) -> None:
    """A line per series through the mean of its seeds, their range shaded, and 95% error bars."""
    from matplotlib.figure import Figure  # Without pyplot, so no window and no global state.

    figure = Figure(figsize=(8, 4.8), dpi=130, layout="constrained")
    plot = figure.add_subplot()
    scale = 1 / 60 if axis == "seconds" else 1
    points = [point for point in points if axis == "seconds" or point["steps"]]
    seeds = sorted({point["seed"] for point in points})
    for series, colour in zip(dict.fromkeys(point["series"] for point in points), _COLOURS):
        curves = []
        for seed in seeds:
            own = [p for p in points if (p["series"], p["seed"]) == (series, seed)]
            keys = (axis, "elo", "elo_low", "elo_high")
            x, elo, low, high = np.array([[p[key] for p in own] for key in keys])
            errors = (elo - low, high - elo)
            plot.errorbar(x * scale, elo, errors, fmt="o", ms=3, lw=0.8, color=colour, alpha=0.6)
            curves.append((x * scale, elo))
        grid = max((x for x, _ in curves), key=len)
        elos = np.array([np.interp(grid, x, elo) for x, elo in curves])
        plot.fill_between(grid, elos.min(0), elos.max(0), color=colour, alpha=0.15, lw=0)
        plot.plot(grid, elos.mean(0), color=colour, lw=2, label=series)
    for elo in baselines.values():
        plot.axhline(elo, color="#888888", lw=0.8, ls=":", zorder=0)
    bottom, top = plot.get_ylim()
    height = -np.inf
    for name, elo in sorted(baselines.items(), key=lambda item: item[1]):
        height = max(elo, height + (top - bottom) / 28)  # Close ratings' labels must not overlap.
        where = plot.get_yaxis_transform()
        plot.text(1.01, height, name, transform=where, va="center", size=8, parse_math=False)
    spread = f"; shaded: range of {len(seeds)} seeds" if len(seeds) > 1 else ""
    plot.set(xlabel=AXES[axis], ylabel="Elo", xscale="linear" if axis == "seconds" else "log")
    plot.set_title(f"{title} (bars: 95% intervals{spread})", size=11, loc="left", parse_math=False)
    plot.spines[["top", "right"]].set_visible(False)
    plot.legend(loc="best", framealpha=0.9, edgecolor="none")
    image = io.BytesIO()
    figure.savefig(image, format="png")
    write_atomically(path, image.getvalue())
