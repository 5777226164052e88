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
from boardgym_agents.alphazero.batch import TrainingBatch
from boardgym_agents.alphazero.games import OUT_OF_TURN, RESIGN, PlayedGames, join, one_game
from boardgym_agents.alphazero.learner import AlphaZeroLearner
from boardgym_agents.alphazero.samples import Dataset
from boardgym_agents.alphazero.settings import IMITATION, AlphaZeroSettings
from boardgym_agents.base import HookError
from boardgym_agents.search.evaluator import score_scale
from boardgym_agents.training.clock import now
from boardgym_agents.training.trainer import Iteration, IterationResult, Metrics

_HELD_OUT_SHARE = 0.1
_TEST_POSITIONS = 2000
_FEWEST_ITERATIONS = 20  # So that the imitation has a learning curve, and can resume.
# The target for the winner's squashed lead, if a game was won by resignation or on time.
_UNCOUNTED_LEAD = 0.5


class Imitation:
    """Teaches the network the moves and the results of records.

    It makes `imitate_epochs` passes over them. If self-play follows, it ends after half of the
    budget at the latest.

    Attributes:
        progress: The share of the imitation that is done.
    """

    def __init__(self, game: Game, settings: AlphaZeroSettings, folder: Path) -> None:
        self._game = game
        self._settings = settings
        self._report_path = folder / IMITATION
        self._records: Demonstrations | None = None
        self.progress = 0.0 if settings.imitate else 1.0

    def read_records(self) -> None:
        if self.progress < 1 and self._records is None:
            self._records = Demonstrations(self._game, self._settings.imitate, self._settings.seed)

    def teach(self, learner: AlphaZeroLearner, iteration: Iteration) -> IterationResult:
        """Spend this iteration on the records."""
        assert self._records is not None
        settings = self._settings
        dataset = self._records.training
        rng = iteration.rng
        steps_needed = math.ceil(settings.imitate_epochs * len(dataset) / settings.batch_size)
        steps_made = iteration.totals_before.updates
        most = min(max(1, steps_needed - steps_made), 1 + steps_needed // _FEWEST_ITERATIONS)

        step_losses = []
        error = None
        with learner.training(rng, settings.workers or 1):
            started = now()
            try:
                for _ in learner.paced(most, iteration.limits.deadline, iteration.limits):
                    indices = rng.integers(len(dataset), size=settings.batch_size)
                    samples = dataset.samples(indices, rng if settings.symmetry else None)
                    losses = learner.step(TrainingBatch(dataset, samples), self.progress)
                    step_losses.append(losses.means)
            except HookError as failure:
                error = failure
            seconds = now() - started
            accuracy = self._test(learner, self._records)
        learnt = learner.summary(step_losses, seconds, accuracy, error)

        by_budget = iteration.progress * (2 if settings.self_play else 1)
        self.progress = max(by_budget, (steps_made + len(step_losses)) / steps_needed)
        return IterationResult(learnt.metrics, error=error)

    def _test(self, learner: AlphaZeroLearner, records: "Demonstrations") -> Metrics:
        """Measure how many held-out moves the network predicts, and write the report."""
        size = self._settings.batch_size
        rng = np.random.default_rng(0)  # So that every iteration is tested on the same positions.
        batches = rng.integers(len(records.held_out), size=(1 + _TEST_POSITIONS // size, size))
        accuracy = learner.accuracy(records.held_out.samples(indices, rng) for indices in batches)
        report = {
            "version": 1,
            "games": records.games,
            "held_out_games": records.held_out_games,
            "accuracy": accuracy,
            "unusable": records.unusable,
        }
        write_json(self._report_path, report)
        return {"imitate/accuracy": accuracy}


class Demonstrations:
    """The usable games of some files. A tenth of them is held out, to measure accuracy.

    Attributes:
        training, held_out: The positions of the two parts.
        games, held_out_games: How many games each part has.
        unusable: For each file or game that was skipped, the reason.
    """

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
        shuffled = [usable[index] for index in order]
        self.held_out_games = max(1, round(_HELD_OUT_SHARE * len(usable)))
        self.games = len(usable) - self.held_out_games
        self.held_out = Dataset(game, join(shuffled[: self.held_out_games]))
        self.training = Dataset(game, join(shuffled[self.held_out_games :]))

    def _read(self, game: Game, sources: Sequence[str]) -> Iterator[PlayedGames]:
        named = [path for source in sources for path in expand(source)]
        for path in dict.fromkeys(file for source in named for file in _files(source)):
            try:
                loaders = list(game_loaders(path, game))
            except BoardgymError as error:
                self.unusable.append(str(error))
                continue
            for number, load in enumerate(loaders, 1):
                where = ""  # An error from `load` already names the file and the game.
                try:
                    record = load()
                    where = f"{path}, game {number}: "
                    yield _as_games(game, record)
                except BoardgymError as error:
                    self.unusable.append(f"{where}{error}")


def _files(path: Path) -> list[Path]:
    """The record files at this path. A tournament's folder counts as a single file."""
    return record_files(path) if tournament_folder(path) is None else [path]


def _as_games(game: Game, record: Record) -> PlayedGames:
    """A record as a game of self-play in which each policy has only the move that was played."""
    last = record.state
    if not plays_like(game, record.game.name, record.game.options):
        raise BoardgymError(f"it is a game of {record.game.spec}, not of {game.spec}.")
    if record.winner is None and not last.is_terminal:
        raise BoardgymError("it has no result.")

    # Set-up stones, such as a handicap, become moves out of turn.
    state = game.new_state()
    moves = []
    for player, action in (*last.setup, *last.history):
        moves.append(action if player == state.to_play else action + (player + 1) * OUT_OF_TURN)
        state.play(action, player)

    # Those stones and a random opening are played, but not imitated.
    skipped = len(last.setup) + record.opening
    if len(moves) <= skipped:
        raise BoardgymError("it has no moves.")
    imitated = np.array(moves[skipped:]) % OUT_OF_TURN
    policy_sizes = [0] * skipped + [1] * imitated.size

    players = game.num_players
    scores = last.scores()
    margins = [scores[seat] - np.delete(scores, seat).max() for seat in range(players)]
    leads = np.tanh(np.divide(margins, score_scale(game)))
    win_shares = (last.returns() + 1) / players
    if record.winner is not None and win_shares[record.winner] < 1:
        # The record names a winner that the board does not show, as after a resignation.
        win_shares = np.eye(players)[record.winner]
        leads = _UNCOUNTED_LEAD * (2 * win_shares - 1)
        moves.append(RESIGN)
        policy_sizes.append(0)
    targets = np.tile(np.concatenate([win_shares, leads]), (len(moves), 1))
    return one_game(moves, targets, policy_sizes, imitated, np.ones(imitated.size))
