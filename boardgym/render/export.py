"""Saving positions as PNG, and games as animated GIF."""

import io
from collections.abc import Mapping, Sequence
from pathlib import Path

import pygame
from PIL import Image

from boardgym.games import State
from boardgym.render.canvas import Canvas
from boardgym.render.labels import chances_text
from boardgym.render.painters import paint
from boardgym.render.palette import PAPER
from boardgym.util.checks import BoardgymError
from boardgym.util.files import write_atomically

NOTEBOOK_HEIGHT = 420
_MAX_FRAMES = 1500


def _image(
    state: State, height: int, weights: Mapping[int, float] | None = None, notes: Sequence[str] = ()
) -> Image.Image:
    """`notes` are lines of text under the picture."""
    picture, line = paint(state, height, weights), height // 18
    surface = pygame.Surface((picture.width, height + line * len(notes)))
    surface.fill(PAPER)
    surface.blit(picture)
    canvas, width = Canvas(surface, line, (0, height)), picture.width / line
    for row, note in enumerate(notes):
        canvas.text(note, (width / 2, row + 0.2), 0.55, max_width=width - 1)
    return Image.frombytes("RGB", surface.get_size(), pygame.image.tobytes(surface, "RGB"))


def png(
    state: State,
    height: int,
    weights: Mapping[int, float] | None = None,
    chances: Sequence[float] | None = None,
) -> bytes:
    data, notes = io.BytesIO(), [chances_text(state.game, chances)] if chances else []
    _image(state, height, weights, notes).save(data, "PNG", optimize=True)
    return data.getvalue()


def save_png(path: Path, state: State, weights: Mapping[int, float] | None = None) -> None:
    write_atomically(path, png(state, 800, weights))


def save_gif(path: Path, states: Sequence[State], seconds_per_move: float) -> None:
    if len(states) > _MAX_FRAMES:
        raise BoardgymError(f"A GIF may have {_MAX_FRAMES:,} frames. Export fewer moves (--move).")
    # One palette for all frames, so that colours do not flicker and only changes are stored.
    samples = [_image(states[index], 480) for index in (0, len(states) // 2, -1)]
    sheet = Image.new("RGB", (samples[0].width, 480 * len(samples)))
    for place, sample in enumerate(samples):
        sheet.paste(sample, (0, 480 * place))
    palette = sheet.quantize(255, Image.Quantize.MAXCOVERAGE, kmeans=2)
    first, *rest = (
        _image(state, 480).quantize(palette=palette, dither=Image.Dither.NONE) for state in states
    )
    pauses = [round(1000 * seconds_per_move)] * len(rest) + [3000]
    data = io.BytesIO()
    first.save(
        data, "GIF", save_all=True, append_images=rest, duration=pauses if rest else 0, loop=0
    )
    write_atomically(path, data.getvalue())
