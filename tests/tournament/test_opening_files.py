import pytest

from boardgym import BoardgymError, load_game
from boardgym.tournament.pairing.openings import read_openings
from support import TESTS

REPORTED = TESTS / "data/reported"


def read(tmp_path, name, content):
    game = load_game(name)
    (tmp_path / "o").write_text(content, "cp1252")
    return [" ".join(map(game.action_text, moves)) for moves in read_openings(game, tmp_path / "o")]


@pytest.mark.parametrize(
    ("game", "content", "expected"),
    [
        ("ConnectFour", "# Renée's\n445\n", ["4 4 5"]),
        ("ConnectFour", 'Openings,\nmove 1,move 2\n"4","3"\n,\n', ["4 3"]),
        ("ConnectFour", "1 4\n2 4\n3 4\n", ["1 4", "2 4", "3 4"]),
        ("Go-9x9", "E5;C3;;\n", ["E5 C3"]),
        ("Blokus-7x7", '"a7,b7","g1,g2"\n', ["a7,b7 g1,g2"]),
        ("Blokus-7x7", 'a7,"g1,g2",,\n', ["a7 g1,g2"]),
        ("Blokus-7x7", "a7,g1\n", ["a7 g1"]),
        ("Blokus-7x7", '"a7,b7 g1,g2"\n', ["a7,b7 g1,g2"]),
        ("Blokus-7x7", "a7, b7 g1,g2\n", ["a7,b7 g1,g2"]),
        ("Blokus-7x7", 'a7,b7;"g1,g2"\n', ["a7,b7 g1,g2"]),
    ],
)
def test_openings_load_as_typed_or_from_a_spreadsheet(tmp_path, game, content, expected):
    assert read(tmp_path, game, content) == expected


@pytest.mark.parametrize(
    ("game", "content", "message"),
    [
        ("ConnectFour", (REPORTED / "scored_openings.txt").read_text(), "line 1: '3' .* a score"),
        ("ConnectFour", "33 -2", "'-2' .* a score"),
        ("ConnectFour", "4 12", "first column|a score"),
        ("ConnectFour", "33,0", "'0' .* a score"),
        ("Go-9x9", "E5 C3 0.5", "'0.5' .* a score"),
        ("ConnectFour", (REPORTED / "numbered_openings.csv").read_text(), "first column"),
        ("ConnectFour", "1,4,4\n2,3,3\n3,5,5\n", "first column"),
        ("Go-9x9", "7,E5,C3", "first column"),
        ("Blokus-7x7", '1,"a7,b7"\n2,a7\n', "first column"),
        ("ConnectFour", "3 3 0", "columns count from 1"),
        ("Go-9x9", "EE5 C3\nD4", "line 1: move 1"),
        ("ConnectFour", '{"steps": []}', "Kaggle"),
    ],
)
def test_what_stands_beside_the_moves_is_named_and_never_played(tmp_path, game, content, message):
    with pytest.raises(BoardgymError, match=message):
        read(tmp_path, game, content)
