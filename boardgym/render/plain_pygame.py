"""What pygame-ce has and plain pygame lacks. Whichever of the two is installed last wins."""

from typing import Any

import pygame

_FINER = 4


class _Display:
    """The part of `pygame.Window` that we use. There is one at a time."""

    minimum_size = (0, 0)

    def __init__(self, title: str, size: tuple[int, int], resizable: bool = False) -> None:
        pygame.display.set_mode(size, pygame.RESIZABLE if resizable else 0)
        pygame.display.set_caption(title)

    get_surface = staticmethod(pygame.display.get_surface)
    flip = staticmethod(pygame.display.flip)
    destroy = staticmethod(pygame.display.quit)


def _smooth_circle(
    surface: pygame.Surface, colour: Any, centre: tuple[int, int], radius: float, width: int
) -> None:
    reach, colour = int(radius) + 2, pygame.Color(colour)
    large = pygame.Surface((2 * reach * _FINER,) * 2, pygame.SRCALPHA)
    large.fill((colour.r, colour.g, colour.b, 0))  # Else the edge would fade to black.
    pygame.draw.circle(large, colour, large.get_rect().center, radius * _FINER, width * _FINER)
    small = pygame.transform.smoothscale(large, (2 * reach,) * 2)
    surface.blit(small, small.get_rect(center=centre))


open_window: Any = getattr(pygame, "Window", _Display)
smooth_circle: Any = getattr(pygame.draw, "aacircle", _smooth_circle)
