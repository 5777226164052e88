"""AlphaZero: self-play training, and the agent that plays with the result."""

from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path

from boardgym.games import State
from boardgym.games.registry import GameLike
from boardgym.util.checks import require_extra
from boardgym.util.cluster import connected
from boardgym.util.files import StrPath
from boardgym_agents.alphazero.dataset import SelfPlayData, self_play
from boardgym_agents.alphazero.settings import AlphaZeroSettings
from boardgym_agents.networks.factory import FactoryLike, choose_factory
from boardgym_agents.training.hooks import HookLike, Hooks, hooks_of
from boardgym_agents.training.settings import no_effect, refuse_unread, settings_of

__all__ = ["AlphaZeroSettings", "SelfPlayData", "self_play", "train"]


def train(
    game: GameLike,
    out: StrPath,
    settings: AlphaZeroSettings | None = None,
    *,
    network: FactoryLike = None,
    tower: FactoryLike = None,
    loss: HookLike = None,
    sampler: HookLike = None,
    starts: Sequence[State] | HookLike = None,
    selection: HookLike = None,
    callback: HookLike = None,
    ray: str | bool | None = None,
    progress: bool = False,
) -> Path:
    """Train in the folder `out`, or resume the run there. Returns the last checkpoint's path.

    Args:
        network: `network(game)` makes a module to train instead of the built-in one.
        tower: `tower(game, planes, channels)` makes a body for the built-in inputs and heads.
        loss: `loss(batch, outputs)` gives more terms by name. A module is trained and stored too.
        sampler: `sampler(replay, size, rng)` gives a batch's indices, or (indices, weights).
        starts: Where games begin: a list of States, or `starts(rng)`, which gives one or None.
        selection: `selection(q, prior, visits, parent_visits)` replaces PUCT's formula.
        callback: `callback(metrics, agent)` follows each iteration. False ends the run.
        ray: True for this machine or a cluster's address, to run self-play on Ray actors.
    """
    require_extra("learn", "torch", "tensorboard")
    from boardgym_agents.alphazero.selfplay import compile_search
    from boardgym_agents.alphazero.trainer import AlphaZeroTrainer
    from boardgym_agents.networks.building import seeded
    from boardgym_agents.training.runner import run_training

    settings, factory = settings_of(AlphaZeroSettings, settings), choose_factory(network, tower)
    with seeded(settings.seed):  # A loss module that is given by name draws its first weights.
        hooks = hooks_of(
            loss=loss, sampler=sampler, starts=starts, selection=selection, callback=callback
        )
    _refuse_conflicts(settings, hooks, bool(ray))
    trainer = partial(AlphaZeroTrainer, on_ray=bool(ray))
    with connected(ray) if ray else nullcontext() as cpus:
        settings = replace(settings, workers=settings.workers or cpus)  # Defaults depend on them.
        return run_training(
            "alphazero", trainer, game, out, settings, factory, hooks, progress, compile_search
        )


def _refuse_conflicts(settings: AlphaZeroSettings, hooks: Hooks, on_ray: bool) -> None:
    for name in [*hooks, *["ray"] * on_ray]:
        if not settings.self_play and name not in ("loss", "callback"):
            raise no_effect(name, "self-play")
    idle = {"exploration": "PUCT's own formula"} if "selection" in hooks else {}
    if "starts" in hooks and isinstance(hooks["starts"].function, list):
        names = [name for name in ("opening_moves", "variety") if getattr(settings, name)]
        idle |= dict.fromkeys(names, "games from the usual start")
    refuse_unread(settings, idle, None)
