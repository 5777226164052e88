"""The trained networks that ship with the package, as ALGORITHM/GAME.safetensors.

Beside each is a JSON record of how it was trained and how it plays.
"""

import hashlib
from pathlib import Path

from boardgym.games import Game, list_games
from boardgym.tournament.pairing.entrants import SHIPPED
from boardgym.util.checks import BoardgymError, one_of
from boardgym.util.files import MEGABYTE, StrPath, read_bytes
from boardgym_agents.storage.checkpoint import Checkpoint

__all__ = ["shipped"]

# The first release's tournaments recorded no identity for shipped weights, so its files have none.
# These are their digests. Never add to them.
_FIRST_RELEASE = {
    "3aa5f6a3",
    "a0eadab6",
    "18fce951",
    "6a468b4a",
    "a4b4e0e2",
    "bf2480e0",
    "e52bb5b0",
}


def shipped(algorithm: str) -> dict[str, Path]:
    """The checkpoint files that ship for "alphazero" or "ppo", by game."""
    folder = Path(__file__).parent / one_of("algorithm", algorithm, ("alphazero", "ppo"))
    return {path.stem: path for path in sorted(folder.glob("*.safetensors"))}


def _digest_of(path: Path) -> str:
    return hashlib.sha256(read_bytes(path, 2048 * MEGABYTE)).hexdigest()[:8]


class Weights:
    """The checkpoint at `path`, or else whichever ships for the game that comes up."""

    def __init__(self, algorithm: str, path: StrPath | None) -> None:
        self._algorithm = algorithm
        self._named = None if path is None else Checkpoint.load(path, algorithm)
        self._digest: str | None = None
        # Steps alone do not tell two runs of one length apart.
        self.named_digest = _digest_of(self._named.path) if self._named else None

    @property
    def identity(self) -> str | None:
        """What tells these weights from others of the same spec. Shipped ones need `for_game`."""
        if self._named:
            return f"after {self._named.record['steps']:,} steps"
        return (
            None
            if self._digest is None or self._digest in _FIRST_RELEASE
            else SHIPPED + self._digest
        )

    def for_game(self, game: Game) -> Checkpoint:
        name, paths = self._algorithm, shipped(self._algorithm)
        if self._named is None and game.name not in paths:
            kind = type(game)
            has_name = game.name in list_games() or kind.__module__.startswith("boardgym.")
            spec = game.name if has_name else f"{kind.__module__}.{kind.__name__}"
            raise BoardgymError(
                f"{name} ships with weights for {', '.join(paths) or 'no game'}, not {game.name}. "
                f"Run boardgym train {name} {spec} --out DIR, and then use {name}:path=DIR."
            )
        checkpoint = self._named or Checkpoint.load(paths[game.name], name)
        checkpoint.check_game(game)
        if self._named is None:
            self._digest = _digest_of(checkpoint.path)
        return checkpoint
