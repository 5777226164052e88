"""Standings of made-up games, whose right answers can be worked out by hand."""

import csv
import io
import itertools
import json
import pickle

import numpy as np
import pytest
from scipy.special import expit

from boardgym import BoardgymError, TournamentResult
from boardgym.tournament import Accuracy, Forfeit, PlayedGame
from boardgym.tournament.leaderboard import nash_averages, nash_mixture
from boardgym.tournament.verdicts import Remarks

ELO = 400 / np.log(10)
WIN = (1, 0)
DRAW = (0, 0)
LOSS = (0, 1)


def rated(*games, anchor=None, per_block=1, distinct=None):
    """A game is (a letter for each seat, scores), and perhaps the seat that forfeited."""
    played = []
    for index, (agents, scores, *offender) in enumerate(games):
        seats = len(agents)
        best = np.equal(scores, max(scores))
        best = np.arange(seats) != offender[0] if offender else best
        played.append(
            PlayedGame(
                index,
                index // per_block,
                tuple(agents),
                (str(index % (distinct or len(games))),),
                0,
                scores,
                tuple(np.where(best, seats / best.sum() - 1, -1)),
                (1.0, 6.0, 0.0, 0.0)[:seats],
                (4, 3, 1, 1)[:seats],
                Forfeit(offender[0], "resigned") if offender else None,
            )
        )
    names = sorted({agent for game in games for agent in game[0]})
    return TournamentResult("Made-up", seats, names, played[::-1], anchor)


def record(agents, wins, losses):
    return [(agents, WIN)] * wins + [(agents, LOSS)] * losses


def test_counts_times_and_the_cross_table():
    result = rated(("ab", WIN), ("ab", DRAW), ("ba", LOSS), ("ba", WIN), ("ab", WIN, 0))
    a = result["a"]
    b = result["b"]
    assert [game.index for game in result.games] == [0, 1, 2, 3, 4]
    assert (a.by_seat, b.by_seat) == (((1, 1, 1), (1, 0, 1)), ((1, 0, 1), (1, 1, 1)))
    assert (a.forfeits, b.forfeits, a.games, a.score) == (1, 0, 5, 0.5)
    assert a.seconds_per_move == pytest.approx((3 * 1 + 2 * 6) / (3 * 4 + 2 * 3))
    assert result.cross_table == {"a": {"b": 0.5}, "b": {"a": 0.5}}


def test_four_seats_are_compared_by_score_and_a_forfeit_says_nothing_of_the_others():
    assert rated(("aabb", (9, 5, 5, 7))).cross_table["a"] == {"b": (1 + 1 + 0.5 + 0) / 4}
    cross = rated(("abcd", (1, 9, 3, 2), 1)).cross_table
    assert cross["b"] == {"a": 0, "c": 0, "d": 0} and cross["a"] == {"b": 1}


def test_the_interval_of_a_difference_is_the_textbook_one():
    elo, low, high = rated(*record("ab", 1500, 500)).difference("a", "b")
    assert elo == pytest.approx(ELO * np.log(1500.5 / 500.5), abs=0.01)
    margin = 1.96 * ELO / np.sqrt(2000 * 0.75 * 0.25)
    assert (high - low) / 2 == pytest.approx(margin, rel=0.01) and elo - low < high - elo


@pytest.mark.parametrize("seats", [2, 4])
def test_the_variance_of_a_few_games_is_as_the_manual_says(seats):
    """Two blocks, each won by another agent."""
    games = record("ab", 1, 1) if seats == 2 else [("aabb", (1, 1, 0, 0)), ("aabb", (0, 0, 1, 1))]
    comparisons_per_game = (seats // 2) ** 2
    # Along the one direction that matters, (1, -1) / √2.
    information = 2 * (2 * comparisons_per_game) / 4
    surprises = 2 * 2 * (comparisons_per_game / 2) ** 2
    spread = (2 * surprises + 3 * seats / 2 * information) / (1 + 3) + 1
    margin = 1.96 * ELO * np.sqrt(2 * spread) / information
    assert rated(*games).difference("a", "b") == pytest.approx((0, -margin, margin), abs=0.1)


def test_with_fewer_blocks_than_entrants_the_variance_is_the_models():
    result = rated(("ab", WIN), ("bc", WIN), ("ca", WIN), ("de", DRAW))
    information = 3 / 4
    half_draws = 3 * (2 / 3) / 2
    margin = 1.96 * ELO * np.sqrt(2 * (information + half_draws)) / information
    assert result.difference("a", "b").high == pytest.approx(margin, abs=0.1)


def test_a_hopeless_entrant_widens_the_ratings_but_not_their_difference():
    games = record("ab", 130, 70)
    alone = rated(*games)
    joined = rated(*games, *record("az", 200, 0), *record("bz", 200, 0))
    assert alone["a"].elo_low > alone["b"].elo_high and joined["a"].elo_low < joined["b"].elo_high
    assert joined.difference("a", "b") == pytest.approx(alone.difference("a", "b"), abs=1)
    assert [line.apart for line in joined] == [True, True, None]
    assert [line.apart for line in rated(*record("ab", 55, 45))] == [False, None]


def test_differences_cover_the_truth_about_95_percent_of_the_time():
    rng = np.random.default_rng(0)
    truth = dict(zip("abc", (90, 0, -500)))
    covered = []
    for _ in range(250):
        games = []
        for a, b in itertools.combinations("abc", 2):
            wins = rng.binomial(40, expit((truth[a] - truth[b]) / ELO))
            games += record(a + b, wins, 40 - wins)
        _, low, high = rated(*games).difference("a", "b")
        covered.append(low <= 90 <= high)
    assert 0.93 <= np.mean(covered) <= 0.98


def test_an_anchor_is_0_and_the_others_are_their_differences_from_it():
    games = [*record("ab", 10, 30), *record("bc", 9, 30), *record("ac", 2, 20)]
    free = rated(*games)
    result = rated(*games, anchor="b")
    assert [line.agent for line in result] == ["c", "b", "a"] and len(result) == 3
    for line in result:
        rating = line.elo, line.elo_low, line.elo_high
        assert rating == pytest.approx(free.difference(line.agent, "b"), abs=0.011)
    assert (result["b"].elo_low, result["b"].elo_high) == (0, 0)
    assert result.difference("c", "a") == pytest.approx(free.difference("c", "a"), abs=0.011)
    elo, low, high = free.difference("c", "a")
    assert elo - low < high - elo
    assert "a" in result and "z" not in result
    with pytest.raises(BoardgymError, match="Unknown agent 'z'"):
        result.difference("a", "z")


@pytest.mark.parametrize("games", [record("ab", 2, 0), record("ab", 5, 3)])
def test_playing_the_same_games_again_makes_no_interval_narrower(games):
    once = rated(*games, per_block=2).difference("a", "b")
    often = rated(*games * 50, per_block=2, distinct=len(games))
    _, low, high = often.difference("a", "b")
    assert low < 0 and high - low >= once.high - once.low
    assert often.distinct_share == 1 / 50


def test_games_of_one_block_do_not_count_as_independent():
    games = record("ab", 120, 80)
    apart, paired = (rated(*games, per_block=n).difference("a", "b") for n in (1, 2))
    assert (paired.high - paired.elo) / (apart.high - apart.elo) == pytest.approx(2**0.5, abs=0.03)


def test_the_nash_average_ignores_clones_and_weak_entrants():
    # Rock, paper and scissors with unequal odds, and one that loses to all three.
    lead = np.zeros((4, 4))
    lead[[0, 1, 2, 0, 1, 2], [1, 2, 0, 3, 3, 3]] = 0.1, 0.2, 0.3, 0.4, 0.1, 0.2
    lead -= lead.T
    weights = np.array([2, 3, 1, 0]) / 6
    assert nash_mixture(lead) == pytest.approx(weights)
    for field in ([0, 1, 2], [0, 1, 2, 3], [0, 0, 0, 1, 2, 3, 3]):
        points = (0.5 + lead[np.ix_(field, field)]) * (1 - np.eye(len(field))) * 40
        assert nash_averages(points) == pytest.approx((0.5 + lead @ weights)[field])


def test_of_many_equilibria_it_takes_the_one_of_the_greatest_entropy():
    assert nash_mixture(np.zeros((5, 5))) == pytest.approx([0.2] * 5)
    # The first two tie, and the third beats any mixture with over a quarter of the second.
    lead = np.array([[0, 0, 0.1], [0, 0, -0.3], [-0.1, 0.3, 0]])
    assert nash_mixture(lead) == pytest.approx([0.75, 0.25, 0], abs=1e-6)
    lead = np.array([[0, 0, 0.1], [0, 0, 0.3], [-0.1, -0.3, 0]])
    assert nash_mixture(lead) == pytest.approx([0.5, 0.5, 0], abs=1e-6)


def test_no_entrant_beats_the_nash_mixture_of_a_random_cross_table():
    rng = np.random.default_rng(0)
    for size in [*range(2, 30), 80]:
        upper = np.triu(rng.integers(-2, 3, (size, size)) * rng.integers(0, 2, (size, size)), 1)
        weights = nash_mixture(lead := (upper - upper.T) / 4)
        assert weights.sum() == pytest.approx(1) and weights.min() > -1e-9
        assert (lead @ weights).max() < 1e-8


def test_the_unbeaten_agent_has_the_top_nash_average_though_another_has_the_top_elo():
    games = [*record("ab", 6, 4), *record("ac", 6, 4), *record("bc", 10, 0)]
    result = rated(*games)
    assert [(line.agent, line.nash) for line in result] == [("b", 0.4), ("a", 0.5), ("c", 0.4)]
    assert "The top Nash average goes to a " in str(result)
    assert {line.nash for line in rated(*games[:20])} == {None}


def test_every_form_shows_verdicts_and_remarks():
    result = rated(*record("ab", 40, 10), *record("bc", 11, 10))
    result.remarks = Remarks(["Mine wins."], {"b": Accuracy(8, 1, 0.125, 0.02, 0.47)}, ["b is bad"])
    for text in (str(result), result.to_markdown()):
        parts = ["a is rated above b by", "Mine wins.", "12.5% (2.0-47.0)", "b is bad", " yes "]
        assert all(part in text for part in parts)
    rows = list(csv.DictReader(io.StringIO(result.to_csv())))
    assert [(row["apart"], row["mistake_rate"]) for row in rows] == [
        ("True", ""),
        ("False", "0.125"),
        ("", ""),
    ]
    assert result.to_dict()["verdicts"][-1] == "Mine wins."
    assert result.to_dict()["mistake_rates"]["b"]["high"] == 0.47
    assert "No clear difference: a leads b" in str(rated(*record("ab", 6, 4)))


def test_results_can_be_pickled():
    new = rated(*record("ab", 6, 4), anchor="b")
    assert pickle.loads(pickle.dumps(new)).to_dict() == new.to_dict()


def test_a_sweep_is_a_verdict_and_a_bound_in_every_format():
    result = rated(*record("ab", 40, 0), anchor="b")
    assert result["a"].apart and result["a"].elo_high == np.inf
    least = int(result["a"].elo_low)
    assert f">+{least}" in str(result) and f"by {least} Elo or more" in result.to_markdown()
    assert (
        json.loads(json.dumps(result.to_dict(), allow_nan=False))["standings"][0]["elo_high"]
        is None
    )
    assert next(csv.DictReader(result.to_csv().splitlines()))["elo_high"] == ""


def test_it_names_an_anchor_that_would_close_the_intervals():
    games = [*record("ab", 13, 7), *record("az", 20, 0), *record("bz", 20, 0)]
    assert "With a as the anchor" in str(rated(*games))
    assert "as the anchor" not in str(rated(*games, anchor="a"))
