"""The replay window: the latest games, in memory and on disk."""

from pathlib import Path

import numpy as np

from boardgym.games import Game
from boardgym.util.files import damaged, make_folder
from boardgym_agents.alphazero.games import Games, is_sound, join
from boardgym_agents.alphazero.samples import Index, Samples, draw, index_of
from boardgym_agents.storage.tensors import load_arrays, save_arrays


class ReplayWindow:
    """The latest games, one file per iteration."""

    def __init__(self, game: Game, folder: Path) -> None:
        self._game = game
        self._folder = folder
        self._shards: dict[int, Games] = {}
        self._index: Index | None = None
        self.positions = 0

    @classmethod
    def holding(cls, game: Game, games: Games) -> "ReplayWindow":
        """A window that stays as it is, and needs no files."""
        window = cls(game, Path())
        window._keep(0, games)
        return window

    @property
    def iterations(self) -> list[int]:
        return list(self._shards)

    def _path(self, iteration: int) -> Path:
        return self._folder / f"{iteration:06}.safetensors"

    def add(self, iteration: int, games: Games, capacity: int) -> None:
        if not games.positions:
            return
        make_folder(self._folder)
        save_arrays(self._path(iteration), games._asdict(), {})
        self._keep(iteration, games)
        for oldest, shard in list(self._shards.items())[:-1]:
            if self.positions - shard.positions < capacity:
                break
            self.positions -= self._shards.pop(oldest).positions

    def _keep(self, iteration: int, games: Games) -> None:
        self._shards[iteration], self._index = games, None
        self.positions += games.positions

    def restore(self, iterations: list[int]) -> None:
        for iteration in iterations:
            arrays, _ = load_arrays(self._path(iteration))
            games = Games(**{"variants": np.zeros_like(arrays["lengths"]), **arrays})
            if not games.positions or not is_sound(self._game, games):
                raise damaged(self._path(iteration), f"these are not games of {self._game.name}")
            self._keep(iteration, games)

    def remove_old_files(self) -> None:
        for path in set(self._folder.glob("*.safetensors")) - set(map(self._path, self._shards)):
            path.unlink()

    def sample(self, size: int, rng: np.random.Generator, symmetric: bool = True) -> Samples:
        """Positions drawn evenly, each under a random symmetry."""
        self._index = self._index or index_of(join(list(self._shards.values())))
        return draw(self._game, self._index, size, rng, symmetric)
