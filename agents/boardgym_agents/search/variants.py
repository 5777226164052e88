"""The variants of a game that the trees of one search may play.

A *training variant* is the game with other scoring or another start, such as Go with another komi
or with handicap stones. Self-play mixes variants in, so that one network learns to play them all.

Shapes: V variants, W int64 words of a game's state.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from boardgym.games import Game, State, load_game


class Variants(NamedTuple):
    """A game and its training variants. Variant 0 is the game as it was given."""

    tables: np.ndarray  # [V]: the compiled rules of each variant.
    starts: np.ndarray  # [V, W]: the start position of each variant.
    states: list[State]  # The same positions as States. They are shared, so copy one to play on it.


@cache
def variants_of(game: Game, is_varied: bool = True) -> Variants:
    """Return the game, followed by its training variants if `is_varied` is true."""
    starts = [game.new_state()]
    if is_varied:
        for variant in game.training_variants():
            varied_game = load_game(game, **variant.options)
            starts.append(varied_game.new_state(variant.setup, variant.to_play))
    # The tables hold addresses within the games. A loaded game is never freed, so they stay valid.
    tables = np.concatenate([start.game.compiled.table_with_features for start in starts])
    return Variants(tables, np.stack([start.words for start in starts]), starts)


def usually_scored(game: Game) -> Game:
    """Return the game with its usual scoring options, such as the usual komi in Go."""
    variants = game.training_variants()
    if not variants:
        return game
    return load_game(game, **variants[0].options)  # The first variant has the usual scoring.
