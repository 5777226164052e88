"""The replay buffer: a window of the latest games. Each iteration's games have a file."""

from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from boardgym.games import Game
from boardgym.util.checks import brief
from boardgym.util.files import make_folder
from boardgym_agents.alphazero.batch import TrainingBatch
from boardgym_agents.alphazero.games import PlayedGames, join, load_games, save_games
from boardgym_agents.alphazero.samples import Dataset
from boardgym_agents.alphazero.settings import AlphaZeroSettings
from boardgym_agents.training.hooks import Hook

_SMALLEST_WINDOW = 16  # In batches.


class ReplayView:
    """What a user's sampler chooses from. Its arrays have an entry for each position, oldest first.

    Attributes:
        loss: The position's loss when it was last drawn. A new position has the highest of all.
    """

    def __init__(self, games: dict[int, PlayedGames], iteration: int, loss: np.ndarray) -> None:
        self._games = games
        self._iteration = iteration
        self.loss = _read_only(loss.view())

    def __len__(self) -> int:
        return self.loss.size

    @cached_property
    def age(self) -> np.ndarray:
        """The iterations since the position's game was stored. The latest games have 0."""
        ages = self._iteration - np.array(list(self._games))
        return _read_only(ages.repeat([games.positions for games in self._games.values()]))

    @cached_property
    def surprise(self) -> np.ndarray:
        """The Kullback-Leibler divergence of the search's policy from the network's prior."""
        parts = [games.surprises[games.policy_sizes > 0] for games in self._games.values()]
        return _read_only(np.concatenate(parts, dtype=float))


def _read_only(array: np.ndarray) -> np.ndarray:
    array.flags.writeable = False
    return array


class ReplayBuffer:
    """The games that the network learns from.

    Attributes:
        samples_due: How many positions the learner has yet to draw. The setting `reuse` says how
            often a position is to be drawn on average, so each new position adds that many.
    """

    def __init__(
        self, game: Game, settings: AlphaZeroSettings, folder: Path, sampler: Hook | None = None
    ) -> None:
        self._game = game
        self._settings = settings
        self._folder = folder
        self._sampler = sampler
        self._games: dict[int, PlayedGames] = {}  # By the iteration in which they ended.
        self._losses = np.zeros(0)  # By position.
        self._views: tuple[Dataset, ReplayView] | None = None  # Made again after each change.
        self._iteration = 0  # The last one that was stored.
        self._positions_ever = 0.0
        # The samples that were due, but were given up because the learner was too slow. This count
        # is not saved, so it starts from 0 when a run resumes.
        self._samples_dropped = 0.0
        self.samples_due = 0.0

    def __len__(self) -> int:
        return self._losses.size

    @property
    def batches_due(self) -> int:
        batch_size = self._settings.batch_size
        if self._sampler and len(self) < min(batch_size, self._settings.window):
            return 0  # The user's sampler may draw without replacement, and would find too few.
        return int(self.samples_due // batch_size)

    @property
    def unused_share(self) -> float:
        """The share of the samples that `reuse` asked for which the learner had no time for."""
        return self._samples_dropped / max(1.0, self._settings.reuse * self._positions_ever)

    def store(self, games: PlayedGames, iteration: int) -> dict[str, float]:
        """Add an iteration's games, and drop the oldest from the window. Returns metrics."""
        settings = self._settings
        new_positions = games.positions
        self._iteration = iteration
        self._views = None
        self._positions_ever += new_positions
        if new_positions:
            make_folder(self._folder)
            save_games(self._path(iteration), games)
            self._games[iteration] = games
            highest = self._losses.max() if len(self) else 1.0
            self._losses = np.concatenate([self._losses, np.full(new_positions, highest)])
        self._drop_oldest()

        # A slow learner's backlog is cut, so that it never goes over the same window too often.
        due = self.samples_due + settings.reuse * new_positions
        self.samples_due = min(due, max(settings.batch_size, settings.reuse * len(self)))
        self._samples_dropped += due - self.samples_due
        return {"window": len(self), "samples_unused": self.unused_share}

    def _drop_oldest(self) -> None:
        """The window starts small, so that the first poor games leave it soon. It then grows."""
        settings = self._settings
        share = int(self._positions_ever * settings.window_share)
        wanted = min(settings.window, _SMALLEST_WINDOW * settings.batch_size + share)
        for iteration, games in list(self._games.items())[:-1]:
            if len(self) - games.positions < wanted:
                break
            del self._games[iteration]
            self._losses = self._losses[games.positions :]

    def unseen(self) -> Dataset | None:
        """The last iteration's games. The network has not learnt from them until `sample` runs."""
        games = self._games.get(self._iteration)
        return None if games is None else Dataset(self._game, games)

    def sample(self, rng: np.random.Generator, threads: int = 1) -> TrainingBatch:
        """Draw a batch: by the user's sampler, or else with equal chances for all positions."""
        if self._views is None:
            self._views = (
                Dataset(self._game, join(list(self._games.values()))),
                ReplayView(self._games, self._iteration, self._losses),
            )
        dataset, view = self._views
        size = self._settings.batch_size
        if self._sampler:
            indices, weights = _call_sampler(self._sampler, view, size, rng)
        else:
            indices = rng.integers(len(view), size=size)
            weights = None
        samples = dataset.samples(indices, rng if self._settings.symmetry else None, threads)
        return TrainingBatch(dataset, samples, weights)

    def note_learnt(self, batch: TrainingBatch, losses: np.ndarray) -> None:
        self._losses[batch.samples.indices] = losses
        self.samples_due -= losses.size

    def _path(self, iteration: int) -> Path:
        return self._folder / f"{iteration:06}.safetensors"

    def state(self) -> tuple[np.ndarray, dict[str, Any]]:
        """Return what `restore` needs: each position's loss, and a record of the counters.

        Only a user's sampler reads the losses. Without a sampler, the array of losses is empty.
        """
        record = {
            "positions": self._positions_ever,
            "samples_due": self.samples_due,
            "window": list(self._games),
            "iteration": self._iteration,
        }
        losses = self._losses if self._sampler else np.zeros(0)
        return losses.astype(np.float32), record

    def restore(self, losses: np.ndarray, record: Mapping[str, Any]) -> None:
        self._games = {
            iteration: load_games(self._path(iteration), self._game)
            for iteration in record["window"]
        }
        size = sum(games.positions for games in self._games.values())
        self._losses = losses.astype(float) if losses.shape == (size,) else np.ones(size)
        self._positions_ever = record["positions"]
        self._iteration = record["iteration"]
        self.samples_due = record["samples_due"] if size else 0.0

    def remove_old_files(self) -> None:
        for path in set(self._folder.glob("*.safetensors")) - set(map(self._path, self._games)):
            path.unlink()


def _call_sampler(
    sampler: Hook, view: ReplayView, size: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray | None]:
    """The indices that the user's sampler chooses, and their weights if it gives any."""
    answer = sampler(view, size, rng)
    is_pair = isinstance(answer, tuple) and len(answer) == 2 and hasattr(answer[0], "__len__")
    try:
        indices = np.asarray(answer[0] if is_pair else answer)
        weights = np.array(answer[1], np.float32) if is_pair else None
    except (TypeError, ValueError, RuntimeError):
        raise sampler.failed(f"returned {brief(answer)}") from None
    if indices.shape != (size,) or indices.dtype.kind not in "iu":
        found = f"{indices.dtype} of shape {indices.shape}" if indices.ndim else brief(answer)
        raise sampler.failed(f"returned {found} for size {size}")
    if not 0 <= indices.min() <= indices.max() < len(view):
        found = f"{indices.min()} to {indices.max()}"
        raise sampler.failed(f"returned indices from {found} for {len(view)} positions")
    if weights is not None and weights.shape != (size,):
        raise sampler.failed(f"returned weights of shape {weights.shape} for size {size}")
    if weights is not None and not (np.isfinite(weights) & (weights >= 0)).all():
        raise sampler.failed("returned a weight that is negative, NaN or infinite")
    return indices.astype(np.int64), weights
