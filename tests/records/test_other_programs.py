"""Move lists and Blokus records as other programs and people write them."""

import pytest

from boardgym import BoardgymError, load_game
from boardgym.records import read_records
from records_support import REPORTED, copied, load, moves


def test_pentobis_old_colour_names(tmp_path):
    (record,) = read_records(REPORTED / "colour_names.blksgf")
    assert (moves(record), record.info) == ("Ba20 Wt20 3t1", {})
    (record,) = load(tmp_path, "(;GM[Blokus Duo]BLUE[e10][f10];GREEN[j5])")
    assert (moves(record), record.info) == ("Be10,f10 Wj5", {})


@pytest.mark.parametrize(
    "content", ["(;GM[Blokus];B[a20])", "(;GM[Blokus Duo];RED[j5])", "(;1[a20])"]
)
def test_a_move_by_a_colour_that_the_game_lacks_is_refused(tmp_path, content):
    with pytest.raises(BoardgymError, match="Check its GM"):
        load(tmp_path, content)


def test_four_colours_shared_by_fewer_players(tmp_path):
    (record,) = read_records(REPORTED / "two_player.blksgf")
    assert (record.game.name, moves(record), record.result) == ("Blokus-20x20", "Ba20 Wt20 3t1", "")
    (record,) = load(tmp_path, "(;GM[Blokus Two-Player]PB[Ann]PW[Bob]RE[W+5];1[a20])")
    for same in (record, copied(tmp_path, record, ".txt", ".blksgf")):
        assert (same.players, same.result, same.winner) == (("Ann", "Bob") * 2, "W+5", None)
    assert "GM[Blokus Two-Player]" in (tmp_path / "copy.blksgf").read_text()
    (record,) = load(tmp_path, "(;GM[Blokus Three-Player]P1[a]P2[b]P3[c];1[a20])")
    assert record.players == ("a", "b", "c", "")


def test_a_game_on_each_line():
    first, second = read_records(REPORTED / "game_per_line.txt")
    assert (moves(first), moves(second)) == ("B1 W2 B1 W2 B1 W2 B1", "B4 W4 B5 W5 B6 W6 B7")


@pytest.mark.parametrize(
    ("content", "lengths"),
    [
        ("1,2,1,2,1,2,1\n4,4,5\n", [7, 3]),
        ("4444\n4443\n", [4, 4]),
        ("44\n53\n", [4]),
        ("4 4 5\n3 3 2\n", [6]),
        ("# game: Go-9x9\nE5 pass pass\nD4 E5 C3\n", [3, 3]),
        ("# game: Go-9x9\nE5 D4 C3\nC4 pass pass\n", [6]),
        ("# game: ConnectFour\n445\n# game: Go-9x9\nE5\n", [3, 1]),
        ("445\n# game: ConnectFour\n", [3]),
    ],
)
def test_lines_are_games_or_parts_of_one(tmp_path, content, lengths):
    assert [len(r.state.history) for r in load(tmp_path, content, "a.txt")] == lengths


def test_players_may_count_from_one(tmp_path):
    assert read_records(REPORTED / "players_from_one.txt")[0].players == ("Ann", "Bob")
    content = "# Player 1: Ann\n# Player 2: Bob\n# Winner: 1\n# First: 2\n44"
    (record,) = load(tmp_path, content, "a.txt")
    assert (record.winner, moves(record)) == (0, "W4 B4")


@pytest.mark.parametrize("name", ["go-9x9", "GO 9x9", "go_9X9"])
def test_a_games_name_is_read_in_any_case(tmp_path, name):
    assert load(tmp_path, f"# game: {name}\nE5", "a.txt")[0].game == load_game("Go-9x9")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ((REPORTED / "zero_based.txt").read_text(), "columns count from 1"),
        ("1212121\n0101010\n", "columns count from 1"),
        ("121212 1\n", "the score 1"),
        ("1,4453\n", "first column"),
        ("4453\n3321\n", "several games or parts of one"),
        ("# player 0: a\n# player 2: b\n44", "from 0 or from 1"),
        ('{"configuration": {"columns": 7}, "steps": [[{"action": 3}]]}', "Kaggle.*not supported"),
        ("[3, 3, 4]", "JSON, which is not supported"),
    ],
)
@pytest.mark.parametrize("game", [None, "ConnectFour"])
def test_a_list_that_would_be_misread_is_refused(tmp_path, content, message, game):
    with pytest.raises(BoardgymError, match=message):
        load(tmp_path, content, "a.txt", game=game, errors="keep")
