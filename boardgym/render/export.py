"""Saving positions as PNG, and games as animated GIF."""

import io
from collections.abc import Mapping, Sequence
from pathlib import Path

import pygame
from PIL import Image

from boardgym.games import State
from boardgym.render.painters import paint
from boardgym.util.checks import BoardgymError
from boardgym.util.files import write_atomically

_MAX_FRAMES = 1500


def _image(state: State, height: int, weights: Mapping[int, float] | None = None) -> Image.Image:
    surface = paint(state, height, weights)
    return Image.frombytes("RGB", surface.get_size(), pygame.image.tobytes(surface, "RGB"))


def save_png(path: Path, state: State, weights: Mapping[int, float] | None = None) -> None:
    data = io.BytesIO()
    _image(state, 800, weights).save(data, "PNG", optimize=True)
    write_atomically(path, data.getvalue())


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
