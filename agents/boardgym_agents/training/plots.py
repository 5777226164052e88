"""A run's page of plots, plots.html, and the same plots one to a page in plots.pdf."""

import base64
import html
import io
import numbers
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from boardgym.util.files import write_atomically
from boardgym.util.text import printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Rows = Sequence[Mapping[str, Any]]
Lines = dict[str, str]  # The keys that one plot shows, each with its label in the legend.

PLOTS_PAGE = "plots.html"
# Okabe and Ito's palette, which colour-blind readers can tell apart. Its yellow is darkened.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#999933")
_TITLES = {  # In the order of the page.
    "rating/elo": "Elo on the ladder (shaded: 95% interval)",
    "rating/mistake_rate": "Mistakes in solved positions",
    "match": "Score against the baselines",
    "arena/score": "Score against the best network so far",
    "episode_return": "Mean return of an episode",
    "imitate/accuracy": "Held-out moves predicted",
    "dead_units": "Hidden units that are never active",
}
_SHARES = ("rating/mistake_rate", "match", "arena/score", "imitate/accuracy", "dead_units")
# These keys say how the run was carried out, or are drawn as part of another plot.
_NOT_PLOTTED = {
    *("version", "iteration", "seconds", "steps", "games", "updates", "checkpoint", "workers"),
    *("cores_available", "learner_threads", "learning_seconds", "samples", "samples_unused"),
    *("window", "selfplay/workers", "selfplay/evaluations_per_second", "selfplay/simulations"),
    *("rating/elo_low", "rating/elo_high"),
}
_MOST_PLOTS = 48
_MOST_POINTS = 500  # Of one line. Beyond this, neighbouring rows are averaged.
_MOST_MARKED_POINTS = 30
_PAGE = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{title}</title>
<style>
  body {{ font: 15px/1.5 system-ui, sans-serif; color: #22262b; max-width: 1400px; margin: 2em auto; padding: 0 1em; }}
  main {{ display: grid; grid-template-columns: repeat(auto-fill, minmax(min(380px, 100%), 1fr)); gap: 1em; }}
  img {{ width: 100%; }}
</style>
<h1>{title}</h1>
<p>{remark}</p>
<main>{images}</main>
</html>
"""  # noqa: E501


def write_plots(folder: Path, title: str, rows: Rows) -> None:
    """Plot each logged quantity against the steps. A row need not have every key."""
    from matplotlib import rc_context
    from matplotlib.backends.backend_pdf import PdfPages

    plots = list(_plots_of(rows).items())
    images = []
    document = io.BytesIO()
    # Publishers refuse PDFs with Type 3 fonts, which are Matplotlib's default.
    style: Any = {"pdf.fonttype": 42, "text.parse_math": False}
    with rc_context(style), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # A metric may have any name.
        figures = [_figure(name, lines, rows) for name, lines in plots[:_MOST_PLOTS]]
        for figure in figures:
            image = io.BytesIO()
            figure.savefig(image, format="svg")
            source = f"data:image/svg+xml;base64,{base64.b64encode(image.getvalue()).decode()}"
            images.append(f'<img alt="{html.escape(str(figure.get_label()))}" src="{source}">')
        if figures:
            with PdfPages(document) as pages:
                for figure in figures:
                    pages.savefig(figure)
            write_atomically(folder / "plots.pdf", document.getvalue())
    remark = "plots.pdf has the same plots, one to a page." if plots else "Nothing was logged."
    if len(plots) > _MOST_PLOTS:
        remark += f" These are the first {_MOST_PLOTS} of {len(plots):,}. TensorBoard shows all."
    page = _PAGE.format(
        title=html.escape(printable(title)), remark=remark, images="\n".join(images)
    )
    write_atomically(folder / PLOTS_PAGE, page)


def _plots_of(rows: Rows) -> dict[str, Lines]:
    """The lines of each plot, in the order of the page.

    A loss shares its plot with the same loss on held-out games. All match opponents share one plot.
    """
    plots: dict[str, Lines] = {}
    for key in dict.fromkeys(key for row in rows for key in row if key not in _NOT_PLOTTED):
        group, _, rest = key.partition("/")
        if group == "match":
            plots.setdefault("match", {})[key] = rest
        elif group in ("loss", "held_out") and rest:
            label = "training" if group == "loss" else "held-out games"
            plots.setdefault(f"loss/{rest}", {})[key] = label
        else:
            plots.setdefault(key, {})[key] = key
    order = [name for name in _TITLES if name in plots]
    order += sorted(name for name in plots if name.startswith("loss"))
    return {name: plots[name] for name in [*order, *plots]}


def _points(rows: Rows, *keys: str) -> np.ndarray:
    """[1 + keys, points] The steps, and then the values of these keys, where a row has them all."""
    found = [[row.get(key) for key in ("steps", *keys)] for row in rows if keys[0] in row]
    found = [point for point in found if all(isinstance(v, numbers.Real) for v in point)]
    points = np.array(found, float).reshape(-1, 1 + len(keys))
    points = points[np.isfinite(points).all(1)]
    if len(points) > _MOST_POINTS:
        points = np.array([part.mean(0) for part in np.array_split(points, _MOST_POINTS)])
    return points.T


def _figure(name: str, lines: Lines, rows: Rows) -> "Figure":
    from matplotlib.figure import Figure  # Without pyplot, so no window and no global state.
    from matplotlib.ticker import EngFormatter, MaxNLocator, PercentFormatter

    title = printable(_TITLES.get(name, name))[:60]
    figure = Figure(figsize=(4.8, 3.2))
    figure.set_label(title)
    panel = figure.add_axes((0.15, 0.16, 0.81, 0.73))  # A fixed layout is much quicker to draw.
    for place, (key, label) in enumerate(sorted(lines.items(), reverse=name != "match")):
        steps, values = _points(rows, key)
        marker = "o" if len(steps) <= _MOST_MARKED_POINTS else ""
        colour = COLOURS[place % len(COLOURS)]
        panel.plot(steps, values, marker=marker, ms=4, color=colour, label=printable(label)[:40])
    if name == "rating/elo":
        band = _points(rows, "rating/elo_low", "rating/elo_high")
        panel.fill_between(*band, color=COLOURS[0], alpha=0.15, lw=0)
    if name in _SHARES:
        panel.yaxis.set_major_formatter(PercentFormatter(1))
    if len(lines) > 1 or name == "match":
        panel.legend(frameon=False, fontsize=8)
    panel.set_title(title, size=11, loc="left")
    panel.set_xlabel("Steps (moves and simulations)")
    panel.set_xlim(0, 1.05 * max(1, _points(rows, "steps")[0].max(initial=0)))
    panel.xaxis.set_major_locator(MaxNLocator(5))
    panel.xaxis.set_major_formatter(EngFormatter(sep=""))
    panel.spines[["top", "right"]].set_visible(False)
    return figure
