"""The trained networks that ship with the package.

Each is a checkpoint named ALGORITHM/GAME.safetensors, beside a JSON file that says how it was
trained.

A ladder, which is a fixed set of opponents for ratings, names a network by the hash of its file.
That name must work for good. So a network that is replaced is moved to retired/, never deleted.
"""

import hashlib
import json
import re
from functools import cache
from pathlib import Path

from boardgym.games import Game, list_games
from boardgym.util.checks import BoardgymError, one_of
from boardgym.util.files import MEGABYTE, StrPath, read_bytes
from boardgym_agents.storage.checkpoint import Checkpoint

__all__ = ["shipped"]
_ALGORITHMS = ("alphazero", "ppo")


def shipped(algorithm: str) -> dict[str, Path]:
    """Return the checkpoint files that ship for "alphazero" or "ppo", by the name of their game."""
    folder = Path(__file__).parent / one_of("algorithm", algorithm, _ALGORITHMS)
    return {path.stem: path for path in sorted(folder.glob("*.safetensors"))}


def shipped_checkpoint(algorithm: str, game: Game) -> Checkpoint:
    """Load the checkpoint that ships for a game. If there is none, say how to train one."""
    paths = shipped(algorithm)
    if game.name not in paths:
        # On the command line, a user's game that is not registered needs its dotted name.
        game_class = type(game)
        is_known = game.name in list_games() or game_class.__module__.startswith("boardgym.")
        spec = game.name if is_known else f"{game_class.__module__}.{game_class.__name__}"
        raise BoardgymError(
            f"{algorithm} ships with weights for {', '.join(paths) or 'no game'}, not {game.name}. "
            f"Run boardgym train {algorithm} {spec} --out DIR, and then use {algorithm}:path=DIR."
        )
    return Checkpoint.load(paths[game.name])


def named_checkpoint(source: StrPath, game: Game) -> Checkpoint:
    """Load a checkpoint file, a run's latest, or the one that ships for "alphazero" or "ppo"."""
    if isinstance(source, str) and source in _ALGORITHMS:
        return shipped_checkpoint(source, game)
    return Checkpoint.load(source)


def steps_trained(checkpoint: Checkpoint, game: Game) -> int:
    """The steps that a network has trained for in `game`, over all its runs.

    For a network that ships, they are counted from the record beside it, which lists every run.
    """
    recorded_steps = checkpoint.steps_in(game)
    shipped_path = _files_by_digest().get(digest_of(checkpoint.path))
    if shipped_path is None or not recorded_steps:
        return recorded_steps
    last_run = json.loads(shipped_path.with_suffix(".json").read_bytes())
    runs = [*last_run.get("earlier_runs", []), last_run]
    return sum(run["steps"] for run in runs if game.name in run["command"].split())


def digest_of(path: Path) -> str:
    """Return a short hash of a file's bytes."""
    return hashlib.sha256(read_bytes(path, 2048 * MEGABYTE)).hexdigest()[:8]


def pinned(path: StrPath) -> StrPath:
    """Return the file that a name such as shipped-1a2b3c4d stands for, or else `path` itself."""
    match = re.fullmatch(r"shipped-([0-9a-f]{8})", str(path))
    if not match:
        return path
    return _files_by_digest().get(match[1], path)


@cache
def _files_by_digest() -> dict[str, Path]:
    return {digest_of(path): path for path in Path(__file__).parent.glob("*/*.safetensors")}
