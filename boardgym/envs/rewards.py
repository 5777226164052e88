"""The reward modes, which all environments share.

"outcome" pays the game's result at the end. "score" pays the final margin over the best other
player. "shaped" pays for progress at every move, such as squares placed or stones captured, and
adds a multiple of the result at the end.
"""

from typing import NamedTuple

import numpy as np

from boardgym.games import Game, calls
from boardgym.games.calls import GameTable
from boardgym.jit import helper
from boardgym.util.checks import one_of

REWARDS = ("outcome", "score", "shaped")
OUTCOME, SCORE, SHAPED = range(3)
SHAPED_OUTCOME_WEIGHT = 10.0
NOBODY = -1  # In place of an offender, when no player has forfeited.


class RewardRule(NamedTuple):
    mode: int  # OUTCOME, SCORE or SHAPED.
    forfeit: float  # The penalty for a forfeit. It equals the worst loss, so it is never a gain.


def reward_rule(game: Game, reward: str) -> RewardRule:
    """Return the rule for a value of the option `reward`."""
    mode = REWARDS.index(one_of("reward", reward, REWARDS))
    worst_losses = {OUTCOME: 1.0, SCORE: game.max_margin, SHAPED: SHAPED_OUTCOME_WEIGHT}
    return RewardRule(mode, worst_losses[mode])


@helper
def pay(
    game: GameTable,
    state: np.ndarray,
    rule: RewardRule,
    offender: int,
    paid: np.ndarray,
    out: np.ndarray,
) -> None:
    """Write to `out` [players] the reward that each player has earned since the last call.

    Args:
        offender: The player who has just forfeited the game, or NOBODY.
        paid: [players] The progress that shaped rewards have paid for so far. It is updated.
    """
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
