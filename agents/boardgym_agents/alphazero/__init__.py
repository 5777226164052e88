"""AlphaZero: training by self-play, and the agent that plays with the result.

Start reading at `trainer.AlphaZeroTrainer.iterate`, which is the algorithm.

settings        The settings, and the automatic values that suit a game and a budget.
scheduler       Shares the cores between the learner and the self-play workers.
workers         Those workers, as threads. `remote_workers` has them in other processes.
selfplay        One worker's games, which the kernel in `episodes` plays.
games           Finished games, as they are stored.
replay          The window of the latest games.
samples         Turns stored games into positions to learn from.
learner         The losses and the gradient step. `batch` is what a user's loss is given.
arena           Decides which network plays.
imitation       Learning from records, before self-play.
selfplay_data   `self_play`, which gives the same games to a learner of the user's.
agent           The agent.
"""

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
from boardgym_agents.alphazero.selfplay_data import SelfPlayData, self_play
from boardgym_agents.alphazero.settings import AlphaZeroSettings
from boardgym_agents.networks.factory import FactoryLike, choose_factory
from boardgym_agents.training.hooks import HookLike, hooks_of
from boardgym_agents.training.resolution import no_effect
from boardgym_agents.training.settings import settings_of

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

    settings = settings_of(AlphaZeroSettings, settings)
    factory = choose_factory(network, tower)
    with seeded(settings.seed):  # A loss module given by name draws its first weights here.
        hooks = hooks_of(
            loss=loss, sampler=sampler, starts=starts, selection=selection, callback=callback
        )
    if not settings.self_play:
        for name in "sampler", "starts", "selection":
            if name in hooks:
                raise no_effect(name, "self-play")
        if ray:
            raise no_effect("ray", "self-play")
    trainer = partial(AlphaZeroTrainer, on_ray=bool(ray))
    with connected(ray) if ray else nullcontext() as cluster_cores:
        # On Ray, the automatic settings follow the cluster's cores rather than this machine's.
        settings = replace(settings, workers=settings.workers or cluster_cores)
        return run_training(
            "alphazero", trainer, game, out, settings, factory, hooks, progress, compile_search
        )
