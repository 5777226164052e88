import copy
import pickle

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bots
from boardgym import BoardgymError, load_game
from boardgym.tournament import Accuracy, accuracy
from boardgym.tournament.mistakes import read_positions, wilson, write_positions
from boardgym_agents.baselines.perfect import solved_positions
from support import SAVED_AS, TESTS

POSITIONS_OF_ONE = "121212 | 1 | 1"
POSITIONS = "1 2 1 2 1 2 | 1 | 1\n# Moves may run together.\n767676 | 1 | 7\n"


@pytest.mark.parametrize("save", SAVED_AS.values(), ids=SAVED_AS)
def test_mistakes_are_counted_however_the_file_was_saved(tmp_path, save):
    (tmp_path / "p").write_bytes(save(POSITIONS))
    assert accuracy("ConnectFour", bots.First(), tmp_path / "p")[:3] == (2, 1, 0.5)
    assert accuracy("ConnectFour", "lookahead", tmp_path / "p").mistakes == 0


# Wins in column 1 and in column 7, and between them a loss whatever is played.
PONS = "121212 18\n4455443\t-17\n767676, +18\n"


@pytest.mark.parametrize("save", SAVED_AS.values(), ids=SAVED_AS)
def test_lines_of_moves_and_a_score_get_their_best_moves_from_the_solver(tmp_path, save):
    (tmp_path / "p").write_bytes(save(PONS))
    read = read_positions(load_game("ConnectFour"), tmp_path / "p")
    assert [(value, best) for _, value, best in read] == [(1, {0}), (-1, set(range(7))), (1, {6})]


@pytest.mark.parametrize(
    ("game", "line", "message"),
    [
        ("ConnectFour", "121212 0", "a draw, but it is a win"),
        ("ConnectFour", "1212121 3", "the game is over"),
        ("ConnectFour", "128 3", "move 3"),
        ("ConnectFour", "4453", "moves and a score"),
        ("ConnectFour", "4453 | 1 | , |", "no move keeps"),
        ("ConnectFour:rows=7", "4453 1", "too large to solve"),
    ],
)
def test_a_score_that_cannot_be_used_is_placed_by_line(tmp_path, game, line, message):
    (tmp_path / "p").write_text(f"\n{line}\n")
    with pytest.raises(BoardgymError, match=f"line 2: .*{message}"):
        accuracy(game, "random", tmp_path / "p")


def test_the_critical_rate_leaves_out_positions_with_no_mistake_to_make(tmp_path):
    (tmp_path / "p").write_text(PONS)
    found = accuracy("ConnectFour", bots.First(), tmp_path / "p")
    assert found == (3, 1, 1 / 3, *wilson(1, 3))
    for same in (found, pickle.loads(pickle.dumps(found)), copy.copy(found)):
        assert same.critical == (2, 1, 0.5, *wilson(1, 2))
    (tmp_path / "p").write_text("4455443 -17")
    assert accuracy("ConnectFour", "random", tmp_path / "p").critical is None


def test_accuracy_is_still_the_named_tuple_of_the_first_release():
    released = (
        b"\x80\x02cboardgym.tournament.mistakes\nAccuracy\nq\x00(K\x04K\x01G?\xd0\0\0\0\0\0\0"
        b"K\x00K\x01tq\x01\x81q\x02."
    )
    found = pickle.loads(released)
    assert found == Accuracy(4, 1, 0.25, low=0, high=1) and found.critical is None
    assert repr(found) == "Accuracy(positions=4, mistakes=1, rate=0.25, low=0, high=1)"
    assert isinstance(found._replace(low=0.1), Accuracy)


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


def test_the_interval_is_wilsons():
    assert wilson(7, 50) == pytest.approx((0.0695, 0.2619), abs=1e-4)


def test_a_line_that_the_solver_disagrees_with_is_refused(tmp_path):
    with pytest.raises(BoardgymError, match="line 1: by the solver, 2 keeps the value"):
        accuracy("ConnectFour", "perfect", TESTS / "data/reported/wrong_solution.txt")
    for best, fault in [("1 2 7", "2 gives away the value"), ("7", "1 keeps the value")]:
        (tmp_path / "p").write_text(f"{POSITIONS_OF_ONE}\n717171 | 1 | {best}")
        with pytest.raises(BoardgymError, match=f"line 2: by the solver, {fault}"):
            accuracy("ConnectFour", "perfect", tmp_path / "p")
    assert accuracy("ConnectFour", "random", tmp_path / "p", check=False).positions == 2


def test_a_file_records_its_game_and_serves_no_other(tmp_path):
    game = load_game("Blokus-7x7")
    write_positions(tmp_path / "p", read_positions(game, TESTS / "data/blokus_7x7_solved.txt")[:2])
    assert len(read_positions(game, tmp_path / "p")) == 2
    for other in ("Blokus-7x7:bonus=true", "ConnectFour"):
        with pytest.raises(BoardgymError, match=r"line 1: .* solved for Blokus-7x7:bonus=false"):
            read_positions(load_game(other), tmp_path / "p")
    (tmp_path / "p").write_text(f"# Game: connect four\n{POSITIONS_OF_ONE}")
    assert len(read_positions(load_game("ConnectFour"), tmp_path / "p")) == 1


def test_a_spoilt_first_line_is_not_taken_for_a_header(tmp_path):
    (tmp_path / "p").write_text("NaN,1,1\n767676,1,7\n")
    with pytest.raises(BoardgymError, match="line 1: move 1"):
        read_positions(load_game("ConnectFour"), tmp_path / "p")


def test_a_game_with_no_solver_takes_the_files_word(tmp_path):
    (tmp_path / "p").write_text("E5 | 1 | E4")
    assert accuracy("Go-9x9", "random", tmp_path / "p").positions == 1


@pytest.mark.parametrize(
    "content",
    [
        "a7 g1\t-1\tb5,b6 b6,c6\t\n",
        'moves,value,best\na7 g1,-1.0,"b5,b6 b6,c6"\n,,\n',
        "# Ren\xe9e\na7 g1;-1;b5,b6 b6,c6\n",
        '"a7 g1 | -1 | b5,b6 b6,c6",,\n',
    ],
)
def test_positions_load_from_a_spreadsheet(tmp_path, content):
    game = load_game("Blokus-7x7")
    (tmp_path / "p").write_text(content, "cp1252")
    ((state, value, best),) = read_positions(game, tmp_path / "p")
    assert (len(state.history), value) == (2, -1)
    assert best == {game.parse_action("b5,b6"), game.parse_action("b6,c6")}
