from collections import Counter

import pytest

from boardgym import load_game
from boardgym.tournament.openings import choose_openings
from boardgym.tournament.residents import Dealer, Residents, by_hosts
from boardgym.tournament.schedule import Schedule, Stage

ROOM = 12


class Counted:
    """Stands in for a submission's process."""

    def __init__(self, size):
        self.size = size
        self.is_loaded = False

    def resident_bytes(self):
        return self.size * self.is_loaded

    def unload(self):
        self.is_loaded = False


def fixtures_of(entrants, gauntlet=None):
    game = load_game("ConnectFour")
    schedule = Schedule(game, 0)
    schedule.add(Stage(tuple(range(entrants)), 4, gauntlet=gauntlet))
    return list(schedule.fixtures(choose_openings(game, "random", 0, 0), {}))


def loads_and_peak(fixtures, sizes, workers):
    dealer = Dealer(by_hosts(iter(fixtures), sizes, ROOM))
    processes = [{e: Counted(size) for e, size in sizes.items()} for _ in range(workers)]
    residents = [Residents(kept, ROOM) for kept in processes]
    played = Counter()
    loads = 0
    peak = 0
    while played.total() < len(fixtures):
        for worker, kept in enumerate(processes):
            for fixture in dealer.take(worker, 7):
                residents[worker].make_room_for(fixture)
                for entrant in kept.keys() & fixture.seats:
                    loads += not kept[entrant].is_loaded
                    kept[entrant].is_loaded = True
                peak = max(peak, sum(process.resident_bytes() for process in kept.values()))
                played[fixture._replace(hosts=frozenset())] += 1
    assert played == Counter(fixtures)
    return loads, peak


@pytest.mark.parametrize("workers", [1, 3])
def test_a_large_field_keeps_to_its_memory_and_one_load_serves_many_tables(workers):
    sizes = {entrant: 2 if entrant % 5 == 0 else 1 for entrant in range(58)}  # Two are baselines.
    fixtures = fixtures_of(60)
    loads, peak = loads_and_peak(fixtures, sizes, workers)
    assert peak <= ROOM + 4 and loads < len(fixtures) / 4 / 6


def test_a_resubmission_loads_each_other_submission_once():
    sizes = dict.fromkeys(range(60), 1)
    assert loads_and_peak(fixtures_of(60, gauntlet=41), sizes, 1)[0] == 60


def test_a_field_that_fits_keeps_the_order_of_the_schedule():
    fixtures = fixtures_of(ROOM)
    assert list(by_hosts(iter(fixtures), dict.fromkeys(range(ROOM), 1), ROOM)) == fixtures
