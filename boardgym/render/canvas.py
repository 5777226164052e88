"""Draws in board units, in which a cell is 1 by 1, so that a picture is sharp at any size."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache
from importlib.util import find_spec
from pathlib import Path

import pygame

from boardgym.render.palette import INK

Colour = pygame.Color | str
Point = tuple[float, float]  # (x, y), with y growing downwards.
Box = tuple[float, float, float, float]  # (left, top, width, height)
_OVERSAMPLING = 4
_SMALLEST_FONT = 5  # In pixels.


def blend(colour: Colour, other: Colour, share: float) -> pygame.Color:
    """Return a mixture of two colours, of which `other` makes up `share`."""
    return pygame.Color(colour).lerp(other, share)


@lru_cache(maxsize=64)
def _font(pixels: int, bold: bool) -> pygame.font.Font:
    """Return the DejaVu Sans that matplotlib ships, so that text looks the same on every system."""
    spec = find_spec("matplotlib")
    matplotlib_folder = Path(spec.origin if spec and spec.origin else "").parent
    name = "DejaVuSans-Bold.ttf" if bold else "DejaVuSans.ttf"
    path = matplotlib_folder / "mpl-data/fonts/ttf" / name
    return pygame.font.Font(path if path.exists() else None, pixels)


@lru_cache(maxsize=128)
def _circle(colour: tuple[int, ...], radius: float, width: int) -> pygame.Surface:
    """Return a circle with a smooth edge, on a transparent square.

    It is drawn large and scaled down, because only pygame-ce can draw smooth circles directly.
    """
    side = 2 * (int(radius) + 2)
    large_side = side * _OVERSAMPLING
    large = pygame.Surface((large_side, large_side), pygame.SRCALPHA)
    large.fill((*colour[:3], 0))  # On transparent black, the scaled edge would be dark.
    centre = large.get_rect().center
    pygame.draw.circle(large, colour, centre, radius * _OVERSAMPLING, width * _OVERSAMPLING)
    return pygame.transform.smoothscale(large, (side, side))


class Canvas:
    """A pygame surface whose drawing methods take positions and lengths in board units.

    Attributes:
        unit: The pixels in one board unit.
        origin: The pixel at the point (0, 0).
    """

    def __init__(self, surface: pygame.Surface, unit: float, origin: Point = (0, 0)) -> None:
        self.surface = surface
        self.unit = unit
        self.origin = origin
        if not pygame.font.get_init():  # After pygame.quit(), the cached fonts are unusable.
            _font.cache_clear()
            pygame.font.init()

    def pixel(self, point: Point) -> tuple[int, int]:
        """Convert a point in board units to a pixel."""
        x, y = point
        left, top = self.origin
        return round(left + x * self.unit), round(top + y * self.unit)

    def point(self, pixel: Point) -> Point:
        """Convert a pixel to a point in board units."""
        return (pixel[0] - self.origin[0]) / self.unit, (pixel[1] - self.origin[1]) / self.unit

    def _stroke(self, width: float) -> int:
        """Return a line's width in pixels. 0 stays 0, which makes pygame fill the shape."""
        return max(1, round(width * self.unit)) if width else 0

    def box(self, colour: Colour, box: Box, radius: float = 0, width: float = 0) -> None:
        """Fill a rectangle whose corners have this `radius`. Given a `width`, draw its outline."""
        x, y, box_width, box_height = box
        left, top = self.pixel((x, y))
        right, bottom = self.pixel((x + box_width, y + box_height))
        area = (left, top, right - left, bottom - top)
        pygame.draw.rect(self.surface, colour, area, self._stroke(width), round(radius * self.unit))

    @contextmanager
    def see_through(self, opacity: float, box: Box) -> Iterator[None]:
        """Make whatever the `with` block draws inside `box` translucent."""
        x, y, width, height = box
        size = round(width * self.unit) + 2, round(height * self.unit) + 2
        area = pygame.Rect(self.pixel((x, y)), size).move(-1, -1).clip(self.surface.get_rect())
        before = self.surface.subsurface(area).copy() if area else pygame.Surface((0, 0))
        yield
        before.set_alpha(round(255 * (1 - opacity)))
        self.surface.blit(before, area)

    def disc(self, colour: Colour, centre: Point, radius: float, width: float = 0) -> None:
        """Fill a circle. Given a `width`, draw its outline."""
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
        """Draw one line of text. It is made smaller if it would be wider than `max_width`.

        `anchor` names the part of the text's pygame Rect that lies on `at`, such as "midleft".
        """
        pixels = max(_SMALLEST_FONT, round(size * self.unit))
        text_width = _font(pixels, bold).size(text)[0]
        if max_width is not None and text_width > max_width * self.unit:
            pixels = max(_SMALLEST_FONT, int(pixels * max_width * self.unit / text_width))
        image = _font(pixels, bold).render(text, True, colour)
        self.surface.blit(image, image.get_rect(**{anchor: self.pixel(at)}))
