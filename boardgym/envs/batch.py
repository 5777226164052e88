"""A batch of episodes against opponents. The single and the vector environment both run on it."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from gymnasium import spaces

from boardgym.agent import Resign
from boardgym.envs import rewards, stepping
from boardgym.envs.array_pool import ArrayPool
from boardgym.envs.errors import NoGameError
from boardgym.envs.opponents import (
    Lineup,
    Opponent,
    OpponentPlayer,
    Weights,
    key_of,
    new_lineup,
    sources_of,
)
from boardgym.envs.stepping import (
    DRAWN_SEAT,
    RESET,
    RESIGN,
    SKIP,
    START,
    Episodes,
    Report,
)
from boardgym.envs.threads import SteppingThreads
from boardgym.games import Game, IllegalActionError, State
from boardgym.games.game import checked_action
from boardgym.player import Player
from boardgym.util.checks import BoardgymError, brief, whole
from boardgym.util.machine import fits_in_memory

OPTIONS = ("opponent", "seat", "opening_moves", *rewards.COMMON_OPTIONS)
_TRIES_FROM_A_STATE = 100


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
        _check_seat(opponent, seat is not None)
        if seat is not None:
            seat = whole("seat", seat, 0, game.num_players - 1)
        rule = rewards.reward_rule(game, reward)
        self.game = game
        self._raises = rewards.raises_on_illegal(on_illegal)
        self._lineups = [new_lineup(game, opponent, None, {})]
        self._threads, self._buffer = min(threads, size), np.empty(game.num_actions, np.int32)
        self._starts: dict[int, State] = {}  # Of the episodes that began from a given position.
        self._observations = ArrayPool((size, *game.observation_shape))
        self._masks = ArrayPool((size, game.num_actions))
        self._ready = False
        self.episodes = Episodes(
            np.zeros(size, stepping.EPISODE),
            np.zeros(size, np.bool_),
            np.zeros((size, game.compiled.words), np.int64),
            np.zeros((size, game.max_moves + 1), np.int32),
            np.random.default_rng().integers(2**63, size=(size, 1)),
            np.zeros((size, game.num_players)),
            self._lineups[0].entries,
            DRAWN_SEAT if seat is None else seat,
            whole("opening_moves", opening_moves, 0, game.max_moves),
            *rule,
            game.compiled.busy_words,
            np.zeros(size, np.int64),
        )

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_stepping_threads"}

    def __setstate__(self, values: dict[str, Any]) -> None:
        vars(self).update(values)
        # Numba is slow to recognise a copy of a record type.
        self.episodes = self.episodes._replace(
            status=self.episodes.status.view(stepping.EPISODE),
            entries=self.episodes.entries.view(stepping.ENTRY),
        )

    @property
    def _players(self) -> list[Player | None]:
        """The player of each entry."""
        return [player for lineup in self._lineups for player in lineup.players]

    @cached_property
    def _stepping_threads(self) -> SteppingThreads:
        offers = {player: player.compiled_move() for player in self._distinct_players()}
        moves = [None if player is None else offers[player] for player in self._players]
        return SteppingThreads(self.game, self.episodes, moves, self._threads, self.new_report())

    def _lineups_of(self, entries: np.ndarray) -> np.ndarray:
        """The index of the lineup that each of these entries is in."""
        return np.searchsorted(_firsts(self._lineups), entries, side="right") - 1

    def opponents(self) -> list[Opponent]:
        """What each environment's next opponent will be drawn from."""
        return [self._lineups[index].given for index in self._lineups_of(self.episodes.upcoming)]

    def set_opponents(self, chosen: Mapping[int, Opponent], weights: Weights = None) -> None:
        """By environment, for its next episode. After an error nothing has changed."""
        before, kept = self._distinct_players(), self._players_with_memory()
        made, lineups, places = dict(kept), list(self._lineups), dict[str | int, int]()
        upcoming = self._lineups_of(self.episodes.upcoming)
        try:
            for index, opponent in chosen.items():
                if key_of(opponent) not in places:
                    _check_seat(opponent, self.episodes.seat != DRAWN_SEAT)
                    places[key_of(opponent)] = len(lineups)
                    lineups.append(new_lineup(self.game, opponent, weights, made))
                upcoming[index] = places[key_of(opponent)]
        except BaseException:
            _close([player for player in made.values() if player not in before])
            raise
        named = {player for place in places.values() for player in lineups[place].players}
        for player in named.intersection(kept.values()):
            if isinstance(player, OpponentPlayer):
                player.renew_copies()
        self._install(lineups, upcoming)
        _close(list(set(before).difference(self._players)))

    def _players_with_memory(self) -> dict[str | int, Player | None]:
        """A second player for such an object would reset it in the middle of a game.

        A spec is always made anew, since the file that it names may have changed.
        """
        return {
            key_of(source): player
            for lineup in self._lineups
            for source, player in zip(sources_of(lineup.given), lineup.players)
            if player is not None and player.has_memory and not isinstance(source, str)
        }

    def _install(self, lineups: list[Lineup], upcoming: np.ndarray) -> None:
        """Keep the lineups that are in play or upcoming. The old ones come first in `lineups`."""
        status = self.episodes.status
        playing, places = upcoming, np.zeros(len(status), np.int64)
        if self._ready:
            playing = self._lineups_of(status["opponent"])
            places = status["opponent"] - _firsts(self._lineups)[playing]
        used = np.union1d(playing, upcoming)
        self._lineups = [lineups[index] for index in used]
        firsts = _firsts(self._lineups)
        status["opponent"] = firsts[np.searchsorted(used, playing)] + places
        self.episodes = self.episodes._replace(
            entries=np.concatenate([own.entries for own in self._lineups], dtype=stepping.ENTRY),
            upcoming=firsts[np.searchsorted(used, upcoming)],
        )
        vars(self).pop("_stepping_threads", None)

    def require_game(self) -> None:
        if not self._ready:
            raise NoGameError("No game is in progress. Call reset() first.")

    def state(self, index: int) -> State:
        """A live view of one episode's position."""
        words, log = self.episodes.states[index], self.episodes.logs[index]
        if index not in self._starts:
            return State(self.game, words, log)
        state = self._starts[index].copy()  # It knows the set-up, and who began.
        state.words, state.log = words, log
        return state

    def moves_played(self) -> int:
        return int(self.episodes.status["moves"].sum() + self.episodes.logs[:, 0].sum())

    def seed(self, index: int, seed: int) -> None:
        entropy = np.random.SeedSequence(whole("seed", seed)).generate_state(1, np.uint64)
        self.episodes.rngs[index] = entropy.view(np.int64)

    def seed_from(self, index: int, generator: Any) -> None:
        if generator is None:  # To Gymnasium, that asks for fresh entropy.
            generator = np.random.default_rng()
        if not isinstance(generator, (np.random.Generator, np.random.RandomState)):
            raise BoardgymError(
                f"np_random must be a numpy.random.default_rng(seed), not {brief(generator)}."
            )
        self.episodes.rngs[index] = np.frombuffer(generator.bytes(8), "<i8")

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
            np.empty(size, np.int64),
        )

    def look(self) -> Report:
        report = self.new_report()
        stepping.look(self.game.compiled.table, self.episodes, self._buffer, report)
        return report

    def run(self, commands: np.ndarray, report: Report) -> None:
        """Carry out a RESET, a SKIP or a valid action per episode, and the opponents' replies."""
        if self._raises:
            self._check(commands, "")
        if self._starts:
            for index in np.flatnonzero(commands == RESET).tolist():
                self._starts.pop(index, None)
        self._ready = False  # If an opponent raises, the episodes are left in mid-step.
        while self._stepping_threads.advance(commands, report):
            commands = self._ask_opponents()
        self._ready = True

    def reset(self, chosen: np.ndarray, starts: Mapping[int, State], report: Report) -> None:
        """Begin the chosen episodes, those in `starts` from these positions."""
        commands = np.where(chosen, RESET, SKIP)
        pending = [index for index in starts if chosen[index]]
        for _ in range(_TRIES_FROM_A_STATE):
            for index in pending:
                self._put(index, starts[index])
                commands[index] = START
            self.run(commands, report)
            pending = [index for index in pending if report.terminated[index]]
            if not pending:
                return
            commands[:] = SKIP
        self._ready = False
        raise BoardgymError(
            f"From {brief(starts[pending[0]])} the game ends before the learner moves. "
            "Leave out seat, so that the learner is the player to move."
        )

    def _put(self, index: int, start: State) -> None:
        log, given = self.episodes.logs[index], start.log.item(0)
        self.episodes.status["moves"][index] += log[0] - given
        self.episodes.states[index], log[: given + 1] = start.words, start.log[: given + 1]
        self._starts[index] = start

    def _check(self, commands: np.ndarray, prefix: str) -> None:
        table, states = self.game.compiled.table, self.episodes.states
        index = stepping.first_illegal(table, states, commands, self._buffer)
        if index >= 0:
            try:
                self.state(index).copy().play(commands[index])
            except IllegalActionError as error:
                where = f"In environment {index}: " if len(commands) > 1 else ""
                raise IllegalActionError(f"{where}{prefix}{error}") from None

    def _ask_opponents(self) -> np.ndarray:
        status = self.episodes.status
        commands = np.full(len(status), SKIP)
        players, awaited = self._players, np.unique(status["opponent"][status["waiting"]]).tolist()
        for player in filter(None, dict.fromkeys(players[entry] for entry in awaited)):
            is_drawn = np.array([entry is player for entry in players])
            indices = np.flatnonzero(status["waiting"] & is_drawn[status["opponent"]])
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
        _close(self._distinct_players())


def _close(players: Sequence[Player | None]) -> None:
    for player in filter(None, players):
        player.close()


def _firsts(lineups: Sequence[Lineup]) -> np.ndarray:
    """Where each lineup begins among the entries."""
    return np.cumsum([0, *(len(lineup.players) for lineup in lineups[:-1])], dtype=np.int64)


def _check_seat(opponent: Opponent, has_seat: bool) -> None:
    if opponent is None and has_seat:
        raise BoardgymError(
            "With opponent=None you play every seat. Leave out seat when you make the environment."
        )
