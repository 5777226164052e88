"""Learning from game records, before self-play or instead of it."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from boardgym.games import Game
from boardgym.games.registry import plays_like
from boardgym.records import Record
from boardgym.records.io import record_files
from boardgym.tournament.recorded_games import game_loaders, tournament_folder
from boardgym.util.checks import BoardgymError
from boardgym.util.files import write_json
from boardgym.util.patterns import expand
from boardgym_agents.alphazero.batch import Batch
from boardgym_agents.alphazero.games import OUT_OF_TURN, RESIGN, Games, join, one_game
from boardgym_agents.alphazero.learner import AlphaZeroLearner
from boardgym_agents.alphazero.samples import Dataset
from boardgym_agents.alphazero.settings import IMITATION, AlphaZeroSettings
from boardgym_agents.search.evaluator import score_scale
from boardgym_agents.training.budget import Iteration

_HELD_OUT_SHARE = 0.1
_TEST_POSITIONS = 2000
_UNCOUNTED_LEAD = 0.5  # For a game that was won without a count.


class Imitation:
    """It fits the records for their epochs or, if self-play follows, at most half of the time."""

    def __init__(self, game: Game, settings: AlphaZeroSettings, folder: Path) -> None:
        self._game, self._settings, self._report = game, settings, folder / IMITATION
        self.progress = 0.0 if settings.imitate else 1.0
        self._records: Demonstrations | None = None

    def read_records(self) -> None:
        if self.progress < 1 and self._records is None:
            self._records = Demonstrations(self._game, self._settings.imitate, self._settings.seed)

    def teach(self, learner: AlphaZeroLearner, iteration: Iteration) -> None:
        settings, records, rng = self._settings, self._records, iteration.rng
        assert records is not None
        data, size = records.training, settings.batch_size
        needed = math.ceil(settings.imitate_epochs * len(data) / size)
        most = min(max(1, needed - iteration.counts["updates"]), 1 + needed // 20)
        with learner.training(iteration, settings.workers or 1):
            for _ in learner.gradient_steps(iteration, most, iteration.deadline):
                indices = rng.integers(len(data), size=size)
                samples = data.samples(indices, rng if settings.symmetry else None)
                iteration.log_means(learner.step(Batch(data, samples), self.progress).means)
            data, same = records.held_out, np.random.default_rng(0)
            tests = same.integers(len(data), size=(1 + _TEST_POSITIONS // size, size))
            accuracy = learner.accuracy(data.samples(indices, same) for indices in tests)
            iteration.metrics["imitate/accuracy"] = accuracy
            games = {"games": records.games, "held_out_games": records.held_out_games}
            report = {"version": 1, **games, "accuracy": accuracy, "unusable": records.unusable}
            write_json(self._report, report)
        by_time = iteration.progress * (2 if settings.self_play else 1)
        self.progress = max(by_time, iteration.counts["updates"] / needed)


class Demonstrations:
    """The usable games of some files, less a tenth that is held out to measure accuracy."""

    def __init__(self, game: Game, sources: Sequence[str], seed: int) -> None:
        self.unusable: list[str] = []
        usable = list(self._read(game, sources))
        if len(usable) < 2:
            reason = f" The first problem: {self.unusable[0]}" if self.unusable else ""
            raise BoardgymError(
                f"Imitation needs at least two usable games of {game.name}, and found "
                f"{len(usable)}. Name other records.{reason}"
            )
        order = np.random.default_rng(seed).permutation(len(usable))
        held = max(1, round(_HELD_OUT_SHARE * len(usable)))
        self.games, self.held_out_games = len(usable) - held, held
        self.held_out, self.training = (
            Dataset(game, join([usable[index] for index in part]))
            for part in (order[:held], order[held:])
        )

    def _read(self, game: Game, sources: Sequence[str]) -> Iterator[Games]:
        named = [path for source in sources for path in expand(source)]
        for path in dict.fromkeys(file for own in named for file in _files(own)):
            try:
                loaders = list(game_loaders(path, game))
            except BoardgymError as error:
                self.unusable.append(str(error))
                continue
            for number, load in enumerate(loaders, 1):
                where = ""  # Errors from loading say where already.
                try:
                    record = load()
                    where = f"{path}, game {number}: "
                    yield _as_games(game, record)
                except BoardgymError as error:
                    self.unusable.append(f"{where}{error}")


def _files(path: Path) -> list[Path]:
    return record_files(path) if tournament_folder(path) is None else [path]


def _as_games(game: Game, record: Record) -> Games:
    last, players = record.state, game.num_players
    if not plays_like(game, record.game.name, record.game.options):
        raise BoardgymError(f"it is a game of {record.game.spec}, not of {game.spec}.")
    if record.winner is None and not last.is_terminal:
        raise BoardgymError("it has no result.")
    untaught = len(last.setup) + record.opening
    # Handicap stones become moves out of turn, which the network need not predict.
    state, entries = game.new_state(), []
    for player, action in (*last.setup, *last.history):
        entries.append(action if player == state.to_play else action + (player + 1) * OUT_OF_TURN)
        state.play(action, player)
    if len(entries) <= untaught:
        raise BoardgymError("it has no moves.")
    scores = last.scores()
    shares = (last.returns() + 1) / players
    leads = np.tanh(
        [(scores[s] - np.delete(scores, s).max()) / score_scale(game) for s in range(players)]
    )
    taught = np.array(entries[untaught:]) % OUT_OF_TURN
    sizes = [0] * untaught + [1] * taught.size
    if record.winner is not None and shares[record.winner] < 1:
        shares = np.eye(players)[record.winner]
        leads = _UNCOUNTED_LEAD * (2 * shares - 1)
        entries, sizes = [*entries, RESIGN], [*sizes, 0]
    targets = np.tile(np.r_[shares, leads], (len(entries), 1))
    return one_game(entries, targets, sizes, taught, np.ones(taught.size))
