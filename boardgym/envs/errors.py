"""What the environments say when they are misused, in the forms that other libraries look for."""

import warnings
from typing import Any

from gymnasium.error import ResetNeeded

from boardgym.games import Game
from boardgym.games.registry import GameLike, resolve_game
from boardgym.util.checks import BoardgymError
from boardgym.util.spec import UnknownOptionError


class NoGameError(ResetNeeded, AttributeError):
    """Before a reset there is no `game_state`, and `hasattr` can tell."""


def cannot_set(name: str) -> BoardgymError:
    return BoardgymError(f"{name} cannot be set. Make a new environment instead.")


class FixedOption:
    """An option that is read once, so that assigning to it would change nothing.

    It can be read, or Gymnasium's `set_wrapper_attr` would put it on a wrapper instead.
    """

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, env: Any, owner: type | None = None) -> Any:
        if env is None:
            return self
        if self._name not in vars(env).get("_fixed", ()):
            raise AttributeError(f"{type(env).__name__} has no attribute {self._name!r}")
        return vars(env)["_fixed"][self._name]

    def __set__(self, env: Any, value: Any) -> None:
        if self._name == "opponent":
            raise BoardgymError(
                "A PettingZoo environment has no opponent: you play every seat. Use gym.make."
            )
        raise cannot_set(self._name)


def game_for(game: GameLike, options: dict[str, Any], also: tuple[str, ...]) -> Game:
    try:
        return resolve_game(game, options, also)
    except UnknownOptionError as error:
        # TorchRL tries keywords out, and knows a refused one by Python's own words.
        raise UnknownOptionError(
            f"The environment got an unexpected keyword argument {error.option!r}. {error}"
        ) from None


def warn_of_forfeit(remedy: str) -> None:
    # From this line, so that Python shows it once however many environments there are.
    warnings.warn(
        f"An illegal action forfeited a game. {remedy} To get an error instead, make the "
        'environment with on_illegal="raise". This is said only once.',
        stacklevel=1,
    )


def warn_of_ignored_mask() -> None:
    warn_of_forfeit(
        'Choose among the actions of info["action_mask"] or action_masks(). With '
        "Stable-Baselines3, use sb3_contrib's MaskablePPO, with MaskableEvalCallback and "
        "sb3_contrib.common.maskable.evaluation.evaluate_policy, and pass action_masks to predict."
    )
