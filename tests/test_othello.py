"""The Othello of examples/, with OpenSpiel as the referee."""

import numpy as np
import pyspiel
import pytest

import boardgym
from othello import Othello

PASS = 64


def discs(theirs, player):
    """OpenSpiel's planes are the empty cells, the player's discs and the opponent's."""
    return np.reshape(theirs.observation_tensor(player), (3, 8, 8))[1:].transpose(1, 2, 0)


def test_random_games_agree_with_openspiel_move_by_move():
    game, referee = boardgym.load_game(Othello), pyspiel.load_game("othello")
    rng, passes, results = np.random.default_rng(0), 0, set()
    for _ in range(100):
        ours, theirs = game.new_state(), referee.new_initial_state()
        while not theirs.is_terminal():
            if theirs.legal_actions() == [PASS]:
                theirs.apply_action(PASS)
                passes += 1
            assert ours.to_play == theirs.current_player()
            assert ours.legal_actions().tolist() == theirs.legal_actions()
            ours.play(action := rng.choice(theirs.legal_actions()))
            theirs.apply_action(action)
            assert all((ours.observation(seat) == discs(theirs, seat)).all() for seat in (0, 1))
        assert ours.is_terminal and ours.returns().tolist() == theirs.returns()
        assert ours.scores().tolist() == discs(theirs, 0).sum((0, 1)).tolist()
        results.add(theirs.returns()[0])
    assert passes > 10 and results == {-1, 0, 1}


def test_a_smaller_board_passes_every_check():
    boardgym.check_game("Othello:size=6", positions=100)


@pytest.mark.parametrize("size", [2, 7, 28, 8.0, "big"])
def test_a_size_with_no_board_is_refused(size):
    with pytest.raises(boardgym.BoardgymError, match="size must be even"):
        Othello(size)
