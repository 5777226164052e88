"""Games between chosen pairs of agents, where the results so far decide which games come next.

Ratings on a ladder and comparisons of learners both play their games this way.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import ExitStack
from copy import deepcopy
from functools import cached_property
from operator import attrgetter
from pathlib import Path
from typing import Any, NamedTuple

from boardgym.agent import Agent
from boardgym.games import Game
from boardgym.games.registry import describe_game
from boardgym.tournament import store
from boardgym.tournament.entrants import Description, Entrant, enter
from boardgym.tournament.openings import Openings, RandomOpenings
from boardgym.tournament.played import PlayedGame
from boardgym.tournament.ratings import score_of_first
from boardgym.tournament.resuming import admit, check_stored_moves
from boardgym.tournament.schedule import Fixture, Schedule, Stage, blocks_for_equal_seats
from boardgym.tournament.venue import Venue, play_missing
from boardgym.util.files import make_folder, write_json
from boardgym.util.folders import check_settings

Pair = tuple[str, str]


class ScoredBlock(NamedTuple):
    """One opening, played from every seat. `score` is the first agent's mean result, 0 to 1."""

    score: float
    games: list[PlayedGame]

    @property
    def opening(self) -> tuple[str, ...]:
        return self.games[0].moves[: self.games[0].opening]


class Duels(ExitStack):
    """Plays games on request. The same workers serve every request, and end when this closes.

    Args:
        agents: Returns every agent that may play, by name. It is called only once a game has to
            be played, so stored results can be read without making any agent.
        folder: Keeps the games in the format of a tournament, but with no leaderboard. The caller
            must lock it.

    Attributes:
        stored: The indices of the games that came from the folder.
    """

    def __init__(
        self,
        game: Game,
        agents: Callable[[], Mapping[str, str | Agent]],
        *,
        seed: int = 0,
        workers: int | None = None,
        ray: str | bool | None = None,
        folder: Path | None = None,
        progress: bool = False,
    ) -> None:
        super().__init__()
        self._game = game
        self._agents = agents
        self._seed = seed
        self._workers = workers
        self._ray = ray
        self._folder = folder
        self._progress = progress
        self._schedule = _DuelSchedule(game, seed)
        self._field: list[Description] = []  # Every entrant that has ever joined.
        self._admitted: list[Description] = []  # The entrants that `admit` has checked.
        self._done: dict[int, PlayedGame] = {}
        # The finished games, by the names of the two agents and then by block.
        self._by_pair: dict[frozenset[str], dict[int, list[PlayedGame]]] = defaultdict(dict)
        if folder and store.holds_games(folder):
            settings = store.read_settings(folder)
            check_settings(folder, settings, {"game": describe_game(game), "seed": seed})
            self._field = settings["agents"]
            self._schedule.add_stored(settings["stages"])
            for played in store.read_games(folder, settings).values():
                self._note(played)
            store.check_scheduled(folder, self._done, len(self._schedule))
        self.stored = set(self._done)

    @property
    def games(self) -> list[PlayedGame]:
        return [self._done[index] for index in sorted(self._done)]

    @property
    def names(self) -> list[str]:
        """The agents that have played, in the order in which they joined."""
        playing = set().union(*self._by_pair)
        return [entrant["name"] for entrant in self._field if entrant["name"] in playing]

    def blocks(self, first: str, second: str) -> list[ScoredBlock]:
        """Return the finished blocks between these two agents, in the order of the schedule."""
        finished = self._finished_blocks(first, second)
        return [ScoredBlock(score_of_first(games, (first, second)), games) for games in finished]

    def _finished_blocks(self, first: str, second: str) -> list[list[PlayedGame]]:
        found = self._by_pair.get(frozenset((first, second)), {})
        blocks = (sorted(found[block], key=attrgetter("index")) for block in sorted(found))
        return [games for games in blocks if len(games) == self._game.num_players]

    def admit(self, agents: Mapping[str, str | Agent]) -> dict[str, str | Agent]:
        """Check that none of these agents has changed since it played the folder's games.

        Returns the agents by the names that they play under. An agent gets a new name if the
        folder's games were played with earlier shipped weights.
        """
        entrants = enter(agents)
        with Venue(self._game, entrants, self._seed, 0, None, None) as venue:
            folder = self._folder or Path()
            self._field, places = admit(self._field, venue.descriptions, set(self.names), folder)
            self._admitted = [self._field[place] for place in places]
            names = [entrant["name"] for entrant in self._admitted]
            with venue.watching(venue.descriptions, self._save_settings):
                check_stored_moves(folder, venue, names, self.games)
        return {name: entrant.source for name, entrant in zip(names, entrants)}

    def forget(self, names: Collection[str]) -> None:
        """Drop the games of these agents, so that others can play under their names."""
        kept = [played for played in self.games if set(played.agents).isdisjoint(names)]
        if len(kept) == len(self._done):
            return
        self._done.clear()
        self._by_pair.clear()
        for played in kept:
            self._note(played)
        self.stored &= self._done.keys()
        with ExitStack() as stack:
            self._recording(stack)  # This rewrites the folder without the dropped games.

    def play_games(self, games: Mapping[Pair, int], openings: Openings, title: str) -> None:
        """Play until each pair has had at least this many games, counting its earlier games.

        The numbers are rounded up so that the two agents share the seats equally. Four players
        sit ABAB as often as AABB.
        """
        seats = self._game.num_players
        games_per_round = seats * blocks_for_equal_seats(self._game)
        step = 2 if _can_alternate(seats) else 1
        rounds = {
            pair: step * math.ceil(count / games_per_round / step) for pair, count in games.items()
        }
        self.play_rounds(rounds, openings, title, mix_seats=True)

    def play_rounds(
        self, rounds: Mapping[Pair, int], openings: Openings, title: str, mix_seats: bool = False
    ) -> None:
        """Play until each pair has had this many rounds, counting its earlier rounds.

        A round is one block, or two blocks in a game with an odd number of seats.

        Args:
            title: The title of the progress bar.
            mix_seats: With four players or more, seat the agents ABAB in every second block.
                Otherwise they always sit AABB.
        """
        blocks_per_round = blocks_for_equal_seats(self._game)
        due: dict[frozenset[str], int] = {}
        for pair, count in rounds.items():
            if len(self._finished_blocks(*pair)) < count * blocks_per_round:
                due[frozenset(pair)] = max(count, due.get(frozenset(pair), 0))
        if not due:
            return
        venue = self._venue
        places = {entrant["name"]: place for place, entrant in enumerate(self._field)}
        stages = [
            Stage(tuple(sorted(places[name] for name in pair)), count * self._game.num_players)
            for pair, count in due.items()
        ]
        self._schedule.add(*stages)
        self._schedule.mixes_seats = mix_seats
        if isinstance(openings, RandomOpenings):
            # These remember what they have drawn, and the schedule draws again from round 0.
            openings = deepcopy(openings)
        playing = {places[name]: name for name in venue.names}
        bar = title if self._progress else None
        with ExitStack() as stack:
            record = self._recording(stack)
            done = dict(self._done)
            for played in play_missing(venue, self._schedule, openings, done, record, playing, bar):
                self._note(played)

    @cached_property
    def _venue(self) -> Venue:
        entrants = [Entrant(name, source) for name, source in self._agents().items()]
        venue = Venue(self._game, entrants, self._seed, self._workers, None, self._ray)
        self.enter_context(venue)
        known = {entrant["name"] for entrant in self._field}
        # An agent that did not go through `admit` is known by its name alone. The caller must make
        # sure that the name always means the same agent.
        self._field += [
            {"name": name, "spec": "<given>"} for name in venue.names if name not in known
        ]
        self.enter_context(venue.watching(self._admitted, self._save_settings))
        return venue

    def _note(self, played: PlayedGame) -> None:
        self._done[played.index] = played
        self._by_pair[frozenset(played.agents)].setdefault(played.block, []).append(played)

    def _recording(self, stack: ExitStack) -> Callable[[PlayedGame], None] | None:
        """Store the settings and the games so far. Return a function that stores one more game."""
        if self._folder is None:
            return None
        make_folder(self._folder)
        path = self._folder / store.SETTINGS
        return stack.enter_context(store.recording(path, self._settings(), self._done))

    def _save_settings(self) -> None:
        if self._folder and store.holds_games(self._folder):
            write_json(self._folder / store.SETTINGS, self._settings())

    def _settings(self) -> dict[str, Any]:
        return {
            "version": store.VERSION,
            "game": describe_game(self._game),
            "seats": self._game.num_players,
            "seed": self._seed,
            "openings": "chosen for each pair",
            "agents": self._field,
            "anchor": None,
            "title": None,
            "stages": [stage._asdict() for stage in self._schedule.stages],
        }


def _can_alternate(seats: int) -> bool:
    """Return whether two agents can sit both ABAB and AABB."""
    return seats > 2 and seats % 2 == 0


class _DuelSchedule(Schedule):
    """A schedule that seats the two agents ABAB in every second block, if `mixes_seats` is set."""

    mixes_seats = False

    def fixtures(self, openings: Openings, done: Mapping[int, PlayedGame]) -> Iterator[Fixture]:
        alternates = self.mixes_seats and _can_alternate(self._game.num_players)
        for fixture in super().fixtures(openings, done):
            if alternates and fixture.block % 2 == 1:
                yield self._seated_alternately(fixture, openings)
            else:
                yield fixture

    def _seated_alternately(self, fixture: Fixture, openings: Openings) -> Fixture:
        seats = self._game.num_players
        repeat, shift = divmod(fixture.number % seats, 2)
        pair = sorted(set(fixture.seats))
        seating = tuple(pair[(seat + shift) % 2] for seat in range(seats))
        opening = fixture.opening
        if repeat:
            # ABAB has only two rotations, so the block's later games need another opening.
            opening = openings.draw(fixture.block + repeat, 0, fixture.seed)
        return fixture._replace(seats=seating, opening=opening)
