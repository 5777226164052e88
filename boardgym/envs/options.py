"""The options that all environments share, and their errors and warnings for common mistakes."""

import warnings
from typing import Any

from gymnasium.error import ResetNeeded

from boardgym.games import Game
from boardgym.games.registry import GameLike, resolve_game
from boardgym.util.checks import one_of
from boardgym.util.spec import UnknownOptionError

COMMON_OPTIONS = ("reward", "on_illegal", "render_mode")
RENDER_MODES = ["ansi", "rgb_array", "human"]


class NoGameError(ResetNeeded, AttributeError):
    """The environment was used before `reset`.

    It is also an `AttributeError`, so that `hasattr(env, "game_state")` returns False.
    """


def game_for(game: GameLike, options: dict[str, Any], env_options: tuple[str, ...]) -> Game:
    """Load an environment's game. The error for an unknown option also offers `env_options`."""
    try:
        return resolve_game(game, options, env_options)
    except UnknownOptionError as error:
        # TorchRL tries out keywords, and recognises a refused one by Python's usual wording.
        raise UnknownOptionError(
            f"The environment got an unexpected keyword argument {error.option!r}. {error}"
        ) from None


def raises_on_illegal(on_illegal: str) -> bool:
    return one_of("on_illegal", on_illegal, ("forfeit", "raise")) == "raise"


def checked_render_mode(render_mode: Any) -> str | None:
    return None if render_mode is None else one_of("render_mode", render_mode, RENDER_MODES)


def warn_of_forfeit(remedy: str) -> None:
    # Python shows a warning once for each line that it is attributed to. Attributing it to this
    # line shows it once, however many environments there are.
    warnings.warn(
        f"An illegal action forfeited a game. {remedy} To get an error instead, make the "
        'environment with on_illegal="raise". This warning is shown only once.',
        stacklevel=1,
    )


def warn_of_ignored_mask() -> None:
    warn_of_forfeit(
        'Choose among the actions of info["action_mask"] or action_masks(). With '
        "Stable-Baselines3, use sb3_contrib's MaskablePPO, with MaskableEvalCallback and "
        "sb3_contrib.common.maskable.evaluation.evaluate_policy, and pass action_masks to predict."
    )
