"""The settings of PPO training, and the automatic values that suit a game and a budget."""

from dataclasses import dataclass
from typing import Any, ClassVar

from boardgym.envs.rewards import REWARDS
from boardgym.games import Game
from boardgym.games.game import has_points
from boardgym.util.checks import BoardgymError
from boardgym.util.threads import thread_count
from boardgym_agents.networks.architecture import MOVERS_RETURN, POLICIES
from boardgym_agents.training.settings import (
    CONVOLUTIONS,
    Condition,
    Settings,
    blocks_for,
    cells_of,
    minutes_on_9x9,
    setting,
)

SELF = "self"  # Among the opponents, this stands for the network that is being trained.
_SERIAL_SHARE = 1 / 3  # About this share of PPO's work cannot be spread over threads.

_DENSE = Condition("policy mlp", lambda setup: setup.settings.has_dense_network)
_PLAYS_ITSELF = Condition(
    f"{SELF} among the opponents", lambda setup: SELF in setup.settings.opponents
)
# The lead's share of the advantage comes from the head that predicts the lead.
_LEAD_IS_LEARNT = Condition(
    "a score_loss above 0",
    lambda setup: setup.settings.score_loss != 0 or not setup.settings.score_weight,
)


@dataclass(frozen=True, kw_only=True)
class PPOSettings(Settings):
    """Settings for `train`. Those left at None are chosen to suit the game and the budget."""

    value_meaning: ClassVar[str] = MOVERS_RETURN

    policy: str = setting(
        None,
        "The network: conv is the residual tower that AlphaZero uses too, and is the default. "
        "mlp has only dense layers.",
        group="Network",
        choices=POLICIES,
    )
    mlp_layers: int = setting(
        None,
        "With policy mlp: how many hidden layers it has. 2 by default.",
        group="Network",
        low=1,
        high=16,
        needs=(_DENSE,),
    )
    mlp_width: int = setting(
        None,
        "With policy mlp: how many units each hidden layer has. 256 by default.",
        group="Network",
        low=1,
        high=8192,
        needs=(_DENSE,),
    )
    opponents: tuple[str, ...] = setting(
        (SELF,),
        "Each game is played against one of these agents, drawn at random. The name self stands "
        "for the network that is being trained.",
        group="Options",
        names_agents=True,
    )
    pool_size: int = setting(
        None,
        "How many earlier versions of the network serve as opponents, besides the latest.",
        group="Games",
        high=64,
        needs=(_PLAYS_ITSELF,),
    )
    reward: str = setting(
        "outcome", "The kind of reward, as for the environments.", group="Games", choices=REWARDS
    )
    seat: int | None = setting(
        None, "Learn only as the player in this seat, counted from 0.", group="Games", high=7
    )
    num_envs: int = setting(
        None, "How many games are played at once.", group="Games", low=1, high=65536
    )
    n_steps: int = setting(16, "How many steps each game takes in one rollout.", low=1, high=65536)
    n_epochs: int = setting(1, "How many passes are made over each rollout.", low=1, high=1000)
    batch_size: int = setting(None, "Positions in each gradient step.", low=2)
    gamma: float = setting(1.0, "The discount from one of a player's moves to its next.", high=1)
    gae_lambda: float = setting(None, "The lambda of generalised advantage estimation.", high=1)
    td_lambda: float = setting(None, "The lambda of the critic's TD(lambda) targets.", high=1)
    clip_range: float = setting(
        0.2,
        "How far the probability ratio may move from 1 before it is clipped.",
        low=1e-6,
        high=10,
    )
    ent_coef: float = setting(None, "The weight of the entropy bonus.")
    vf_coef: float = setting(None, "The weight of the value loss.")
    score_weight: float = setting(
        None,
        "In games with points: how much a large lead adds to the reward. A win is worth 1.",
        high=10,
        needs=(CONVOLUTIONS, _LEAD_IS_LEARNT),
        needs_built_in_heads=True,
    )
    score_loss: float = setting(
        None,
        "The weight of the loss on the predicted final lead in points.",
        needs=(CONVOLUTIONS,),
        needs_built_in_heads=True,
    )
    ownership_loss: float = setting(
        None,
        "The weight of the loss on the predicted final owner of each cell.",
        needs=(CONVOLUTIONS,),
        needs_built_in_heads=True,
    )

    @property
    def has_dense_network(self) -> bool:
        return self.policy == "mlp"

    @property
    def learns_every_seat(self) -> bool:
        """Whether the latest network makes every move of a game, and learns from them all."""
        return set(self.opponents) == {SELF} and not self.pool_size and self.seat is None

    def check_against(self, game: Game) -> None:
        if not self.opponents:
            raise BoardgymError(f"opponents is empty. Name an agent, or {SELF} for self-play.")

    def automatic_values(self, game: Game) -> dict[str, Any]:
        # Amdahl's law gives the share of the cores' time that PPO can use. A budget of steps alone
        # is the same work on any number of cores.
        cores = thread_count("workers", self.workers) if self.minutes or not self.steps else 1
        usable_share = 1 / (1 + _SERIAL_SHARE * (cores - 1))
        usable_minutes = usable_share * minutes_on_9x9(self, game)
        values = super().automatic_values(game) | {
            "policy": "conv",
            "mlp_layers": 2,
            "mlp_width": 256,
            # A move teaches less than a search does. So PPO gains more from many moves of a small
            # network than AlphaZero does, and gets two blocks fewer.
            "blocks": max(1, blocks_for(0.8 * usable_minutes) - 2),
            "learning_rate": 0.006,
            "weight_decay": 0.05,
            "pool_size": 0,
            "num_envs": 256,
            "batch_size": 256,
            "gae_lambda": 0.3,
            "td_lambda": 0.7,
            "ent_coef": 0.1,
            "vf_coef": 3.0,
            "score_weight": 1.5,
            "score_loss": 0.0,
            "ownership_loss": 1.5,
        }
        if has_points(game):
            values |= {"gae_lambda": 0.6, "vf_coef": 0.5, "score_loss": 1.0, "ownership_loss": 4.0}
        if game.max_moves > 100:
            values |= {
                "num_envs": 96,
                "batch_size": 128,
                "gae_lambda": 0.75,
                "ent_coef": 0.045,
                "score_weight": 0.5,
                "ownership_loss": 1.5,
            }
        if cells_of(game) > 100:
            values |= {"num_envs": 64, "batch_size": 64}
        # The other kinds of reward already count the points.
        if not has_points(game) or self.reward != "outcome" or self.score_loss == 0:
            values["score_weight"] = 0.0
        return values
