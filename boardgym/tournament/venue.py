"""Where games are played: in this process, in worker processes or on Ray.

`Venue` sets the entrants up, and `play_missing` plays a schedule there. Both also keep broken
agents off the leaderboard. A submission gets a trial before its first game. Any other agent is
found to be broken when it fails in its first games without making a move.
"""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Any

from boardgym.agent import Resign
from boardgym.fingerprint import Fingerprint
from boardgym.games import Game, IllegalActionError, State
from boardgym.games.registry import describe_game, load_game
from boardgym.jit.sharing import compiling_ahead
from boardgym.player import Player
from boardgym.submissions import Submission, SubmissionError
from boardgym.submissions.process import OutputLog
from boardgym.tournament.entrants import Description, Entrant, single_agent
from boardgym.tournament.openings import Openings
from boardgym.tournament.played import ILLEGAL, RESIGNED, TRIAL_GAMES, PlayedGame
from boardgym.tournament.referee import Referee, RefereeSetup
from boardgym.tournament.residents import by_hosts, idle_bytes
from boardgym.tournament.schedule import MAX_GAMES, Fixture, Schedule
from boardgym.tournament.workers import WorkerPool
from boardgym.util.checks import BoardgymError, positive, whole
from boardgym.util.cluster import connected, gpus
from boardgym.util.progress import progress_bar
from boardgym.util.text import printable
from boardgym.util.threads import in_threads, thread_count

Play = Callable[[Iterator[Fixture], int], Iterator[PlayedGame]]

_SLOW_TO_COMPILE = ("alphazero", "ppo", "mcts", "minimax", "perfect", "greedy")
# A trial ends once this many processes have hung or died, since each may cost a whole time limit.
_MOST_LOST_PROCESSES = 2


class Venue(ExitStack):
    """The entrants, ready to play. Closing it ends every worker, even in the middle of a game.

    Args:
        folder: Receives the submissions' logs. Without one, their prints go to standard error.

    Attributes:
        names: The entrants' names. Fixtures number the entrants in this order.
        players: The entrants' agents in this process.
        submissions: The entrants that are submissions, by name.
        sizes: For each submission that has passed its trial, the bytes of memory that it took.
        failures: For each submission that has failed its trial, the error.
    """

    def __init__(
        self,
        game: Game,
        entrants: Sequence[Entrant],
        seed: int,
        workers: int | None,
        move_seconds: float | None,
        ray: str | bool | None,
        folder: Path | None = None,
    ) -> None:
        super().__init__()
        self.game = game
        self.seed = seed
        self._ray = ray
        self._workers = None if workers is None else whole("workers", workers, 0, 1024)
        if move_seconds is not None:
            move_seconds = positive("move_seconds", move_seconds)
        self._processes = thread_count("workers", 1 if workers == 0 else workers)
        entrants = [Entrant(name, single_agent(source)) for name, source in entrants]
        self.names = [entrant.name for entrant in entrants]
        self.submissions = {
            name: source for name, source in entrants if isinstance(source, Submission)
        }
        for name, submission in self.submissions.items():
            submission.label = name
            submission.log = OutputLog(name, folder)
            submission.move_seconds = move_seconds or submission.move_seconds
            submission.loads_late = True
        self.sizes: dict[str, int] = {}
        self.failures: dict[str, SubmissionError] = {}
        self._setup = RefereeSetup(game, entrants, seed, move_seconds, idle_bytes(self._processes))
        # This process makes a referee even if workers will play. A faulty agent then shows at once,
        # and the workers find the kernels already compiled.
        self._referee = _make_referee(self._setup, may_use_second_core=workers != 0)
        self.players = self._referee.players
        self._pool: WorkerPool | None = None
        with ExitStack() as stack:
            stack.enter_context(closing(self._referee))
            if not ray and workers != 0:
                self._pool = stack.enter_context(closing(self._make_pool()))
            self.push(stack.pop_all())

    def _make_pool(self) -> WorkerPool:
        size = self._processes
        if self._workers is None and self._referee.holds_device:
            size = (
                1  # Each worker would take a share of the GPU's memory, and send it small batches.
            )
        return WorkerPool(self._setup, self._referee.games_at_once, size)

    @cached_property
    def descriptions(self) -> list[Description]:
        """What a folder stores about each entrant. Read this before any game is played."""
        pairs = zip(self._setup.entrants, self.players)
        return [entrant.describe(player.agent) for entrant, player in pairs]

    @contextmanager
    def watching(
        self, descriptions: Sequence[Description], save: Callable[[], None]
    ) -> Iterator[None]:
        """Watch for values in the agents that change during play, such as a counter of moves.

        Each such value is marked in the fingerprints of `descriptions`, so that a later call does
        not take it for a changed agent. `save` is called after each new mark.
        """
        stored = {
            description["name"]: description["fingerprint"]
            for description in descriptions
            if "fingerprint" in description
        }

        def note(fingerprints: dict[str, Fingerprint]) -> None:
            for name, later in fingerprints.items():
                fingerprint = Fingerprint(**stored[name])
                if fingerprint.note_later(later):
                    stored[name].update(fingerprint.to_json())
                    save()

        if self._pool:
            self._pool.watched = list(stored)
            self._pool.on_fingerprints = note
        try:
            yield
        finally:
            note(self._referee.fingerprints(list(stored)))

    def fixed_settings(self, openings: Openings) -> dict[str, Any]:
        """Return the settings that every later call on the same folder must repeat."""
        return {
            "game": describe_game(self.game),
            "seats": self.game.num_players,
            "seed": self.seed,
            "openings": openings.kind,
            "opening_moves": openings.moves,
            "move_seconds": self._setup.move_seconds,
        }

    def try_out(self, names: Iterable[str], openings: Openings) -> bool:
        """Give a trial to each untried submission among `names`. Return whether they all pass."""
        waiting = self.submissions.keys() - self.sizes.keys() - self.failures.keys()
        untried = {name: self.submissions[name] for name in names if name in waiting}
        if untried:
            for name, found in _run_trials(untried, self.game, openings, self._processes).items():
                if isinstance(found, SubmissionError):
                    self.failures[name] = found
                else:
                    self.sizes[name] = found
        return self.failures.keys().isdisjoint(untried)

    def play(self, fixtures: Iterator[Fixture], count: int) -> Iterator[PlayedGame]:
        """Play `count` fixtures, and yield the games in the order in which they end."""
        sizes = {self.names.index(name): size for name, size in self.sizes.items()}
        return self._play(by_hosts(fixtures, sizes, self._setup.idle_bytes), count)

    @cached_property
    def _play(self) -> Play:
        if self._ray:
            return self._start_on_ray(self._ray)
        return self._pool.play if self._pool else self._play_here

    def _start_on_ray(self, address: str | bool) -> Play:
        cpus = self.enter_context(connected(address))
        from boardgym.tournament.ray_workers import RayWorkerPool

        # Send the agents with their weights, and not their specs, so other machines need no files.
        setup = self._setup._replace(entrants=self._referee.entrants_as_agents())
        size = self._workers or cpus
        devices = min(gpus(), size) if self._referee.holds_device else 0
        pool = RayWorkerPool(setup, self._referee.games_at_once, devices or size, devices > 0)
        return self.enter_context(closing(pool)).play

    def _play_here(self, fixtures: Iterator[Fixture], count: int) -> Iterator[PlayedGame]:
        at_once = self._referee.games_at_once
        chunk_size = 4 * at_once
        for _ in range(0, count, chunk_size):
            yield from self._referee.play(list(islice(fixtures, chunk_size)), at_once)


def _make_referee(setup: RefereeSetup, may_use_second_core: bool) -> Referee:
    """Make the agents. Meanwhile a second process may compile some of their kernels."""
    specs = [source for _, source in setup.entrants if isinstance(source, str)]
    slow = [spec for spec in specs if spec.partition(":")[0] in _SLOW_TO_COMPILE]
    if not (slow and may_use_second_core):
        return Referee(setup)
    with compiling_ahead(_compile_agents, setup.game.spec, *slow):
        return Referee(setup)


def _compile_agents(game: str, *specs: str) -> None:
    """Compile the agents' kernels in the second process."""
    # The main process works from the start of the list, so this one works from the end.
    order = list(reversed(specs))
    if any(spec.startswith("alphazero") for spec in specs):
        # Compile the search first, because the main process begins with the network.
        order.insert(0, "alphazero:uniform=true")
    for spec in order:
        Player(spec, load_game(game)).close()


def play_missing(
    venue: Venue,
    schedule: Schedule,
    openings: Openings,
    done: Mapping[int, PlayedGame],
    record: Callable[[PlayedGame], None] | None,
    entrants: Mapping[int, str],
    title: str | None = None,
) -> Iterator[PlayedGame]:
    """Play the scheduled games that are not in `done`, and yield them in the order they end.

    Args:
        record: Stores a game. Each game is stored before it is yielded.
        entrants: For each of the venue's agents in order, its number and name on the schedule.
        title: The title of the progress bar, or None for no bar.
    """
    left = schedule.missing(done).total()
    if not left:
        return
    number_in_venue = {place: number for number, place in enumerate(entrants)}
    name_on_schedule = dict(zip(venue.names, entrants.values()))
    if venue.submissions:
        due = [venue.names[number_in_venue[place]] for place in schedule.due(done)]
        if not venue.try_out(due, openings):
            raise next(venue.failures[name] for name in due if name in venue.failures)
    passed = [name_on_schedule[name] for name in venue.sizes]
    check = _BrokenAgentCheck(list(done.values()), passed)

    def fixtures() -> Iterator[Fixture]:
        for fixture in schedule.fixtures(openings, done):
            check.expect(fixture.number, [entrants[place] for place in fixture.seats])
            yield fixture._replace(seats=tuple(number_in_venue[place] for place in fixture.seats))

    # A match may stop taking games before the last one, so the venue must close the bar too.
    bar = venue.enter_context(ExitStack())
    total = len(done) + left
    advance = bar.enter_context(progress_bar(title or "", total, len(done), title is not None))
    for ended in venue.play(fixtures(), left):
        left -= 1
        for played in check.games_that_count(ended.renamed(name_on_schedule), is_last=not left):
            if record is not None:
                record(played)
            advance(1)
            yield played
    bar.close()


class _BrokenAgentCheck:
    """Stops the games if an agent fails in all its first games without making a move.

    Such an agent's forfeits say nothing about its strength. So an agent's forfeits are held back
    until it has made a move.

    Args:
        stored: The games that were played before.
        passed: The submissions that have passed their trials.
    """

    def __init__(self, stored: Sequence[PlayedGame], passed: Sequence[str]) -> None:
        self._working = {name for played in stored for name in _movers(played)}.union(passed)
        self._first_games: dict[str, list[int]] = {}
        self._ended: set[int] = set()
        self._held: dict[str, list[PlayedGame]] = {}

    def expect(self, number: int, names: Sequence[str]) -> None:
        """Note that these agents are about to play the game with this number."""
        for name in set(names) - self._working:
            first_games = self._first_games.setdefault(name, [])
            if len(first_games) < TRIAL_GAMES:
                first_games.append(number)

    def games_that_count(self, played: PlayedGame, is_last: bool) -> list[PlayedGame]:
        """Return `played` unless it is held back, and any held games that it releases."""
        if not self._held and not played.forfeit and self._working.issuperset(played.agents):
            return [played]
        self._ended.add(played.index)
        self._working.update(_movers(played))
        counted = []
        if played.forfeit:
            offender = played.agents[played.forfeit.seat]
            self._held.setdefault(offender, []).append(played)
        else:
            counted.append(played)
        for name in self._held.keys() & self._working:
            counted += self._held.pop(name)
        for name in self._held:
            first_games = self._first_games[name]
            if is_last or (len(first_games) == TRIAL_GAMES and self._ended.issuperset(first_games)):
                raise self._error(name)
        return counted

    def _error(self, name: str) -> BoardgymError:
        forfeit = min(self._held[name], key=lambda played: played.index).forfeit
        reason = forfeit.reason.rstrip(".") if forfeit else ""
        return BoardgymError(
            printable(
                f"{name} has not made a single move: it {reason}. Its games were not counted. "
                "Mend the agent or leave it out, and run this again."
            )
        )


def _movers(played: PlayedGame) -> Iterator[str]:
    """Yield the agents that made a decision in the game. Resigning counts as a decision."""
    yield from (name for name, count in zip(played.agents, played.decisions) if count)
    if played.forfeit and played.forfeit.reason == RESIGNED:
        yield played.agents[played.forfeit.seat]


def _run_trials(
    submissions: Mapping[str, Submission], game: Game, openings: Openings, at_once: int
) -> dict[str, int | SubmissionError]:
    """Try the submissions in `at_once` threads.

    Returns, by name, the bytes that a submission's process takes, or the reason why it cannot play.
    """
    positions = _trial_positions(game, openings)
    waiting = deque(submissions.items())
    stopped = threading.Event()
    found: dict[str, int | SubmissionError] = {}

    def work() -> None:
        while not stopped.is_set():
            try:
                name, submission = waiting.popleft()
            except IndexError:
                return
            try:
                found[name] = _trial(submission, positions, stopped)
            finally:
                submission.unload()

    def stop() -> None:
        stopped.set()
        for submission in submissions.values():
            submission.interrupt()

    in_threads(work, [()] * min(at_once, len(submissions)), stop)
    return found


def _trial_positions(game: Game, openings: Openings) -> list[State]:
    """Return positions like those that real games start from, with different seats to move."""
    positions = []
    for number in range(TRIAL_GAMES):
        # No schedule has a table of this number, so these draws change no game.
        state = openings.draw(MAX_GAMES, number, number).state(game)
        later = state.copy()
        later.play(later.legal_actions()[0])
        positions.append(later if number % 2 and not later.is_terminal else state)
    return positions


def _trial(
    submission: Submission, positions: Sequence[State], stopped: threading.Event
) -> int | SubmissionError:
    """Ask for a move in each position, until the submission gives a legal one or resigns.

    Returns the bytes that its process then takes. If it never does, returns its first error.
    """
    try:
        submission.load(positions[0].game)
    except SubmissionError as error:
        return error
    errors: list[SubmissionError] = []
    lost_processes = 0
    for seed, state in enumerate(positions):
        try:
            with suppress(Resign):
                submission.reset(state.game, state.to_play or 0, seed)
                state.copy().play(submission.act(state))
            return submission.resident_bytes()
        except IllegalActionError as error:
            errors.append(SubmissionError(submission.label, f"{ILLEGAL}: {error}"))
        except SubmissionError as error:
            errors.append(error)
        if not submission.resident_bytes():
            lost_processes += 1
        if lost_processes == _MOST_LOST_PROCESSES or stopped.is_set():
            break
    return errors[0]
