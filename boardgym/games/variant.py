"""Variants of a game, with another scoring or another start, which self-play mixes in."""

from collections.abc import Mapping
from typing import Any, NamedTuple


class Variant(NamedTuple):
    """One way to score and start a game, such as Go with some komi and handicap.

    Attributes:
        weight: How often self-play chooses this variant, relative to the others.
        options: Values for the game's `scoring_options`.
        setup: The (player, action) pairs that are on the board before the first move.
        to_play: Who moves first, or None for the usual player.
    """

    weight: float
    options: Mapping[str, Any]
    setup: tuple[tuple[int, int], ...] = ()
    to_play: int | None = None
