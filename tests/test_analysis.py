"""An analysis by random playouts reports only the chances and mistakes that it can support."""

import pytest

from boardgym import BoardgymError, make_agent
from boardgym.analysis import Analysis, Candidate, analyze, review_game
from support import position, random_game
from toy_games import DRAW, LOSS, WIN, TreeGame


@pytest.mark.parametrize("threads", [1, 2])
def test_the_empty_go_board_is_about_even_and_no_move_has_a_value_from_a_few_visits(threads):
    found = analyze(f"mcts:threads={threads}", position("Go-19x19"))
    assert found.chances == pytest.approx((0.5, 0.5), abs=0.1)
    assert {candidate.value for candidate in found.candidates} == {None}


def test_a_few_playouts_give_no_chances_unless_they_prove_the_result():
    agent = make_agent("mcts:simulations=20", seed=0)
    assert analyze(agent, position("ConnectFour")).chances is None
    assert analyze(agent, position("ConnectFour", "1 2 1 2 1 2")).chances == (1, 0)
    with pytest.raises(BoardgymError, match="at least 100 playouts"):
        list(review_game(agent, random_game("ConnectFour", 0)))


def test_each_of_four_players_has_a_chance_of_their_own():
    either = (1, [[0, 0, 1, 0], [0, 0, 0, 1]])
    found = analyze("mcts", TreeGame((0, [either]), 4).new_state())
    assert found.chances == pytest.approx((0, 0, 0.5, 0.5), abs=0.02)
    assert analyze("mcts", TreeGame((0, [[0, 0, 1, 0]]), 4).new_state()).chances == (0, 0, 1, 0)


def test_the_chances_are_those_of_the_best_proven_move():
    assert analyze("mcts", TreeGame((0, [LOSS, DRAW])).new_state()).chances == (0.5, 0.5)
    assert analyze("mcts", TreeGame((0, [LOSS, WIN])).new_state()).chances == (1, 0)


def test_the_winner_of_four_is_not_blamed_for_moves_that_keep_the_win():
    won = [1, 0, 0, 0]
    positions = random_game(TreeGame((0, [(1, [(0, [(2, [won] * 2)] * 2)] * 2)] * 3), 4), 0)
    for seed in range(4):
        reviews = list(review_game(make_agent("mcts", seed=seed), positions))
        assert all(review.loss == 0 and review.after == (1, 0, 0, 0) for review in reviews)


class Scripted:
    """Prefers the first column, and knows the first player's chance after each line of moves."""

    def __init__(self, chances):
        self.chances = chances

    def act(self, state):
        return 0

    def analyze(self, state):
        chance = self.chances[tuple(action for _, action in state.history)]
        return Analysis((Candidate(0, None, 6, None, (0,)),), (chance, 1 - chance), error=0.02)


@pytest.mark.parametrize(
    ("played", "instead", "loss"),
    [(0.2, 0.6, 0.4), (0.2, 0.5, 0.3), (0.53, 0.6, 0), (0.2, 0.25, 0)],
    ids=["blunder", "smaller blunder", "within the noise", "lost either way"],
)
def test_a_loss_must_exceed_the_noise_and_the_better_move_must_be_better(played, instead, loss):
    agent = Scripted({(): 0.6, (3,): played, (0,): instead})
    (review,) = review_game(agent, [position("ConnectFour"), position("ConnectFour", "4")])
    assert review.loss == pytest.approx(loss)
