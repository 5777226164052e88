"""Positions as text and as pictures."""

from boardgym.render.text import render_text
from boardgym.render.viewer import render_image

__all__ = ["render_image", "render_text"]
