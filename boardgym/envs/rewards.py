"""The reward modes, and the options that all three kinds of environment share."""

from typing import Any, NamedTuple

import numpy as np

from boardgym.games import Game, calls
from boardgym.games.calls import GameTable
from boardgym.jit import helper
from boardgym.util.checks import one_of

REWARDS = ("outcome", "score", "shaped")
OUTCOME, SCORE, SHAPED = range(3)
SHAPED_OUTCOME_WEIGHT = 10.0
NOBODY = -1
RENDER_MODES = ["ansi", "rgb_array", "human"]
COMMON_OPTIONS = ("reward", "on_illegal", "render_mode")


class RewardRule(NamedTuple):
    mode: int
    forfeit: float  # As bad as the worst loss, so that forfeiting never pays.


def reward_rule(game: Game, reward: str) -> RewardRule:
    mode = REWARDS.index(one_of("reward", reward, REWARDS))
    return RewardRule(mode, (1.0, game.max_margin, SHAPED_OUTCOME_WEIGHT)[mode])


def raises_on_illegal(on_illegal: str) -> bool:
    return one_of("on_illegal", on_illegal, ("forfeit", "raise")) == "raise"


def checked_render_mode(render_mode: Any) -> str | None:
    return None if render_mode is None else one_of("render_mode", render_mode, RENDER_MODES)


@helper
def pay(
    game: GameTable,
    state: np.ndarray,
    rule: RewardRule,
    offender: int,
    paid: np.ndarray,
    out: np.ndarray,
) -> None:
    """Write each player's reward since the last call. `paid` tracks their shaped progress."""
    over = calls.is_over(state)
    winners = calls.winners(game, state) if over else 0
    for player in range(out.size):
        reward = 0.0
        if offender != NOBODY:
            reward = -rule.forfeit if player == offender else rule.forfeit / (out.size - 1)
        elif over and rule.mode == SCORE:
            reward = calls.margin(game, state, player)
        elif over:
            weight = SHAPED_OUTCOME_WEIGHT if rule.mode == SHAPED else 1.0
            reward = weight * calls.outcome(game, winners, player)
        if rule.mode == SHAPED:
            progress = calls.progress(game, state, player)
            reward += progress - paid[player]
            paid[player] = progress
        out[player] = reward
