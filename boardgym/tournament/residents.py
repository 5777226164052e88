"""Playing more submissions than the memory holds at once.

Loading a submission is slow, so the games are ordered to need few loads. A worker keeps one group
of submissions loaded, which are called its hosts. Each other submission is loaded as a guest, plays
all the hosts, and then makes room for the next guest.
"""

from collections import Counter, deque
from collections.abc import Iterator, Mapping
from itertools import chain, groupby, islice

from boardgym.submissions import Submission
from boardgym.tournament.schedule import Fixture
from boardgym.util.machine import memory


def idle_bytes(workers: int) -> int:
    """Return the memory in which one worker may keep submissions loaded between their games."""
    return min(1900 * 2**20, memory() // 3 // workers)


def by_hosts(fixtures: Iterator[Fixture], sizes: Mapping[int, int], room: int) -> Iterator[Fixture]:
    """Return the fixtures in an order that needs few loads, with their `hosts` filled in.

    If all the submissions fit into the memory at once, the fixtures are returned unchanged.

    Args:
        sizes: By entrant, the bytes that each submission takes.
        room: The bytes that one worker has for its hosts.
    """
    if sum(sizes.values()) <= room:
        return fixtures
    listed = list(fixtures)
    groups = _groups_of_hosts(listed, sizes, room)
    group_of = {entrant: number for number, group in enumerate(groups) for entrant in group}

    def group_and_guests(fixture: Fixture) -> tuple[int, list[int]]:
        """The earliest group that has a seat in the game is its hosts."""
        seated = group_of.keys() & fixture.seats
        group = min((group_of[entrant] for entrant in seated), default=0)
        return group, sorted(seated - groups[group])

    listed.sort(key=group_and_guests)
    return (fixture._replace(hosts=groups[group_and_guests(fixture)[0]]) for fixture in listed)


def _groups_of_hosts(
    fixtures: list[Fixture], sizes: Mapping[int, int], room: int
) -> list[frozenset[int]]:
    """Split the submissions that have games into groups that each fit into `room` bytes."""
    games = Counter(entrant for fixture in fixtures for entrant in fixture.seats)
    # The busiest come first, so that a new version stays loaded while all the others visit it.
    order = sorted(
        sizes.keys() & games, key=lambda entrant: (-games[entrant], sizes[entrant], entrant)
    )
    groups: list[list[int]] = [[]]
    for entrant in order:
        if groups[-1] and sum(sizes[host] for host in [*groups[-1], entrant]) > room:
            groups.append([])
        groups[-1].append(entrant)
    return list(map(frozenset, groups))


class Dealer:
    """Hands fixtures to workers in order. Fixtures with the same hosts go to the same worker."""

    def __init__(self, fixtures: Iterator[Fixture]) -> None:
        first = list(islice(fixtures, 1))
        self._fixtures = chain(first, fixtures)
        self._has_hosts = any(fixture.hosts for fixture in first)
        groups = groupby(self._fixtures, lambda fixture: fixture.hosts)
        self._groups = (deque(group) for _, group in groups)
        self._queues: dict[int, deque[Fixture]] = {}

    def take(self, worker: int, count: int) -> list[Fixture]:
        """Return up to `count` fixtures for the worker with this number."""
        if not self._has_hosts:
            return list(islice(self._fixtures, count))
        if not self._queues.get(worker):
            self._queues[worker] = next(self._groups, deque()) or self._half_of_the_longest()
        queue = self._queues[worker]
        return [queue.popleft() for _ in range(min(count, len(queue)))]

    def _half_of_the_longest(self) -> deque[Fixture]:
        """Take the second half of the longest queue, for a worker that would otherwise be idle."""
        longest = max(self._queues.values(), key=len)
        return deque(reversed([longest.pop() for _ in range((len(longest) + 1) // 2)]))


class Residents:
    """Ends the processes of idle submissions when together they take more than `room` bytes."""

    def __init__(self, submissions: Mapping[int, Submission], room: int) -> None:
        self._submissions = submissions
        self._room = room
        self._loaded: list[int] = []  # The submission that has been idle longest comes first.
        self._seated: set[int] = set()

    def make_room_for(self, fixture: Fixture) -> None:
        seated = self._submissions.keys() & fixture.seats
        if seated == self._seated:
            return
        self._seated = seated
        idle = {
            entrant: self._submissions[entrant].resident_bytes()
            for entrant in self._loaded
            if entrant not in seated
        }
        guests = [entrant for entrant in idle if entrant not in fixture.hosts]
        # Guests are unloaded first. Next is the host that played last, since it waits longest.
        hosts = [entrant for entrant in reversed(idle) if entrant in fixture.hosts]
        for entrant in (*guests, *hosts):
            if sum(idle.values()) > self._room:
                self._submissions[entrant].unload()
                del idle[entrant]
        self._loaded = [*idle, *seated]
