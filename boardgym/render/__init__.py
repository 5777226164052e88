"""Shows positions as text and as pictures.

For text, start at `text`. For pictures, start at `painters`.

    labels: The words that text and pictures share, such as coordinates and players' names.
    ending: What to say about the last position of a record.
    text: A position as plain text.
    palette: The colours.
    canvas: Draws shapes and text with pygame, in units of one cell.
    painters: A position as a picture, with a painter for each family of games.
    viewer: `render_image`, and the render modes of the environments.
    export: Saves pictures as PNG, and games as animated GIF.
    chances: Plots the winning chances through a game.
    notebook: Makes notebooks show positions as pictures.
"""

from boardgym.render.text import render_text
from boardgym.render.viewer import render_image

__all__ = ["render_image", "render_text"]
