"""The settings of AlphaZero training."""

from dataclasses import dataclass
from typing import Any

from boardgym.games import Game
from boardgym.util.checks import BoardgymError
from boardgym_agents.alphazero.defaults import defaults_for
from boardgym_agents.search import GUMBEL, PUCT, SearchSettings
from boardgym_agents.training.settings import Settings, setting

IMITATION = "imitation.json"
RECIPES = ("gumbel", "alphazero", "alphago-zero")
_PUCT = ("exploration", "noise_share", "noise_concentration")
_GUMBEL = ("candidates", "value_scale")
_ARENA = ("arena_games", "arena_threshold", "arena_interval")
_SELF_PLAY = (
    *(*_PUCT, *_GUMBEL, *_ARENA, "recipe", "simulations", "first_effort", "most_simulations"),
    *("fast_simulations", "full_share", "decided_share", "search_batch", "prior_temperature"),
    *("temperature", "temperature_moves", "opening_moves", "variety", "resign_below"),
    *("window", "window_share", "reuse", "td_lambda"),
)


@dataclass(frozen=True, kw_only=True)
class AlphaZeroSettings(Settings):
    """Settings for `train`. Those left at None are chosen to suit the game and the budget."""

    recipe: str = setting("gumbel", "Which search, and whether an arena gates.", choices=RECIPES)
    simulations: int = setting(None, "Simulations of a full search.", 1)
    first_effort: float = setting(None, "The share of simulations at the start; it grows.", 0.01, 1)
    most_simulations: int = setting(None, "How far they rise if the learner lags behind.", 1, 1e8)
    fast_simulations: int = setting(None, "Simulations of the other searches.", 1)
    full_share: float = setting(1.0, "Share of moves that get a full search and teach.", 0.01, 1)
    decided_share: float = setting(None, "What is left of that share in decided games.", 0.01, 1)
    search_batch: int | None = setting(None, "Positions per network call in self-play.", 1, 4096)
    temperature: float = setting(1.0, "Temperature of the first moves; the rest use 0.", 0, 100)
    temperature_moves: int = setting(None, "How many first moves that is.")
    candidates: int = setting(None, "Gumbel: root moves that enter sequential halving.", 1, 1024)
    value_scale: float = setting(None, "Gumbel: the weight of Q against the prior, c_scale.")
    prior_temperature: float = setting(1.0, "Above 1, self-play looks at more moves.", 0.1, 100)
    exploration: float = setting(1.25, "PUCT: the exploration constant before it grows.")
    noise_share: float = setting(0.25, "PUCT: the share of Dirichlet noise at the root.", 0, 1)
    noise_concentration: float = setting(10.0, "PUCT: alpha times the legal moves.", 0.1)
    score_weight: float = setting(
        None, "What a clear lead adds to a win worth 1.", 0, 10, points=True
    )
    variety: float = setting(
        None, "Share of games with another komi, handicap or bonus.", 0, 1, points=True
    )
    symmetry: bool = setting(True, "Show each training sample under a random symmetry.")
    resign_below: float = setting(0.0, "Resign below this winning chance; 0 never does.", 0, 0.5)
    arena_games: int = setting(40, "alphago-zero: games between candidate and best.", 2)
    arena_threshold: float = setting(0.55, "alphago-zero: the score a candidate needs.", 0, 1)
    arena_interval: int = setting(5, "alphago-zero: iterations between arenas.", 1)
    window: int = setting(None, "The most positions in the replay window.", 1, 1e8)
    window_share: float = setting(None, "Until then, its share of all so far.", 0.01, 1)
    reuse: float = setting(None, "How often each position is sampled.", 0.01, 1000)
    batch_size: int = setting(None, "Positions per gradient step.", 2, 65536)
    td_lambda: float = setting(None, "Value targets: 1 is the result, 0 the search value.", 0, 1)
    value_loss: float = setting(1.5, "Weight of the value loss; the policy's is 1.")
    score_loss: float = setting(None, "Weight of the loss on the final lead.", points=True)
    ownership_loss: float = setting(
        None, "Weight of the loss on each cell's final owner.", points=True
    )
    imitate: tuple[str, ...] = setting(
        (), "Records, folders of them or tournaments to learn first."
    )
    imitate_epochs: float = setting(16.0, "Passes over them, time allowing.", 0.01)
    self_play: bool = setting(True, "Go on with self-play after imitating.")

    def _defaults(self, game: Game) -> dict[str, Any]:
        if self.resign_below and game.num_players > 2:
            raise BoardgymError("Resignation needs a game of two players. Leave resign_below at 0.")
        if not self.self_play and not self.imitate:
            raise BoardgymError(
                "Without self-play there is nothing to learn from. Set imitate too."
            )
        can_vary = bool(game.training_variants())
        if self.variety and not can_vary:
            raise BoardgymError("variety needs a game with scoring options. Leave it out.")
        chosen = defaults_for(game, self, self.recipe == "gumbel", self.simulations)
        return super()._defaults(game) | chosen | {"variety": 0.5 if can_vary else 0.0}

    def _unread(self) -> dict[str, str]:
        idle: dict[str, str] = {}
        if self.recipe == "gumbel":
            idle |= dict.fromkeys(_PUCT, "recipe alphazero or alphago-zero")
        else:
            idle |= dict.fromkeys(_GUMBEL, "recipe gumbel")
        if self.recipe != "alphago-zero":
            idle |= dict.fromkeys(_ARENA, "recipe alphago-zero")
        if not self.imitate:
            idle["imitate_epochs"] = "imitate"
        if self.steps and not self.minutes:
            idle["most_simulations"] = "minutes"
        if not self.self_play:
            idle |= dict.fromkeys([*_SELF_PLAY, *["steps"] * bool(self.minutes)], "self-play")
        return idle


def simulations_at(settings: AlphaZeroSettings, progress: float, effort: float = 1.0) -> int:
    """A weak network learns more from many games than from deep searches (Wu and others, 2024)."""
    return max(1, round(effort * settings.simulations * settings.first_effort ** (1 - progress)))


def search_settings(settings: AlphaZeroSettings) -> SearchSettings:
    shared = {key: value for key, value in vars(settings).items() if key in SearchSettings._fields}
    return SearchSettings(rule=GUMBEL if settings.recipe == "gumbel" else PUCT, **shared)
