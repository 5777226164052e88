import hashlib
import json
from itertools import pairwise

import pytest

import boardgym
import bots
from boardgym import BoardgymError
from boardgym.ladder.ladders import ladders
from boardgym.tournament.entrants import DEFAULT_FIELD
from boardgym.tournament.openings import choose_openings
from support import TESTS, random_game

MOVES = json.loads((TESTS / "data/ladder_moves.json").read_text())
each_ladder = pytest.mark.parametrize("ladder", ladders(), ids=lambda ladder: ladder.name)


def digest(value):
    return hashlib.sha256(repr(value).encode()).hexdigest()[:12]


def frozen_parts(ladder):
    """A digest of its openings, and each rung's rating, options and moves.

    The moves are those of float32, since the 8-bit kernel rounds differently on each processor.
    """
    game = boardgym.load_game(ladder.game)
    book = choose_openings(game, ladder.openings, ladder.opening_moves, 0)
    openings = [list(map(int, book.draw(0, number, number).actions)) for number in range(20)]
    states = [state for seed in range(2) for state in random_game(game, seed)[2:12:3]]
    states = [state for state in states if not state.is_terminal]
    found = {"openings": digest(openings)}
    for rung in ladder.rungs:
        agent = boardgym.make_agent(rung.spec.replace("precision=int8", "precision=float32"))
        moves = agent.act_batch(states, list(range(len(states))))
        found[rung.name] = f"{rung.elo} {digest(rung.spec)}: {' '.join(map(str, moves))}"
    return found


@each_ladder
def test_a_ladder_never_changes(ladder):
    """If this fails, give the rungs back their old behaviour. Only a new rung may be added."""
    assert frozen_parts(ladder) == MOVES[ladder.name]


@each_ladder
def test_rungs_rise_from_random_in_steps_of_300_at_most(ladder):
    assert ladder.rungs[0][1:] == ("random", 0)
    assert all(0 < upper.elo - lower.elo <= 300 for lower, upper in pairwise(ladder.rungs))


@pytest.mark.parametrize("place", [0, 4])
def test_a_rung_is_rated_where_it_stands(place):
    rung = next(ladder for ladder in ladders() if ladder.name == "Blokus-7x7-1").rungs[place]
    rating = boardgym.rate("Blokus-7x7", rung.spec, margin=50, workers=0)
    assert rating.elo - 50 <= rating.elo_low <= rung.elo <= rating.elo_high <= rating.elo + 50
    assert rating.ladder == "Blokus-7x7-1" and 0.1 < rating.mistake_rate < 0.9 and not rating.notes
    assert f"is rated {round(rating.elo)} Elo" in str(rating)
    assert json.loads(json.dumps(rating.to_dict()))["games"] == len(rating.games)


def test_the_seed_alone_fixes_a_rating():
    here, there = (boardgym.rate("ConnectFour", "greedy", margin=80, workers=n) for n in (0, 2))
    assert (here.elo, here.scores) == (there.elo, there.scores)


def test_an_agent_that_forfeits_is_rated_with_a_note():
    rating = boardgym.rate("Blokus-7x7", bots.Quitter(), workers=0)
    assert rating.elo_high < 0 and "forfeited" in str(rating)


def test_a_rating_has_direct_results_against_the_baselines():
    rating = boardgym.rate("Blokus-7x7", "perfect", margin=60, workers=0)
    assert list(rating.baselines) == list(DEFAULT_FIELD)
    assert all(
        wins + draws == 10 and not losses for wins, draws, losses in rating.baselines.values()
    )
    assert "greedy {}/{}/0".format(*rating.baselines["greedy"]) in str(rating)
    assert not any("baseline" in name for played in rating.games for name in played.agents)


def test_an_agent_that_fails_in_a_solved_position_keeps_its_rating():
    class FailsLate:
        def act(self, state):
            assert len(state.history) < 35
            return state.legal_actions()[0]

    rating = boardgym.rate("ConnectFour", FailsLate(), margin=200, workers=0)
    assert rating.mistakes is None and rating.elo_low < rating.elo < rating.elo_high
    assert "mistakes were not counted, since in a solved position it raised Asser" in str(rating)


def test_other_options_have_no_ladder():
    with pytest.raises(BoardgymError, match=r"no ladder for ConnectFour:rows=5.*--anchor random"):
        boardgym.rate("ConnectFour:rows=5", "random")
