"""Drawing in board units, where a cell is 1 by 1, so that a picture is sharp at any size."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache
from importlib.util import find_spec
from pathlib import Path

import pygame

from boardgym.render.palette import INK

Colour = pygame.Color | str
Point = tuple[float, float]
Box = tuple[float, float, float, float]  # Left, top, width, height.
_FINER = 4


def blend(colour: Colour, other: Colour, share: float) -> pygame.Color:
    return pygame.Color(colour).lerp(other, share)


@lru_cache(maxsize=64)
def _font(pixels: int, bold: bool) -> pygame.font.Font:
    """matplotlib's DejaVu Sans, so that pictures are the same on every system."""
    spec = find_spec("matplotlib")
    name = "DejaVuSans-Bold.ttf" if bold else "DejaVuSans.ttf"
    path = Path(spec.origin if spec and spec.origin else "").parent / "mpl-data/fonts/ttf" / name
    return pygame.font.Font(path if path.exists() else None, pixels)


@lru_cache(maxsize=128)
def _circle(colour: tuple[int, ...], radius: float, width: int) -> pygame.Surface:
    """Drawn large and scaled down, which smooths its edge in plain pygame too."""
    side = 2 * (int(radius) + 2)
    large = pygame.Surface((side * _FINER,) * 2, pygame.SRCALPHA)
    large.fill((*colour[:3], 0))  # Else the edge would fade to black.
    pygame.draw.circle(large, colour, large.get_rect().center, radius * _FINER, width * _FINER)
    return pygame.transform.smoothscale(large, (side, side))


class Canvas:
    def __init__(self, surface: pygame.Surface, unit: float, origin: Point = (0, 0)) -> None:
        self.surface, self.unit, self.origin = surface, unit, origin
        if not pygame.font.get_init():  # Fonts do not outlive pygame.quit().
            _font.cache_clear()
            pygame.font.init()

    def pixel(self, point: Point) -> tuple[int, int]:
        (x, y), (left, top) = point, self.origin
        return round(left + x * self.unit), round(top + y * self.unit)

    def point(self, pixel: Point) -> Point:
        return (pixel[0] - self.origin[0]) / self.unit, (pixel[1] - self.origin[1]) / self.unit

    def _stroke(self, width: float) -> int:
        return max(1, round(width * self.unit)) if width else 0

    def box(self, colour: Colour, box: Box, radius: float = 0, width: float = 0) -> None:
        """Filled, or with `width` an outline."""
        x, y, w, h = box
        (left, top), (right, bottom) = self.pixel((x, y)), self.pixel((x + w, y + h))
        area = (left, top, right - left, bottom - top)
        pygame.draw.rect(self.surface, colour, area, self._stroke(width), round(radius * self.unit))

    @contextmanager
    def see_through(self, opacity: float, box: Box) -> Iterator[None]:
        """Let what lies in `box` now show through what is drawn there meanwhile."""
        x, y, w, h = box
        size = round(w * self.unit) + 2, round(h * self.unit) + 2
        area = pygame.Rect(self.pixel((x, y)), size).move(-1, -1).clip(self.surface.get_rect())
        before = self.surface.subsurface(area).copy() if area else pygame.Surface((0, 0))
        yield
        before.set_alpha(round(255 * (1 - opacity)))
        self.surface.blit(before, area)

    def disc(self, colour: Colour, centre: Point, radius: float, width: float = 0) -> None:
        rgba = tuple(pygame.Color(colour))
        circle = _circle(rgba, max(1.0, radius * self.unit), self._stroke(width))
        self.surface.blit(circle, circle.get_rect(center=self.pixel(centre)))

    def line(self, colour: Colour, start: Point, end: Point, width: float) -> None:
        pygame.draw.line(
            self.surface, colour, self.pixel(start), self.pixel(end), self._stroke(width)
        )

    def polygon(self, colour: Colour, corners: Sequence[Point]) -> None:
        pixels = [self.pixel(corner) for corner in corners]
        pygame.draw.polygon(self.surface, colour, pixels)
        pygame.draw.aalines(self.surface, colour, True, pixels)

    def text(
        self,
        text: str,
        at: Point,
        size: float,
        colour: Colour = INK,
        anchor: str = "center",
        bold: bool = False,
        max_width: float | None = None,
    ) -> None:
        """One line, which shrinks if it is wider than `max_width`."""
        pixels = max(5, round(size * self.unit))
        wide = _font(pixels, bold).size(text)[0]
        if max_width is not None and wide > max_width * self.unit:
            pixels = max(5, int(pixels * max_width * self.unit / wide))
        image = _font(pixels, bold).render(text, True, colour)
        self.surface.blit(image, image.get_rect(**{anchor: self.pixel(at)}))
