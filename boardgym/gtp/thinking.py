"""An agent's thinking, in the form of Leela Zero's `lz-analyze`."""

import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from math import sqrt
from threading import Event

from boardgym.analysis import Analysis, Candidate, analyze
from boardgym.games import Game, State
from boardgym.player import Player
from boardgym.util.checks import BoardgymError

# Seconds for one search. The next command has to wait for it to end.
_FIRST_SEARCH, _LONGEST_SEARCH = 0.1, 1.0
_LONGEST_PAUSE = 3600.0
_COLOURS = ("b", "w", "black", "white")


@dataclass
class Request:
    seat: int
    interval: float = 1.0
    minmoves: int = 0
    maxmoves: int = 1000
    avoided: frozenset[int] = frozenset()


def parse_request(
    words: Sequence[str], game: Game, seat: int, seat_of: Callable[[str], int]
) -> Request:
    """[COLOUR] [CENTISECONDS], then keys and values. `avoid` and `allow` hide first moves."""
    rest = [word.lower() for word in words]
    request = Request(seat_of(rest.pop(0)) if rest and rest[0] in _COLOURS else seat)
    if rest and rest[0].isdecimal():
        rest.insert(0, "interval")
    allowed = set[int]()
    try:
        while rest:
            key = rest.pop(0)
            if key == "interval":
                request.interval = min(_natural(rest.pop(0)) / 100 or 1.0, _LONGEST_PAUSE)
            elif key in ("minmoves", "maxmoves"):
                setattr(request, key, _natural(rest.pop(0)))
            elif key in ("avoid", "allow"):
                whose, moves, depth = seat_of(rest.pop(0)), rest.pop(0), _natural(rest.pop(0))
                named = {game.parse_action(move) for move in moves.split(",") if move != "resign"}
                if whose == request.seat and depth and key == "avoid":
                    request.avoided |= named
                elif whose == request.seat and depth:
                    allowed |= named
            else:
                raise ValueError
    except (IndexError, ValueError):
        raise BoardgymError("syntax error") from None
    if allowed:
        request.avoided |= set(range(game.num_actions)) - allowed
    return request


def _natural(text: str) -> int:
    if not text.isdecimal() or len(text) > 10:
        raise ValueError
    return int(text)


class Thinking:
    """Searches of one position, added up. An agent's search cannot be watched or resumed."""

    def __init__(self, player: Player, state: State, request: Request) -> None:
        self._player, self._state, self._request = player, state, request
        self.latest: Analysis | None = None
        self._searches = 0
        self._visits: Counter[int] = Counter()
        self._wins: dict[int, float] = {}
        self._deepest: dict[int, Candidate] = {}

    def search(self, seconds: float | None) -> bool:
        """Returns whether that told anything new."""
        self._player.limit_time(seconds)
        found = analyze(self._player.agent, self._state)
        if found == self.latest:
            return False
        self.latest, self._searches = found, self._searches + 1
        for candidate in found.candidates:
            action, visits = candidate.action, candidate.visits
            self._visits[action] += visits
            value = self._chance() if candidate.value is None else candidate.value
            self._wins[action] = self._wins.get(action, 0) + visits * value
            if visits >= self._deepest.get(action, candidate).visits:
                self._deepest[action] = candidate
        return True

    def _chance(self) -> float:
        return (
            self.latest.chances[self._request.seat] if self.latest and self.latest.chances else 0.5
        )

    def line(self) -> str:
        """Empty if there is no move to show."""
        request, visits = self._request, self._visits
        ranked = [action for action in self._deepest if action not in request.avoided]
        if self._searches > 1:  # Otherwise the agent's own order stands.
            ranked.sort(key=lambda action: -visits[action])
        least = max(1, request.minmoves)
        ranked = [a for order, a in enumerate(ranked) if visits[a] or order < least][
            : request.maxmoves
        ]
        return " ".join(self._info(action, order) for order, action in enumerate(ranked))

    def _info(self, action: int, order: int) -> str:
        candidate, visits, text = (
            self._deepest[action],
            self._visits[action],
            self._state.game.action_text,
        )
        chance = self._wins[action] / visits if visits else self._chance()
        prior = 1 / len(self._deepest) if candidate.prior is None else candidate.prior
        bound = max(0, chance - 1 / sqrt(visits)) if visits else 0  # Two standard errors at most.
        visits = max(visits, int(order == 0))  # A bare network has none, and would not be shown.
        return (
            f"info move {text(action)} visits {visits} winrate {round(chance * 1e4)} "
            f"prior {round(prior * 1e4)} lcb {round(bound * 1e4)} order {order} "
            f"pv {' '.join(map(text, candidate.line or (action,)))}"
        )

    def lines(self, stop: Event) -> Iterator[str]:
        """A line at once, and then one every interval until `stop`."""
        interval, seconds, due = self._request.interval, _FIRST_SEARCH, 0.0
        is_learning = self.search(seconds)
        while True:
            if time.monotonic() >= due:
                due = time.monotonic() + interval
                yield self.line()
            if stop.wait(0 if is_learning else due - time.monotonic()):
                return
            if is_learning:
                seconds = min(2 * seconds, max(interval, _FIRST_SEARCH), _LONGEST_SEARCH)
                is_learning = self.search(seconds)
