"""The settings of PPO training."""

from dataclasses import dataclass
from typing import Any

from boardgym.envs.rewards import REWARDS
from boardgym.games import Game
from boardgym.util.checks import BoardgymError
from boardgym.util.threads import thread_count
from boardgym_agents.networks.architecture import POLICIES
from boardgym_agents.training.settings import Settings, blocks_for, effective_minutes, setting

SELF = "self"


@dataclass(frozen=True, kw_only=True)
class PPOSettings(Settings):
    """Settings for `train`. Those left at None are chosen to suit the game and the budget."""

    policy: str = setting("conv", "AlphaZero's network, or a dense one.", choices=POLICIES)
    mlp_layers: int = setting(2, "Hidden layers of the mlp policy.", 1, 16)
    mlp_width: int = setting(256, "Units of each.", 1, 8192)
    opponents: tuple[str, ...] = setting(
        (SELF,), "Agents to draw from each episode; self is the snapshot pool.", specs=True
    )
    pool_size: int = setting(None, "Past snapshots in the pool, besides the latest.", 0, 64)
    reward: str = setting("outcome", "The environment's reward mode.", choices=REWARDS)
    seat: int | None = setting(None, "The learner's seat; by default drawn each episode.", 0, 7)
    num_envs: int = setting(None, "Games played at once.", 1, 65536)
    n_steps: int = setting(16, "Steps of each game per rollout.", 1, 65536)
    n_epochs: int = setting(1, "Passes over each rollout.", 1, 1000)
    batch_size: int = setting(None, "Steps per gradient step.", 2)
    learning_rate: float = setting(0.004, "The peak learning rate.", 1e-9, 1e30)
    weight_decay: float = setting(0.01, "Decoupled weight decay.", 0, 10)
    gamma: float = setting(1.0, "The discount.", 0, 1)
    gae_lambda: float = setting(0.7, "Lambda of the advantage estimate.", 0, 1)
    clip_range: float = setting(0.2, "How far the probability ratio may move.", 1e-6, 10)
    ent_coef: float = setting(None, "Weight of the entropy bonus.")
    vf_coef: float = setting(0.5, "Weight of the value loss.")

    def _defaults(self, game: Game) -> dict[str, Any]:
        if not self.opponents:
            raise BoardgymError(f"opponents is empty. Name an agent, or {SELF} for self-play.")
        rows, columns, _ = game.observation_shape
        large = rows * columns > 100
        workers = thread_count("workers", self.workers)
        return super()._defaults(game) | {
            "blocks": blocks_for(effective_minutes(game, self.minutes, workers)),
            "pool_size": 0,
            "ent_coef": 0.05 if game.max_moves > 100 else 0.15,
            "num_envs": 64 if large else 128,
            "batch_size": 128 if large else 256,
        }

    def _unread(self) -> dict[str, str]:
        if self.policy == "mlp":
            idle = dict.fromkeys(("blocks", "channels", "pooling"), "policy conv")
        else:
            idle = dict.fromkeys(("mlp_layers", "mlp_width"), "policy mlp")
        if SELF not in self.opponents:
            idle["pool_size"] = f"{SELF} among the opponents"
        return idle
