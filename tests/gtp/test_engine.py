import subprocess
import time

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from boardgym import load_game
from boardgym.gtp.clock import Clock
from boardgym.gtp.engine import Engine
from gtp_talk import talk
from support import python


def test_ids_comments_and_the_required_commands():
    script = "# hello\n\n1 protocol_version\r\n 2\tname # who?\n"
    script += "known_command fly\n3 fly\nplay b\nquit\nname\n"
    assert talk(script) == [
        "=1 2",
        "=2 boardgym",
        "= false",
        "?3 unknown command",
        "? syntax error",
        "=",
    ]
    required = "protocol_version name version known_command list_commands quit "
    required += "boardsize clear_board komi play genmove"
    assert set(required.split()) <= set(talk("list_commands")[0].split())


def test_playing_scoring_and_undo():
    script = (
        "undo\nplay B e5\nplay white E5\nkomi 0.5\nfinal_score\nplay b D4\nundo\nundo\nfinal_score"
    )
    assert talk(script) == [
        "? cannot undo",
        "=",
        "? illegal move",
        "=",
        "= B+80.5",
        "=",
        "=",
        "=",
        "= W+0.5",
    ]


def test_it_plays_on_after_two_passes_and_for_either_colour():
    *_, first, second, stones = talk(
        "play b pass\nplay w pass\ngenmove w\ngenmove w\nfinal_status_list alive"
    )
    assert {first[2:], second[2:]} == set(stones[2:].split())


def test_cputime_gives_the_seconds_used_as_pentobis_twogtp_expects():
    before = time.process_time()
    *_, seconds = talk("set_game Blokus Duo\nclear_board\ncputime", "Blokus-14x14")
    assert float(seconds.removeprefix("= ")) >= before - 0.05


def test_handicap_and_board_size():
    script = "boardsize 4\nboardsize 19\nfixed_handicap 10\nfixed_handicap 2\nfixed_handicap 2\n"
    script += "clear_board\n"
    script += "set_free_handicap A1 A1\nset_free_handicap A1 pass\nplace_free_handicap 12"
    *answers, placed = talk(script)
    assert answers[:5] == [
        "? unacceptable size",
        "=",
        "? invalid number of stones",
        "= D4 Q16",
        "? board not empty",
    ]
    assert answers[6:] == ["? bad vertex list"] * 2 and len(placed.split()) == 1 + 9


def test_loadsgf_stops_before_the_given_move(tmp_path):
    (tmp_path / "a.sgf").write_text("(;SZ[9];B[aa];W[bb];B[cc])")
    assert talk(f"loadsgf {tmp_path / 'a.sgf'} 3\nfinal_status_list alive")[1] == "= A9 B8"
    (tmp_path / "a.sgf").write_text("(;SZ[9];B[aa];AW[ee];W[bb];B[cc])")
    assert talk(f"loadsgf {tmp_path / 'a.sgf'} 3\nfinal_status_list alive")[1] == "= A9 B8 E5"


def test_blokus_speaks_pentobis_dialect():
    answers = talk(
        "set_game Blokus\nplay 1 a20\nall_legal 2\nplay 2 pass\nfinal_score", "Blokus-7x7"
    )
    assert len(answers[2].split()) == 1 + 58 and answers[3:] == ["? illegal move", "= 1 0 0 0"]


def test_the_clock_cuts_an_endless_search_short():
    assert talk("time_settings 0 1 5\ngenmove b", agent="minimax:depth=100")[1].startswith("= ")


@pytest.mark.parametrize("limits", [(60, 0, 0), (10, 30, 5), (0, 5, 1)])
def test_using_every_allowance_never_loses_on_time(limits):
    clock = Clock(*limits)
    left, period, stones = limits
    in_period = 0  # The moves still to make in the present period.
    for move in range(150):
        seconds = clock.allowance(100 - move)
        clock.spend(seconds)
        left -= seconds
        if left < 0 and not in_period and stones:
            left += period
            in_period = stones
        assert left >= 0
        if in_period == 1:
            left = period
            in_period = stones
        elif in_period:
            in_period -= 1
    assert Clock(0, 1, 0).allowance(50) is None


@pytest.mark.parametrize(
    ("settings", "left", "share"),
    [
        ("none", None, None),
        ("absolute 600", "600 0", 10),
        ("canadian 0 30 5", "30 5", 6),
        ("byoyomi 600 30 5", "30 5", 30),
        ("byoyomi 600 30 5", "600 0", 40),
        ("byoyomi 600 30 0", "600 0", 10),
    ],
)
def test_the_clocks_of_kgs_give_a_move_its_share(settings, left, share):
    engine = Engine(load_game("Go-9x9"), "random", 0)
    engine.time_settings("5", "0", "0")
    engine.commands()["kgs-time_settings"](*settings.split())
    if left:
        engine.time_left("b", *left.split())
    expected = None if share is None else pytest.approx(0.8 * share - 0.05)
    assert engine._clocks[0].allowance(60) == expected
    assert talk("kgs-time_settings fischer 60 5\nkgs-time_settings") == ["? syntax error"] * 2


def test_only_protocol_reaches_standard_output(tmp_path):
    (tmp_path / "noisy.py").write_text(
        "import os\nprint('importing')\nclass Bot:\n"
        "    def act(self, state): os.write(1, b'thinking'); return 40\n"
    )
    process = python(
        "-m", "boardgym", "gtp", "Go-9x9", "noisy.Bot", cwd=tmp_path, stdin=subprocess.PIPE
    )
    out, err = process.communicate("genmove b\ngenmove w\n", timeout=300)
    assert out == "= E5\n\n? E5 is illegal: the point is occupied.\n\n" and "thinking" in err


words = "play genmove undo komi time_left time_settings fixed_handicap final_status_list "
words += "kgs-genmove_cleanup final_score dead "
words += "b w E5 pass 3 -1 nan é # 7"


@given(st.lists(st.lists(st.sampled_from(words.split()), max_size=4).map(" ".join), max_size=8))
@settings(max_examples=200)
def test_any_input_gets_one_well_formed_response_per_command(lines):
    responses = talk("\n".join(lines))
    assert len(responses) == sum(bool(line.partition("#")[0].strip()) for line in lines)
    assert all(response[0] in "=?" and "Error" not in response for response in responses)
