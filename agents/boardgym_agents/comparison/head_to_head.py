"""PPO against AlphaZero, on equal terms."""

import dataclasses
import sys
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from statistics import mean
from typing import Any

from boardgym.games import Game
from boardgym.games.registry import GameLike, describe_game, load_game
from boardgym.tournament import TournamentResult
from boardgym.tournament.mistakes import count_mistakes
from boardgym.tournament.storage.store import write_leaderboard
from boardgym.util.checks import require_extra, whole
from boardgym.util.cluster import connected
from boardgym.util.files import StrPath, write_json
from boardgym.util.folders import claim_folder
from boardgym.util.machine import cores
from boardgym_agents import alphazero, ppo
from boardgym_agents.baselines.perfect import is_solvable, solved_positions
from boardgym_agents.comparison.contest import Contestant, contestants, hold_contest
from boardgym_agents.comparison.plots import PLOTS, plot_elo
from boardgym_agents.training.settings import resolve, settings_of

VERSION = 1
SUMMARY = "comparison.json"
BASELINES = ("random", "lookahead", "greedy", "minimax:depth=2", "mcts:simulations=1000")
_POSITIONS = 500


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
    ray: str | bool | None = None,
    progress: bool = False,
) -> TournamentResult:
    """Train both, one run after another, and rate their checkpoints in one tournament.

    The same call resumes. `out` receives the runs, a leaderboard, plots and comparison.json.

    Args:
        minutes: Of each run. With `checkpoints` and `workers`, it overrides the two settings.
        seeds: Runs of each algorithm, with seeds from 0 up.
        games: Per pairing of the tournament.
        simulations: Per move, for AlphaZero with search.
        ray: Run self-play and the tournament on Ray. Both trainers still get `workers` cores.
    """
    require_extra("learn", "torch", "safetensors", "tensorboard", "sb3_contrib")
    from boardgym_agents.networks.checkpoint import checkpoints_in

    game, folder = load_game(game), Path(out).expanduser()
    # No matches during training: they would take more time from one side than from the other.
    shared = {
        "minutes": minutes,
        "checkpoints": checkpoints,
        "workers": workers or cores(),
        "match_games": 0,
    }
    searching = settings_of(alphazero.AlphaZeroSettings, alphazero_settings)
    plain = settings_of(ppo.PPOSettings, ppo_settings)
    # Unless told otherwise PPO gets AlphaZero's tower, so that only the algorithms differ.
    tower = resolve(searching, game)
    plain = dataclasses.replace(
        plain, blocks=plain.blocks or tower.blocks, channels=plain.channels or tower.channels
    )
    trainers: dict[str, tuple[Any, Any]] = {
        "alphazero": (partial(alphazero.train, ray=ray), searching),
        "ppo": (ppo.train, plain),
    }
    for _, given in trainers.values():
        resolve(dataclasses.replace(given, **shared), game)
    settings = {
        "version": VERSION,
        "game": describe_game(game),
        "minutes": minutes,
        "checkpoints": checkpoints,
        "seeds": whole("seeds", seeds, 1, 20),
        "games": whole("games", games, 1),
        "simulations": whole("simulations", simulations, 1),
    }
    whole("seeds * checkpoints", seeds * checkpoints, 1, 300)
    entries: list[tuple[str, str, dict[str, Any]]] = [
        ("alphazero", "alphazero", {"simulations": simulations}),
        ("alphazero", "alphazero without search", {"simulations": 0}),
        ("ppo", "ppo", {}),
    ]
    baselines = [*BASELINES, *(["perfect"] if is_solvable(game) else [])]
    with connected(ray) if ray else nullcontext(), claim_folder(folder, "compare.json", settings):
        entered: list[Contestant] = []
        for seed in range(seeds):
            for name, (train, given) in trainers.items():
                if progress:
                    print(f"Training {name}, seed {seed}", file=sys.stderr)
                own = dataclasses.replace(given, seed=seed, **shared)
                train(game, folder / f"{name}-seed{seed}", own, progress=progress)
            for name, series, options in entries:
                trained = checkpoints_in(folder / f"{name}-seed{seed}")[1:]
                entered += contestants(trained, series, f"{series}, seed {seed}", seed, **options)
        result = hold_contest(
            game,
            entered,
            baselines,
            games=games,
            workers=workers,
            out=folder / "tournament",
            ray=ray,
            progress=progress,
        )
        _write_summary(folder, game, entered, baselines, result)
        write_leaderboard(folder, game, result, [folder / name for name in PLOTS.values()])
    return result


def _write_summary(
    folder: Path,
    game: Game,
    entered: list[Contestant],
    baselines: list[str],
    result: TournamentResult,
) -> None:
    points = [contestant.point(result) for contestant in entered]
    rows: list[dict[str, Any]] = [{"series": spec, "elo": result[spec].elo} for spec in baselines]
    if is_solvable(game):
        positions = solved_positions(game, _POSITIONS, seed=0)
        agents: list[Any] = [*(contestant.agent for contestant in entered), *baselines]
        for row, agent in zip(points + rows, agents):
            row["mistake_rate"] = count_mistakes(agent, positions).rate
    last = {(point["series"], point["seed"]): point for point in points}
    for series in dict.fromkeys(name for name, _ in last):
        finals = [point for (name, _), point in last.items() if name == series]
        row = {
            key: mean(p[key] for p in finals)
            for key in ("elo", "steps", "mistake_rate")
            if key in finals[0]
        }
        rows.append({"series": series, **row, "elo_by_seed": [point["elo"] for point in finals]})
    rows.sort(key=lambda row: -row["elo"])
    write_json(folder / SUMMARY, {"version": VERSION, "final": rows, "checkpoints": points})
    ratings = {spec: result[spec].elo for spec in baselines}
    for axis, name in PLOTS.items():
        plot_elo(folder / name, game.name, points, ratings, axis)
