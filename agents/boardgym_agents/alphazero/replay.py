"""The replay buffer: a window of the latest games, with a file for each iteration's."""

from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from boardgym.games import Game
from boardgym.util.checks import brief
from boardgym.util.files import make_folder
from boardgym_agents.alphazero.batch import Batch
from boardgym_agents.alphazero.games import Games, join, load_games, save_games
from boardgym_agents.alphazero.samples import Dataset
from boardgym_agents.alphazero.settings import AlphaZeroSettings
from boardgym_agents.training.budget import Iteration
from boardgym_agents.training.hooks import Hook


class Replay:
    """What a sampler chooses from: `len(replay)` positions, oldest first, with an entry each."""

    def __init__(self, games: dict[int, Games], iteration: int, loss: np.ndarray) -> None:
        self._games, self._iteration = games, iteration
        self.loss = _read_only(loss.view())  # When last drawn; until then, the highest of all.

    def __len__(self) -> int:
        return self.loss.size

    @cached_property
    def age(self) -> np.ndarray:
        """In iterations. The latest games have 0."""
        ages = self._iteration - np.array(list(self._games))
        return _read_only(ages.repeat([games.positions for games in self._games.values()]))

    @cached_property
    def surprise(self) -> np.ndarray:
        """The Kullback-Leibler divergence of the search's policy from the prior."""
        parts = [games.surprises[games.policy_sizes > 0] for games in self._games.values()]
        return _read_only(np.concatenate(parts, dtype=float))


def _read_only(array: np.ndarray) -> np.ndarray:
    array.flags.writeable = False
    return array


class ReplayBuffer:
    def __init__(
        self, game: Game, settings: AlphaZeroSettings, folder: Path, sampler: Hook | None = None
    ) -> None:
        self._game, self._settings, self._folder, self._sampler = game, settings, folder, sampler
        self._games: dict[int, Games] = {}  # By iteration.
        self._losses = np.zeros(0)  # By position.
        self._views: tuple[Dataset, Replay] | None = None
        self._iteration = 0
        self._played = 0.0  # All the positions that were ever stored.
        self._dropped = 0.0  # Samples that the learner was too slow for, since the run resumed.
        self.samples_due = 0.0  # What `reuse` allows the learner, less what it has drawn.

    def __len__(self) -> int:
        return self._losses.size

    @property
    def batches_due(self) -> int:
        size = self._settings.batch_size
        if self._sampler and len(self) < min(size, self._settings.window):
            return 0  # It may draw without replacement.
        return int(self.samples_due // size)

    @property
    def unused_share(self) -> float:
        return self._dropped / max(1.0, self._settings.reuse * self._played)

    def store(self, games: Games, iteration: Iteration) -> None:
        settings, new = self._settings, games.positions
        self._iteration, self._views, self._played = iteration.number, None, self._played + new
        if new:
            make_folder(self._folder)
            save_games(self._path(iteration.number), games)
            self._games[iteration.number] = games
            highest = self._losses.max() if len(self) else 1.0
            self._losses = np.concatenate([self._losses, np.full(new, highest)])
        # The window grows with the run, so that the first, poor games leave it early.
        share = 16 * settings.batch_size + int(self._played * settings.window_share)
        for oldest, own in list(self._games.items())[:-1]:
            if len(self) - own.positions < min(settings.window, share):
                break
            self._losses = self._losses[self._games.pop(oldest).positions :]
        due = self.samples_due + settings.reuse * new
        self.samples_due = min(due, max(settings.batch_size, settings.reuse * len(self)))
        self._dropped += due - self.samples_due
        iteration.metrics |= {"window": len(self), "samples_unused": self.unused_share}

    def unseen(self) -> Dataset | None:
        """The games that were stored last. Until `sample` is called, nothing has learnt them."""
        games = self._games.get(self._iteration)
        return None if games is None else Dataset(self._game, games)

    def sample(self, rng: np.random.Generator) -> Batch:
        """Evenly, unless there is a sampler."""
        dataset, replay = self._views = self._views or (
            Dataset(self._game, join(list(self._games.values()))),
            Replay(self._games, self._iteration, self._losses),
        )
        size, weights = self._settings.batch_size, None
        if self._sampler:
            indices, weights = _checked(self._sampler, replay, size, rng)
        else:
            indices = rng.integers(len(replay), size=size)
        samples = dataset.samples(indices, rng if self._settings.symmetry else None)
        return Batch(dataset, samples, weights)

    def note_learnt(self, batch: Batch, losses: np.ndarray) -> None:
        self._losses[batch.samples.indices] = losses
        self.samples_due -= losses.size

    def _path(self, iteration: int) -> Path:
        return self._folder / f"{iteration:06}.safetensors"

    def state(self) -> tuple[np.ndarray, dict[str, Any]]:
        """The losses, if a sampler may want them, and a record."""
        record = {"positions": self._played, "samples_due": self.samples_due}
        record |= {"window": list(self._games), "iteration": self._iteration}  # type: ignore[dict-item]
        return self._losses[: None if self._sampler else 0].astype(np.float32), record

    def restore(self, losses: np.ndarray, record: Mapping[str, Any]) -> None:
        self._games = {n: load_games(self._path(n), self._game) for n in record["window"]}
        size = sum(games.positions for games in self._games.values())
        self._losses = losses.astype(float) if losses.shape == (size,) else np.ones(size)
        self._played, self._iteration = record["positions"], record["iteration"]
        self.samples_due = record["samples_due"] if size else 0.0

    def remove_old_files(self) -> None:
        for path in set(self._folder.glob("*.safetensors")) - set(map(self._path, self._games)):
            path.unlink()


def _checked(
    sampler: Hook, replay: Replay, size: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray | None]:
    answer = sampler(replay, size, rng)
    is_pair = isinstance(answer, tuple) and len(answer) == 2 and hasattr(answer[0], "__len__")
    try:
        indices = np.asarray(answer[0] if is_pair else answer)
        weights = np.array(answer[1], np.float32) if is_pair else None
    except (TypeError, ValueError, RuntimeError):
        raise sampler.failed(f"returned {brief(answer)}") from None
    if indices.shape != (size,) or indices.dtype.kind not in "iu":
        found = f"{indices.dtype} of shape {indices.shape}" if indices.ndim else brief(answer)
        raise sampler.failed(f"returned {found} for size {size}")
    if not 0 <= indices.min() <= indices.max() < len(replay):
        found = f"{indices.min()} to {indices.max()}"
        raise sampler.failed(f"returned indices from {found} for {len(replay)} positions")
    if weights is not None and weights.shape != (size,):
        raise sampler.failed(f"returned weights of shape {weights.shape} for size {size}")
    if weights is not None and not (np.isfinite(weights) & (weights >= 0)).all():
        raise sampler.failed("returned a weight that is negative, NaN or infinite")
    return indices.astype(np.int64), weights
