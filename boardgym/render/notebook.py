"""Makes notebooks show States, Records and Analyses as pictures.

The method for this is added to those classes from here, so that they need not import the drawing.
"""

from boardgym.analysis import Analysis
from boardgym.games import State
from boardgym.records import Record
from boardgym.render.ending import ending_of

_HEIGHT = 420


def show_as_pictures() -> None:
    """Give States, Records and Analyses the method that IPython looks for."""
    for kind in (State, Record, Analysis):
        setattr(kind, "_repr_png_", _picture)  # noqa: B010


def _picture(shown: State | Record | Analysis) -> bytes | None:
    """Return the bytes of a PNG, or None to make the notebook show text instead."""
    try:
        from boardgym.render.export import png
    except ImportError:
        return None
    if isinstance(shown, State):
        return png(shown, _HEIGHT)
    if isinstance(shown, Record):
        return png(shown.state, _HEIGHT, ending=ending_of(shown))
    if shown.state is None:
        return None
    return png(shown.state, _HEIGHT, shown.weights(), shown.chances)
