"""Counting, passing, resigning and cleaning up, as a controller sees them."""

import subprocess

import pytest

from boardgym import load_game
from boardgym.gtp.engine import Engine
from go_boards import SEKI, WALLS, position
from gtp_talk import plays, talk
from support import TESTS, python

REPORTED = TESTS / "data/reported"
NINE_STONES = (REPORTED / "nine_stones_no_resign.gtp").read_text()


def test_a_dead_stone_is_listed_and_not_counted():
    script = (REPORTED / "dead_stone.gtp").read_text() + "final_status_list ALIVE"
    *_, dead, score, alive = talk(script)
    assert (dead, score) == ("= A1", "= B+1.5")
    assert set(alive.split()[1:]) == {f"{column}{row + 1}" for column in "EF" for row in range(9)}


def test_a_stone_in_seki_is_in_one_list_only():
    lists = "final_status_list seki\nfinal_status_list alive\nfinal_status_list dead"
    *_, seki, alive, dead = talk(plays(position(SEKI)) + lists)
    assert "B9" in seki and "A8" in seki and "B9" not in alive and "A7" in alive and dead == "="


def test_white_gets_a_point_for_each_handicap_stone_until_the_board_is_cleared():
    *_, dead, score, _, cleared = talk(NINE_STONES + "clear_board\nfinal_score")
    assert (len(dead.split()[1:]), score, cleared) == (25, "= B+71.5", "= W+0.5")


SET_UP = (TESTS / "data/reported/set_up_position.gtp").read_text()


def test_a_position_sent_as_a_free_handicap_gives_white_no_points():
    assert talk(SET_UP)[-1] == "= B+1.5"


def test_the_agent_plays_for_the_komi_that_is_counted():
    engine = Engine(load_game("Go-9x9"), "random", 0)

    def komi_after(command, *words):
        command(*words)
        return engine._state.game.options["komi"]

    assert komi_after(engine.set_free_handicap, "C3", "G7") == 9.5
    assert [komi_after(engine.play, "w", point) for point in ("E5", "E6")] == [9.5, 7.5]
    assert komi_after(engine.undo) == komi_after(engine.play, "b", "E6") == 9.5
    engine.clear_board()
    engine.fixed_handicap("2")
    assert [komi_after(engine.play, "w", point) for point in ("E5", "E6")] == [9.5, 9.5]


def whites_choices(**options):
    script = NINE_STONES.replace("play w", "reg_genmove w\nplay w").partition("final")[0]
    return [answer[2:] for answer in talk(script, **options)[4:] if answer != "="]


@pytest.mark.parametrize("agent", ["random", "mcts:simulations=200"])
def test_white_resigns_the_hopeless_game_long_before_its_end(agent):
    choices = whites_choices(agent=agent)
    assert 5 < choices.index("resign") < len(choices) / 2


def test_the_flags_reach_the_engine():
    hopeless = NINE_STONES.partition("play w c9")[0] + "genmove w\nclear_board\n"
    script = hopeless + plays(position(WALLS)) + "play w pass\ngenmove b\n"
    assert [answer for answer in talk(script) if answer != "="][1:] == ["= resign", "= pass"]
    flags = ["Go-9x9", "random", "--no-resign", "--cleanup", "--seed", "0"]
    out, _ = python("-m", "boardgym", "gtp", *flags, stdin=subprocess.PIPE).communicate(script, 300)
    assert "resign" not in out and "?" not in out and out.split()[-1] in ("A2", "B1")


def test_cleanup_passes_only_once_the_dead_stones_are_gone():
    rounds = "play w pass\nkgs-genmove_cleanup b\n" * 7
    answers = talk(plays(position(WALLS)) + rounds + "final_status_list dead\nfinal_score")
    *moves, dead, score = [answer[2:] for answer in answers if answer != "="]
    assert set(moves[:6]) == {"A2", "B1", "B3", "D3", "C2", "C4"}
    assert (moves[6], dead, score) == ("pass", "H7", "B+1.5")


@pytest.mark.parametrize(
    ("komi", "score"), [("-3", "B+3"), ("0", "0"), ("6.25", "W+6.25"), ("7500", "W+7500")]
)
def test_any_komi_is_taken_and_kept(komi, score):
    script = f"komi {komi}\nboardsize 9\nkomi nan\nfinal_score\ngenmove b"
    *answers, move = talk(script, agent="mcts:simulations=10")
    assert answers == ["=", "=", "? syntax error", f"= {score}"] and move[0] == "="


def test_a_repetition_is_accepted_but_not_a_ko_or_a_suicide():
    # Black gives two stones, White takes them, and Black takes one back.
    start = "".join(f"play {move}\n" for move in ["b B1", "b C2", "b D1", "w A2", "w B2", "w J9"])
    cycle = "play b A1\nplay w C1\nplay b B1\n"
    *answers, _, again = talk(start + cycle + "komi 0\nundo\nplay b B1")
    assert set(answers) == {"="} == {again}
    ko = "play b A2\nplay b B1\nplay w B2\nplay w C1\nplay w A1\nplay b B1\nplay w J8\nplay w H9\n"
    assert talk(ko + "play b J9")[4:] == ["=", "? illegal move", "=", "=", "? illegal move"]
