import pytest

from boardgym import BoardgymError
from boardgym.records import read_records
from records_support import REPORTED, copied, load, moves


def game(header, black, white):
    return b"(;SZ[9]%sPB[%s]PW[%s];B[aa])" % (header.encode(), black, white)


@pytest.mark.parametrize(
    ("name", "players"),
    [
        ("utf8_one_cut_name.sgf", ("黑", "白棋")),
        ("cp1252_name.txt", ("Renée", "")),
    ],
)
def test_reported_names(tmp_path, name, players):
    (record,) = read_records(REPORTED / name)
    assert record.players == copied(tmp_path, record, ".sgf").players == players


@pytest.mark.parametrize(
    ("encoding", "header", "name"),
    [
        ("shift_jis", "CA[Shift_JIS]", "本因坊秀策 表"),  # The last character ends in a backslash.
        ("gbk", "CA[gb2312]", "聂卫平 慮"),  # And this one in a bracket.
        ("euc-kr", "CA[EUC-KR]", "이세돌"),
        ("latin-1", "", "Zoë"),
        ("cp1252", "CA[ISO-8859-1]", "Šilt"),
        ("utf-8", "CA[no such]", "Zoë"),
        ("utf-8", "CA[gb2312]", "聂卫平"),
        ("utf-8", "", "lost \ufffd"),
        ("cp1252", "CA[utf-16]", "Jürgen"),
        ("cp1252", "CA[zlib]", "Jürgen"),
    ],
)
def test_declared_undeclared_and_wrongly_declared_encodings(tmp_path, encoding, header, name):
    (record,) = load(tmp_path, game(header, name.encode(encoding), b"Bo"))
    assert (record.players, moves(record)) == ((name, "Bo"), "BA9")


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        ("shift_jis", "本因坊秀策"),
        ("euc-kr", "이창호"),
        ("big5", "林海峰 九段"),
        ("cp1251", "Александр"),
    ],
)
def test_a_guess_at_an_undeclared_encoding_can_spoil_only_names(tmp_path, encoding, name):
    (record,) = load(tmp_path, game("KM[6.5]RE[W+R]", name.encode(encoding), b"Bo"))
    assert (moves(record), record.game.options["komi"], record.result) == ("BA9", 6.5, "W+R")
    assert record.players[1] == "Bo"


def test_enough_text_gives_an_undeclared_encoding_away(tmp_path):
    comment = "这是一盘很有意思的对局，黑棋在中盘的时候没有看到白棋的好手。".encode("gbk")  # noqa: RUF001
    (record,) = load(tmp_path, b"(;SZ[9]PB[%s]C[%s];B[aa])" % ("黑棋".encode("gbk"), comment))
    assert record.players[0] == "黑棋"
    assert len(read_records(REPORTED / "gbk_no_CA.sgf")[0].state.history) > 0


@pytest.mark.parametrize(("encoding", "header"), [("utf-8", "CA[UTF-8]"), ("cp949", "CA[EUC-KR]")])
def test_only_the_cut_character_is_lost(tmp_path, encoding, header):
    cut = "本因坊".encode(encoding)[:-1]
    whole = "白石".encode(encoding)
    for black, white, expected in [(cut, whole, ("本因", "白石")), (whole, cut, ("白石", "本因"))]:
        (record,) = load(tmp_path, game(header, black, white))
        assert (record.players, moves(record)) == (expected, "BA9")


@pytest.mark.parametrize("encoding", ["gbk", "cp932"])
def test_a_cut_character_that_hides_a_move_or_a_name_is_refused(tmp_path, encoding):
    cut = "本因坊".encode(encoding)[:-1]
    for black, white in [(cut, b"Bo"), (b"Bo", cut)]:
        with pytest.raises(BoardgymError, match="runs into the next property"):
            load(tmp_path, game(f"CA[{encoding}]", black, white))


def test_a_name_that_was_garbled_before_it_was_saved_as_unicode_still_loads(tmp_path):
    assert moves(load(tmp_path, "(;SZ[9]BR[9娈礭 HA[0];B[aa])")[0]) == "BA9"


def test_a_false_declaration_spoils_only_the_names(tmp_path):
    (record,) = load(tmp_path, game("CA[UTF-8]KM[6.5]RE[W+R]", "聂卫平".encode("gbk"), b"Ren\xe9"))
    assert (moves(record), record.game.options["komi"], record.result) == ("BA9", 6.5, "W+R")


def test_each_game_of_a_collection_has_its_own_encoding(tmp_path):
    names = {"gbk": "聂卫平", "euc-kr": "이세돌", "utf-8": "Zoë"}
    content = b"\n".join(game(f"CA[{how}]", name.encode(how), b"") for how, name in names.items())
    assert [record.players[0] for record in load(tmp_path, content)] == list(names.values())
