"""The settings of AlphaZero training, and the automatic values that suit a game and a budget."""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

from boardgym.games import Game
from boardgym.games.game import has_points
from boardgym.util.checks import BoardgymError
from boardgym.util.machine import memory
from boardgym_agents.search import GUMBEL, PUCT, SearchSettings
from boardgym_agents.training.settings import (
    SELF_PLAY,
    Condition,
    Settings,
    cells_of,
    core_minutes,
    minutes_on_9x9,
    setting,
    steps_per_minute,
    usual_start_unless_zero,
)

RECIPES = ("gumbel", "alphazero", "alphago-zero")
IMITATION = "imitation.json"  # The report on the records that a run has imitated.
MOST_ENDGAME = 100_000
_MOST_POSITIONS = 4_000_000  # In the replay window, by default.
# If the learner cannot keep up, self-play searches up to so many times the usual simulations.
_MOST_DEEPENING = 16
# With `plain`, the game's result is the only value target, and points play no part.
_PLAIN_VALUES = {
    "td_lambda": 1.0,
    "score_weight": 0.0,
    "score_loss": 0.0,
    "ownership_loss": 0.0,
    "variety": 0.0,
    "averaging": 0.0,
}
# A run counts as short if it trains for at most this many minutes of one core, on a 9x9 board.
_SHORT_TRAINING = 20

_GUMBEL = Condition("recipe gumbel", lambda setup: setup.settings.recipe == "gumbel")
_PUCT = Condition(
    "recipe alphazero or alphago-zero", lambda setup: setup.settings.recipe != "gumbel"
)
_ARENA = Condition("recipe alphago-zero", lambda setup: setup.settings.recipe == "alphago-zero")
_PUCTS_FORMULA = Condition("PUCT's own formula", lambda setup: "selection" not in setup.hooks)
_NOT_PLAIN = Condition("plain=false", lambda setup: not setup.settings.plain)
_IMITATION = Condition("imitate", lambda setup: bool(setup.settings.imitate))
_SOME_MOVES_ARE_SAMPLED = Condition(
    "temperature_moves above 0", lambda setup: setup.settings.temperature_moves != 0
)
_SOME_SEARCHES_ARE_FAST = Condition(
    "full_share or decided_share below 1",
    lambda setup: (setup.settings.full_share, setup.settings.decided_share) != (1, 1),
)
# Without start_from, earlier_steps is 0, and a user may say so too.
_START = Condition(
    "start_from", lambda setup: bool(setup.settings.start_from) or not setup.settings.earlier_steps
)
_TIME_LIMIT = Condition(
    "minutes", lambda setup: bool(setup.settings.minutes or not setup.settings.steps)
)


@dataclass(frozen=True, kw_only=True)
class AlphaZeroSettings(Settings):
    """Settings for `train`. Those left at None are chosen to suit the game and the budget."""

    recipe: str = setting(
        "gumbel",
        "The search: gumbel is Gumbel search, and the other two are PUCT. With alphago-zero, a new "
        "network must also beat the best one so far before it plays.",
        group="Options",
        choices=RECIPES,
        needs=(SELF_PLAY,),
    )
    plain: bool = setting(
        False,
        "Leave out our additions to the papers' algorithm. The network then sees raw observations, "
        "and learns only the search's policy and the game's result. The setting recipe still "
        "chooses the search.",
        group="Options",
    )
    simulations: int = setting(
        None,
        "Simulations for each move of self-play that gets a full search.",
        group="Options",
        low=1,
        needs=(SELF_PLAY,),
    )
    first_effort: float = setting(
        None,
        "The run begins with this share of the simulations, and reaches all of them at its end.",
        group="Search",
        low=0.01,
        high=1,
        needs=(SELF_PLAY,),
    )
    most_simulations: int = setting(
        None,
        "If self-play makes positions faster than the learner can use them, its searches grow up "
        "to this many simulations.",
        group="Search",
        low=1,
        high=1e8,
        needs=(SELF_PLAY, _TIME_LIMIT),
    )
    fast_simulations: int = setting(
        None,
        "Simulations for a move that gets no full search. Such a move is not learnt from.",
        group="Search",
        low=1,
        needs=(SELF_PLAY, _SOME_SEARCHES_ARE_FAST),
    )
    full_share: float = setting(
        1.0,
        "The share of moves that get a full search and are learnt from (playout cap "
        "randomisation).",
        group="Search",
        low=0.01,
        high=1,
        needs=(SELF_PLAY,),
    )
    decided_share: float = setting(
        None,
        "Saves time in games that are already decided. Once a player's winning chance is over 95%, "
        "the share of moves that get a full search (full_share) is multiplied by this. The other "
        "moves get a fast search, and are not learnt from.",
        group="Search",
        low=0.01,
        high=1,
        needs=(SELF_PLAY,),
    )
    search_batch: int | None = setting(
        None,
        "How many positions self-play sends to the network at a time.",
        group="Search",
        low=1,
        high=4096,
        needs=(SELF_PLAY,),
    )
    temperature: float = setting(
        1.0,
        "The temperature at which a game's first moves are sampled from the search's policy.",
        group="Games",
        high=100,
        needs=(SELF_PLAY, _SOME_MOVES_ARE_SAMPLED),
    )
    temperature_moves: int = setting(
        None,
        "How many of a game's first moves are sampled. After them the search's best is played.",
        group="Games",
        needs=(SELF_PLAY,),
    )
    candidates: int = setting(
        None,
        "Gumbel search: how many moves at the root enter sequential halving.",
        group="Search",
        low=1,
        high=1024,
        needs=(SELF_PLAY, _GUMBEL),
    )
    value_scale: float = setting(
        None,
        "Gumbel search: the weight of the action values against the prior (c_scale in the paper).",
        group="Search",
        needs=(SELF_PLAY, _GUMBEL),
    )
    prior_temperature: float = setting(
        1.0,
        "The search divides the network's logits by this. Above 1, it looks at more moves.",
        group="Search",
        low=0.1,
        high=100,
        needs=(SELF_PLAY,),
    )
    exploration: float = setting(
        1.25,
        "PUCT: the exploration constant (c_init in the paper). It grows slowly with the visits.",
        group="Search",
        needs=(SELF_PLAY, _PUCT, _PUCTS_FORMULA),
    )
    noise_share: float = setting(
        0.25,
        "PUCT: the share of Dirichlet noise in the prior at the root.",
        group="Search",
        high=1,
        needs=(SELF_PLAY, _PUCT),
    )
    noise_concentration: float = setting(
        10.0,
        "PUCT: the Dirichlet noise's alpha is this, divided by the number of legal moves.",
        group="Search",
        low=0.1,
        needs=(SELF_PLAY, _PUCT),
    )
    endgame: int = setting(
        None,
        "Before the network is asked about a leaf, try to solve the leaf exactly by searching up "
        "to this many positions. 0 turns that off.",
        group="Search",
        high=MOST_ENDGAME,
        needs=(SELF_PLAY,),
    )
    score_weight: float = setting(
        None,
        "In games with points: how much the search values a large lead. A win is worth 1.",
        group="Search",
        high=10,
        needs=(_NOT_PLAIN,),
        needs_built_in_heads=True,
    )
    variety: float = setting(
        None,
        "The share of self-play games whose scoring options are drawn at random, so that the "
        "network learns to play with any. In Go they are the komi and a handicap. In Blokus the "
        "option is whether placing every piece earns bonus points.",
        group="Games",
        high=1,
        needs=(SELF_PLAY, _NOT_PLAIN, usual_start_unless_zero("variety")),
        needs_built_in_heads=True,
    )
    symmetry: bool = setting(
        True, "Learn each position under a random rotation or mirror image of the board."
    )
    resign_below: float = setting(
        0.0,
        "A player resigns when its winning chance falls below this. With 0, nobody resigns.",
        group="Games",
        high=0.5,
        needs=(SELF_PLAY,),
    )
    arena_games: int = setting(
        40,
        "Recipe alphago-zero: the games of a match between the new network and the best so far.",
        group="Arena",
        low=2,
        needs=(SELF_PLAY, _ARENA),
    )
    arena_threshold: float = setting(
        0.55,
        "Recipe alphago-zero: the score with which the new network becomes the best.",
        group="Arena",
        high=1,
        needs=(SELF_PLAY, _ARENA),
    )
    arena_interval: int = setting(
        5,
        "Recipe alphago-zero: the iterations from one such match to the next.",
        group="Arena",
        low=1,
        needs=(SELF_PLAY, _ARENA),
    )
    window: int = setting(
        None,
        "The most positions that the replay window holds. The network learns from that window.",
        low=1,
        high=1e8,
        needs=(SELF_PLAY,),
    )
    window_share: float = setting(
        None,
        "The replay window holds this share of all positions played so far, up to `window`.",
        low=0.01,
        high=1,
        needs=(SELF_PLAY,),
    )
    reuse: float = setting(
        None,
        "How many times each position of self-play is learnt from, on average.",
        low=0.01,
        high=1000,
        needs=(SELF_PLAY,),
    )
    learn_after: float = setting(
        None,
        "The network makes no gradient step until this share of the budget is spent. Meanwhile "
        "self-play fills the replay window, so that a trained network does not forget what it "
        "knows by learning from only a few games.",
        high=0.9,
        needs=(SELF_PLAY,),
    )
    averaging: float = setting(
        None,
        "Self-play and the checkpoints use a running average of the learner's weights, which "
        "smooths out the noise of single gradient steps. The average covers about this share of "
        "the run's gradient steps so far. With 0 they use the latest weights.",
        high=1,
        needs=(SELF_PLAY, _NOT_PLAIN),
    )
    earlier_steps: int = setting(
        None,
        "How many steps the network in start_from has already trained for. Other defaults depend "
        "on the total training. By default, this number is read from the checkpoint.",
        group="Run",
        high=1e18,
        needs=(_START,),
    )
    batch_size: int = setting(None, "Positions in each gradient step.", low=2, high=65536)
    td_lambda: float = setting(
        None,
        "The lambda of the value targets, as in TD(lambda). With 1 the target is the game's "
        "result, and with 0 it is the search's value.",
        high=1,
        needs=(SELF_PLAY, _NOT_PLAIN),
    )
    value_loss: float = setting(1.5, "The weight of the value loss. The policy loss has weight 1.")
    score_loss: float = setting(
        None,
        "The weight of the loss on the predicted final lead in points.",
        needs=(_NOT_PLAIN,),
        needs_built_in_heads=True,
    )
    ownership_loss: float = setting(
        None,
        "The weight of the loss on the predicted final owner of each cell.",
        needs=(_NOT_PLAIN,),
        needs_built_in_heads=True,
    )
    imitate: tuple[str, ...] = setting(
        (),
        "First learn the moves of these games: record files, folders of them, or tournaments.",
        group="Imitation",
    )
    imitate_epochs: float = setting(
        16.0,
        "How many passes to make over the games in imitate, if there is time.",
        group="Imitation",
        low=0.01,
        needs=(_IMITATION,),
    )
    self_play: bool = setting(True, "Go on with self-play after imitating.", group="Imitation")

    @property
    def plays_games(self) -> bool:
        return self.self_play

    def after_training_for(self, steps: int) -> Self:
        return replace(self, earlier_steps=steps) if self.earlier_steps is None else self

    def check_against(self, game: Game) -> None:
        if self.resign_below and game.num_players > 2:
            raise BoardgymError("Resignation needs a game of two players. Leave resign_below at 0.")
        check_endgame(self.endgame, game)
        if not self.self_play and not self.imitate:
            raise BoardgymError(
                "Without self-play there is nothing to learn from. Set imitate too."
            )
        if self.variety and not game.training_variants():
            raise BoardgymError("variety needs a game with scoring options. Leave it out.")

    def automatic_values(self, game: Game) -> dict[str, Any]:
        """These follow from the game's sizes and the budget, and never from the game's name."""
        values = super().automatic_values(game)
        training = _TotalTraining.of(self, game)
        values |= _values_for_search(self, game, training)
        values |= _values_for_learning(self, game, training)
        if _is_long_with_points(game):
            # Who won a long game says little about any one move, and even less among four players.
            # The points and the cells say much more, so learning leans on them.
            values |= {
                "opening_moves": 2 * game.num_players,
                "value_scale": 0.7,
                "score_weight": 1.5 if game.num_players == 2 else 3.0,
                "ownership_loss": 4.0,
            }
        if game.max_moves > 100:
            values |= {"decided_share": 0.25, "td_lambda": 0.94}
            if _is_long_with_points(game):
                values |= {"value_scale": 0.5, "score_weight": 0.5, "ownership_loss": 2.0}
        if self.plain:
            values |= _PLAIN_VALUES
        return values


class _TotalTraining(NamedTuple):
    """How much the network will have trained by the end of a run, earlier runs included."""

    core_minutes: float
    minutes_on_9x9: float  # The same, scaled to the time that a 9x9 board would need.
    new_share: float  # The share of it that this run adds.

    @classmethod
    def of(cls, settings: AlphaZeroSettings, game: Game) -> "_TotalTraining":
        new = core_minutes(settings, game)
        total = new + (settings.earlier_steps or 0) / steps_per_minute(game, workers=1)
        return cls(total, minutes_on_9x9(settings, game) * total / new, new / total)


def _is_long_with_points(game: Game) -> bool:
    return has_points(game) and game.max_moves > 40


def _values_for_search(
    settings: AlphaZeroSettings, game: Game, training: _TotalTraining
) -> dict[str, Any]:
    if settings.recipe == "gumbel":
        # The shortest runs use the fewest simulations. Sixteen times the budget doubles them.
        fewest = 16 if _is_long_with_points(game) else 24
        growth = max(training.minutes_on_9x9 / 4, 1) ** 0.25
        usual = round(fewest * min(growth, 4))
        temperature_moves = 0  # Gumbel noise already varies the games.
    else:
        fewest = usual = 100
        temperature_moves = min(30, game.max_moves // 3)
    starts_small = not settings.start_from and not settings.simulations
    return {
        "simulations": usual,
        "first_effort": round(fewest / usual, 2) if starts_small else 1.0,
        "most_simulations": settings.simulations or _MOST_DEEPENING * usual,
        "fast_simulations": 4,
        "decided_share": 1.0,
        "temperature_moves": temperature_moves,
        "candidates": 8 if (settings.simulations or usual) < 48 else 16,
        "value_scale": 0.5,
        "endgame": 0,
        "score_weight": 0.1 if has_points(game) else 0.0,
        "variety": 0.5 if game.training_variants() else 0.0,
    }


def _values_for_learning(
    settings: AlphaZeroSettings, game: Game, training: _TotalTraining
) -> dict[str, Any]:
    # A larger batch suits a long run, because its gradient has less noise. It also gives more
    # threads something to share. So the batch doubles for each fourfold rise in the core-minutes or
    # in the cores, and at most three times.
    scale = max(1, (settings.workers or 1) / 2, training.core_minutes / 20)
    doublings = min(round(math.log(scale, 4)), 3)
    smallest_batch = 32 if cells_of(game) > 100 else 64

    # A network that has trained for long improves slowly, so older games are still worth learning
    # from, and still worth remembering. The window holds more of them, and the rate is lower.
    # Weight decay is in proportion to the rate, so it weakens too.
    times_a_short_run = max(1.0, training.minutes_on_9x9 / _SHORT_TRAINING)
    window_share = min(0.12 * times_a_short_run**0.25, 0.4)
    learning_rate = (0.003 if _is_long_with_points(game) else 0.005) * times_a_short_run**-0.2
    if settings.start_from:
        # The earlier games are gone, so the new ones must fill their part of the window too.
        window_share = min(max(0.25, window_share / training.new_share), 1.0)
        # A high rate first undoes some of the earlier training, and a short run cannot repair that.
        learning_rate *= max(0.25, training.new_share ** (1 / 3))
    return {
        "earlier_steps": 0,
        "learn_after": round(0.1 * (1 - training.new_share), 3),
        # A short run improves so quickly that an average would only lag behind it.
        "averaging": 0.03 if times_a_short_run > 1 else 0.0,
        "window": min(_MOST_POSITIONS, memory() // 4 // position_bytes(game)),
        "window_share": round(window_share, 2),
        "reuse": 3.0,
        "batch_size": smallest_batch * 2**doublings,
        "learning_rate": float(f"{learning_rate:.2g}"),
        "weight_decay": 0.1,
        "td_lambda": round(min(0.85, max(0.75, 1 - 5 / game.max_moves)), 2),
        "score_loss": 1.0 if has_points(game) else 0.0,
        "ownership_loss": 1.0 if has_points(game) else 0.0,
    }


def extras_text(settings: AlphaZeroSettings, has_features: bool) -> str:
    """A sentence on which of our additions to the papers' algorithm these resolved settings use."""
    extras = {
        "hand-made input features": has_features and not settings.plain,
        "value targets blended with the search's": settings.td_lambda < 1 and settings.self_play,
        "an ownership loss": settings.ownership_loss,
        "a score loss": settings.score_loss,
        "a search that values points": settings.score_weight,
        "games under other scoring options": settings.variety and settings.self_play,
        "averaged weights": settings.averaging and settings.self_play,
    }
    used = [name for name, is_on in extras.items() if is_on]
    if used:
        return f"Additions to the papers' AlphaZero, which --plain turns off: {'; '.join(used)}."
    return (
        "This run is plain: raw observations, a policy and a value, and the result as the target."
    )


def check_endgame(endgame: int | None, game: Game) -> None:
    if endgame and game.num_players != 2:
        raise BoardgymError("endgame needs a game of two players. Leave it out.")


def position_bytes(game: Game) -> int:
    """A generous estimate of the memory that one position takes in the replay window."""
    return 60 + 10 * game.new_state().legal_actions().size


def simulations_at(settings: AlphaZeroSettings, progress: float, deepening: float = 1.0) -> int:
    """The simulations of a full search, when this share of the budget is spent.

    They grow over the run, because a weak network learns more from many games than from deep
    searches (Wu and others, 2024). `deepening` is the scheduler's factor for a slow learner.
    """
    simulations = deepening * settings.simulations * settings.first_effort ** (1 - progress)
    return max(1, round(simulations))


def search_settings(settings: AlphaZeroSettings) -> SearchSettings:
    """The search takes those of the settings that have the name of one of its own."""
    shared = {key: value for key, value in vars(settings).items() if key in SearchSettings._fields}
    return SearchSettings(rule=GUMBEL if settings.recipe == "gumbel" else PUCT, **shared)
