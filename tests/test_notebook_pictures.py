import io
import pickle
import sys

import numpy as np
import pytest
from PIL import Image

from boardgym.analysis import Analysis, analyze
from boardgym.render import render_image
from support import FAMILIES, position, random_game


def pixels(shown):
    return np.asarray(Image.open(io.BytesIO(shown._repr_png_())))


@pytest.mark.parametrize("name", FAMILIES)
def test_a_state_shows_as_its_picture(name):
    state = random_game(name, 0)[3]
    picture = pixels(state)
    assert np.array_equal(picture, render_image(state, len(picture)))


def test_an_analysis_shows_a_heat_map_of_the_position_that_it_was_made_for():
    state = position("ConnectFour", "1 2 1 2 1 2")
    found = analyze("mcts:simulations=200", state)
    plain = pixels(state)
    state.play(6)
    shown = pixels(pickle.loads(pickle.dumps(found)))
    heat = np.abs(shown[: len(plain) - 30].astype(int) - plain[:-30]).sum((0, 2))
    assert 0 < heat.argmax() < plain.shape[1] / 4  # The winning move is in the first column.
    assert found == Analysis(found.candidates, found.chances)
    assert Analysis(found.candidates, found.chances)._repr_png_() is None


def test_without_pygame_a_notebook_falls_back_to_text(monkeypatch):
    monkeypatch.setitem(sys.modules, "pygame", None)
    monkeypatch.delitem(sys.modules, "boardgym.render.export", raising=False)
    assert position("ConnectFour")._repr_png_() is None
