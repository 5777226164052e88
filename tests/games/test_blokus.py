import json
from itertools import pairwise

import numpy as np
import pytest

import boardgym
from boardgym.games import calls, kernel
from boardgym.jit import new_rng
from support import REFERENCE, position, random_game


@pytest.mark.parametrize(
    ("name", "file"), [("Blokus-20x20", "classic"), ("Blokus-14x14", "duo")], ids=["classic", "duo"]
)
def test_agrees_with_pentobi_move_by_move(name, file):
    game = boardgym.load_game(name, bonus=True)
    lines = (REFERENCE / f"blokus_{file}_games.jsonl").read_text().splitlines()
    assert lines
    for record in map(json.loads, lines):
        state = game.new_state()
        for player, count, move in record["plies"]:
            assert (state.to_play, len(state.legal_actions())) == (player, count)
            assert game.format_action(game.parse_action(move)) == move
            state.play(game.parse_action(move))
        assert state.is_terminal
        scores = state.scores().astype(int)
        lead = scores[0] - scores[1]
        duo = f"{'B' if lead > 0 else 'W'}+{abs(lead)}" if lead else "0"
        assert record["final_score"].strip() == (
            duo if file == "duo" else " ".join(map(str, scores))
        )


@kernel
def count_sequences(game, states, actions, sizes, counts):
    ply = 0
    sizes[0] = calls.legal_actions(game, states[0], actions[0])
    counts[0] = sizes[0]
    while ply >= 0:
        if ply == counts.size - 1 or sizes[ply] == 0:
            ply -= 1
            continue
        sizes[ply] -= 1
        calls.copy(states[ply], states[ply + 1])
        calls.play(game, states[ply + 1], actions[ply, sizes[ply]])
        ply += 1
        sizes[ply] = calls.legal_actions(game, states[ply], actions[ply])
        counts[ply] += sizes[ply]


def test_the_number_of_move_sequences_on_7x7():
    state = position("Blokus-7x7")
    counts = np.zeros(6, int)
    buffer = np.tile(state.words, (6, 1)), np.empty((6, 919), np.int32), np.zeros(6, int)
    count_sequences(state.game.compiled.table, *buffer, counts)
    assert counts.tolist() == [21, 441, 17_472, 557_518, 17_634_046, 383_012_006]


def test_a_player_with_no_move_is_skipped():
    histories = [random_game("Blokus-7x7", seed)[-1].history for seed in range(20)]
    assert any(
        move[0] == following[0] for history in histories for move, following in pairwise(history)
    )


def test_cells_may_come_in_any_order_case_and_spacing():
    game = boardgym.load_game("Blokus-7x7")
    assert game.format_action(game.parse_action(" B7, a7 c6,B6")) == "b6,c6,a7,b7"
    for text in ("a7,a7", "a1,c1", "h1", "a1,b1,c1,d1,e1", ""):
        with pytest.raises(boardgym.IllegalActionError):
            game.parse_action(text)


def test_planes_show_cells_corners_and_hand_with_the_observer_first():
    state = position("Blokus-7x7", "a7,b7")
    seen_by_first = state.observation(0)
    seen_by_second = state.observation(1)
    assert np.argwhere(seen_by_first[..., 0]).tolist() == [[0, 0], [0, 1]]
    assert np.argwhere(seen_by_first[..., 1]).tolist() == [[1, 2]]
    assert np.flatnonzero(seen_by_first[..., 2]).tolist() == [0, 2, 3, 4, 5, 6, 7, 8]
    assert np.argwhere(seen_by_first[..., 4]).tolist() == [[6, 6]]
    assert np.array_equal(seen_by_second, np.roll(seen_by_first, 3, axis=2))


@pytest.mark.parametrize(
    ("moves", "move", "reason"),
    [
        ("", "b6", "must cover a7"),
        ("a7 g1", "b6", "I1 is already"),
        ("a7 g1", "a7,b7", "overlaps"),
        ("a7 g1", "b7,b6", "shares an edge"),
        ("a7 g1", "d4,d5", "touches no corner"),
    ],
)
def test_an_illegal_move_gives_its_reason(moves, move, reason):
    with pytest.raises(boardgym.IllegalActionError, match=reason):
        position("Blokus-7x7", f"{moves} {move}")


@pytest.mark.parametrize(("order", "bonus"), [(slice(None), 15), (slice(None, None, -1), 20)])
def test_the_bonus_for_all_pieces_and_for_the_single_square_last(order, bonus):
    pieces = (
        "a1 b1,c1 d1,e1,f1 a2,b2,a3 d2,e2,f2,g2 a7,b7,c7,a6 f6,g6,f7,g7 c3,d3,e3,d4 b5,c5,c6,d6"
    )
    for enabled in (True, False):
        state = position(f"Blokus-7x7:bonus={enabled}", setup={0: pieces.split()[order]})
        assert state.scores()[0] == (29 + bonus if enabled else 29)


def test_set_up_pieces_replace_the_start_cell():
    state = position("Blokus-7x7", setup=[(0, "d4")])
    assert np.argwhere(state.observation(0)[..., 1]).tolist() == [[2, 2], [2, 4], [4, 2], [4, 4]]
    with pytest.raises(boardgym.IllegalActionError, match="cannot be set up"):
        position("Blokus-7x7", setup=[(0, "d4"), (1, "d4,d5")])


@kernel
def playout_scores(game, start, state, buffer, rng, out):
    for row in range(len(out)):
        calls.copy(start, state)
        calls.playout(game, state, rng, buffer)
        calls.scores(game, state, out[row])


@pytest.mark.parametrize("name", ["Blokus-7x7", "Blokus-20x20", "ConnectFour"])
def test_the_fast_playout_scores_like_uniform_random_play(name):
    state = position(name)
    fast = np.empty((2000, state.game.num_players))
    buffer = state.words.copy(), np.empty(state.game.num_actions, np.int32)
    playout_scores(state.game.compiled.table, state.words, *buffer, new_rng(0), fast)
    slow = np.array([random_game(name, seed)[-1].scores() for seed in range(300)])
    assert np.all(abs(fast.mean(0) - slow.mean(0)) < 4 * slow.std(0) / np.sqrt(len(slow)))
