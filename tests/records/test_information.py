"""Results, komi and the rest of the game information, as read and as written again."""

from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st
from sgfmill import sgf

from boardgym import BoardgymError
from boardgym.records import Record, read_records, write_record
from boardgym.records.results import RecordedOutcome, outcome_of
from records_support import REPORTED, copied, load, moves
from support import position

each_route = pytest.mark.parametrize("route", [(), (".sgf",), (".txt",)], ids=["", "sgf", "txt"])


def written(tmp_path, record):
    """The first node of the record's SGF, as another parser sees it."""
    write_record(tmp_path / "out.sgf", record)
    root = sgf.Sgf_game.from_bytes((tmp_path / "out.sgf").read_bytes()).get_root()
    others = {"GM", "FF", "SZ", "CA", "AP", "AB", "AW", "PL"}
    return {name: root.get_raw(name).decode() for name in set(root.properties()) - others}


@each_route
@pytest.mark.parametrize(
    ("name", "winner", "expected"),
    [
        (
            "margin_rewritten",
            0,
            {
                "RE": "B+1.5",
                "RU": "Japanese",
                "DT": "2020-01-01",
                "KM": "6.5",
                "PB": "Ann",
                "PW": "Bo",
            },
        ),
        ("replay_shows_wrong_winner", 0, {"RE": "B+2.5", "RU": "Chinese", "KM": "6.5"}),
        ("draw_becomes_win", None, {"RE": "0", "RU": "Chinese", "KM": "9"}),
        ("resign_becomes_points", 1, {"RE": "W+R", "HA": "2", "KM": "6.5"}),
        ("no_result_gets_winner", None, {"RU": "Chinese", "KM": "6.5"}),
        ("komi_in_KO", 1, {"RE": "W", "KM": "7.5"}),
        ("fox_komi_zero", 1, {"RE": "W+0.5", "KM": "6.5", "HA": "0", "RU": "Japanese"}),
        ("no_root_semicolon", None, {"PB": "Ann", "PW": "Bo"}),
    ],
)
def test_all_that_is_known_is_written_and_no_more(tmp_path, route, name, winner, expected):
    (original,) = read_records(REPORTED / f"{name}.sgf")
    record = copied(tmp_path, original, *route)
    assert (record.winner, record.game.options["komi"]) == (winner, float(expected.get("KM", 0)))
    assert written(tmp_path, record) == expected and moves(record) == moves(original) != ""


@each_route
def test_information_is_found_in_any_node_and_keeps_its_lines(tmp_path, route):
    content = (
        "(;GM[1]PB[]XY[own]C[Notes]LB[aa:1];SZ[9]KM[5.5]PB[Ann]BR[3d]GC[one\n\n# two];B[aa]BL[9]"
        "C[a move's];W[];B[]RE[Void]PW[Bo]KM[1])"
    )
    record = copied(tmp_path, load(tmp_path, content)[0], *route)
    assert (record.game.spec, record.winner) == ("Go-9x9:komi=5.5,size=9", None)
    assert written(tmp_path, record) == {
        "XY": "own",
        "C": "Notes",
        "KM": "5.5",
        "PB": "Ann",
        "PW": "Bo",
        "BR": "3d",
        "GC": "one\n\n# two",
        "RE": "Void",
    }


@given(text=st.text("[]\\(;):GM1#é棋 ", min_size=1).map(lambda text: " ".join(text.split())))
def test_any_text_stays_text(tmp_path, text):
    text += "(;GM[1"
    record = Record(position("Go-9x9", "E5"), (text, "b"), result=text, info={"EV": text})
    for suffix in (".sgf", ".txt"):
        again = copied(tmp_path, record, suffix)
        assert (again.players[0], again.result, again.info["EV"]) == (text, text, text)
        assert moves(again) == "BE5"


@each_route
def test_a_game_played_here_gets_the_result_of_our_rules(tmp_path, route):
    record = copied(tmp_path, Record(position("Go-9x9", "E5 pass pass")), *route)
    assert written(tmp_path, record) == {"KM": "7.5", "RU": "Chinese", "RE": "B+73.5"}
    assert written(tmp_path, replace(record, winner=1))["RE"] == "W+"
    assert "RE" not in written(tmp_path, position("Go-9x9", "E5"))


@pytest.mark.parametrize(
    "fields", [{"info": {"B": "aa"}}, {"info": {"DT": 2020}}, {"info": {"A]": "x"}}, {"result": 0}]
)
def test_what_is_not_information_is_refused(tmp_path, fields):
    for name in ("a.sgf", "a.txt"):
        with pytest.raises(BoardgymError, match="text"):
            write_record(tmp_path / name, Record(position("Go-9x9"), **fields))
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("texts", "expected"),
    [
        (["B+3.5", "b+3,50", "Black+3.5", "Black wins by 3.5 points"], RecordedOutcome(0, 3.5)),
        (
            ["W", "W+", "White", "W+Illegal", "W+0.0", "白胜1/4子", "白1目半勝ち"],
            RecordedOutcome(1),
        ),
        (
            ["B+R", "B+Resign", "White resigns.", "257手完, 黒中押し勝ち", "黑中盘胜", "흑 불계승"],
            RecordedOutcome(0, manner="by resignation"),
        ),
        (
            ["W+T", "W+Time Over", "Black lost on time", "黑超时负"],
            RecordedOutcome(1, manner="on time"),
        ),
        (["W+F", "W+Forfeit"], RecordedOutcome(1, manner="by forfeit")),
        (["0", "Draw", "jigo", "D+J", "和棋"], RecordedOutcome(is_draw=True)),
        (["Void", "No result"], RecordedOutcome(is_void=True)),
        (["", "?", "has adjourned.", "Both lost", "Waiting"], RecordedOutcome()),
    ],
)
def test_results_as_people_write_them(texts, expected):
    assert {text: outcome_of(text) for text in texts} == dict.fromkeys(texts, expected)


@pytest.mark.parametrize(
    ("komi", "headers"),
    [
        (7.5, "KM[750] KM[375] KM[3.75]RU[Chinese] KO[7.5] KM[3又3/4子] KM[0]AP[foxwq]RU[Chinese]"),
        (6.5, "KM[650] KM[6,5] KM[6.500000] KM[6½] KO[黒6目半] KM[6.5]KO[1] KM[]KO[6.5]"),
        (6.5, "KM[0]AP[GNU_Go]AP[foxwq]HA[0] KM[0]AP[YuanYu]TC[3]TT[30] KM[6.5]AP[foxwq]HA[1]"),
        (7, "KM[700] KM[350]RU[Chinese]"),
        (0.5, "KM[0]AP[foxwq]HA[1] KM[0]AP[foxwq]HA[2]RU[Chinese] KM[50]AP[foxwq]"),
        (0, "KM[0] KM[0]AP[YuanYu] KM[none] KO[] KO[yes]"),
        (3.5, "KM[3.5]RU[Chinese] KM[350]"),
        (-5.5, "KM[-5.5] KM[-5½]"),
        (50, "KM[50]"),
    ],
)
def test_komi_as_servers_write_it(tmp_path, komi, headers):
    records = load(tmp_path, "".join(f"(;SZ[9]{header})" for header in headers.split()))
    assert [record.game.options["komi"] for record in records] == [komi] * len(headers.split())


@pytest.mark.parametrize("komi", [0, 3.75, 300])
def test_our_own_komi_is_never_reinterpreted(tmp_path, komi):
    state = position(f"Go-9x9:komi={komi}")
    assert copied(tmp_path, state, ".sgf").game == state.game


@each_route
@pytest.mark.parametrize(
    ("content", "stones", "turn"),
    [
        ("HA[2]AB[cc][gg]", 2, 1),
        ("HA[2];AB[cc];AB[gg]", 2, 1),
        ("AB[cc][gg]", 2, 1),
        ("HA[3]", 3, 1),
        ("HA[2]AB[cc][gg]PL[B]", 2, 0),
        ("HA[2]AB[cc][gg];B[ee]", 3, 1),
        ("HA[2];B[cc];B[gg]", 2, 1),
        ("HA[2]PL[B]", 0, 0),
        ("HA[1]", 0, 0),
        ("AB[cc]AW[gg]", 2, 0),
        ("AB[cc]AW[gg]PL[2]", 2, 1),
        (";B[cc];PL[B]", 1, 0),
    ],
)
def test_whose_turn_it_is(tmp_path, route, content, stones, turn):
    record = copied(tmp_path, load(tmp_path, f"(;SZ[9]{content})")[0], *route)
    for state in (record.state, list(record.positions())[-1]):
        assert ((record.game.board(state) >= 0).sum(), state.to_play) == (stones, turn)
