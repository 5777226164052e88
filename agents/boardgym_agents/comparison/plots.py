"""Plots of Elo against the time or the steps of training.

A *point* is a dict that describes one checkpoint, as `checkpoint_row` makes it. A *series* is all
the points of one learner playing in one way, and is drawn as one curve. Each of our trainers has
two series. Its main one has the learner's own name, and plays as the algorithm normally does. The
other has a name such as "alphazero without search" or "ppo with search".

A *level* is the dict of an agent that was not trained here, which is drawn as a horizontal line.
The type `Rows` is a sequence of dicts, such as points or levels. `axis` is "seconds" or "steps",
and `key` is "elo" or "mistake_rate".
"""

import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from boardgym.tournament import TournamentResult
from boardgym.util.files import write_atomically
from boardgym.util.text import printable
from boardgym_agents.comparison.reference import SIMULATIONS
from boardgym_agents.comparison.runs import WITHOUT_SEARCH, CurvePoint, learner_of
from boardgym_agents.training.plots import COLOURS, Rows

PLOTS = {"seconds": "elo_vs_time.png", "steps": "elo_vs_steps.png"}
AXES = {
    "seconds": "Training time (minutes)",
    "steps": "Steps, including AlphaZero's simulations (log scale)",
}
_LABEL_LENGTH = 30
_LABELS_PER_PANEL = 18  # With more levels than this, the figure grows taller.
_MARKERS = "osD^vPX"  # These tell the learners apart when the plot is printed in grey.
# With more series than this, only each learner's main series is drawn, without each seed's error
# bars.
_MOST_IN_DETAIL = 4
# The style of the thin line that joins a label to its level. It starts at the middle of the label's
# left edge. By default Matplotlib hides the part near the label's box, and a steep line could then
# seem to start between two labels. `"patchA": None` turns that off.
_LEADER = {"arrowstyle": "-", "color": "#888888", "lw": 0.6, "relpos": (0, 0.5), "patchA": None}
_REFERENCE_DASHES = {
    "alphazero": "-",
    "alphazero" + WITHOUT_SEARCH: "--",
    "ppo": "-.",
    "klent": (0, (4, 1, 1, 1, 1, 1)),
    "dqn": (0, (1, 1)),
}


def checkpoint_row(
    result: TournamentResult, agent: str, seed: int, point: CurvePoint
) -> dict[str, Any]:
    """Return a checkpoint with its rating, as the plots and comparison.json take it."""
    line = result[agent]
    row: dict[str, Any] = {
        "agent": agent,
        "series": point.row,
        "seed": seed,
        "seconds": point.seconds,
        "steps": point.steps,
        "elo": line.elo,
        "elo_low": line.elo_low,
        "elo_high": line.elo_high,
    }
    if accuracy := point.accuracy():
        row["mistake_rate"] = accuracy.rate
    return row


def plot_elo(
    path: Path,
    title: str,
    points: Rows,
    levels: Rows,
    axis: str,
    scale: str = "Elo",
    reference: Rows = (),
) -> None:
    """Plot Elo, with any mistake rates below it. Write a PNG at `path`, and a PDF beside it.

    Args:
        scale: The label of the Elo axis.
        reference: The points of the learning curves that ship with boardgym, for AlphaZero, PPO,
            KLENT and DQN. They are drawn in grey behind the rest.
    """
    from matplotlib.figure import Figure  # Without pyplot there is no window and no global state.
    from matplotlib.ticker import PercentFormatter

    is_detailed = len({point["series"] for point in points}) <= _MOST_IN_DETAIL
    if not is_detailed:
        points = [point for point in points if point["series"] == learner_of(point["series"])]
    styles = _styles(points)
    if axis == "steps":  # A logarithmic axis has no place for 0 steps.
        points = [point for point in points if point["steps"]]
    keys = ["elo"]
    if any("mistake_rate" in level for level in levels):
        keys.append("mistake_rate")

    stretch = max(1, len(levels) / _LABELS_PER_PANEL)
    figure = Figure(figsize=(8, stretch * 2.4 * (1 + len(keys))), dpi=130, layout="constrained")
    heights = (3, 2)[: len(keys)]
    panels = figure.subplots(len(keys), sharex=True, squeeze=False, height_ratios=heights)[:, 0]
    _set_up_x_axis(panels[-1], [*points, *reference], axis)
    for panel, key in zip(panels, keys):
        if reference:
            _draw_reference(panel, reference, axis, key)
        for series, style in styles.items():
            # An agent that failed in a solved position has no mistake rate.
            curve = [point for point in points if point["series"] == series and key in point]
            if curve:
                _draw_series(panel, curve, axis, key, style, is_detailed)
        shown = [level for level in levels if key in level]
        _draw_levels(panel, shown, key, _LABELS_PER_PANEL * stretch)
        panel.set_ylabel(scale if key == "elo" else "Mistakes in solved positions")
        panel.spines[["top", "right"]].set_visible(False)
    for panel in panels[1:]:
        panel.yaxis.set_major_formatter(PercentFormatter(1, 0))

    title = f"{title} ({_key_to_symbols(points, is_detailed)})"
    if reference:
        title += f"\nReference: one core of another machine, {SIMULATIONS} simulations a move"
    panels[0].set_title(title, size=10, loc="left", parse_math=False)
    _add_legend(figure, panels[0])
    _save(figure, path)


def _set_up_x_axis(panel: Any, points: Rows, axis: str) -> None:
    from matplotlib.ticker import EngFormatter, LogLocator

    panel.set(xlabel=AXES[axis], xscale="linear" if axis == "seconds" else "log")
    if axis == "steps":  # Write 20k, since labels such as 2 x 10^4 are so wide that they collide.
        panel.xaxis.set_major_formatter(EngFormatter(sep=""))
        panel.xaxis.set_minor_locator(LogLocator(subs=(2, 5)))
        panel.xaxis.set_minor_formatter(EngFormatter(sep=""))
    # Matplotlib's own limits could give the axis no width if there is only one point.
    panel.set_xlim(_limits([_x(point, axis) for point in points] or [1], axis))


def _key_to_symbols(points: Rows, is_detailed: bool) -> str:
    seeds = len({point["seed"] for point in points})
    notes = []
    if is_detailed or seeds == 1:
        notes.append("bars: 95% intervals")
    if np.isinf([[point["elo_low"], point["elo_high"]] for point in points]).any():
        notes.append("arrows: no bound")
    if seeds > 1:
        notes.append(f"shaded: range of {seeds} seeds")
    return "; ".join(notes)


def _add_legend(figure: Any, panel: Any) -> None:
    lines = [line for line in panel.lines if line.get_gid()]  # A curve's gid is its series.
    labels = [line.get_gid() for line in lines]
    columns = 4 if max(map(len, labels), default=0) <= 24 else 2
    figure.legend(lines, labels, loc="outside lower center", frameon=False, ncols=columns)


def _save(figure: Any, path: Path) -> None:
    from matplotlib import rc_context

    for kind in ("png", "pdf"):
        image = io.BytesIO()
        with rc_context({"pdf.fonttype": 42}):  # Publishers refuse the default, Type 3 fonts.
            figure.savefig(image, format=kind)
        write_atomically(path.with_suffix(f".{kind}"), image.getvalue())


def _styles(points: Rows) -> dict[str, dict[str, Any]]:
    """Return each series' style.

    A learner has one colour and marker. Its main series is solid, and any other is dashed.
    """
    learners = list(dict.fromkeys(learner_of(point["series"]) for point in points))
    styles = {}
    for series in dict.fromkeys(point["series"] for point in points):
        place = learners.index(learner_of(series))
        style = {"color": COLOURS[place % len(COLOURS)], "marker": _MARKERS[place % len(_MARKERS)]}
        if series not in learners:
            style |= {"ls": "--", "mfc": "white"}
        styles[series] = style
    return styles


def _x(point: Mapping[str, Any], axis: str) -> float:
    return float(point[axis] / 60 if axis == "seconds" else point[axis])


def _limits(xs: list[float], axis: str) -> tuple[float, float]:
    """Return limits for the x axis that leave a margin around these values."""
    low = min(xs)
    high = max(xs)
    if high <= 1.01 * low:
        return low / 2, high * 2 or 1
    if axis == "seconds":
        return low - (high - low) / 20, high + (high - low) / 20
    return low * (low / high) ** 0.05, high * (high / low) ** 0.05


def _draw_reference(panel: Any, reference: Rows, axis: str, key: str) -> None:
    for learner, dashes in _REFERENCE_DASHES.items():
        name = {"series": f"reference {learner}"}
        points = [{**row, **name} for row in reference if row["learner"] == learner]
        style = {"color": "#999999", "ls": dashes, "zorder": 1}
        _draw_series(panel, points, axis, key, style, is_detailed=False)


def _draw_series(
    panel: Any, points: Rows, axis: str, key: str, style: Mapping[str, Any], is_detailed: bool
) -> None:
    """Draw a line through the mean of the seeds, and shade their range."""
    colour = style["color"]
    seeds = sorted({point["seed"] for point in points})
    curves = []
    for seed in seeds:
        of_seed = [point for point in points if point["seed"] == seed]
        x = np.array([_x(point, axis) for point in of_seed])
        y, low, high = np.array(
            [[point[key], point["elo_low"], point["elo_high"]] for point in of_seed]
        ).T
        if is_detailed or len(seeds) == 1:
            errors = np.nan_to_num([y - low, high - y], posinf=0) if key == "elo" else None
            panel.errorbar(x, y, errors, fmt=".", ms=3, lw=0.7, color=colour, alpha=0.45)
        curves.append((x, y, np.isinf(low), np.isinf(high)))
    # The seeds' checkpoints lie at different places, so all are interpolated to those of the
    # longest curve. Each of the three results is [seeds, places].
    grid = max((curve[0] for curve in curves), key=len)
    heights, has_no_floor, has_no_ceiling = np.stack(
        [[np.interp(grid, x, values) for values in rest] for x, *rest in curves], 1
    )
    means = heights.mean(0)
    panel.fill_between(grid, heights.min(0), heights.max(0), color=colour, alpha=0.12, lw=0)
    panel.plot(grid, means, lw=1.8, ms=4.5, gid=points[0]["series"], **{"zorder": 3, **style})
    if key == "elo":  # An arrow marks each place where some seed's interval has an infinite end.
        for is_open, arrow, side in ((has_no_floor, "↓", "top"), (has_no_ceiling, "↑", "bottom")):
            for place in np.flatnonzero(is_open.max(0) > 0.5):
                panel.text(grid[place], means[place], arrow, color=colour, ha="center", va=side)


def _draw_levels(panel: Any, levels: Rows, key: str, capacity: float) -> None:
    """Draw a dotted line for each level, and label it. The panel has room for `capacity` labels."""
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
    low = level["elo_low"]
    high = level["elo_high"]
    return interval_text(low, high) if np.isinf(high - low) else f"{level[key]:+.0f}"


def interval_text(low: float, high: float) -> str:
    if np.isinf(low):
        return "unbounded" if np.isinf(high) else f"{high:+.0f} or less"
    return f"{low:+.0f} or more" if np.isinf(high) else f"{low:+.0f} to {high:+.0f}"


def _spread(values: np.ndarray, bottom: float, top: float, gap: float) -> np.ndarray:
    """Return heights for the labels of sorted values, at least `gap` apart.

    A crowd of labels spreads equally upwards and downwards.
    """
    steps = gap * np.arange(values.size)
    pushed_up = np.maximum.accumulate(values - steps)
    pushed_down = np.minimum.accumulate((values - steps)[::-1])[::-1]
    return steps + np.clip((pushed_up + pushed_down) / 2, bottom, top - steps[-1])
