"""Putting games into Gymnasium's and PettingZoo's registries."""

import gymnasium
import pettingzoo

from boardgym.games.registry import GameFactory, add_game


def register_environments(name: str, game: str | GameFactory) -> None:
    env_id = f"boardgym/{name}-v0"
    for registry in (gymnasium.registry, pettingzoo.aec_registry, pettingzoo.parallel_registry):
        registry.pop(env_id, None)  # Running a notebook cell again is no cause for a warning.
    gymnasium.register(
        env_id,
        entry_point="boardgym.envs:BoardGameEnv",
        vector_entry_point="boardgym.envs:BoardGameVectorEnv",
        kwargs={"game": game},
        order_enforce=False,
        disable_env_checker=True,
    )
    pettingzoo.register("aec", env_id, "boardgym.envs:BoardGameAECEnv", kwargs={"game": game})
    parallel = "boardgym.envs.parallel:BoardGameParallelEnv"
    pettingzoo.register("parallel", env_id, parallel, kwargs={"game": game})


def register_game(name: str, factory: GameFactory) -> None:
    """Make a game known by name, and register its environments as `boardgym/NAME-v0`.

    Args:
        factory: The game's class, or a function that makes it from keyword options.
    """
    add_game(name, factory)
    # The factory rather than the name, which a subprocess might not know.
    register_environments(name, factory)
