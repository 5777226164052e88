"""The games that one search may be playing: a game itself, and its training variants."""

from functools import cache
from typing import NamedTuple

import numpy as np

from boardgym.games import Game, State, load_game


class Variants(NamedTuple):
    """Number 0 is the game as it was given, from its usual start."""

    tables: np.ndarray  # [V]
    starts: np.ndarray  # [V, state words]
    states: list[State]  # The same starts, shared, so not to be played on.


@cache
def variants_of(game: Game, is_varied: bool = True) -> Variants:
    starts = [game.new_state()]
    for variant in game.training_variants() if is_varied else ():
        starts.append(load_game(game, **variant.options).new_state(variant.setup, variant.to_play))
    # Games are shared for good, so what these tables point to stays.
    tables = np.concatenate([start.game.compiled.table_with_features for start in starts])
    return Variants(tables, np.stack([start.words for start in starts]), starts)


def usually_scored(game: Game) -> Game:
    variants = game.training_variants()
    return load_game(game, **variants[0].options) if variants else game
