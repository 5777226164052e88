"""Gives games their ids in Gymnasium's and PettingZoo's registries."""

import gymnasium
import pettingzoo

from boardgym.games.registry import GameFactory, add_game


def register_environments(name: str, game: str | GameFactory) -> None:
    """Register every kind of environment for a game as `boardgym/NAME-v0`."""
    env_id = f"boardgym/{name}-v0"
    for registry in (gymnasium.registry, pettingzoo.aec_registry, pettingzoo.parallel_registry):
        # Registering an id again would give a warning, each time that a notebook cell is rerun.
        registry.pop(env_id, None)
    gymnasium.register(
        env_id,
        entry_point="boardgym.envs:BoardGameEnv",
        vector_entry_point="boardgym.envs:BoardGameVectorEnv",
        kwargs={"game": game},
        order_enforce=False,
        disable_env_checker=True,
    )
    pettingzoo.register("aec", env_id, "boardgym.envs:BoardGameAECEnv", kwargs={"game": game})
    parallel = "boardgym.envs.aec:BoardGameParallelEnv"
    pettingzoo.register("parallel", env_id, parallel, kwargs={"game": game})


def register_game(name: str, factory: GameFactory) -> None:
    """Make a game known by name, and register its environments as `boardgym/NAME-v0`.

    Args:
        factory: The game's class, or a function that makes it from keyword options.
    """
    add_game(name, factory)
    # The environments are given the factory, because a subprocess might not know the name.
    register_environments(name, factory)
