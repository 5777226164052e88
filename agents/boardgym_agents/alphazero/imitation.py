"""Turning game records into training data."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from boardgym.games import Game
from boardgym.games.registry import plays_like
from boardgym.records import Record
from boardgym.records.io import SGF_SUFFIXES
from boardgym.tournament.storage.sources import game_loaders, tournament_folder
from boardgym.util.checks import BoardgymError
from boardgym.util.patterns import expand
from boardgym_agents.alphazero.games import OUT_OF_TURN, Games, join
from boardgym_agents.alphazero.replay import ReplayWindow
from boardgym_agents.search.evaluator import score_scale

_HELD_OUT_SHARE = 0.1
_UNCOUNTED_LEAD = 0.5  # For a game that was won without a count.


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
            ReplayWindow.holding(game, join([usable[index] for index in part]))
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
    if path.is_dir() and tournament_folder(path) is None:
        return sorted(p for p in path.rglob("*") if p.suffix.lower() in (*SGF_SUFFIXES, ".txt"))
    return [path]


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
    if record.winner is not None and shares[record.winner] < 1:
        shares = np.eye(players)[record.winner]
        leads = _UNCOUNTED_LEAD * (2 * shares - 1)
    actions = np.array(entries, np.int32)
    return Games(
        lengths=np.array([len(actions)], np.int32),
        actions=actions,
        targets=np.tile(np.r_[shares, leads], (len(actions), 1)).astype(np.float16),
        policy_sizes=(np.arange(len(actions)) >= untaught).astype(np.int32),
        policy_actions=actions[untaught:] % OUT_OF_TURN,
        policy_weights=np.ones(len(actions) - untaught, np.float16),
        variants=np.zeros(1, np.int32),
    )
