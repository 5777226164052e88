"""A batch of episodes against opponents. The single and the vector environment both run on it.

The kernel in `stepping` plays the learner's actions, and the replies of random and compiled
opponents. An episode with any other opponent waits. The batch then asks that opponent in Python,
and runs the kernel again with the answers. This repeats until no episode waits.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from gymnasium import spaces

from boardgym.agent import Resign
from boardgym.envs import stepping
from boardgym.envs.array_pool import ArrayPool
from boardgym.envs.opponents import (
    Lineup,
    Opponent,
    OpponentPlayer,
    Weights,
    key_of,
    new_lineup,
    sources_of,
)
from boardgym.envs.options import COMMON_OPTIONS, NoGameError, raises_on_illegal
from boardgym.envs.rewards import reward_rule
from boardgym.envs.stepping import (
    DRAWN_SEAT,
    RESET,
    RESIGN,
    SKIP,
    START,
    EpisodeArrays,
    Report,
)
from boardgym.envs.threads import SteppingThreads
from boardgym.games import Game, IllegalActionError, State
from boardgym.games.game import checked_action
from boardgym.player import Player
from boardgym.util.checks import BoardgymError, brief, whole
from boardgym.util.machine import fits_in_memory

OPTIONS = ("opponent", "seat", "opening_moves", *COMMON_OPTIONS)
_TRIES_FROM_A_STATE = 100


def spaces_of(game: Game) -> tuple[spaces.Box, spaces.Discrete]:
    """Return the observation space and the action space of one environment."""
    return spaces.Box(0, 1, game.observation_shape, np.int8), spaces.Discrete(game.num_actions)


class EnvBatch:
    """Holds `size` episodes and their opponents. The other arguments are `BoardGameEnv`'s options.

    Attributes:
        episodes: The arrays that the stepping kernel works on.
    """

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
        fits_in_memory("So many environments", size * _bytes_per_episode(game), "Lower num_envs.")
        _check_seat(opponent, seat is not None)
        if seat is not None:
            seat = whole("seat", seat, 0, game.num_players - 1)
        rule = reward_rule(game, reward)
        self.game = game
        self._raises_on_illegal = raises_on_illegal(on_illegal)
        self._lineups = [new_lineup(game, opponent, None, {})]
        self._threads = min(threads, size)
        self._action_buffer = np.empty(game.num_actions, np.int32)
        self._starts: dict[int, State] = {}  # The positions given to `reset`, by episode.
        self._observations = ArrayPool((size, *game.observation_shape))
        self._masks = ArrayPool((size, game.num_actions))
        self._ready = False  # Whether the episodes have been reset, and are not in mid-step.
        self.episodes = EpisodeArrays(
            status=np.zeros(size, stepping.EPISODE),
            done=np.zeros(size, np.bool_),
            states=np.zeros((size, game.compiled.words), np.int64),
            logs=np.zeros((size, game.max_moves + 1), np.int32),
            rngs=np.random.default_rng().integers(2**63, size=(size, 1)),
            paid=np.zeros((size, game.num_players)),
            entries=self._lineups[0].entries,
            seat=DRAWN_SEAT if seat is None else seat,
            opening_moves=whole("opening_moves", opening_moves, 0, game.max_moves),
            mode=rule.mode,
            forfeit=rule.forfeit,
            busy_words=game.compiled.busy_words,
            upcoming=np.zeros(size, np.int64),
        )

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_stepping_threads"}

    def __setstate__(self, values: dict[str, Any]) -> None:
        vars(self).update(values)
        # Unpickled arrays have copies of the record types, which Numba is slow to recognise.
        self.episodes = self.episodes._replace(
            status=self.episodes.status.view(stepping.EPISODE),
            entries=self.episodes.entries.view(stepping.ENTRY),
        )

    @property
    def _players(self) -> list[Player | None]:
        """The player for each of `episodes.entries`. None stands for the random opponent."""
        return [player for lineup in self._lineups for player in lineup.players]

    @cached_property
    def _stepping_threads(self) -> SteppingThreads:
        compiled = {player: player.compiled_move() for player in self._distinct_players()}
        moves = [None if player is None else compiled[player] for player in self._players]
        return SteppingThreads(self.game, self.episodes, moves, self._threads, self.new_report())

    def _lineups_of(self, entries: np.ndarray) -> np.ndarray:
        """Return the index of the lineup that each of these entries belongs to."""
        return np.searchsorted(_first_entries(self._lineups), entries, side="right") - 1

    def opponents(self) -> list[Opponent]:
        """Return, for each environment, the opponent or the list that its next episode will use."""
        return [self._lineups[index].given for index in self._lineups_of(self.episodes.upcoming)]

    def set_opponents(self, chosen: Mapping[int, Opponent], weights: Weights = None) -> None:
        """Set the opponents for the next episodes. After an error nothing has changed.

        Args:
            chosen: The new opponent or list of opponents, by the index of the environment.
            weights: How often to draw each opponent of a list.
        """
        old_players = self._distinct_players()
        reusable = self._players_with_memory()
        players_by_source = dict(reusable)
        lineups = list(self._lineups)
        new_indices: dict[str | int, int] = {}  # Environments with one opponent share a lineup.
        upcoming = self._lineups_of(self.episodes.upcoming)
        try:
            for env, opponent in chosen.items():
                if key_of(opponent) not in new_indices:
                    _check_seat(opponent, self.episodes.seat != DRAWN_SEAT)
                    new_indices[key_of(opponent)] = len(lineups)
                    lineups.append(new_lineup(self.game, opponent, weights, players_by_source))
                upcoming[env] = new_indices[key_of(opponent)]
        except BaseException:
            _close([player for player in players_by_source.values() if player not in old_players])
            raise
        named = {player for index in new_indices.values() for player in lineups[index].players}
        for player in named.intersection(reusable.values()):
            if isinstance(player, OpponentPlayer):
                player.renew_copies()
        self._install(lineups, upcoming)
        _close(list(set(old_players).difference(self._players)))

    def _players_with_memory(self) -> dict[str | int, Player | None]:
        """Return the players whose agent objects remember the game, by `key_of` the agent.

        These players must be reused, because a second player for the same object would reset it
        in the middle of a game. Players made from specs are left out: a spec is always loaded
        again, since the file that it names may have changed.
        """
        return {
            key_of(source): player
            for lineup in self._lineups
            for source, player in zip(sources_of(lineup.given), lineup.players)
            if player is not None and player.has_memory and not isinstance(source, str)
        }

    def _install(self, lineups: list[Lineup], upcoming: np.ndarray) -> None:
        """Keep only the lineups that some episode uses now or will use next, and renumber them.

        Args:
            lineups: The batch's present lineups, followed by the new ones.
            upcoming: [episodes] The index in `lineups` of the lineup for each next episode.
        """
        status = self.episodes.status
        if self._ready:
            playing = self._lineups_of(status["opponent"])
            places = status["opponent"] - _first_entries(self._lineups)[playing]
        else:
            playing = upcoming
            places = np.zeros(len(status), np.int64)
        used = np.union1d(playing, upcoming)
        self._lineups = [lineups[index] for index in used]
        first_entries = _first_entries(self._lineups)
        status["opponent"] = first_entries[np.searchsorted(used, playing)] + places
        entries = [lineup.entries for lineup in self._lineups]
        self.episodes = self.episodes._replace(
            entries=np.concatenate(entries, dtype=stepping.ENTRY),
            upcoming=first_entries[np.searchsorted(used, upcoming)],
        )
        vars(self).pop("_stepping_threads", None)  # They hold the old opponents' compiled moves.

    def require_game(self) -> None:
        if not self._ready:
            raise NoGameError("No game is in progress. Call reset() first.")

    def state(self, index: int) -> State:
        """Return a live view of one episode's position."""
        words = self.episodes.states[index]
        log = self.episodes.logs[index]
        if index not in self._starts:
            return State(self.game, words, log)
        # Only the starting position knows its set-up stones and who moved first.
        state = self._starts[index].copy()
        state.words = words
        state.log = log
        return state

    def moves_played(self) -> int:
        """Return how many moves all players have made in all episodes so far."""
        return int(self.episodes.status["moves"].sum() + self.episodes.logs[:, 0].sum())

    def seed(self, index: int, seed: int) -> None:
        """Seed one environment's random choices of seats, openings, opponents and their moves."""
        entropy = np.random.SeedSequence(whole("seed", seed)).generate_state(1, np.uint64)
        self.episodes.rngs[index] = entropy.view(np.int64)

    def seed_from(self, index: int, generator: Any) -> None:
        """Seed one environment with bytes that are drawn from a NumPy generator."""
        if generator is None:  # In Gymnasium, None asks for a fresh random seed.
            generator = np.random.default_rng()
        if not isinstance(generator, (np.random.Generator, np.random.RandomState)):
            raise BoardgymError(
                f"np_random must be a numpy.random.default_rng(seed), not {brief(generator)}."
            )
        self.episodes.rngs[index] = np.frombuffer(generator.bytes(8), "<i8")

    def new_report(self) -> Report:
        """Return a report with uninitialised arrays, for the kernel to fill."""
        size = len(self.episodes.status)
        # Keyword arguments would slow every step.
        return Report(
            self._observations.empty(),
            self._masks.empty(),
            np.empty(size),  # reward
            np.empty((size, self.game.num_players)),  # rewards
            np.empty(size, np.int64),  # seats
            np.empty(size, np.bool_),  # terminated
            np.empty(size, np.bool_),  # illegal
            np.empty(size, np.int64),  # opponents
        )

    def look(self) -> Report:
        """Return a report of the present positions. Its rewards are not filled in."""
        report = self.new_report()
        stepping.look(self.game.compiled.table, self.episodes, self._action_buffer, report)
        return report

    def run(self, commands: np.ndarray, report: Report) -> None:
        """Carry out a command in each episode, let the opponents reply, and fill in `report`.

        Args:
            commands: [episodes] int64. Each is an action of the game, RESET, START or SKIP.
        """
        if self._raises_on_illegal:
            self._refuse_illegal(commands, "")
        if self._starts:
            for index in np.flatnonzero(commands == RESET).tolist():
                self._starts.pop(index, None)
        self._ready = False  # If an opponent raises, the episodes are left in mid-step.
        while self._stepping_threads.advance(commands, report):
            commands = self._ask_opponents()
        self._ready = True

    def reset(self, chosen: np.ndarray, starts: Mapping[int, State], report: Report) -> None:
        """Begin new episodes where `chosen` is true, and fill in their rows of `report`.

        An episode whose index is in `starts` begins from that position. If the opponent ends the
        game before the learner's first turn, the episode begins again.
        """
        commands = np.where(chosen, RESET, SKIP)
        pending = [index for index in starts if chosen[index]]
        for _ in range(_TRIES_FROM_A_STATE):
            for index in pending:
                self._put_position(index, starts[index])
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

    def _put_position(self, index: int, start: State) -> None:
        """Copy a position and its moves into an episode's arrays."""
        log = self.episodes.logs[index]
        given_moves = start.log.item(0)
        # `moves_played` counts the moves of the game that ends here, but not the given ones.
        self.episodes.status["moves"][index] += log[0] - given_moves
        self.episodes.states[index] = start.words
        log[: given_moves + 1] = start.log[: given_moves + 1]
        self._starts[index] = start

    def _refuse_illegal(self, commands: np.ndarray, prefix: str) -> None:
        """Raise an error for the first illegal action, with `prefix` before the game's reason."""
        table = self.game.compiled.table
        index = stepping.first_illegal(table, self.episodes.states, commands, self._action_buffer)
        if index >= 0:
            try:
                self.state(index).copy().play(commands[index])
            except IllegalActionError as error:
                where = f"In environment {index}: " if len(commands) > 1 else ""
                raise IllegalActionError(f"{where}{prefix}{error}") from None

    def _ask_opponents(self) -> np.ndarray:
        """Return the opponent's move for each episode that waits for one, and SKIP for the rest."""
        status = self.episodes.status
        commands = np.full(len(status), SKIP)
        players = self._players
        awaited_entries = np.unique(status["opponent"][status["waiting"]]).tolist()
        for player in filter(None, dict.fromkeys(players[entry] for entry in awaited_entries)):
            is_this_player = np.array([other is player for other in players])
            indices = np.flatnonzero(status["waiting"] & is_this_player[status["opponent"]])
            # A slot is an episode and a seat in it. Word 0 of a position is the seat to move.
            slots = list(zip(indices.tolist(), self.episodes.states[indices, 0].tolist()))
            seeds = status["seed"][indices].tolist()
            if player.has_memory:
                # Tell the agent of a new game before its first move in each seat.
                for (index, seat), seed in zip(slots, seeds):
                    if not (status["seated"][index] >> seat) & 1:
                        status["seated"][index] |= 1 << seat
                        player.sit((index, seat), seat, seed)
            if player.batches:
                commands[indices] = self._ask(player, slots, seeds)
            else:
                commands[indices] = [
                    self._ask(player, [slot], [seed])[0] for slot, seed in zip(slots, seeds)
                ]
        self._refuse_illegal(commands, "The opponent is at fault: ")
        return commands

    def _ask(self, player: Player, slots: list[tuple[int, int]], seeds: list[int]) -> list[int]:
        """Return the player's action in each slot, or RESIGN."""
        try:
            actions = player.choose(slots, [self.state(index) for index, _ in slots], seeds)
            return [checked_action(self.game, action) for action in actions]
        except Resign:
            if len(slots) == 1:
                return [RESIGN]
            # The exception does not say which game was resigned, so ask about each game alone.
            return [self._ask(player, [slot], [seed])[0] for slot, seed in zip(slots, seeds)]
        except IllegalActionError as error:
            raise IllegalActionError(f"The opponent is at fault: {error}") from None

    def _distinct_players(self) -> list[Player]:
        return [player for player in dict.fromkeys(self._players) if player is not None]

    def close(self) -> None:
        _close(self._distinct_players())


def _bytes_per_episode(game: Game) -> int:
    """Estimate the memory for one episode's position, moves, masks and observations."""
    position = 8 * game.compiled.words + 4 * game.max_moves
    reports = 3 * game.num_actions + 6 * int(np.prod(game.observation_shape))
    return position + reports + 200


def _close(players: Sequence[Player | None]) -> None:
    for player in filter(None, players):
        player.close()


def _first_entries(lineups: Sequence[Lineup]) -> np.ndarray:
    """Return the index of each lineup's first entry, when all their entries are concatenated."""
    return np.cumsum([0, *(len(lineup.players) for lineup in lineups[:-1])], dtype=np.int64)


def _check_seat(opponent: Opponent, has_seat: bool) -> None:
    if opponent is None and has_seat:
        raise BoardgymError(
            "With opponent=None you play every seat. Leave out seat when you make the environment."
        )
