"""Moves that only other rule sets allow, and games that cannot be read to their end."""

import pickle

import pytest

from boardgym import BoardgymError, IllegalActionError
from boardgym.records import read_records
from records_support import REPORTED, copied, load, moves

SUICIDE = "AB[ab][bb][ca];W[aa];B[ee];W[ba];B[aa]"
ONE_STONE_SUICIDE = "AW[ab][ba];B[aa]"
KO = "AB[ab][ba][bc]AW[bb][ca][cc][db];B[cb]"


def test_a_repetition_stays_in_the_history(tmp_path):
    (record,) = read_records(REPORTED / "send_two_return_one.sgf")
    versions = [copied(tmp_path, record, suffix) for suffix in (".sgf", ".txt")]
    for version in (record, pickle.loads(pickle.dumps(record)), *versions):
        first, *_, last = version.positions()
        assert moves(version) == "WC9 BA9 WB9" and set(version.game.options) == {"komi", "size"}
        assert (record.game.board(first) == record.game.board(last)).all()


@pytest.mark.parametrize("rules", ["NZ", "New Zealand", "GOE", "Ing", "Tromp-Taylor", ""])
def test_a_suicide_takes_its_stones_off(tmp_path, rules):
    (record,) = load(tmp_path, f"(;SZ[9]RU[{rules}]{SUICIDE})")
    for version in (
        record,
        copied(tmp_path, record, ".txt"),
        copied(tmp_path, record.state, ".sgf"),
    ):
        assert moves(version) == "WA9 BE5 WB9 BA9" and record.game.captures(version.state) == [2, 0]
        assert record.game.board(version.state)[0, :3].tolist() == [0, -1, 0]


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (f"RU[NZ]{ONE_STONE_SUICIDE}", "BA9"),
        (f"RU[Japanese]{KO};W[];B[];W[bb]", "BC8 Wpass Bpass WB8"),
    ],
)
def test_rarer_moves_that_a_rule_set_allows(tmp_path, content, expected):
    assert moves(load(tmp_path, f"(;SZ[9]{content})")[0]) == expected


@pytest.mark.parametrize(
    ("content", "message", "readable"),
    [
        (f"RU[Japanese]{SUICIDE}", "move 3: B9 is illegal: it is suicide", 2),
        (f"RU[Chinese]{SUICIDE}", "move 3: B9 is illegal: it is suicide", 2),
        (f"RU[NZ]{KO};W[bb]", r"move 2: B8 is illegal: .*\(ko\)", 1),
        (";B[aa];W[bb];B[zz];W[cc]", "move 3: 'zz' is not a point", 2),
        (";B[aa];AW[ab][ba];W[cc]", "A9 cannot be set up", 1),
    ],
)
def test_the_moves_before_an_illegal_one_can_be_kept(tmp_path, content, message, readable):
    content = f"(;SZ[9]PB[Ann]RE[B+F]{content})"
    with pytest.raises(IllegalActionError, match=message) as raised:
        load(tmp_path, content)
    (record,) = load(tmp_path, content, errors="keep")
    assert str(raised.value).endswith(record.problem)
    assert (len(list(record.positions())) - 1, record.players[0]) == (readable, "Ann")


def test_the_moves_before_an_illegal_one_can_be_kept_from_a_move_list(tmp_path):
    (record,) = load(tmp_path, "11111112", "a.txt", errors="keep")
    assert len(record.state.history) == 6 and "move 7" in record.problem


@pytest.mark.parametrize(
    ("bad", "readable"),
    [
        ("(;SZ[9];B[aa];W[aa])", "BA9"),
        ("(;SZ[9];B[aa]", "BA9"),
        ("(;SZ[9];B[aa];W[b", "BA9"),
        ("(;SZ[9];B[aa];W", "BA9"),
        ("(;SZ[9];B[aa]?;W[bb])", None),
        ("(;SZ[21];B[aa])", None),
        ("(;GM[2])", None),
    ],
)
def test_a_bad_game_spoils_no_other(tmp_path, bad, readable):
    content = f"(;GM[1]SZ[9];B[cc]){bad}\n(;GM[1]SZ[9];B[dd](;W[ee])(;W[ff])){bad}(;SZ[9];B[gg])"
    with pytest.warns(UserWarning, match=r"(?s)Left out 2 of 5 games.*game 2: .*game 4: "):
        assert list(map(moves, load(tmp_path, content))) == ["BC7", "BD6 WE5", "BG3"]
    with pytest.raises(BoardgymError, match="game 2: "):
        load(tmp_path, content, errors="raise")
    if readable:
        kept = load(tmp_path, content, errors="keep")
        assert [moves(record) for record in kept if record.problem] == [readable] * 2
