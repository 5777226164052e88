"""Saves positions as PNG, and games as animated GIF."""

import io
from collections.abc import Mapping, Sequence
from pathlib import Path

import pygame
from PIL import Image

from boardgym.games import State
from boardgym.render.canvas import Canvas
from boardgym.render.ending import BY_THE_RULES, Ending
from boardgym.render.labels import chances_text
from boardgym.render.painters import paint
from boardgym.render.painters.grid import Notes
from boardgym.render.palette import PAPER
from boardgym.util.checks import BoardgymError
from boardgym.util.files import write_atomically

_MAX_FRAMES = 1500
_PNG_HEIGHT = 800
_GIF_HEIGHT = 480
_LAST_FRAME_MILLISECONDS = 3000


def _image(
    state: State,
    height: int,
    weights: Mapping[int, float] | None = None,
    ending: Ending = BY_THE_RULES,
    remarks: Sequence[str] = (),
) -> Image.Image:
    """Return the picture of a position, with a line of text under it for each of `remarks`."""
    picture = paint(state, height, weights, Notes(status=ending.status, counted=ending.counted))
    line_height = height // 20
    surface = pygame.Surface((picture.get_width(), height + line_height * len(remarks)))
    surface.fill(PAPER)
    surface.blit(picture, (0, 0))
    canvas = Canvas(surface, unit=line_height, origin=(0, height))
    width = picture.get_width() / line_height
    for row, remark in enumerate(remarks):
        canvas.text(remark, (width / 2, row + 0.25), 0.55, max_width=width - 1)
    return Image.frombytes("RGB", surface.get_size(), pygame.image.tobytes(surface, "RGB"))


def png(
    state: State,
    height: int,
    weights: Mapping[int, float] | None = None,
    chances: Sequence[float] | None = None,
    ending: Ending = BY_THE_RULES,
) -> bytes:
    """Return a position as the bytes of a PNG.

    Args:
        weights: A weight for some of the actions, to be shown as a heat map.
        chances: Each player's winning chance, to be written under the picture.
    """
    remarks = []
    if ending.remark:
        remarks.append(ending.remark)
    if chances:
        remarks.append(chances_text(state.game, chances))
    image = _image(state, height, weights, ending, remarks)
    data = io.BytesIO()
    image.save(data, "PNG", optimize=True)
    return data.getvalue()


def save_png(
    path: Path,
    state: State,
    weights: Mapping[int, float] | None = None,
    ending: Ending = BY_THE_RULES,
) -> None:
    write_atomically(path, png(state, _PNG_HEIGHT, weights, ending=ending))


def save_gif(
    path: Path, states: Sequence[State], seconds_per_move: float, ending: Ending = BY_THE_RULES
) -> None:
    """Save the positions as a looping animation, whose last frame shows the `ending`."""
    if len(states) > _MAX_FRAMES:
        raise BoardgymError(
            f"A GIF may have at most {_MAX_FRAMES:,} frames. Export fewer moves (--move)."
        )

    def frame(index: int) -> Image.Image:
        shown = ending if index == len(states) - 1 else BY_THE_RULES
        # If the last frame has a remark, every frame needs the same room under its picture.
        remarks = [shown.remark] if ending.remark else []
        return _image(states[index], _GIF_HEIGHT, None, shown, remarks)

    # With one palette for all frames, colours do not flicker, and the file stores only changes.
    palette = _common_palette([frame(index) for index in (0, len(states) // 2, len(states) - 1)])
    first, *rest = (
        frame(index).quantize(palette=palette, dither=Image.Dither.NONE)
        for index in range(len(states))
    )
    pauses = [round(1000 * seconds_per_move)] * len(rest) + [_LAST_FRAME_MILLISECONDS]
    data = io.BytesIO()
    first.save(
        data, "GIF", save_all=True, append_images=rest, duration=pauses if rest else 0, loop=0
    )
    write_atomically(path, data.getvalue())


def _common_palette(samples: Sequence[Image.Image]) -> Image.Image:
    """Return an image whose palette of 255 colours suits all these images of one size."""
    width, height = samples[0].size
    sheet = Image.new("RGB", (width, height * len(samples)))
    for place, sample in enumerate(samples):
        sheet.paste(sample, (0, height * place))
    return sheet.quantize(255, Image.Quantize.MAXCOVERAGE, kmeans=2)
