import math

import numpy as np
import pytest
from matplotlib.figure import Figure

from boardgym_agents.comparison import plots


def test_labels_stay_by_their_lines_and_open_intervals_are_drawn(tmp_path, monkeypatch):
    figures = []
    save = Figure.savefig
    monkeypatch.setattr(Figure, "savefig", lambda f, *a, **k: (figures.append(f), save(f, *a, **k)))
    elos = [-700, -180, -170, -160, -150, -140, -130, -123, 600]
    levels = [{"series": "x", "elo": e, "elo_low": e - 9, "elo_high": e + 9} for e in elos]
    levels[0]["elo_low"] = -math.inf
    point = {
        "series": "ppo",
        "seed": 0,
        "seconds": 1,
        "elo": 0,
        "elo_low": -50,
        "elo_high": math.inf,
    }
    plots.plot_elo(tmp_path / "plot.png", "", [point], levels, "seconds")
    arrow, *labels = figures[0].axes[0].texts
    heights = np.array([label.xyann[1] for label in labels])
    assert [label.xy[1] for label in labels] == elos and all(label.arrow_patch for label in labels)
    assert np.diff(heights).min() > 60 and abs(np.mean(heights - elos)) < 10
    assert (labels[0].get_text(), labels[7].get_text()) == ("x (-691 or less)", "x (-123)")
    assert arrow.get_text() == "↑"


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("steps", [0, 79822])  # Rounding leaves this one an axis of no width.
def test_points_that_share_their_place_on_the_axis_are_drawn(steps, tmp_path):
    rating = {"elo": 0, "elo_low": -9, "elo_high": 9}
    points = [{"series": name, "seed": 0, "steps": steps, **rating} for name in "ab"]
    plots.plot_elo(tmp_path / "plot.png", "", points, [{"series": "x", **rating}], "steps")
    assert (tmp_path / "plot.pdf").read_bytes().startswith(b"%PDF")
