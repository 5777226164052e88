"""The referee, which asks agents for their moves and plays them.

The same code runs in the calling process and in each worker.
"""

import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from boardgym.agent import Resign
from boardgym.compiled_move import THINKING
from boardgym.fingerprint import Fingerprint, fingerprint_of
from boardgym.games import Game, IllegalActionError
from boardgym.games.game import warm_up
from boardgym.player import Player
from boardgym.submissions import Submission, SubmissionError
from boardgym.submissions.process import LATE, overrun
from boardgym.tournament.entrants import Entrant
from boardgym.tournament.played import ILLEGAL, RESIGNED, Forfeit, PlayedGame
from boardgym.tournament.residents import Residents
from boardgym.tournament.schedule import Fixture
from boardgym.util.checks import BoardgymError
from boardgym.util.tracebacks import describe_error, lines_that_raised

_GAMES_IN_A_BATCH = 64


def seed_of(game_seed: int, salt: int) -> int:
    """Derive a 32-bit seed from a game's seed.

    For a move, `salt` is the move's number. For an agent's `reset`, it is -1 minus the seat.
    """
    return (game_seed + salt * 0xD1342543DE82EF95) % 2**64 >> 32


@cache
def _move_texts(game: Game) -> Callable[[int], str]:
    """Return a cached `action_text`, since making a text takes longer than a quick agent's move."""
    return cache(lambda action: sys.intern(game.action_text(action)))


class RefereeSetup(NamedTuple):
    """All that a process needs to referee games."""

    game: Game
    entrants: Sequence[Entrant]
    seed: int
    move_seconds: float | None
    idle_bytes: int  # The memory in which a process may keep submissions loaded between games.


class LiveGame:
    """A game in progress."""

    def __init__(self, game: Game, fixture: Fixture) -> None:
        self.fixture = fixture
        self.state = fixture.opening.state(game)
        self.moves = list(fixture.opening.actions)
        self.seconds = [0.0] * game.num_players
        self.decisions = [0] * game.num_players
        self.forfeit: Forfeit | None = None

    @property
    def seat(self) -> int:
        return self.state.to_play or 0

    @property
    def entrant(self) -> int:
        return self.fixture.seats[self.seat]

    @property
    def is_over(self) -> bool:
        return self.forfeit is not None or self.state.is_terminal

    def seed(self, salt: int) -> int:
        return seed_of(self.fixture.seed, salt)

    def play(self, action: Any) -> None:
        seat = self.seat
        self.state.play(action)
        self.moves.append(int(action))
        self.decisions[seat] += 1

    def try_to_play(self, action: Any) -> bool:
        """Play the action, or forfeit the game if it is illegal. Return whether it was legal."""
        try:
            self.play(action)
        except IllegalActionError as error:
            self.forfeit = Forfeit(self.seat, f"{ILLEGAL}: {error}")
        return self.forfeit is None

    def record(self, entrants: Sequence[Entrant]) -> PlayedGame:
        """Return the finished game. After a forfeit, the other seats share the win."""
        game = self.state.game
        returns = self.state.returns()
        if self.forfeit is not None:
            returns[:] = 1 / (game.num_players - 1)
            returns[self.forfeit.seat] = -1
        return PlayedGame(
            self.fixture.number,
            self.fixture.block,
            tuple(entrants[entrant].name for entrant in self.fixture.seats),
            tuple(map(_move_texts(game), self.moves)),
            len(self.fixture.opening.actions),
            tuple(self.state.scores().tolist()),
            tuple(returns.tolist()),
            tuple(round(seconds, 7) for seconds in self.seconds),
            tuple(self.decisions),
            self.forfeit,
            tuple((seat, game.action_text(action)) for seat, action in self.state.setup),
            self.state.first_player,
        )


class TurnObserver:
    """Is told whenever an agent's code runs. This base class does nothing.

    In a worker, a subclass lets the parent process find out which agent hung or crashed.
    """

    def enter(self, games: Sequence[LiveGame], seat: int, timed: bool) -> None:
        """An agent is about to run. `timed` says whether the limit for a move applies."""

    def leave(self) -> None:
        """The agent has returned."""


def _gains_from_batches(player: Player) -> bool:
    return player.batches and getattr(player.agent, "gains_from_batches", True)


def _forfeit(seat: int, error: BaseException, during: str = "") -> Forfeit:
    if isinstance(error, SubmissionError):
        return Forfeit(seat, error.reason, error.trace)
    if isinstance(error, Resign) and not during:
        return Forfeit(seat, RESIGNED)
    return Forfeit(seat, f"raised {describe_error(error)}{during}", lines_that_raised(error))


class Referee:
    """Makes the entrants' agents, and plays fixtures between them."""

    def __init__(self, setup: RefereeSetup) -> None:
        self._game = setup.game
        self._entrants = setup.entrants
        self._limit = setup.move_seconds
        self.observer = TurnObserver()
        self._submissions = {
            number: source
            for number, (_, source) in enumerate(setup.entrants)
            if isinstance(source, Submission)
        }
        self._residents = Residents(self._submissions, setup.idle_bytes)
        if self._limit is not None:  # Loading a kernel must not count against an agent's time.
            warm_up(self._game)
        self.players: list[Player] = []
        for entrant in setup.entrants:
            self._add_player(entrant, setup.seed)
        # By entrant: its move as a kernel, and the memory that the kernel works in.
        self._compiled: dict[int, tuple[Callable[..., int], np.ndarray]] = {}
        # A time limit needs the observer at every move, which would undo the gain of a kernel.
        if self._limit is None:
            for number, player in enumerate(self.players):
                move = player.compiled_move()
                if move is not None:
                    self._compiled[number] = move.for_python(), move.new_memory()

    def _add_player(self, entrant: Entrant, seed: int) -> None:
        try:
            self.players.append(Player(entrant.source, self._game, seed))
        except Exception as error:
            self.close()
            if isinstance(error, BoardgymError):
                raise
            cause = describe_error(error)
            raise BoardgymError(f"{entrant.name} could not be set up: {cause}") from error

    @property
    def games_at_once(self) -> int:
        """How many games to interleave, so that agents can choose their moves in batches."""
        if self._limit is not None:  # A move can be timed only if it is made alone.
            return 1
        return _GAMES_IN_A_BATCH if any(map(_gains_from_batches, self.players)) else 1

    @property
    def holds_device(self) -> bool:
        """Whether some agent plays on a GPU."""
        return any(getattr(player.agent, "holds_device", False) for player in self.players)

    def entrants_as_agents(self) -> list[Entrant]:
        """Return the entrants, with agents in place of specs."""
        pairs = zip(self._entrants, self.players)
        return [Entrant(entrant.name, player.agent) for entrant, player in pairs]

    def fingerprints(self, names: Sequence[str]) -> dict[str, Fingerprint]:
        """Return the current fingerprints of these entrants."""
        agents = dict(self.entrants_as_agents())
        return {name: fingerprint_of(agents[name]) for name in names}

    def play(self, fixtures: Sequence[Fixture], at_once: int) -> Iterator[PlayedGame]:
        """Play up to `at_once` games at a time, and yield each game as soon as it ends."""
        players = self.players
        if any(players[entrant].has_memory for fixture in fixtures for entrant in fixture.seats):
            at_once = 1  # Otherwise every game in progress would need its own copy of that agent.
        pending = list(reversed(fixtures))
        running: list[LiveGame] = []
        while pending or running:
            if pending and len(running) < at_once:
                running.append(self._start(pending.pop()))
                changed = running[-1:]
            else:
                # The first game moves, along with all games that wait for the same agent.
                entrant = running[0].entrant
                if players[entrant].batches:
                    changed = [live for live in running if live.entrant == entrant]
                else:
                    changed = running[:1]
                if entrant in self._compiled:
                    for live in changed:
                        self._take_compiled_turns(live)
                else:
                    self._take_turn(players[entrant], changed)
                if at_once > 1:  # Agents that batch go last, so that more games wait for them.
                    running.sort(key=lambda live: _gains_from_batches(players[live.entrant]))
            for live in changed:
                if live.is_over:
                    running.remove(live)
                    yield self._finish(live)

    def _start(self, fixture: Fixture) -> LiveGame:
        """Set up the fixture's opening, and reset each agent that remembers its game."""
        live = LiveGame(self._game, fixture)
        if self._submissions:
            self._residents.make_room_for(fixture)
        for seat, entrant in enumerate(fixture.seats):
            if self.players[entrant].has_memory:
                self._observe([live], seat, timed=False)
                try:
                    self.players[entrant].sit((fixture.number, seat), seat, live.seed(-1 - seat))
                except (Exception, SystemExit) as error:
                    live.forfeit = _forfeit(seat, error, " in reset")
                    break
                finally:
                    self.observer.leave()
        return live

    def _observe(self, games: Sequence[LiveGame], seat: int, timed: bool) -> None:
        """Tell the observer that an agent is about to run, unless the agent is a submission.

        A submission has a process and limits of its own, so it cannot hang or end this process.
        """
        if games[0].fixture.seats[seat] not in self._submissions:
            self.observer.enter(games, seat, timed)

    def _take_compiled_turns(self, live: LiveGame) -> None:
        """Play on for as long as the agent to move has a compiled move."""
        state = live.state
        table = self._game.compiled.table
        rng = np.empty(1, np.int64)
        seats = [self._compiled.get(entrant) for entrant in live.fixture.seats]
        while (seat := state.to_play) is not None:
            compiled = seats[seat]
            if compiled is None:
                return
            choose, memory = compiled
            rng[0] = live.seed(len(live.moves))
            started = time.perf_counter()
            try:
                action = choose(table, state.words, rng, memory, True)
                while action == THINKING:  # A long search returns now and then, for Ctrl-C.
                    action = choose(table, state.words, rng, memory, False)
            except Exception as error:
                live.forfeit = _forfeit(seat, error)
                return
            live.seconds[seat] += time.perf_counter() - started
            if not live.try_to_play(action):
                return

    def _take_turn(self, player: Player, games: Sequence[LiveGame]) -> None:
        """Ask the player for one move in each of these games, and play the moves."""
        slots = [(live.fixture.number, live.seat) for live in games]
        seeds = [live.seed(len(live.moves)) for live in games]
        self._observe(games, games[0].seat, timed=True)
        started = time.perf_counter()
        try:
            actions = player.choose(slots, [live.state for live in games], seeds)
        except (Exception, SystemExit) as error:
            self.observer.leave()
            if len(games) == 1:
                live = games[0]
                live.forfeit = _forfeit(live.seat, error)
                if live.forfeit.reason.startswith(LATE):
                    live.seconds[live.seat] += time.perf_counter() - started
            else:  # Ask again game by game, so that only the games that cause the error are lost.
                for live in games:
                    self._take_turn(player, [live])
            return
        seconds = (time.perf_counter() - started) / len(games)
        self.observer.leave()
        for live, action in zip(games, actions):
            live.seconds[live.seat] += seconds
            if self._limit is not None and seconds > self._limit:
                live.forfeit = Forfeit(live.seat, overrun(self._limit))
                continue
            live.try_to_play(action)

    def _finish(self, live: LiveGame) -> PlayedGame:
        for seat, entrant in enumerate(live.fixture.seats):
            self.players[entrant].leave((live.fixture.number, seat))
        return live.record(self._entrants)

    def close(self) -> None:
        for player in self.players:
            with suppress(Exception):  # The games are played; a faulty close must not lose them.
                player.close()
        for submission in self._submissions.values():
            submission.unload()
