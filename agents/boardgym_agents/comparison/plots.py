"""Elo against the cost of training."""

import io
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from boardgym.tournament.reports.text import printable
from boardgym.util.files import write_atomically

PLOTS = {"seconds": "elo_vs_time.png", "steps": "elo_vs_steps.png"}
AXES = {
    "seconds": "Training time (minutes)",
    "steps": "Environment steps, search included (log scale)",
}
_LABEL_LENGTH = 30
_COLOURS = ("#0072b2", "#56b4e9", "#d55e00", "#009e73")
Rows = Sequence[Mapping[str, Any]]


def plot_elo(path: Path, title: str, points: Rows, levels: Rows, axis: str) -> None:
    """Elo, and below it any mistake rates. `levels` are the agents that were not trained here."""
    from matplotlib.figure import Figure  # Without pyplot, so no window and no global state.
    from matplotlib.ticker import PercentFormatter

    points = [point for point in points if axis == "seconds" or point["steps"]]
    keys = ["elo", *(["mistake_rate"] if "mistake_rate" in levels[0] else [])]
    figure = Figure(figsize=(8, 2.4 + 2.4 * len(keys)), dpi=130, layout="constrained")
    panels = figure.subplots(
        len(keys), sharex=True, squeeze=False, height_ratios=(3, 2)[: len(keys)]
    )[:, 0]
    panels[-1].set(xlabel=AXES[axis], xscale="linear" if axis == "seconds" else "log")
    for panel, key in zip(panels, keys):
        _draw_curves(panel, points, axis, key)
        _draw_levels(panel, {level["series"]: level[key] for level in levels})
        panel.set_ylabel("Elo" if key == "elo" else "Mistakes in solved positions")
        panel.spines[["top", "right"]].set_visible(False)
    for panel in panels[1:]:
        panel.yaxis.set_major_formatter(PercentFormatter(1, 0))
    seeds = len({point["seed"] for point in points})
    spread = f"; shaded: range of {seeds} seeds" if seeds > 1 else ""
    panels[0].set_title(
        f"{title} (bars: 95% intervals{spread})", size=11, loc="left", parse_math=False
    )
    entries = panels[0].get_legend_handles_labels()
    figure.legend(*entries, loc="outside lower center", frameon=False, ncols=len(_COLOURS))
    image = io.BytesIO()
    figure.savefig(image, format="png")
    write_atomically(path, image.getvalue())


def _draw_curves(panel: Any, points: Rows, axis: str, key: str) -> None:
    """A line per series through the mean of its seeds, with their range shaded."""
    scale = 1 / 60 if axis == "seconds" else 1
    for series, colour in zip(dict.fromkeys(point["series"] for point in points), _COLOURS):
        curves = []
        for seed in {point["seed"] for point in points if point["series"] == series}:
            own = [p for p in points if (p["series"], p["seed"]) == (series, seed)]
            x, y, low, high = np.array(
                [[p[k] for p in own] for k in (axis, key, "elo_low", "elo_high")]
            )
            errors = (y - low, high - y) if key == "elo" else None
            panel.errorbar(x * scale, y, errors, fmt="o", ms=3, lw=0.8, color=colour, alpha=0.6)
            curves.append((x * scale, y))
        grid = max((x for x, _ in curves), key=len)
        heights = np.array([np.interp(grid, x, y) for x, y in curves])
        panel.fill_between(grid, heights.min(0), heights.max(0), color=colour, alpha=0.15, lw=0)
        panel.plot(grid, heights.mean(0), color=colour, lw=2, label=series)


def _draw_levels(panel: Any, levels: Mapping[str, float]) -> None:
    for level in levels.values():
        panel.axhline(level, color="#888888", lw=0.8, ls=":", zorder=0)
    bottom, top = panel.get_ylim()
    height, where = -np.inf, panel.get_yaxis_transform()
    for name, level in sorted(levels.items(), key=lambda item: item[1]):
        height = max(level, height + (top - bottom) / 20)  # Close levels' labels must not overlap.
        label = printable(name)[:_LABEL_LENGTH]
        panel.text(1.01, height, label, transform=where, va="center", size=8, parse_math=False)
