"""Reports an agent's analysis in the format of `lz-analyze`, a command of the engine Leela Zero.

A report is one line, with an entry for each candidate move:

    info move E5 visits 812 winrate 5310 prior 122 lcb 4959 order 0 pv E5 E3 info move ...

`winrate`, `prior` and `lcb` are in ten-thousandths. `lcb` is a lower confidence bound on the
winning chance, and `pv` is the expected line of play.
"""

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

# The seconds for one search. They must be few, because the next command waits for the search.
_FIRST_SEARCH = 0.1
_LONGEST_SEARCH = 1.0
_LONGEST_INTERVAL = 3600.0
_COLOURS = ("b", "w", "black", "white")


@dataclass
class Request:
    """The arguments of an analysis command."""

    seat: int  # The seat to analyse for.
    interval: float = 1.0  # The seconds between two reports.
    minmoves: int = 0  # Report at least so many candidates, even if they have no visits.
    maxmoves: int = 1000
    avoided: frozenset[int] = frozenset()  # The candidates to leave out of the reports.


def parse_request(
    words: Sequence[str], game: Game, seat: int, seat_of: Callable[[str], int]
) -> Request:
    """Parse an optional colour, an optional interval in centiseconds, and then keys with values.

    Args:
        seat: The seat to analyse for if the command names no colour.
        seat_of: Returns the seat for a colour's name.
    """
    rest = [word.lower() for word in words]
    if rest and rest[0] in _COLOURS:
        seat = seat_of(rest.pop(0))
    request = Request(seat)
    if rest and rest[0].isdecimal():
        rest.insert(0, "interval")
    named: dict[str, set[int]] = {"avoid": set(), "allow": set()}
    try:
        while rest:
            key = rest.pop(0)
            if key == "interval":
                centiseconds = _natural(rest.pop(0))
                request.interval = min(centiseconds / 100, _LONGEST_INTERVAL) if centiseconds else 1
            elif key in ("minmoves", "maxmoves"):
                setattr(request, key, _natural(rest.pop(0)))
            elif key in named:
                # Leela Zero restricts a colour's moves to some depth of its search. We cannot
                # steer an agent's search, so we only hide candidates from the reports.
                restricted_seat = seat_of(rest.pop(0))
                moves = rest.pop(0).split(",")
                depth = _natural(rest.pop(0))
                actions = {game.parse_action(move) for move in moves if move != "resign"}
                if restricted_seat == seat and depth > 0:
                    named[key] |= actions
            else:
                raise ValueError
    except (IndexError, ValueError):
        raise BoardgymError("syntax error") from None
    request.avoided = frozenset(named["avoid"])
    if named["allow"]:
        request.avoided |= set(range(game.num_actions)) - named["allow"]
    return request


def _natural(text: str) -> int:
    """Return the whole number in a text of at most ten digits, or raise a `ValueError`."""
    if not text.isdecimal() or len(text) > 10:
        raise ValueError
    return int(text)


class Thinking:
    """The analysis of one position.

    An agent's search cannot be watched or resumed. So this class runs many short searches, and
    adds up their visits.

    Attributes:
        latest: The result of the latest search.
    """

    def __init__(self, player: Player, state: State, request: Request) -> None:
        self._player = player
        self._state = state
        self._request = request
        self.latest: Analysis | None = None
        self._searches = 0
        # These three are by action.
        self._visits: Counter[int] = Counter()
        self._wins: dict[int, float] = {}  # The sum of visits times winning chance.
        self._candidates: dict[int, Candidate] = {}  # From the search that visited it most.

    def search(self, seconds: float | None) -> bool:
        """Search once more. Return False, and add nothing, if the result is the same as before."""
        self._player.limit_time(seconds)
        analysis = analyze(self._player.agent, self._state)
        if analysis == self.latest:
            return False
        self.latest = analysis
        self._searches += 1
        for candidate in analysis.candidates:
            action = candidate.action
            self._visits[action] += candidate.visits
            chance = self._position_chance() if candidate.value is None else candidate.value
            self._wins[action] = self._wins.get(action, 0) + candidate.visits * chance
            if candidate.visits >= self._candidates.get(action, candidate).visits:
                self._candidates[action] = candidate
        return True

    def _position_chance(self) -> float:
        """Return the position's winning chance, which stands in for a move that has none."""
        if self.latest and self.latest.chances:
            return self.latest.chances[self._request.seat]
        return 0.5

    def line(self) -> str:
        """Return a report of the searches so far. It is empty if there is no move to show."""
        request = self._request
        visits = self._visits
        ranked = [action for action in self._candidates if action not in request.avoided]
        if self._searches > 1:  # After a single search, the agent's own order is kept.
            ranked.sort(key=lambda action: -visits[action])
        fewest = max(1, request.minmoves)
        shown = [action for rank, action in enumerate(ranked) if visits[action] or rank < fewest]
        shown = shown[: request.maxmoves]
        return " ".join(self._entry(action, order) for order, action in enumerate(shown))

    def _entry(self, action: int, order: int) -> str:
        """Return the part of a report that describes one candidate."""
        candidate = self._candidates[action]
        visits = self._visits[action]
        text_of = self._state.game.action_text
        prior = 1 / len(self._candidates) if candidate.prior is None else candidate.prior
        if visits:
            chance = self._wins[action] / visits
            # The standard error of a share of wins is at most 0.5 / sqrt(visits). Take off two.
            lower_bound = max(0, chance - 1 / sqrt(visits))
        else:
            chance = self._position_chance()
            lower_bound = 0
            if order == 0:
                visits = 1  # An agent that does not search has no visits, and would not be shown.
        line_of_play = " ".join(map(text_of, candidate.line or (action,)))
        return (
            f"info move {text_of(action)} visits {visits} winrate {round(chance * 1e4)} "
            f"prior {round(prior * 1e4)} lcb {round(lower_bound * 1e4)} order {order} "
            f"pv {line_of_play}"
        )

    def lines(self, stop: Event) -> Iterator[str]:
        """Yield a report after the first search, and then at each interval until `stop` is set."""
        interval = self._request.interval
        seconds = _FIRST_SEARCH
        due = 0.0
        is_worth_searching = self.search(seconds)  # Until a search only repeats the one before.
        while True:
            if time.monotonic() >= due:
                due = time.monotonic() + interval
                yield self.line()
            if stop.wait(0 if is_worth_searching else due - time.monotonic()):
                return
            if is_worth_searching:
                seconds = min(2 * seconds, max(interval, _FIRST_SEARCH), _LONGEST_SEARCH)
                is_worth_searching = self.search(seconds)
