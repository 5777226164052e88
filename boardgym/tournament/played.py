"""The record of one tournament game."""

import math
import sys
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

from boardgym.games import Game
from boardgym.util.files import damaged

# How a forfeit's reason begins.
RESIGNED, LATE, ILLEGAL = "resigned", "took longer", "played illegally"


@dataclass(frozen=True)
class Forfeit:
    seat: int
    reason: str


@dataclass(frozen=True, slots=True)
class PlayedGame:
    """A finished game. Tuples go by seat, except for `moves`.

    Attributes:
        index: Its place in the schedule.
        block: Games of one block share their opening, and differ in who sits where.
        opening: How many of the first moves were the opening's, and not the agents'.
        seconds: Each seat's thinking time.
        decisions: How many moves each seat chose.
    """

    index: int
    block: int
    agents: tuple[str, ...]
    moves: tuple[str, ...]
    opening: int
    scores: tuple[float, ...]
    returns: tuple[float, ...]
    seconds: tuple[float, ...]
    decisions: tuple[int, ...]
    forfeit: Forfeit | None = None

    @property
    def timed_moves(self) -> tuple[int, ...]:
        """How many moves `seconds` covers: a late or illegal one was timed, and not played."""
        lost = self.forfeit if self.forfeit and self.seconds[self.forfeit.seat] else None
        seat = lost.seat if lost and lost.reason.startswith((LATE, ILLEGAL)) else None
        return tuple(count + (own == seat) for own, count in enumerate(self.decisions))


def bytes_per_game(game: Game) -> int:
    """At the peak, which is when a folder is read back."""
    return 2000 + 20 * game.max_moves


def to_json(played: PlayedGame) -> dict[str, Any]:
    values = {name: getattr(played, name) for name in played.__slots__}
    return values | {"forfeit": played.forfeit and vars(played.forfeit)}


def from_json(
    line: Mapping[str, Any], where: str, names: Collection[str], seats: int
) -> PlayedGame:
    def count(key: str) -> int:
        if type(line.get(key)) is not int or not 0 <= line[key] < 2**40:
            raise damaged(where, f"{key} is not a count")
        return line[key]

    def items(key: str, kinds: tuple[type, ...], size: int | None = seats) -> tuple[Any, ...]:
        found = line.get(key)
        if not (
            isinstance(found, list)
            and size in (None, len(found))
            and set(map(type, found)).issubset(kinds)
            and (str in kinds or all(abs(item) < 1e18 and math.isfinite(item) for item in found))
        ):
            raise damaged(where, f"{key} is missing or malformed")
        return tuple(found)

    agents, forfeit = items("agents", (str,)), line.get("forfeit")
    if not all(name in names for name in agents):
        raise damaged(where, "it names an agent that is not in this tournament")
    if forfeit is not None:
        seat = forfeit.get("seat") if isinstance(forfeit, dict) else None
        if type(seat) is not int or not 0 <= seat < seats:
            raise damaged(where, "forfeit is malformed")
        forfeit = Forfeit(seat, str(forfeit.get("reason")))
    return PlayedGame(
        count("index"),
        count("block"),
        agents,
        tuple(map(sys.intern, items("moves", (str,), None))),
        count("opening"),
        items("scores", (int, float)),
        items("returns", (int, float)),
        items("seconds", (int, float)),
        items("decisions", (int,)),
        forfeit,
    )
