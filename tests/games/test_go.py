"""Go against three referees.

OpenSpiel and PettingZoo enforce only the simple ko rule: both allow a move that repeats an older
position (OpenSpiel then ends the game as a draw). Here such a move is not in the mask, so the
comparisons check that every move they allow and we do not is a repetition.
"""

import numpy as np
import pettingzoo
import pyspiel
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

import boardgym
from boardgym.games import calls, kernel
from boardgym.jit import new_rng
from support import position, random_game


def naive_play(board, player, action):
    """The board after a stone, or None if the point is taken or the move is suicide."""
    if board.flat[action] >= 0:
        return None
    board = board.copy()
    board.flat[action] = player
    for colour in (1 - player, player):
        labels, count = ndimage.label(board == colour)
        alive = set(labels[ndimage.binary_dilation(board < 0)])
        for dead in set(range(1, count + 1)) - alive:
            if colour == player:
                return None
            board[labels == dead] = -1
    return board


def assert_differs_only_by_superko(referees_actions, states):
    game = states[-1].game
    state = states[-1]
    our_actions = set(state.legal_actions().tolist())
    assert our_actions <= set(referees_actions)
    for action in set(referees_actions) - our_actions:
        repeated = naive_play(game.board(state), state.to_play, action)
        assert any(np.array_equal(repeated, game.board(earlier)) for earlier in states)


def test_the_mask_is_exactly_tromp_taylor_without_suicide():
    superkos = 0
    for seed in range(40):
        states = random_game("Go-9x9:size=5", seed)
        boards = [state.game.board(state) for state in states]
        for ply, state in enumerate(states[:-1]):
            seen = [board.tobytes() for board in boards[: ply + 1]]
            for action, legal in enumerate(state.action_mask()[:-1]):
                board = naive_play(boards[ply], state.to_play, action)
                assert legal == (board is not None and board.tobytes() not in seen)
                superkos += board is not None and board.tobytes() in seen[:-2] and not legal
                if action == states[-1].history[ply][1]:
                    assert np.array_equal(board, boards[ply + 1])
    assert superkos > 0


@kernel
def disagreements(game, state, rng, buffer, mask, games):
    found = 0
    for _ in range(games):
        calls.reset(game, state)
        while not calls.is_over(state):
            calls.write_mask(game, state, buffer, mask)
            for action in range(mask.size):
                found += mask[action] != calls.is_legal(game, state, action, buffer)
            calls.play(game, state, calls.random_action(game, state, rng, buffer))
    return found


@pytest.mark.parametrize(("size", "games"), [(5, 20_000), (9, 1000), (19, 20)])
def test_the_masks_shortcuts_agree_with_the_full_rule_on_every_point(size, games):
    state = position(f"Go-9x9:size={size}")
    buffer, mask = (np.empty(size * size + 1, kind) for kind in (np.int32, np.int8))
    assert (
        disagreements(state.game.compiled.table, state.words, new_rng(0), buffer, mask, games) == 0
    )


@pytest.mark.parametrize("size", [9, 13, 19])
@given(seed=st.integers(0, 2**32))
@settings(max_examples=8)
def test_agrees_with_openspiel_move_by_move(size, seed):
    states = random_game(f"Go-{size}x{size}", seed)
    spiel = pyspiel.load_game("go", {"board_size": size, "komi": 7.5}).new_initial_state()
    # OpenSpiel counts rows from the bottom, which is a mirror image and so changes nothing.
    for ply, (player, action) in enumerate(states[-1].history):
        assert spiel.current_player() == player
        assert_differs_only_by_superko(spiel.legal_actions(), states[: ply + 1])
        spiel.apply_action(action)
    assert spiel.is_terminal() and spiel.returns() == states[-1].returns().tolist()


@given(seed=st.integers(0, 2**32))
@settings(max_examples=8)
def test_agrees_with_pettingzoo_move_by_move(seed):
    states = random_game("Go-9x9", seed)
    zoo = pettingzoo.make("aec", "classic/go-v6", board_size=9, komi=7.5)
    zoo.reset()
    for ply, (_, action) in enumerate(states[-1].history):
        mask = zoo.last()[0]["action_mask"]
        assert_differs_only_by_superko(np.flatnonzero(mask).tolist(), states[: ply + 1])
        zoo.step(action)
    zoos_game = zoo.unwrapped._go
    last = states[-1]
    assert np.array_equal(np.choose(zoos_game.board + 1, [1, -1, 0]), last.game.board(last))
    assert zoos_game.score() == last.scores()[0] - last.scores()[1]


def test_a_ko_may_be_retaken_only_after_a_move_elsewhere():
    ko = {"setup": {0: ["A2", "B1", "B3"], 1: ["B2", "C1", "C3", "D2"]}}
    with pytest.raises(boardgym.IllegalActionError, match="repeats"):
        position("Go-9x9", "C2 B2", **ko)
    state = position("Go-9x9", "C2 J9 J8 B2", **ko)
    assert state.game.captures(state) == [1, 1]


def test_taking_back_one_stone_that_took_two_is_no_ko():
    state = position("Go-9x9", "C1 B1", setup={0: ["A2", "B2"], 1: ["A1", "B1", "C2", "D1"]})
    assert state.game.captures(state) == [2, 1]


def test_taking_back_two_stones_is_no_ko():
    state = position("Go-9x9", "B1 A1", setup={0: ["A2", "C1"], 1: ["A1", "B2", "C2", "D1"]})
    assert state.game.captures(state) == [1, 2]


def test_suicide_is_illegal():
    with pytest.raises(boardgym.IllegalActionError, match="suicide"):
        position("Go-9x9", "A1", setup={1: ["A2", "B1"]})


def test_equal_scores_at_whole_number_komi_are_a_draw():
    walls = {0: [f"E{row}" for row in range(1, 10)], 1: [f"F{row}" for row in range(1, 10)]}
    state = position("Go-9x9:komi=9", "pass pass", setup=walls)
    assert state.scores().tolist() == [45, 45] and state.returns().tolist() == [0, 0]


def test_planes_are_those_of_alphago_zero():
    states = random_game("Go-9x9", 3)
    for ply in (0, 3, 60):
        for player in range(2):
            planes = states[ply].observation(player)
            for age in range(8):
                board = states[0].game.board(states[max(0, ply - age)])
                assert np.array_equal(planes[..., 2 * age], board == player)
                assert np.array_equal(planes[..., 2 * age + 1], board == 1 - player)
            assert (planes[..., 16] == (player == 0)).all()


def test_a_record_may_go_on_past_two_passes_and_the_move_limit():
    state = position("Go-9x9:size=5", "pass pass")
    assert state.is_terminal
    state.play(0, player=1)
    assert state.to_play == 0
    for _ in range(60):
        state.play(25, player=0)
    state.play(1, player=1)
    assert state.is_terminal and len(state.history) == 64
    assert state.game.board(state)[0, :3].tolist() == [1, 1, -1]


def test_a_set_up_chain_needs_a_liberty():
    with pytest.raises(boardgym.IllegalActionError, match="A1 cannot be set up"):
        position("Go-9x9", setup={0: ["A1"], 1: ["A2", "B1"]})


@kernel
def play_out(game, state, rng, buffer):
    calls.playout(game, state, rng, buffer)


def test_playouts_leave_their_own_eyes_open():
    stones = [(0, action) for action in range(25) if action not in (0, 12)]
    for seed in range(10):
        state = position("Go-9x9:size=5", setup=stones)
        play_out(state.game.compiled.table, state.words, new_rng(seed), np.empty(26, np.int32))
        assert state.is_terminal and state.game.compiled.fields(state.words).moves == 2
