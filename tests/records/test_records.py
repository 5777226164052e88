import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sgfmill import sgf, sgf_moves

from boardgym import BoardgymError, IllegalActionError
from boardgym.records import Record, read_records, write_record
from boardgym.records.io import usual_suffix
from records_support import load, moves
from support import ALL_GAMES, SAVED_AS, position, random_game

GO = (
    "(;GM[1]FF[4]SZ[9]KM[6.5]PB[Zoë]PW[b]RE[W+R]DT[2020-01-01]AB[cc][gg]\n"
    ";W[ee]\n;B[dd]C[a comment]\n;W[])\n"
)
DUO = "(;GM[Blokus Duo]\n;B[e10,f10]\n;W[j5])\n"
LIST = "# game: Go-9x9:komi=0\n# setup 0: C3\n# first: 1\nE5 d4\n0:D5 pass\n"


def summary(record):
    state = record.state
    return (
        state.game,
        sorted(state.setup),
        state.history,
        record.players,
        record.winner,
        record.info.get("DT"),
    )


@pytest.mark.parametrize("name", [*ALL_GAMES, "Go-9x9:size=5,komi=-3", "Blokus-7x7:bonus=true"])
def test_a_game_survives_each_of_its_formats(name, tmp_path):
    last = random_game(name, 0)[-1]
    players = ("a]b\\ (;B[aa]) 棋", "# game: x", "c", "d")[: last.game.num_players]
    for suffix in {usual_suffix(last.game), ".txt"}:
        write_record(tmp_path / f"game{suffix}", Record(last, players))
        (record,) = read_records(tmp_path / f"game{suffix}")
        assert summary(record)[:4] == (last.game, [], last.history, players)
        assert len(list(record.positions())) == len(last.history) + 1


@pytest.mark.parametrize("content", [GO, DUO, LIST], ids=["go", "duo", "list"])
@pytest.mark.parametrize("save", SAVED_AS.values(), ids=SAVED_AS)
def test_a_file_reads_the_same_however_it_was_saved_or_named(tmp_path, content, save):
    (clean,) = load(tmp_path, content, "a.txt")
    assert summary(load(tmp_path, save(content), "B.DAT")[0]) == summary(clean)
    for name in ("copy.txt", f"copy{usual_suffix(clean.game)}"):
        write_record(tmp_path / name, clean)
        assert summary(read_records(tmp_path / name)[0]) == summary(clean)


def test_sgfmill_reads_what_we_write_and_reaches_the_same_board(tmp_path):
    last = random_game("Go-13x13", 1)[-1]
    write_record(tmp_path / "a.sgf", last)
    sgfmill_game = sgf.Sgf_game.from_bytes((tmp_path / "a.sgf").read_bytes())
    board, plays = sgf_moves.get_setup_and_moves(sgfmill_game)
    for colour, point in plays:
        if point:
            board.play(*point, colour)
    assert board.area_score() - sgfmill_game.get_komi() == last.scores()[0] - last.scores()[1]
    owners = last.game.board(last)[::-1]
    for colour, point in board.list_occupied_points():
        assert owners[point] == "bw".index(colour)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("(;SZ[9];B[aa](;W[bb](;B[cc])(;B[dd]))(;W[ee]))", "BA9 WB8 BC7"),
        ("(;SZ[9];B[aa];B[bb];W[tt];B[];W[cc])", "BA9 BB8 Wpass Bpass WC7"),
        ("From: a friend (see below)\n\n(\n ;C[a \\] and (;B[zz\\]) \\\\];B[pd])\nbye", "BQ16"),
        ("(;GaMe[1]SiZe[9];Black[aa];White [bb])", "BA9 WB8"),
        ("(;sz[9];b[AA];w[ bb ])", "BA9 WB8"),
        ("(;SZ[9]" + "(;C[x]" * 5000 + ";B[aa]" + ")" * 5001, "BA9"),
        ("(SZ[9];B[aa](W[bb])(W[cc]))", "BA9 WB8"),
        ("(;SZ[9]PB[Ann [3k]];B[aa]C[Bo [2d]: hi :) (really];W[bb])", "BA9 WB8"),
        ("(;SZ[9];B[aa](;W[bb])(;W[cc] ?!);B[dd])", "BA9 WB8"),
        ("(;SZ[9];B[E5];W[j9])", "BE5 WJ9"),
    ],
    ids=[
        "variations",
        "passes",
        "text around",
        "old names",
        "lower case",
        "deep",
        "no semicolons",
        "inner brackets",
        "damaged variation",
        "readable points",
    ],
)
def test_real_go_files_load(tmp_path, content, expected):
    assert moves(load(tmp_path, content)[0]) == expected


def test_several_games_and_missing_or_odd_headers(tmp_path):
    first, second, third = load(tmp_path, "(;B[aa])\n(;SZ[13:13]KM[6,5])(;KM[375])")
    assert [r.game.spec for r in (first, second, third)] == [
        "Go-19x19:komi=0.0,size=19",
        "Go-13x13:komi=6.5,size=13",
        "Go-19x19:komi=7.5,size=19",
    ]


def test_handicap_and_set_up_stones(tmp_path):
    listed, implied, block = load(
        tmp_path, "(;HA[2];AB[dp][pd];W[dd])(;HA[2];W[dd])(;SZ[9]AB[aa:bc]AW[ii]PL[W])"
    )
    assert summary(listed) == summary(implied) and next(listed.positions()).to_play == 1
    assert (len(block.state.setup), block.state.to_play) == (7, 1)


def test_an_edit_in_mid_game_loses_no_moves(tmp_path):
    (record,) = load(tmp_path, "(;SZ[9];B[aa];W[bb];AE[aa]AW[cc];B[aa])")
    write_record(tmp_path / "copy.sgf", record)
    for version in (record, read_records(tmp_path / "copy.sgf")[0]):
        stones = [(state.game.board(state) >= 0).sum() for state in version.positions()]
        assert stones == [0, 1, 2, 2, 3]


def test_pentobis_four_colours_and_set_up(tmp_path):
    (record,) = load(tmp_path, "(;GM[Blokus]P1[me]A2[t20]PL[1];1[a20];2[s19][r19];3[T1])")
    assert (moves(record), record.players[0], len(record.state.setup)) == (
        "Ba20 Wr19,s19 3t1",
        "me",
        1,
    )


@pytest.mark.parametrize("content", ["4453", "4 4\n5 3\n", "4,4,5,3 # a comment"])
def test_connect_four_needs_no_header(tmp_path, content):
    (record,) = load(tmp_path, content, "a.txt")
    assert record.state.history == position("ConnectFour", "4 4 5 3").history
    write_record(tmp_path / "b.txt", record)
    assert (tmp_path / "b.txt").read_text().endswith("\n4453\n")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("(;B[aa])(;SZ[9];B[aa];W[aa])", "game 2: move 2: A9 is illegal: the point is occupied"),
        ("(;SZ[9]AW[ab][ba];B[aa])", "move 1: A9 is illegal: it is suicide"),
        ("(;SZ[9];B[aa];W[kk])", "move 2: 'kk' is not a point"),
        ("(;GM[Blokus Duo];B[a1])", "move 1: a1 is illegal: the first piece must cover e10"),
        ("1111111", "move 7: 1 is illegal: the column is full"),
    ],
)
def test_an_illegal_move_is_reported_with_its_number_and_reason(tmp_path, content, message):
    with pytest.raises(IllegalActionError, match=message):
        load(tmp_path, content, "game.txt", errors="raise")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("(;SZ[9];B[aa]", "not valid SGF"),
        ("(;KM[lots])", "komi as a number"),
        ("(;" + ";" * 200_000 + ")", "over 200,000 nodes"),
        ("(;GM[2])", "These can be read"),
        ("(;SZ[9:13])", "square board"),
        ("(;SZ[25])", "from 5 to 19"),
        ("E5 D4", "--game"),
        ("", "holds no game"),
        ("# game: os.abort\n1", "Unknown game"),
        ("# boardgym: 2\n1", "Upgrade"),
        ("(;" + ";B[]" * 10_001 + ")", "over 10,000 moves"),
    ],
    ids=range(11),
)
def test_what_cannot_be_read_says_why(tmp_path, content, message):
    with pytest.raises(BoardgymError, match=message):
        load(tmp_path, content, "game.txt")


@given(
    content=st.sampled_from([GO, DUO, LIST]),
    edits=st.lists(
        st.tuples(
            st.integers(0, 90), st.integers(0, 3), st.text("()[];\\:#ABWE19at, \n\0é", max_size=3)
        ),
        max_size=3,
    ),
)
@settings(max_examples=500)
def test_any_edit_loads_or_gives_a_clear_error(tmp_path, content, edits):
    for place, dropped, text in edits:
        content = content[:place] + text + content[place + dropped :]
    content = content.replace("SZ[", "SZ[9][")  # Other sizes would each have to compile.
    try:
        assert all(
            list(record.positions())
            for record in load(tmp_path, content, "game.txt", errors="raise")
        )
    except BoardgymError as error:
        assert "game.txt" in str(error)
