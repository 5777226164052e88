import io
import subprocess
import sys

import pytest

from boardgym import load_game, round_robin
from boardgym.play.levels import LEVELS, level_spec, seating
from boardgym.play.session import Session
from boardgym.play.terminal import play_in_terminal
from boardgym.records import read_records
from go_boards import WALLS, position
from support import python


@pytest.mark.skipif(sys.platform != "linux", reason="other systems always have a display")
def test_with_no_display_moves_are_typed(tmp_path, monkeypatch):
    for name in ("SDL_VIDEODRIVER", "DISPLAY", "WAYLAND_DISPLAY"):
        monkeypatch.delenv(name, raising=False)
    process = python(
        "-m",
        "boardgym",
        "play",
        "tic_tac_toe.TicTacToe",
        "bots.First",
        cwd=tmp_path,
        stdin=subprocess.PIPE,
    )
    out, err = process.communicate(
        "z9\nB2\nb2\nundo\na1\nb1\nhint\nc1\nsave won.txt\nsave won.txt\n", timeout=300
    )
    assert (process.returncode, err) == (0, "")
    for text in (
        "'z9' is not a move",
        "b2 is illegal",
        "Hint: c1",
        "Player 0 wins",
        "won.txt exists",
    ):
        assert text in out
    assert read_records(tmp_path / "won.txt")[0].state.returns().tolist() == [1, -1]


def test_agents_fill_the_other_seats_or_all():
    game = load_game("Blokus-20x20")
    assert seating(game, ["a", "b"], 2) == ["a", "b", "human", "a"]
    assert seating(game, list("abcd"), 2) == list("abcd")


@pytest.mark.parametrize("name", ["Blokus-7x7", "ConnectFour:rows=5,columns=6"])
def test_the_levels_differ_in_strength(name):
    # Without its time limit, so that a slow machine plays as well.
    specs = {level: level_spec(load_game(name), level).split(",seconds")[0] for level in LEVELS}
    specs["hard"] = specs["hard"].replace("100000", "5000")
    cross = round_robin(name, specs, games=60, workers=0, opening_moves=1).cross_table
    assert cross["hard"]["medium"] > 0.55 and cross["medium"]["easy"] > 0.55


def test_go_in_the_terminal_ends_with_a_count_that_can_be_corrected(monkeypatch, capsys):
    session = Session(load_game("Go-9x9"), ["human", "random"], 0)
    session._states = [position(WALLS)]
    monkeypatch.setattr(sys, "stdin", io.StringIO("pass\nh7\n"))
    play_in_terminal(session)
    first, second = capsys.readouterr().out.split("Game over> ")[:2]
    assert "Dead stones: H7 C3 A1." in first and "Black wins by 1.5" in first
    assert "Dead stones: C3 A1." in second and "Black wins by 29.5" in second


@pytest.mark.parametrize("resigns", [True, False])
def test_an_agent_resigns_to_a_person_unless_told_not_to(resigns, tmp_path):
    session = Session(load_game("Go-9x9"), ["human", "random"], 0, resigns)
    session._states = [position("..X...XO. " * 9, to_play=1)]
    session.play(session.agent_move(session.state))
    assert session.status() == ("White resigns" if resigns else "Black to play")
    assert (read_records(session.save(tmp_path / "a.sgf"))[0].result == "B+R") == resigns
