"""The settings of PPO training."""

from dataclasses import dataclass
from typing import Any

from boardgym.envs.rewards import REWARDS
from boardgym.games import Game
from boardgym.util.checks import BoardgymError
from boardgym_agents.networks.architecture import POLICIES
from boardgym_agents.training.settings import Settings, setting

SELF = "self"


@dataclass(frozen=True, kw_only=True)
class PPOSettings(Settings):
    """Settings for `train`. Those left at None are chosen to suit the game and the budget."""

    policy: str = setting(
        None, "AlphaZero's network, by default, or a dense one.", choices=POLICIES
    )
    mlp_layers: int = setting(None, "Hidden layers of the mlp policy; 2 by default.", 1, 16)
    mlp_width: int = setting(None, "Units of each; 256 by default.", 1, 8192)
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
        return super()._defaults(game) | {
            "policy": "conv",
            "mlp_layers": 2,
            "mlp_width": 256,
            "learning_rate": 0.004,
            "weight_decay": 0.01,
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
