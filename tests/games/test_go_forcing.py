"""Repetitions and suicides, against a referee that keeps whole boards."""

import copy
import pickle

import numpy as np
import pytest
from sgfmill.boards import Board

from boardgym import IllegalActionError
from boardgym.games.game import replay
from boardgym.games.go.forcing import Breach, breach_of
from support import position

SIZE = 5
SEND_TWO = {1: ["B2", "C2", "D1"], 0: ["A2", "B1"]}
# The weight of each kind of move in the random games. The rare kinds get the most.
ODDS = {None: 1, Breach.OCCUPIED: 0, Breach.SUICIDE: 1, Breach.KO: 5, Breach.REPETITION: 50}


def owners(board):
    return tuple({"b": 0, "w": 1, None: -1}[colour] for row in board.board for colour in row)


def expected_breach(board, boards, action, player):
    if boards[-1][action] >= 0:
        return Breach.OCCUPIED
    board = board.copy()
    board.play(*divmod(action, SIZE), "bw"[player])
    after = owners(board)
    if after[action] < 0:
        return Breach.SUICIDE
    if after in boards:
        return Breach.KO if after == boards[-2] else Breach.REPETITION
    return None


def test_games_with_no_rules_keep_the_right_board_mask_planes_and_captures():
    met = set()
    for seed in range(6):
        rng = np.random.default_rng(seed)
        state = position(f"Go-9x9:size={SIZE}", setup=SEND_TWO)
        game = state.game
        board = Board(SIZE)
        captures = [0, 0]
        for player, action in state.setup:
            board.play(*divmod(action, SIZE), "bw"[player])
        boards = [owners(board)]
        for ply in range(120):
            player = ply % 2
            breaches = [expected_breach(board, boards, at, player) for at in range(SIZE**2)]
            assert state.with_turn(player).action_mask()[:-1].tolist() == [not b for b in breaches]
            odds = np.array([ODDS[b] for b in breaches])
            action = int(rng.choice(SIZE**2, p=odds / odds.sum()))
            if ply < 2:  # These two moves prepare a repetition that is not a ko.
                action = game.parse_action(("C1", "A1")[ply])
            assert breach_of(state, action, player) == breaches[action]
            met.add(breaches[action])
            game.force(state, action, player)
            board.play(*divmod(action, SIZE), "bw"[player])
            boards.append(owners(board))
            for side in range(2):
                lost = boards[-2].count(side) + (side == player) - boards[-1].count(side)
                captures[1 - side] += lost
            assert game.captures(state) == captures
            for age, past in enumerate(boards[:-9:-1]):
                planes = state.observation(0).reshape(SIZE**2, -1)
                assert tuple(planes[:, 2 * age] + 2 * planes[:, 2 * age + 1] - 1) == past
            assert state.scores()[0] - state.scores()[1] == board.area_score() - 7.5
    assert met == {None, Breach.KO, Breach.REPETITION, Breach.SUICIDE}


@pytest.mark.parametrize(
    ("setup", "moves"),
    [({0: ["B2", "C2", "D1"], 1: ["A2", "B1"]}, "C1 A1 B1"), ({0: ["A2", "B2", "C1"]}, "A1 E5 B1")],
    ids=["repetition", "suicide"],
)
def test_a_forced_move_stays_through_copy_pickle_and_replay(setup, moves):
    *before, last = moves.split()
    state = position("Go-9x9", " ".join(before), setup=setup, to_play=1)
    action = state.game.parse_action(last)
    with pytest.raises(IllegalActionError):
        state.play(action)
    state.game.force(state, action, 1)
    assert state.history[2:] == [(1, action)] and state.to_play == 0
    for other in (
        copy.deepcopy(state),
        pickle.loads(pickle.dumps(state)),
        replay(state.game, state.history, state.setup, 1),
    ):
        assert other.history == state.history and np.array_equal(other.words, state.words)


@pytest.mark.parametrize(
    ("game", "moves", "action"),
    [("Go-9x9", "A9", 0), ("Go-9x9", "", 99), ("ConnectFour", "1 " * 6, 0)],
)
def test_what_no_rule_set_allows_cannot_be_forced(game, moves, action):
    state = position(game, moves)
    before = state.words.copy()
    with pytest.raises(IllegalActionError):
        state.game.force(state, action, 1)
    assert np.array_equal(state.words, before)


def test_the_position_that_a_suicide_leaves_may_not_come_back():
    setup = {0: ["B2", "C2", "D1", "A8", "B8", "C9"], 1: ["A2", "B1", "A9"]}
    state = position("Go-9x9", setup=setup)
    game = state.game
    for player, move in [(1, "B9"), (1, "C1"), (0, "A1")]:
        game.force(state, game.parse_action(move), player)
    assert game.parse_action("B1") not in state.legal_actions()
