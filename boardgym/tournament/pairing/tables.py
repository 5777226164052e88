"""Which entrants meet. A table is the sorted entrants of its seats."""

import math
from collections.abc import Sequence
from itertools import combinations

import numpy as np

from boardgym.util.checks import BoardgymError

Table = tuple[int, ...]


def count_tables(entrants: int, seats: int, is_gauntlet: bool) -> int:
    """How many tables have no entrant twice."""
    return math.comb(entrants - is_gauntlet, seats - is_gauntlet)


def choose_tables(
    entrants: int,
    seats: int,
    sample: int | None,
    gauntlet: int | None,
    earlier: Sequence[Table],
    seed: int,
) -> list[Table]:
    """All tables, or a balanced sample of them that keeps the `earlier` ones.

    With a `gauntlet`, only tables at which that entrant sits.
    """
    if entrants < seats:
        return _shared_tables(entrants, seats)
    if sample is None or sample >= count_tables(entrants, seats, gauntlet is not None):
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


def seating(table: Table, number: int) -> tuple[int, ...]:
    """One of the orders around the table, in turn, so that nobody always follows the same agent."""
    order, rest = [table[0]], list(table[1:])
    while rest:
        number, place = divmod(number, len(rest))
        order.append(rest.pop(place))
    half = len(order) // 2
    # ABAB has only two distinct rotations, so it would play each game twice.
    return tuple(sorted(order) if order[:half] == order[half:] else order)


def _shared_tables(entrants: int, seats: int) -> list[Table]:
    """With fewer entrants than seats, each takes its turn at filling the spare ones."""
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
    """Fill each seat with whoever has played least, and of those has met the others least."""
    met, tables = np.zeros((entrants, entrants)), list(kept)
    for old in kept:
        met[np.ix_(old, old)] += 1
    played = np.diag(met)  # A view, which follows `met`.
    # In a sample that grows, newcomers get as many tables as the least of the others had.
    least = played[played > 0].min() if kept and not played.all() else 0
    while len(tables) < count or played.min() < least:
        table = []
        if gauntlet is not None:
            table.append(gauntlet)
        elif played.any() and not played.all():  # Link newcomers to those who have played.
            table.append(
                int(np.argmin(np.where(played > 0, played + rng.random(entrants), np.inf)))
            )
        while len(table) < seats:
            cost = played * (seats * count + 1) + met[table].sum(0) + rng.random(entrants)
            if kept and table:  # Else newcomers, who have played least, would meet only each other.
                cost += met[table].sum(0) * (seats * count + 1) * len(tables)
            cost[table] = np.inf
            table.append(int(cost.argmin()))
        met[np.ix_(table, table)] += 1
        tables.append(tuple(sorted(table)))
    return tables
