"""Which entrants meet, in which seats, after which opening and with which seed.

The whole schedule follows from the tournament's seed. Entrants are given by their numbers.
"""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from boardgym.games import Game
from boardgym.games.notation import play_moves
from boardgym.tournament.openings import Opening, Openings
from boardgym.tournament.played import PlayedGame
from boardgym.util.checks import BoardgymError

MAX_GAMES = 10_000_000

Table = tuple[int, ...]  # The entrants that meet in one game, in ascending order.


class Fixture(NamedTuple):
    """A game that is still to be played.

    Attributes:
        number: Its place in the schedule.
        seats: The entrant in each seat.
        hosts: The submissions that a worker should keep loaded. See `residents`.
    """

    number: int
    block: int
    seats: tuple[int, ...]
    opening: Opening
    seed: int
    hosts: frozenset[int] = frozenset()


class Stage(NamedTuple):
    """The games that one call asks for. A folder stores its schedule as a list of stages.

    Attributes:
        entrants: Their numbers in the folder, in ascending order.
        games: How many games each table plays.
        tables: The size of the sample of tables, or None for all tables.
        gauntlet: The entrant that must sit at every table, if there is one.
    """

    entrants: tuple[int, ...]
    games: int
    tables: int | None = None
    gauntlet: int | None = None


class Schedule:
    """The numbered games of a tournament.

    Each table plays blocks. A block is one opening, played in every rotation of the seats. A
    table's first block is its round 0, its second block is its round 1, and so on.

    A schedule grows by stages. The blocks of a new stage are numbered after all earlier blocks, so
    a game's number never changes.

    Attributes:
        stages: The stages that added games.
        tables: The tables of all stages. A table's number is its index in this list.
        rounds: For each table, how many blocks it has.
    """

    def __init__(self, game: Game, seed: int) -> None:
        self._game = game
        self._seed = seed
        self.stages: list[Stage] = []
        self.tables: list[Table] = []
        self.rounds: list[int] = []
        self._numbers_of: dict[Table, list[int]] = {}
        # For each stage, the rounds that it added to each table.
        self._added: list[dict[int, range]] = []
        # For each table, how many rounds the last call of `add` asked for.
        self._wanted: dict[int, int] = {}

    def __len__(self) -> int:
        return sum(self.rounds) * self._game.num_players

    def add(self, *stages: Stage) -> None:
        """Ask for the blocks of these stages, and append the ones that are not yet scheduled."""
        self._wanted = {}
        for stage in stages:
            rounds = math.ceil(min(stage.games, MAX_GAMES + 1) / self._game.num_players)
            tables = list(self._number_tables(self._tables_of(stage)))
            self._wanted |= dict.fromkeys(tables, rounds)
            added = {
                table: range(self.rounds[table], rounds)
                for table in tables
                if self.rounds[table] < rounds
            }
            if added:
                self.stages.append(stage)
                self._added.append(added)
            for table in added:
                self.rounds[table] = rounds
            _check_size(len(self))

    def _tables_of(self, stage: Stage) -> list[Table]:
        seats = self._game.num_players
        entrants = stage.entrants
        possible = _count_tables(len(entrants), seats, stage.gauntlet is not None)
        _check_size(max(1, min(possible, stage.tables or possible)) * stage.games)
        # `_choose_tables` numbers the stage's entrants from 0.
        in_stage = {entrant: number for number, entrant in enumerate(entrants)}
        earlier = []
        if stage.tables:  # Only a sample depends on the earlier tables.
            earlier = [
                tuple(in_stage[entrant] for entrant in table)
                for table in self.tables
                if len(in_stage.keys() & table) == seats
            ]
        gauntlet = None if stage.gauntlet is None else in_stage[stage.gauntlet]
        chosen = _choose_tables(len(entrants), seats, stage.tables, gauntlet, earlier, self._seed)
        return [tuple(entrants[number] for number in table) for table in chosen]

    def _number_tables(self, tables: list[Table]) -> Iterator[int]:
        """Yield each table's number, and append the tables that are new.

        A sample may hold the same table twice. Each copy then has a number of its own.
        """
        copies = Counter[Table]()
        for table in tables:
            numbers = self._numbers_of.setdefault(table, [])
            if copies[table] == len(numbers):
                numbers.append(len(self.tables))
                self.tables.append(table)
                self.rounds.append(0)
            yield numbers[copies[table]]
            copies[table] += 1

    def _blocks(self) -> Iterator[tuple[int, int, int]]:
        """Yield (block, table, round) for each block that the last call of `add` asked for.

        The blocks come round by round, so that a tournament that is stopped early is balanced.
        """
        block = 0
        for added in self._added:
            first = min(rounds.start for rounds in added.values())
            stop = next(iter(added.values())).stop  # It is the same for all tables of a stage.
            for round_ in range(first, stop):
                for table, rounds in added.items():
                    if round_ in rounds:
                        if round_ < self._wanted.get(table, 0):
                            yield block, table, round_
                        block += 1

    def missing(self, done: Mapping[int, PlayedGame]) -> Counter[int]:
        """Count the games that each table has still to play."""
        seats = self._game.num_players
        return Counter(
            table
            for block, table, _ in self._blocks()
            for number in range(block * seats, (block + 1) * seats)
            if number not in done
        )

    def add_stored(self, stages: Iterable[Any]) -> None:
        """Add the stages that a folder's settings hold, one after another."""
        for stage in stages:
            self.add(Stage(**stage | {"entrants": tuple(stage["entrants"])}))

    def due(self, done: Mapping[int, PlayedGame]) -> list[int]:
        """Return the entrants that have games still to play."""
        return sorted({entrant for table in self.missing(done) for entrant in self.tables[table]})

    def fixtures(self, openings: Openings, done: Mapping[int, PlayedGame]) -> Iterator[Fixture]:
        """Yield the games that are asked for and that are not in `done`."""
        seats = self._game.num_players
        unfinished = self.missing(done)
        for block, table, round_ in self._blocks():
            if table not in unfinished:
                continue
            seeds = game_seeds(self._seed, block, self._game)
            # Draw for a finished block too, because a table's openings depend on its earlier ones.
            opening = openings.draw(table, round_, int(seeds[-1]))
            numbers = range(block * seats, (block + 1) * seats)
            finished = [done[number] for number in numbers if number in done]
            if 0 < len(finished) < seats:
                # A block must keep its opening, even if this release would draw another.
                opening = _opening_of(self._game, finished[0])
            order = _seating(self.tables[table], round_ + table)
            for turn, number in enumerate(numbers):
                if number not in done:
                    rotated = order[turn:] + order[:turn]
                    yield Fixture(number, block, rotated, opening, int(seeds[turn]))


class OneSeatSchedule(Schedule):
    """Entrant 0 keeps one seat, and entrant 1 has the others. Each game has its own opening."""

    def __init__(self, game: Game, seed: int, seat: int) -> None:
        super().__init__(game, seed)
        self._seats = tuple(int(other != seat) for other in range(game.num_players))

    def fixtures(self, openings: Openings, done: Mapping[int, PlayedGame]) -> Iterator[Fixture]:
        for number in range(len(self)):
            block, turn = divmod(number, self._game.num_players)
            seeds = game_seeds(self._seed, block, self._game)
            opening = openings.draw(0, number, int(seeds[-1]) ^ turn)
            if number not in done:
                yield Fixture(number, block, self._seats, opening, int(seeds[turn]))


def blocks_for_equal_seats(game: Game) -> int:
    """Return how many blocks it takes for two agents to have had the same seats equally often.

    With an odd number of seats it takes two, so that each agent has had the spare seat.
    """
    return 2 if game.num_players % 2 else 1


def game_seeds(seed: int, block: int, game: Game) -> np.ndarray:
    """Return [seats + 1] seeds: one for each game of the block, and the last for its opening."""
    return np.random.SeedSequence([seed, block]).generate_state(game.num_players + 1, np.uint64)


def _opening_of(game: Game, played: PlayedGame) -> Opening:
    start = played.start(game)
    try:
        actions = map(game.parse_action, played.moves[: played.opening])
        return Opening.of(play_moves(start, actions))
    except BoardgymError as error:
        raise played.damaged(error) from None


def _check_size(games: int) -> None:
    if games > MAX_GAMES:
        raise BoardgymError(
            f"That would be {games:,} games, and the limit is {MAX_GAMES:,}. "
            "Play fewer games, or a sample of the tables (--tables)."
        )


def _count_tables(entrants: int, seats: int, is_gauntlet: bool) -> int:
    """Count the possible tables at which no entrant has two seats."""
    if is_gauntlet:
        return math.comb(entrants - 1, seats - 1)
    return math.comb(entrants, seats)


def _choose_tables(
    entrants: int,
    seats: int,
    sample: int | None,
    gauntlet: int | None,
    earlier: Sequence[Table],
    seed: int,
) -> list[Table]:
    """Return all tables, or a balanced sample of `sample` tables that keeps the `earlier` ones.

    If `gauntlet` is given, that entrant sits at every table.
    """
    if entrants < seats:
        return _shared_tables(entrants, seats)
    if sample is None or sample >= _count_tables(entrants, seats, gauntlet is not None):
        if gauntlet is None:
            return list(combinations(range(entrants), seats))
        others = [entrant for entrant in range(entrants) if entrant != gauntlet]
        return [tuple(sorted((gauntlet, *rest))) for rest in combinations(others, seats - 1)]
    if sample * (seats - 1) < entrants - 1:
        raise BoardgymError(
            f"{sample} tables cannot link {entrants} agents to each other. "
            f"Use at least {math.ceil((entrants - 1) / (seats - 1))}."
        )
    kept = [table for table in earlier if gauntlet is None or gauntlet in table]
    return _sampled_tables(entrants, seats, sample, gauntlet, kept, np.random.default_rng(seed))


def _seating(table: Table, number: int) -> tuple[int, ...]:
    """Return the seating with this number. Successive numbers go through all orders of a table.

    The order changes from block to block so that no agent always moves after the same opponent.
    """
    order = [table[0]]
    rest = list(table[1:])
    while rest:
        number, place = divmod(number, len(rest))
        order.append(rest.pop(place))
    half = len(order) // 2
    # ABAB has only two distinct rotations, so it would play each game twice.
    return tuple(sorted(order) if order[:half] == order[half:] else order)


def _shared_tables(entrants: int, seats: int) -> list[Table]:
    """Return tables for fewer entrants than seats. The entrants take turns at the spare seats."""
    shifts = range(entrants if seats % entrants else 1)
    return [tuple(sorted((shift + seat) % entrants for seat in range(seats))) for shift in shifts]


def _sampled_tables(
    entrants: int,
    seats: int,
    count: int,
    gauntlet: int | None,
    kept: Sequence[Table],
    rng: np.random.Generator,
) -> list[Table]:
    """Add tables to the `kept` ones until there are `count`.

    Each seat goes to the entrant with the fewest tables so far. Ties go to the entrant that has met
    the rest of the table least often.
    """
    tables = list(kept)
    met = np.zeros((entrants, entrants))  # [i, j] counts the tables that have both i and j.
    for kept_table in kept:
        met[np.ix_(kept_table, kept_table)] += 1
    played = np.diag(met)  # Each entrant's tables. This is a view, so it changes with `met`.
    # When a sample grows, each newcomer gets as many tables as the least busy earlier entrant.
    fewest = played[played > 0].min() if kept and not played.all() else 0
    heavy = seats * count + 1  # This weight is larger than any count of meetings.
    while len(tables) < count or played.min() < fewest:
        table = []
        if gauntlet is not None:
            table.append(gauntlet)
        elif played.any() and not played.all():
            # Begin with an entrant that has played, so that all the ratings are linked.
            cost = np.where(played > 0, played + rng.random(entrants), np.inf)
            table.append(int(cost.argmin()))
        while len(table) < seats:
            meetings = met[table].sum(0)
            cost = played * heavy + meetings + rng.random(entrants)
            if kept and table:
                # Newcomers have the fewest tables, so without this they would meet only each other.
                cost += meetings * heavy * len(tables)
            cost[table] = np.inf
            table.append(int(cost.argmin()))
        met[np.ix_(table, table)] += 1
        tables.append(tuple(sorted(table)))
    return tables
