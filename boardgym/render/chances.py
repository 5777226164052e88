"""Plots the winning chances through a game, for `boardgym analyze`."""

import io
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from boardgym.analysis import Review
from boardgym.render.labels import player_names
from boardgym.render.palette import HEAT, player_colours
from boardgym.util.files import write_atomically

_MARKERS = ("o", "s", "D")  # matplotlib's circle, square and diamond.


def save_chances(path: Path, reviews: Sequence[Review], worst: Sequence[Review]) -> None:
    """Save the plot as a PNG.

    Args:
        reviews: A review of each move of the game.
        worst: The reviews of up to three moves to mark as mistakes.
    """
    game = reviews[0].state.game
    names = player_names(game)
    figure = Figure(figsize=(9, 4), dpi=130, layout="constrained")
    plot = figure.add_subplot()
    chances = np.array([reviews[0].analysis.chances, *(review.after for review in reviews)])
    curves = 1 if game.num_players == 2 else game.num_players  # Two would mirror each other.
    for seat in range(curves):
        plot.plot(chances[:, seat], color=player_colours(game)[seat], lw=2, label=names[seat])
    for review, marker in zip(worst, _MARKERS):
        seat = review.state.to_play or 0
        move = f"{review.number}. {names[seat]} {game.action_text(review.action)}"
        point = review.number, review.after[min(seat, curves - 1)]
        plot.plot(*point, marker, color=HEAT, ms=7, label=f"{move} loses {review.loss:.0%}")
    plot.axhline(1 / game.num_players, color="#888888", lw=0.8, ls=":")
    y_label = f"{names[0]}'s winning chance" if curves == 1 else "Winning chance"
    plot.set(xlabel="Move", ylabel=y_label, ylim=(-0.03, 1.03))
    plot.xaxis.set_major_locator(MaxNLocator(integer=True))
    plot.yaxis.set_major_formatter(PercentFormatter(1))
    plot.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside right upper", frameon=False)
    data = io.BytesIO()
    figure.savefig(data, format="png")
    write_atomically(path, data.getvalue())
