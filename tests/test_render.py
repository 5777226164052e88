import numpy as np
import pytest

from boardgym.render import render_image, render_text
from support import ALL_GAMES, output_of, position, random_game


def test_text_has_coordinates_the_last_move_and_pieces_in_hand():
    assert render_text(position("Blokus-7x7", "a7 g1,f1")).splitlines()[5:] == [
        " 2 . . . . . . .",
        " 1 . . . . .(O O)",
        "   a b c d e f g",
        "X Blue holds I2 I3 V3 I4 L4 O4 T4 Z4",
        "O Orange holds I1 I3 V3 I4 L4 O4 T4 Z4",
        "Blue to play",
    ]
    assert render_text(position("Go-9x9", "E5 pass pass")).endswith("Black wins, 81 : 7.5\n")


@pytest.mark.parametrize("name", ALL_GAMES)
def test_pictures_keep_their_size_and_show_every_move(name):
    states = random_game(name, 0)
    images = [render_image(state, 320) for state in (*states[:3], states[-1])]
    assert {(image.shape, image.dtype.name) for image in images} == {(images[0].shape, "uint8")}
    assert len({image[:270].tobytes() for image in images}) == 4


def test_the_picture_marks_the_last_move():
    first = render_image(position("Go-9x9", "A1 E5 B2"))
    second = render_image(position("Go-9x9", "B2 E5 A1"))
    assert not np.array_equal(first, second)


def test_without_what_pygame_ce_adds_pictures_are_the_same_and_a_window_opens(tmp_path):
    script = (
        "import pygame, numpy\n"
        "vars(pygame).pop('Window', 0), vars(pygame.draw).pop('aacircle', 0)\n"
        "from boardgym.render.viewer import Viewer; from support import position\n"
        "state, viewer = position('ConnectFour', '4 4 5'), Viewer()\n"
        "viewer.render(state, 'human', 1000)\n"
        "numpy.save('shown', pygame.surfarray.array3d(pygame.display.get_surface()))\n"
        "viewer.close()"
    )
    output_of("-c", script, cwd=tmp_path)
    shown = np.load(tmp_path / "shown.npy").swapaxes(0, 1).astype(int)
    assert np.array_equal(shown, render_image(position("ConnectFour", "4 4 5")))
