"""Who sits where, after which opening, with which seed. All follows from the tournament's seed."""

import math
from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np

from boardgym.games import Game, random_below
from boardgym.jit import new_rng
from boardgym.util.checks import BoardgymError

MAX_GAMES = 10_000_000
_ENOUGH_OPENINGS = 300


class Fixture(NamedTuple):
    number: int
    block: int
    seats: tuple[int, ...]  # The entrant in each seat.
    opening: tuple[int, ...]
    seed: int


def default_opening_moves(game: Game) -> int:
    """The fewest whole rounds of random moves that give a few hundred openings."""
    branching, moves = game.new_state().legal_actions().size, game.num_players
    while branching**moves < _ENOUGH_OPENINGS and moves + game.num_players <= game.max_moves // 3:
        moves += game.num_players
    return min(moves, game.max_moves // 3)


class Schedule:
    """Each table plays blocks. A block is one opening, played in every rotation of the seats."""

    def __init__(
        self, game: Game, entrants: int, games: int, tables: int | None, opening: int, seed: int
    ) -> None:
        self._game, self._opening_moves, self._seed = game, opening, seed
        seats = game.num_players
        self._rounds = math.ceil(games / seats)
        self.games_per_table = self._rounds * seats
        every = math.comb(entrants, seats)
        if tables is not None and tables < every and tables * (seats - 1) < entrants - 1:
            raise BoardgymError(
                f"{tables} tables cannot link {entrants} agents to each other. "
                f"Use at least {math.ceil((entrants - 1) / (seats - 1))}."
            )
        if (total := min(every, tables or every) * self.games_per_table or games) > MAX_GAMES:
            raise BoardgymError(
                f"That would be {total:,} games, and the limit is {MAX_GAMES:,}. "
                "Play fewer games, or a sample of the tables (--tables)."
            )
        if entrants < seats:
            self.tables = _shared_tables(entrants, seats)
        elif tables is None or tables >= every:
            self.tables = list(combinations(range(entrants), seats))
        else:
            self.tables = _sampled_tables(entrants, seats, tables, np.random.default_rng(seed))
        self._draw_opening(new_rng(seed), set())  # Fail now if the opening is too long.

    def __len__(self) -> int:
        return len(self.tables) * self.games_per_table

    def __iter__(self) -> Iterator[Fixture]:
        """Round by round, so that a tournament stopped early is still balanced."""
        seats = self._game.num_players
        used: list[set[tuple[int, ...]]] = [set() for _ in self.tables]
        for block in range(self._rounds * len(self.tables)):
            round_, table = divmod(block, len(self.tables))
            seeds = np.random.SeedSequence([self._seed, block]).generate_state(seats + 1, np.uint64)
            opening = self._draw_opening(new_rng(seeds[-1]), used[table])
            order = _seating(self.tables[table], round_ + table)
            for turn in range(seats):
                rotated = order[turn:] + order[:turn]
                yield Fixture(block * seats + turn, block, rotated, opening, int(seeds[turn]))

    def _draw_opening(self, rng: np.ndarray, used: set[tuple[int, ...]]) -> tuple[int, ...]:
        """An opening that leaves the game unfinished, and is new to the table while any are."""
        repeats = 0
        for _ in range(1000):
            state, moves = self._game.new_state(), list[int]()
            while len(moves) < self._opening_moves and not state.is_terminal:
                legal = state.legal_actions()
                moves.append(int(legal[random_below(rng, legal.size)]))
                state.play(moves[-1])
            if state.is_terminal:
                continue
            opening, repeats = tuple(moves), repeats + 1
            if opening in used and repeats == 30:
                used.clear()
            if opening not in used:
                used.add(opening)
                return opening
        raise BoardgymError(
            f"Random games of {self._game.name} hardly ever outlast {self._opening_moves} moves. "
            "Use a shorter opening."
        )


def _seating(table: tuple[int, ...], number: int) -> tuple[int, ...]:
    """One of the orders around the table, in turn, so that nobody always follows the same agent."""
    order, rest = [table[0]], list(table[1:])
    while rest:
        number, place = divmod(number, len(rest))
        order.append(rest.pop(place))
    half = len(order) // 2
    # ABAB has only two distinct rotations, so it would play each game twice.
    return tuple(sorted(order) if order[:half] == order[half:] else order)


def _shared_tables(entrants: int, seats: int) -> list[tuple[int, ...]]:
    """With fewer entrants than seats, each takes its turn at filling the spare ones."""
    shifts = range(entrants if seats % entrants else 1)
    return [tuple(sorted((shift + seat) % entrants for seat in range(seats))) for shift in shifts]


def _sampled_tables(
    entrants: int, seats: int, count: int, rng: np.random.Generator
) -> list[tuple[int, ...]]:
    """Fill each seat with whoever has played least, and of those has met the others least."""
    met = np.zeros((entrants, entrants))
    tables = []
    for _ in range(count):
        played, table = np.diag(met), []
        if played.any() and not played.all():  # Link newcomers to those who have played.
            table.append(
                int(np.argmin(np.where(played > 0, played + rng.random(entrants), np.inf)))
            )
        while len(table) < seats:
            cost = played * (seats * count + 1) + met[table].sum(0) + rng.random(entrants)
            cost[table] = np.inf
            table.append(int(cost.argmin()))
        met[np.ix_(table, table)] += 1
        tables.append(tuple(sorted(table)))
    return tables
