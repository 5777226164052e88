from itertools import product

import numpy as np
import pettingzoo
import pyspiel
import pytest
from hypothesis import given
from hypothesis import strategies as st

import boardgym
from support import position, random_game


@given(seed=st.integers(0, 2**32))
def test_agrees_with_openspiel_and_pettingzoo_move_by_move(seed):
    states = random_game("ConnectFour", seed)
    spiel = pyspiel.load_game("connect_four").new_initial_state()
    zoo = pettingzoo.make("aec", "classic/connect_four-v3")
    zoo.reset()
    for state, (player, action) in zip(states, states[-1].history):
        assert spiel.current_player() == player
        assert spiel.legal_actions() == state.legal_actions().tolist()
        for seat in range(2):
            assert np.array_equal(
                zoo.observe(f"player_{seat}")["observation"], state.observation(seat)
            )
        spiel.apply_action(action)
        zoo.step(action)
    assert spiel.is_terminal() and all(zoo.terminations.values())
    assert spiel.returns() == states[-1].returns().tolist() == list(zoo.rewards.values())


def has_line(board, player, length):
    cells = set(map(tuple, np.argwhere(board == player)))
    return any(
        all((row + k * down, column + k * across) in cells for k in range(length))
        for (row, column), (down, across) in product(cells, [(0, 1), (1, 0), (1, 1), (1, -1)])
    )


@given(st.data())
def test_any_board_ends_exactly_when_a_line_is_made_or_it_is_full(data):
    columns = data.draw(st.integers(1, 9))
    rows = data.draw(st.sampled_from([1, 3, 64 // columns - 1]))
    connect = data.draw(st.integers(2, min(6, max(rows, columns, 2))))
    game = boardgym.load_game("ConnectFour", rows=rows, columns=columns, connect=connect)
    for state in random_game(game, data.draw(st.integers(0, 999)))[1:]:
        board = game.board(state)
        mover = state.history[-1][0]
        won = has_line(board, mover, connect)
        assert state.is_terminal == (won or (board >= 0).all())
        assert state.returns()[mover] == won == bool(game.winning_cells(state))


@pytest.mark.parametrize("options", [{"rows": 8, "columns": 8}, {"columns": 10}, {"connect": 8}])
def test_impossible_boards_are_refused(options):
    with pytest.raises(boardgym.BoardgymError, match=r"at most 64|whole number"):
        boardgym.load_game("ConnectFour", **options)


def test_set_up_discs_and_moves_out_of_turn():
    state = position("ConnectFour", setup={0: ["1", "1"]}, to_play=1)
    assert (state.to_play, state.history, state.setup) == (1, [], [(0, 0), (0, 0)])
    state.play(0, player=0)
    state.play(0, player=0)
    assert state.returns().tolist() == [1, -1]
    with pytest.raises(boardgym.IllegalActionError, match="over"):
        state.play(3, player=1)
