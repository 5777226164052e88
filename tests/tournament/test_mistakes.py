import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bots
from boardgym import BoardgymError, load_game
from boardgym.tournament import accuracy
from boardgym.tournament.mistakes import read_positions, wilson, write_positions
from boardgym_agents.baselines.perfect import solved_positions
from support import SAVED_AS

POSITIONS = "1 2 1 2 1 2 | 1 | 1\n# Moves may run together.\n717171 | 1 | 7\n"


@pytest.mark.parametrize("save", SAVED_AS.values(), ids=SAVED_AS)
def test_mistakes_are_counted_however_the_file_was_saved(tmp_path, save):
    (tmp_path / "p").write_bytes(save(POSITIONS))
    assert accuracy("ConnectFour", bots.First(), tmp_path / "p")[:3] == (2, 1, 0.5)
    assert accuracy("ConnectFour", "lookahead", tmp_path / "p").mistakes == 0


def test_made_positions_survive_their_file(tmp_path):
    game = load_game("TicTacToe")
    made = solved_positions(game, 20, seed=0)
    write_positions(tmp_path / "p", made)
    read = read_positions(game, tmp_path / "p")
    assert [(s.history, *rest) for s, *rest in read] == [(s.history, *rest) for s, *rest in made]
    assert accuracy(game, "perfect", tmp_path / "p").mistakes == 0
    assert accuracy(game, "random", tmp_path / "p").mistakes > 0


def test_an_illegal_move_is_placed_by_line_and_number(tmp_path):
    (tmp_path / "p").write_text(POSITIONS + "1111111 | 0 | 2")
    with pytest.raises(BoardgymError, match="line 4: move 7: 1 is illegal: the column is full"):
        accuracy("ConnectFour", "random", tmp_path / "p")


@given(text=st.lists(st.text("1278 -,\n#x", max_size=8), max_size=4).map("|".join))
@settings(max_examples=200)
def test_any_file_loads_or_gives_a_clear_error(tmp_path, text):
    (tmp_path / "p").write_text(text)
    try:
        positions = read_positions(load_game("ConnectFour"), tmp_path / "p")
    except BoardgymError as error:
        assert str(tmp_path) in str(error)
    else:
        assert all(solved.best <= set(solved.state.legal_actions()) for solved in positions)


def test_wilson_intervals_match_scipy():
    from scipy.stats import binomtest

    for hits in (0, 7, 50):
        assert wilson(hits, 50) == pytest.approx(
            binomtest(hits, 50).proportion_ci(method="wilson"), abs=1e-6
        )
