"""The settings that suit a game and a budget, from the game's sizes alone."""

import math
from typing import Any

from boardgym.games import Game
from boardgym.util.machine import memory
from boardgym_agents.training.settings import Settings, core_minutes, effective_minutes

_DEEPEST = 16  # Times the usual simulations, when the learner cannot keep up.
_MOST_POSITIONS = 4_000_000


def position_bytes(game: Game) -> int:
    """The most that a position takes in the replay window, on average."""
    return 60 + 10 * game.new_state().legal_actions().size


def defaults_for(
    game: Game, settings: Settings, is_gumbel: bool, simulations: int | None
) -> dict[str, Any]:
    """`simulations` is the user's choice, if any."""
    cells = game.observation_shape[0] * game.observation_shape[1]
    work, size = core_minutes(settings, game), effective_minutes(settings, game)
    is_fresh = not settings.start_from
    has_points = game.max_margin > 2
    # Who won a long game says little about any one move, and less among four players. Points and
    # cells say much more, so learning leans on them.
    is_long = has_points and game.max_moves > 40
    fewest = 100 if not is_gumbel else 16 if is_long else 24
    usual = round(fewest * min(max(size / 4, 1) ** 0.25, 4)) if is_gumbel else fewest
    # Larger batches have less noise for a long run to average out, and more for threads to share.
    doublings = min(round(math.log(max(1, (settings.workers or 1) / 2, work / 20), 4)), 3)
    chosen = {
        "simulations": usual,
        "first_effort": round(fewest / usual, 2) if is_fresh and not simulations else 1.0,
        "most_simulations": simulations or _DEEPEST * usual,
        "fast_simulations": 4,
        "decided_share": 1.0,
        "temperature_moves": 0 if is_gumbel else min(30, game.max_moves // 3),
        "candidates": 8 if (simulations or usual) < 48 else 16,
        "value_scale": 0.5,
        "score_weight": 0.1 if has_points else 0.0,
        "window": min(_MOST_POSITIONS, memory() // 4 // position_bytes(game)),
        "window_share": 0.12 if is_fresh else 0.25,
        "reuse": 3.0,
        "batch_size": (32 if cells > 100 else 64) << doublings,
        "learning_rate": 0.005,
        "weight_decay": 0.1,
        "td_lambda": round(min(0.85, max(0.75, 1 - 5 / game.max_moves)), 2),
        "score_loss": 1.0 if has_points else 0.0,
        "ownership_loss": 1.0 if has_points else 0.0,
    }
    if is_long:
        chosen |= {
            "opening_moves": 2 * game.num_players,
            "value_scale": 0.7,
            "score_weight": 1.5 if game.num_players == 2 else 3.0,
            "learning_rate": 0.003,
            "ownership_loss": 4.0,
        }
    if game.max_moves > 100:
        chosen |= {"decided_share": 0.25, "td_lambda": 0.94}
    if is_long and game.max_moves > 100:
        chosen |= {"value_scale": 0.5, "score_weight": 0.5, "ownership_loss": 2.0}
    return chosen
