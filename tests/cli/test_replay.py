"""What `replay` and `analyze` say of how a recorded game ended."""

import re

import numpy as np
import pytest
from PIL import Image

from boardgym.cli import main
from boardgym.records import read_records
from boardgym.render.ending import ending_of
from records_support import REPORTED, load, moves

WALLS = "(;SZ[9]KM[6.5]{}AB[ea:ei]AW[fa:fi];B[];W[ai];B[];W[])"
WRONG_WINNER = REPORTED / "replay_shows_wrong_winner.sgf"
COUNT = "Estimate by area, with 1 dead stone: B+2.5 (45 : 42.5)"


@pytest.fixture
def run(capsys):
    def run(*arguments, code=0):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        assert stop.value.code == code
        return "".join(capsys.readouterr())

    return run


@pytest.mark.parametrize(
    ("header", "status", "remark"),
    [
        ("RE[B+2.5]", "Black wins by 2.5 (recorded as B+2.5)", COUNT),
        ("RE[W+9]", "White wins by 9 (recorded as W+9)", ""),
        ("RE[B+R]", "Black wins by resignation (recorded as B+R)", ""),
        ("RE[黒時間切れ勝ち]", "Black wins on time (as recorded)", ""),
        ("RE[0]", "Draw (recorded as 0)", ""),
        ("RE[Void]", "No result (recorded as Void)", ""),
        ("RE[?\0]", "Recorded result: ? ", COUNT),
        ("", "No result is recorded", COUNT),
        (
            "RU[Japanese]",
            "No result is recorded",
            "Estimate by territory, with 1 dead stone: B+3.5 (37 : 33.5)",
        ),
        (
            "RU[Chinese]HA[2]",
            "No result is recorded",
            "Estimate by area, with 1 dead stone: B+0.5 (45 : 44.5)",
        ),
    ],
)
def test_the_result_is_a_fact_that_no_estimate_contradicts(tmp_path, header, status, remark):
    ending = ending_of(load(tmp_path, WALLS.format(header))[0])
    assert ending[:2] == (status, remark) and ending.counted.dead == ({72} if remark else set())


def test_dead_stones_are_still_marked_where_a_point_decides_against_the_estimate(tmp_path):
    ending = ending_of(load(tmp_path, WALLS.format("RU[Chinese]HA[2]RE[W+0.5]"))[0])
    assert (ending.remark, ending.counted.dead, ending.shares) == ("", {72}, (0, 1))


def test_a_game_without_passes_is_counted_only_if_it_has_a_margin_and_looks_finished(tmp_path):
    unpassed = WALLS.replace(";B[];W[])", ")")
    counted, resigned = (load(tmp_path, unpassed.format(f"RE[B+{how}]"))[0] for how in (2.5, "R"))
    (opening,) = read_records(REPORTED / "fox_komi_zero.sgf")
    assert [ending_of(record).remark for record in (counted, resigned, opening)] == [COUNT, "", ""]


def test_a_move_list_ends_by_our_rules_unless_it_names_a_winner(run, tmp_path):
    (tmp_path / "a.txt").write_text("# winner: 1\n1212121")
    assert run("replay", tmp_path / "a.txt", "--terminal").endswith("Yellow wins (as recorded)\n\n")
    (tmp_path / "a.txt").write_text("# winner: 0\n1212121")
    assert run("replay", tmp_path / "a.txt", "--terminal").endswith("\nRed wins\n\n")


def test_replay_marks_dead_stones_and_gives_the_recorded_winner(run):
    out = run("replay", WRONG_WINNER, "--terminal")
    assert "White wins" not in out and out.count(" 1 o . . . X O") == 1
    assert out.endswith(f"Black wins by 2.5 (recorded as B+2.5)\n{COUNT}\n\n")


def test_pictures_fade_dead_stones_and_give_their_territory_away(run, tmp_path):
    (record,) = read_records(WRONG_WINNER)
    for name in ("a.png", "a.gif"):
        run("replay", WRONG_WINNER, "--export", tmp_path / name)
        run("replay", WRONG_WINNER, "--export", tmp_path / f"before-{name}", "--move", 3)
        dark = []
        for path in (tmp_path / f"before-{name}", tmp_path / name):
            with Image.open(path) as image:
                image.seek(image.n_frames - 1)
                grey = np.asarray(image.convert("L"))
            left = grey[: image.width * 3 // 4, : image.width * 2 // 5]
            dark.append((left < 40).sum())
        assert dark[1] > dark[0] + 1000
    assert record._repr_png_() != record.state._repr_png_()


def test_analysis_ends_with_the_recorded_winner(run):
    out = run("analyze", WRONG_WINNER, "mcts:simulations=300")
    assert re.search(r"4 +White +pass +100% +0% *\n", out) and "Black wins by 2.5" in out
    assert not re.search(r"3 +Black +pass +0% +100%", out)  # As if White could win by passing.
    assert "Black 100%, White 0%" in run("analyze", WRONG_WINNER, "mcts", "--move", 4)


def test_part_of_a_game_keeps_its_information_but_has_no_result(run, tmp_path):
    (whole,) = load(tmp_path, "(;SZ[9]PB[Ann]DT[2020]RE[B+R];B[aa];AW[cc];W[bb];B[dd])")
    for move, stones in enumerate([0, 2, 3, 4]):
        run("replay", tmp_path / "game.sgf", "--move", move, "--export", tmp_path / "part.sgf")
        (part,) = read_records(tmp_path / "part.sgf")
        assert (part.players, part.info) == (whole.players, {"DT": "2020"})
        assert (part.game.board(part.state) >= 0).sum() == stones == len([*part.positions()]) - 1
        assert part.result == ("B+R" if move == 3 else "")


def test_an_edit_of_the_board_is_not_counted_as_a_move(run, tmp_path):
    file = tmp_path / "game.sgf"
    file.write_text("(;SZ[9];B[ee];W[cc];AB[gg]AW[gc];B[cg];W[eg];B[cg])")
    out = run("replay", file, "--terminal", "--move", 3)
    assert "3 of 4  Black played C3" in out and "2 of 4" not in out
    assert "add --move 4" in run("replay", file, "--export", tmp_path / "copy.sgf", code=1)
    assert "from 0 to 4" in run("analyze", file, "mcts", "--move", 5, code=1)


def test_a_broken_game_is_shown_up_to_its_fault_and_copied_only_on_request(run, tmp_path):
    file = tmp_path / "a.sgf"
    copy = tmp_path / "b.sgf"
    file.write_text("(;SZ[9];B[aa];W[bb];B[bb];W[cc])(;SZ[9];B[dd](;SZ[9];B[ee])")
    out = run("replay", file, "--terminal")
    assert "2 of 2  White played B8" in out and "breaks off: move 3: B8 is illegal" in out
    assert "Black played E5" in run("replay", file, "--terminal", "--number", 3)
    assert "add --move 2" in run("replay", file, "--export", copy, code=1) and not copy.exists()
    run("replay", file, "--export", copy, "--move", 2)
    assert moves(read_records(copy)[0]) == "BA9 WB8"
