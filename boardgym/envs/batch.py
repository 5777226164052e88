"""A batch of episodes against opponents. The single and the vector environment both run on it."""

import time
from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded

from boardgym.agent import Agent, Resign
from boardgym.envs import rewards, stepping
from boardgym.envs.recycling import Recycler
from boardgym.envs.stepping import DRAWN_SEAT, EVERY_SEAT, RESET, RESIGN, SKIP, Episodes, Report
from boardgym.games import Game, IllegalActionError, State
from boardgym.games.game import checked_action
from boardgym.player import Player
from boardgym.util.checks import BoardgymError, whole
from boardgym.util.machine import fits_in_memory
from boardgym.util.threads import in_threads, private

Opponent = str | Agent | Sequence[str | Agent] | None
OPTIONS = ("opponent", "seat", "opening_moves", *rewards.COMMON_OPTIONS)
_WORTH_SHARING = 0.0004  # Seconds. A shorter step gains less than waking a thread costs.


def spaces_of(game: Game) -> tuple[spaces.Box, spaces.Discrete]:
    return spaces.Box(0, 1, game.observation_shape, np.int8), spaces.Discrete(game.num_actions)


class Batch:
    def __init__(
        self,
        game: Game,
        size: int,
        opponent: Opponent,
        seat: int | None,
        opening_moves: int,
        reward: str,
        on_illegal: str,
        threads: int = 1,
    ) -> None:
        per_episode = 8 * game.compiled.words + 4 * game.max_moves + 3 * game.num_actions
        per_episode += 6 * int(np.prod(game.observation_shape)) + 200
        fits_in_memory("So many environments", size * per_episode, "Lower num_envs.")
        if opponent is None and seat is not None:
            raise BoardgymError("With opponent=None you play every seat. Leave out seat.")
        if seat is not None:
            seat = whole("seat", seat, 0, game.num_players - 1)
        payment = rewards.payment_for(game, reward)
        self.game = game
        self._raises = rewards.raises_on_illegal(on_illegal)
        self._players = _players(opponent, game)
        self._buffers = [
            private(np.empty(game.num_actions, np.int32)) for _ in range(min(threads, size))
        ]
        self._observations = Recycler((size, *game.observation_shape))
        self._masks = Recycler((size, game.num_actions))
        self._ready, self._seconds = False, np.inf
        self.episodes = Episodes(
            np.zeros(size, stepping.EPISODE),
            np.zeros(size, np.bool_),
            np.zeros((size, game.compiled.words), np.int64),
            np.zeros((size, game.max_moves + 1), np.int32),
            np.random.default_rng().integers(2**63, size=(size, 1)),
            np.zeros((size, game.num_players)),
            np.array([player is None for player in self._players]),
            EVERY_SEAT if opponent is None else DRAWN_SEAT if seat is None else seat,
            whole("opening_moves", opening_moves, 0, game.max_moves),
            *payment,
            game.compiled.busy_words,
        )

    def __setstate__(self, values: dict[str, Any]) -> None:
        vars(self).update(values)
        # Numba is slow to recognise a copy of a record type.
        self.episodes = self.episodes._replace(status=self.episodes.status.view(stepping.EPISODE))

    def require_game(self) -> None:
        if not self._ready:
            raise ResetNeeded("No game is in progress. Call reset() first.")

    def state(self, index: int) -> State:
        """A live view of one episode's position."""
        return State(self.game, self.episodes.states[index], self.episodes.logs[index])

    def moves_played(self) -> int:
        return int(self.episodes.status["moves"].sum() + self.episodes.logs[:, 0].sum())

    def seed(self, index: int, seed: int) -> None:
        entropy = np.random.SeedSequence(whole("seed", seed)).generate_state(1, np.uint64)
        self.episodes.rngs[index] = entropy.view(np.int64)

    def new_report(self) -> Report:
        size, game = len(self.episodes.status), self.game
        return Report(
            self._observations.empty(),
            self._masks.empty(),
            np.empty(size),
            np.empty((size, game.num_players)),
            np.empty(size, np.int64),
            np.empty(size, np.bool_),
            np.empty(size, np.bool_),
        )

    def look(self) -> Report:
        report = self.new_report()
        stepping.look(self.game.compiled.table, self.episodes, self._buffers[0], report)
        return report

    def run(self, commands: np.ndarray, report: Report | None = None) -> Report:
        """Carry out a RESET, a SKIP or a valid action per episode, and the opponents' replies."""
        if self._raises:
            self._check(commands, "")
        report = self.new_report() if report is None else report
        restarting = commands == RESET
        self._ready = False  # If an opponent raises, the episodes are left in mid-step.
        while self._advance(commands, restarting, report):
            commands = self._ask_opponents()
        self._ready = True
        return report

    def _advance(self, commands: np.ndarray, restarting: np.ndarray, report: Report) -> int:
        buffers = self._buffers if self._seconds > _WORTH_SHARING else self._buffers[:1]
        taken, started = np.zeros((len(buffers), 16), np.int64), time.perf_counter()
        shared = self.game.compiled.table, self.episodes, commands, restarting, report, taken
        waiting = in_threads(stepping.advance, [(*shared, *own) for own in enumerate(buffers)])
        self._seconds = time.perf_counter() - started
        return sum(waiting)

    def _check(self, commands: np.ndarray, prefix: str) -> None:
        table, states = self.game.compiled.table, self.episodes.states
        index = stepping.first_illegal(table, states, commands, self._buffers[0])
        if index >= 0:
            try:
                self.state(index).copy().play(commands[index])
            except IllegalActionError as error:
                where = f"In environment {index}: " if len(commands) > 1 else ""
                raise IllegalActionError(f"{where}{prefix}{error}") from None

    def _ask_opponents(self) -> np.ndarray:
        status = self.episodes.status
        commands = np.full(len(status), SKIP)
        for player in self._distinct_players():
            is_drawn = np.array([entry is player for entry in self._players])
            indices = np.flatnonzero(status["waiting"] & is_drawn[status["opponent"]])
            if not indices.size:
                continue
            slots = list(zip(indices.tolist(), self.episodes.states[indices, 0].tolist()))
            seeds = status["seed"][indices].tolist()
            for (index, seat), seed in zip(slots, seeds) if player.has_memory else ():
                if not status["seated"][index] >> seat & 1:
                    status["seated"][index] |= 1 << seat
                    player.sit((index, seat), seat, seed)
            if player.batches:
                commands[indices] = self._ask(player, slots, seeds)
            else:
                commands[indices] = [self._ask(player, [s], [n])[0] for s, n in zip(slots, seeds)]
        self._check(commands, "The opponent is at fault: ")
        return commands

    def _ask(self, player: Player, slots: list[tuple[int, int]], seeds: list[int]) -> list[int]:
        try:
            actions = player.choose(slots, [self.state(index) for index, _ in slots], seeds)
            return [checked_action(self.game, action) for action in actions]
        except Resign:
            if len(slots) == 1:
                return [RESIGN]
            return [self._ask(player, [slot], [seed])[0] for slot, seed in zip(slots, seeds)]
        except IllegalActionError as error:
            raise IllegalActionError(f"The opponent is at fault: {error}") from None

    def _distinct_players(self) -> list[Player]:
        return [player for player in dict.fromkeys(self._players) if player is not None]

    def close(self) -> None:
        for player in self._distinct_players():
            player.close()


def _players(opponent: Opponent, game: Game) -> list[Player | None]:
    """None stands for the random opponent, which the kernel plays itself."""
    sources: Sequence[Any] = (
        opponent
        if isinstance(opponent, (list, tuple))
        else ["random" if opponent is None else opponent]
    )
    if not sources:
        raise BoardgymError(
            "opponent is empty. Name at least one, or pass None to play every seat."
        )
    made: dict[str | int, Player | None] = {"random": None}
    keys = [source if isinstance(source, str) else id(source) for source in sources]
    for key, source in zip(keys, sources):
        if key not in made:  # A list may repeat an opponent to have it drawn more often.
            made[key] = Player(source, game, seed=0)
    return [made[key] for key in keys]
