import pytest

from boardgym import BoardgymError, load_game, load_tournament, round_robin
from boardgym.records import read_records, write_record
from boardgym.tournament.mistakes import read_positions
from boardgym.tournament.openings import read_openings
from boardgym.tournament.recorded_games import load_record
from support import TESTS, position

REPORTED = TESTS / "data/reported"


def read(tmp_path, name, content, moves=None):
    game = load_game(name)
    (tmp_path / "o").write_text(content, "cp1252")
    return described(game, read_openings(game, tmp_path / "o", moves))


def described(game, openings):
    """Each opening as its set-up in brackets, and its moves after the first mover's seat."""
    lines = []
    for opening in openings:
        setup = [f"[{seat}:{game.action_text(action)}]" for seat, action in opening.setup]
        first = [f"{opening.first_player}>"] if opening.first_player else []
        lines.append(" ".join([*setup, *first, *map(game.action_text, opening.actions)]))
    return sorted(lines)


@pytest.mark.parametrize(
    ("game", "content", "expected"),
    [
        ("ConnectFour", "# Renée's\n445\n", ["4 4 5"]),
        ("ConnectFour", 'Openings,\nmove 1,move 2\n"4","3"\n,\n', ["4 3"]),
        ("ConnectFour", "1 4\n2 4\n3 4\n", ["1 4", "2 4", "3 4"]),
        ("ConnectFour", ",4,,3,\n,5,,,\n", ["4 3", "5"]),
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
        ("ConnectFour", "first,second\n4,4\n#N/A,4\n", "line 3 holds '#N/A'"),
        ("ConnectFour", '3;3;"#DIV/0!";5', "line 1 holds '#DIV/0!'"),
        ("ConnectFour", "4,4,5\n3,,2\n", "line 2 has no move in column 2"),
        ("Go-9x9", ";C3\nE5;D4\n", "line 1 has no move in column 1"),
        ("ConnectFour", "nan,4,5", "move 1: 'n' is not a move"),
        ("Go-9x9", "E5 #NAME?", "line 1 holds '#NAME[?]'"),
        ("Go-9x9", "# game: Go-13x13\nE5", "line 2: .* for Go-13x13"),
        ("Go-9x9", "# game: Go-9x9:komi=0.5\nE5", "for Go-9x9:komi=0.5.* not Go-9x9:komi=7"),
        ("Go-9x9", "(;SZ[13];B[ee])", "game 1: .* for Go-13x13"),
        ("Go-9x9", "# setup 0: C3\nE5\n# setup 0: G7\nD4", "stands between"),
        ("Go-9x9", "(;SZ[9]RE[B+R];B[ee])", "game is over.*opening_moves"),
        ("Go-9x9", "(;SZ[9];B[ee](;W[cc])(;W[ee]))", "variation 2: move 2: E5 is illegal"),
        ("Go-9x9", "(;SZ[9];B[ee](;W[cc])(;W[dd];B[a", "variation 2: it is not valid SGF"),
        ("Go-9x9", "(;SZ[9];B[ee](;W[cc])", "variation 2: .*cut short"),
        ("ConnectFour", "4 0:4", "must be in turn"),
        ("ConnectFour", '{"steps": []}', "Kaggle"),
    ],
)
def test_what_stands_beside_the_moves_is_named_and_never_played(tmp_path, game, content, message):
    with pytest.raises(BoardgymError, match=message):
        read(tmp_path, game, content)


@pytest.mark.parametrize(
    ("game", "content", "expected"),
    [
        ("ConnectFour", "44 # Was #N/A", ["4 4"]),
        ("ConnectFour", "# first: 1\n44", ["1> 4 4"]),
        ("ConnectFour", "# setup 1: 4 4\n# setup 0: 4\n3", ["[1:4] [1:4] [0:4] 3"]),
        ("Go-9x9", "# setup 0: C3\n# first: 1\nE5\nD4", ["[0:C3] 1> D4", "[0:C3] 1> E5"]),
        ("Go-9x9", "# game: Go-9x9\n# setup 0: C3\n# game: Go-9x9\nE5", ["E5", "[0:C3]"]),
        ("Go-9x9", "E5 0:C3 D4", ["[0:E5] C3 D4"]),
        ("Go-9x9", "# next: 0\nE5\nC3 D4", ["[0:E5] [0:D4] [1:C3]"]),
        ("Go-9x9", "(;SZ[9];B[ee];W[cc])(;SZ[9];B[dd])", ["D6", "E5 C7"]),
        ("Go-9x9", "(;SZ[9]AB[cg];W[ee])", ["[0:C3] 1> E5"]),
        ("Go-9x9", "(;SZ[9];B[ee];AW[aa];W[cc])", ["[0:E5] [1:A9] 1> C7"]),
        (
            "Go-9x9",
            "(;SZ[9](;B[ee]C[:-)](;W[cc])\n(;W[dd](;B[aa])(;B[bb])))(;B[cc]))",
            ["C7", "E5 C7", "E5 D6 A9", "E5 D6 B8"],
        ),
    ],
)
def test_headers_records_and_variations_give_their_own_positions(tmp_path, game, content, expected):
    assert read(tmp_path, game, content) == expected


def test_a_book_of_pentobis_gives_an_opening_for_each_leaf(tmp_path):
    book = "(\n;GM[Blokus Duo]\n(\n ;B[e10]\n TE[1]\n (;W[j5])\n (;W[j5,k5])\n)\n(;B[e10,f10])\n)"
    assert read(tmp_path, "Blokus-14x14", book) == ["e10 j5", "e10 j5,k5", "e10,f10"]


def test_opening_moves_takes_the_start_of_whole_games_whatever_comes_later(tmp_path):
    games = "(;SZ[9]RE[B+R];B[ee];W[cc];B[dd])(;SZ[9];B[dd];W[ff];B[ff])(;SZ[9];B[aa])"
    assert read(tmp_path, "Go-9x9", games, moves=2) == ["A9", "D6 F4", "E5 C7"]
    assert read(tmp_path, "ConnectFour", "1212121\n1277\n33", moves=2) == ["1 2", "3 3"]
    with pytest.raises(BoardgymError, match="game 2: move 3"):
        read(tmp_path, "Go-9x9", games, moves=3)


def test_another_komi_in_sgf_is_pointed_out(tmp_path):
    with pytest.warns(UserWarning, match="game 1 has komi 0.5, but all games are scored as"):
        assert read(tmp_path, "Go-9x9", "(;SZ[9]KM[0.5];B[ee])") == ["E5"]


def test_a_folder_or_a_pattern_gives_the_records_in_it(tmp_path):
    game = load_game("Go-9x9")
    (tmp_path / "more").mkdir()
    write_record(tmp_path / "a.sgf", position(game, "E5 C7"))
    (tmp_path / "more/b.txt").write_text("D4\nF6\n")
    (tmp_path / "._a.sgf").write_bytes(b"\0\5\x16\7")
    assert described(game, read_openings(game, tmp_path)) == ["D4 F6", "E5 C7"]
    assert described(game, read_openings(game, tmp_path / "*.sgf")) == ["E5 C7"]


def test_an_error_cell_is_refused_in_every_file_of_moves(tmp_path):
    (path := tmp_path / "moves.csv").write_text("4,4,#REF!,5\n")
    for load in (read_records, lambda path: read_positions(load_game("ConnectFour"), path)):
        with pytest.raises(BoardgymError, match="line 1 holds '#REF!'"):
            load(path)


def test_a_handicap_is_played_stored_and_resumed_with_its_stones(tmp_path):
    opening = position("Go-5x5", "C3 B4", setup={0: ["D4", "B2"]}, to_play=1)
    write_record(path := tmp_path / "handicap.txt", opening)
    out = tmp_path / "out"

    def play():
        field = ["random", "greedy"]
        return round_robin("Go-5x5", field, games=2, workers=0, openings=path, out=out).games

    games = play()
    assert [(played.setup, played.first_player) for played in games] == 2 * [
        (((0, "D4"), (0, "B2")), 1)
    ]
    state = load_record(out, 1, None).state
    assert (state.setup, state.history[:2]) == (opening.setup, opening.history)
    assert tuple(state.scores()) == games[0].scores
    log = out / "games.jsonl"
    log.write_text(log.read_text().splitlines(keepends=True)[0])
    assert load_tournament(out).games == games[:1]
    assert [(g.setup, g.moves) for g in play()] == [(g.setup, g.moves) for g in games]


def test_the_same_moves_after_other_stones_are_another_game(tmp_path):
    class Passer:
        def act(self, state):
            return state.game.parse_action("pass")

    (path := tmp_path / "stones.sgf").write_text("(;SZ[5]AB[bb])(;SZ[5]AB[cc])")
    field = {"a": Passer(), "b": Passer()}
    assert round_robin("Go-5x5", field, games=4, workers=0, openings=path).distinct_share == 1
