"""Other scoring options and starting positions, for self-play to mix in."""

from collections.abc import Mapping
from typing import Any, NamedTuple


class Variant(NamedTuple):
    weight: float  # How often it is played, against the others.
    options: Mapping[str, Any]  # Among the game's `scoring_options`.
    setup: tuple[tuple[int, int], ...] = ()
    to_play: int | None = None
