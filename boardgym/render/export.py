"""Saving positions as PNG, and games as animated GIF."""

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


def _image(
    state: State,
    height: int,
    weights: Mapping[int, float] | None = None,
    ending: Ending = BY_THE_RULES,
    remarks: Sequence[str] = (),
) -> Image.Image:
    """`remarks` are lines of text under the picture."""
    picture = paint(state, height, weights, Notes(status=ending.status, counted=ending.counted))
    line = height // 20
    surface = pygame.Surface((picture.get_width(), height + line * len(remarks)))
    surface.fill(PAPER)
    surface.blit(picture, (0, 0))
    canvas, width = Canvas(surface, line, (0, height)), picture.get_width() / line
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
    remarks = [ending.remark, chances_text(state.game, chances) if chances else ""]
    image, data = _image(state, height, weights, ending, list(filter(None, remarks))), io.BytesIO()
    image.save(data, "PNG", optimize=True)
    return data.getvalue()


def save_png(
    path: Path,
    state: State,
    weights: Mapping[int, float] | None = None,
    ending: Ending = BY_THE_RULES,
) -> None:
    write_atomically(path, png(state, 800, weights, ending=ending))


def save_gif(
    path: Path, states: Sequence[State], seconds_per_move: float, ending: Ending = BY_THE_RULES
) -> None:
    if len(states) > _MAX_FRAMES:
        raise BoardgymError(f"A GIF may have {_MAX_FRAMES:,} frames. Export fewer moves (--move).")

    def frame(index: int) -> Image.Image:
        shown = ending if index == len(states) - 1 else BY_THE_RULES
        return _image(states[index], 480, None, shown, [shown.remark] if ending.remark else [])

    # One palette for all frames, so that colours do not flicker and only changes are stored.
    samples = [frame(index) for index in (0, len(states) // 2, len(states) - 1)]
    width, height = samples[0].size
    sheet = Image.new("RGB", (width, height * len(samples)))
    for place, sample in enumerate(samples):
        sheet.paste(sample, (0, height * place))
    palette = sheet.quantize(255, Image.Quantize.MAXCOVERAGE, kmeans=2)
    first, *rest = (
        frame(index).quantize(palette=palette, dither=Image.Dither.NONE)
        for index in range(len(states))
    )
    pauses = [round(1000 * seconds_per_move)] * len(rest) + [3000]
    data = io.BytesIO()
    first.save(
        data, "GIF", save_all=True, append_images=rest, duration=pauses if rest else 0, loop=0
    )
    write_atomically(path, data.getvalue())
