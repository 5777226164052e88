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
_LABELS_PER_PANEL = 18  # For more, the figure grows taller.
_COLOURS = ("#0072b2", "#56b4e9", "#d55e00", "#009e73")
# From a label's left edge, and not cut short by its box, where it would point between two labels.
_LEADER = {"arrowstyle": "-", "color": "#888888", "lw": 0.6, "relpos": (0, 0.5), "patchA": None}
Rows = Sequence[Mapping[str, Any]]


def plot_elo(path: Path, title: str, points: Rows, levels: Rows, axis: str) -> None:
    """Elo, and below it any mistake rates. `levels` are the agents that were not trained here."""
    from matplotlib.figure import Figure  # Without pyplot, so no window and no global state.
    from matplotlib.ticker import PercentFormatter

    points = [point for point in points if axis == "seconds" or point["steps"]]
    keys = ["elo", *(["mistake_rate"] if "mistake_rate" in levels[0] else [])]
    stretch = max(1, len(levels) / _LABELS_PER_PANEL)
    figure = Figure(figsize=(8, stretch * 2.4 * (1 + len(keys))), dpi=130, layout="constrained")
    panels = figure.subplots(
        len(keys), sharex=True, squeeze=False, height_ratios=(3, 2)[: len(keys)]
    )[:, 0]
    panels[-1].set(xlabel=AXES[axis], xscale="linear" if axis == "seconds" else "log")
    for panel, key in zip(panels, keys):
        _draw_curves(panel, points, axis, key)
        _draw_levels(panel, levels, key, _LABELS_PER_PANEL * stretch)
        panel.set_ylabel("Elo" if key == "elo" else "Mistakes in solved positions")
        panel.spines[["top", "right"]].set_visible(False)
    for panel in panels[1:]:
        panel.yaxis.set_major_formatter(PercentFormatter(1, 0))
    seeds = len({point["seed"] for point in points})
    spread = f"; shaded: range of {seeds} seeds" if seeds > 1 else ""
    is_open = np.isinf([[point["elo_low"], point["elo_high"]] for point in points]).any()
    notes = f"bars: 95% intervals{'; arrows: no bound' if is_open else ''}{spread}"
    panels[0].set_title(f"{title} ({notes})", size=10, loc="left", parse_math=False)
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
            errors = None
            if key == "elo":
                errors = np.nan_to_num([y - low, high - y], posinf=0)
                for end, arrow, shift in ((low, "↓", "top"), (high, "↑", "bottom")):
                    for place in zip(x[np.isinf(end)] * scale, y[np.isinf(end)]):
                        panel.text(*place, arrow, color=colour, ha="center", va=shift)
            panel.errorbar(x * scale, y, errors, fmt="o", ms=3, lw=0.8, color=colour, alpha=0.6)
            curves.append((x * scale, y))
        grid = max((x for x, _ in curves), key=len)
        heights = np.array([np.interp(grid, x, y) for x, y in curves])
        panel.fill_between(grid, heights.min(0), heights.max(0), color=colour, alpha=0.15, lw=0)
        panel.plot(grid, heights.mean(0), color=colour, lw=2, label=series)


def _draw_levels(panel: Any, levels: Rows, key: str, capacity: float) -> None:
    """A dotted line each, joined to a label that gives its value. `capacity` labels fit in all."""
    levels = sorted(levels, key=lambda level: level[key])
    values = np.array([level[key] for level in levels])
    for value in values:
        panel.axhline(value, color="#888888", lw=0.8, ls=":", zorder=0)
    bottom, top = panel.get_ylim()
    where = panel.get_yaxis_transform()
    for level, height in zip(levels, _spread(values, bottom, top, (top - bottom) / capacity)):
        panel.annotate(
            f"{printable(level['series'])[:_LABEL_LENGTH]} ({_value_text(level, key)})",
            (1, level[key]),
            (1.04, height),
            xycoords=where,
            annotation_clip=False,
            arrowprops=_LEADER,
            va="center",
            size=8,
            parse_math=False,
        )


def _value_text(level: Mapping[str, Any], key: str) -> str:
    if key != "elo":
        return f"{level[key]:.1%}"
    low, high = level["elo_low"], level["elo_high"]
    if np.isinf(low):
        return "unbounded" if np.isinf(high) else f"{high:+.0f} or less"
    return f"{low:+.0f} or more" if np.isinf(high) else f"{level[key]:+.0f}"


def _spread(values: np.ndarray, bottom: float, top: float, gap: float) -> np.ndarray:
    """Heights for sorted values, at least `gap` apart. A crowd spreads evenly up and down."""
    steps = gap * np.arange(values.size)
    pushed_up = np.maximum.accumulate(values - steps)
    pushed_down = np.minimum.accumulate((values - steps)[::-1])[::-1]
    return steps + np.clip((pushed_up + pushed_down) / 2, bottom, top - steps[-1])
