"""PPO against AlphaZero, on equal terms."""

import sys
from collections.abc import Callable, Iterable, Mapping
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from boardgym.agent import Agent, make_agent
from boardgym.games import Game
from boardgym.games.registry import GameLike, describe_game, load_game
from boardgym.player import Player
from boardgym.tournament import TournamentResult
from boardgym.tournament.pairing.entrants import Agents, enter
from boardgym.util.checks import BoardgymError, brief, require_extra, whole
from boardgym.util.cluster import connected
from boardgym.util.files import StrPath
from boardgym.util.folders import claim_folder
from boardgym.util.threads import thread_count
from boardgym_agents import alphazero, ppo
from boardgym_agents.baselines.perfect import is_solvable
from boardgym_agents.comparison.contest import Contestant, contestants, hold_contest
from boardgym_agents.comparison.summary import ALPHAZERO, BARE, PPO, SEARCHING, summarise
from boardgym_agents.comparison.terms import refuse_other_workers, terms_of
from boardgym_agents.loading import load_network
from boardgym_agents.networks.factory import Factory, FactoryLike, choose_factory, factory_entry
from boardgym_agents.storage import migrations
from boardgym_agents.storage.checkpoint import checkpoints_in
from boardgym_agents.storage.run import RunFolder
from boardgym_agents.training.settings import (
    architecture_of,
    resolve,
    settings_of,
    unread,
    without,
)

VERSION = 2
BASELINES = ("random", "lookahead", "greedy", "minimax:depth=2", "mcts:simulations=1000")
_SETTINGS = "compare.json"
_NETWORK = ("blocks", "channels", "pooling")


def compare(
    game: GameLike,
    out: StrPath,
    *,
    minutes: float = 10.0,
    seeds: int = 1,
    checkpoints: int = 5,
    games: int = 20,
    simulations: int = 100,
    workers: int | None = None,
    alphazero_settings: alphazero.AlphaZeroSettings | None = None,
    ppo_settings: ppo.PPOSettings | None = None,
    network: FactoryLike = None,
    tower: FactoryLike = None,
    entrants: Agents = (),
    ray: str | bool | None = None,
    progress: bool = False,
) -> TournamentResult:
    """Train both, one run after another, and rate their checkpoints in one tournament.

    The same call resumes. `out` receives the runs, a leaderboard, plots and comparison.json.

    Args:
        minutes: Of each run. With `checkpoints` and `workers`, it overrides the two settings.
        seeds: Runs of each algorithm, with seeds from 0 up.
        games: Per pairing of the tournament.
        simulations: Per move, for both with search.
        network, tower: Your own, for both trainers.
        entrants: More agents for the tournament, in a list or by name. A resumed call may add some.
        ray: Run self-play and the tournament on Ray. Both trainers still get `workers` cores.
    """
    require_extra("learn", "torch", "tensorboard", "sb3_contrib")
    game, folder = load_game(game), Path(out).expanduser()
    # No matches during training: the tournament says more.
    shared: dict[str, Any] = {
        "minutes": minutes,
        "checkpoints": checkpoints,
        "workers": thread_count("workers", workers or None),
        "match_games": 0,
    }
    searching = settings_of(alphazero.AlphaZeroSettings, alphazero_settings)
    plain = settings_of(ppo.PPOSettings, ppo_settings)
    own, factory = {"network": network, "tower": tower}, choose_factory(network, tower)
    runs = {
        name: [RunFolder(folder / f"{name}-seed{n}") for n in range(whole("seeds", seeds, 1, 20))]
        for name in ("alphazero", "ppo")
    }
    first = {name: folders[0].settings() for name, folders in runs.items()}
    if searching.opening_moves is None and not first["alphazero"] and searching.self_play:
        searching = replace(searching, opening_moves=plain.opening_moves)
    searching, plain = replace(searching, **shared), replace(plain, **shared)
    usual = resolve(searching, game, first["alphazero"], factory)
    plain = _matched(plain, first["ppo"] or vars(usual), factory)
    if not plain.start_from:  # Else the checkpoint decides the policy, and the run checks it.
        resolve(plain, game, first["ppo"], factory)
    trainers: dict[str, tuple[Any, Any]] = {
        "alphazero": (partial(alphazero.train, ray=ray), searching),
        "ppo": (ppo.train, plain),
    }
    settings = factory_entry(folder / _SETTINGS, factory, VERSION) | {
        "version": VERSION,
        "game": describe_game(game),
        "minutes": minutes,
        "checkpoints": checkpoints,
        "seeds": seeds,
        "games": whole("games", games, 1),
        "simulations": whole("simulations", simulations, 1),
    }
    whole("seeds * checkpoints", seeds * checkpoints, 1, 300)
    others = _others(game, entrants)
    if factory:  # Lest a mistake in it leave a folder that insists on it.
        from boardgym_agents.networks.building import build_for_training

        build_for_training(game, architecture_of(usual, factory))
    claim = claim_folder(folder, _SETTINGS, settings, migrations.comparison)
    with connected(ray) if ray else nullcontext(), claim as stored:
        refuse_other_workers(runs, shared["workers"], checkpoints)
        entered: list[Contestant] = []
        for seed in range(seeds):
            for name, (train, given) in trainers.items():
                if progress:
                    print(f"Training {name}, seed {seed}", file=sys.stderr)
                if seed and not runs[name][seed].settings():
                    # Like the first seed, though the defaults or the cores have changed since.
                    given = resolve(given, game, runs[name][0].settings(), factory)
                    given = without(given, unread(given, factory))
                fixed = replace(given, seed=seed)
                train(game, runs[name][seed].path, fixed, progress=progress, **own)
            entered += _checkpoints(game, folder, seed, simulations, own)
        result = hold_contest(
            game,
            entered,
            others,
            games=games,
            workers=workers,
            out=folder / "tournament",
            openings=stored.get("openings", "balanced"),
            ray=ray,
            progress=progress,
        )
        summarise(folder, game, entered, others, result, terms_of(runs, on_ray=bool(ray)))
    return result


def _matched(
    plain: ppo.PPOSettings, model: Mapping[str, Any], factory: Factory | None
) -> ppo.PPOSettings:
    """With `model`'s openings and network unless told otherwise, so only the algorithms differ."""
    names = ["opening_moves", *(() if plain.start_from else _NETWORK)]
    unset = (name for name in names if getattr(plain, name) is None)
    taken = {name: model[name] for name in unset if name not in unread(plain, factory)}
    return replace(plain, **taken)


def _others(game: Game, entrants: Agents) -> dict[str, str | Agent]:
    """The baselines and the user's entrants, who are tried now rather than after the training."""
    baselines = [*BASELINES, *(["perfect"] if is_solvable(game) else [])]
    if isinstance(entrants, Mapping):
        field = enter({spec: spec for spec in baselines} | dict(entrants))
    elif isinstance(entrants, Iterable) and not isinstance(entrants, str):
        field = enter([*baselines, *(entrant for entrant in entrants if entrant not in baselines)])
    else:
        raise BoardgymError(f"Give entrants as a list or a dict, not {brief(entrants)}.")
    others = {}
    for name, source in field:
        if name not in baselines or source != name:
            Player(source, game).close()
        others[f"{name} (entrant)" if name in (ALPHAZERO, BARE, PPO, SEARCHING) else name] = source
    return others


def _checkpoints(
    game: Game, folder: Path, seed: int, simulations: int, own: dict[str, Any]
) -> list[Contestant]:
    from boardgym_agents.backends.modules import fastest_precision

    def searching_ppo(path: Path) -> Agent:
        module = load_network(game, path, **own)
        precision = fastest_precision(module)
        return make_agent(
            "alphazero", evaluator=module, simulations=simulations, precision=precision
        )

    rows: list[tuple[str, str, Callable[..., Agent]]] = [
        ("alphazero", ALPHAZERO, partial(make_agent, "alphazero", simulations=simulations, **own)),
        ("alphazero", BARE, partial(make_agent, "alphazero", simulations=0, **own)),
        ("ppo", PPO, partial(make_agent, "ppo", **own)),
        ("ppo", SEARCHING, searching_ppo),
    ]
    entered = []
    for algorithm, series, make in rows:
        trained = checkpoints_in(folder / f"{algorithm}-seed{seed}")[1:]
        entered += contestants(trained, make, series, f"{series}, seed {seed}", seed)
    return entered
