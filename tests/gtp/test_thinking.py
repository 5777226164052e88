import os
import re
import threading

import pytest

import bots
from boardgym import load_game
from boardgym.analysis import Analysis, Candidate
from boardgym.gtp.engine import Engine
from boardgym.gtp.server import serve
from gtp_talk import talk

MCTS = "mcts:simulations=200"
INFO = r"info move (\w+) visits (\d+) winrate (\d+) prior \d+ lcb \d+ order (\d+) pv \1"


@pytest.fixture
def thinker(monkeypatch):
    """An agent whose thoughts are known. It notes whose turn it was asked about."""

    def analyze(self, state):
        asked.append(state.to_play)
        best = Candidate(40, 0.5, 100, 0.75, (40, 0, 81))
        other = Candidate(0, 0.25, 4, 0.1, (0,))
        return Analysis((best, other, Candidate(1, 0.125, 0, None, (1,))), (0.7, 0.3))

    asked = []
    monkeypatch.setattr(bots.First, "analyze", analyze, raising=False)
    return asked


def test_the_line_is_in_leela_zeros_form(thinker):
    assert talk("7 lz-analyze 10\nlz-analyze W 10 maxmoves 1", agent="bots.First")[0] == (
        "=7\ninfo move E5 visits 100 winrate 7500 prior 5000 lcb 6500 order 0 pv E5 A9 pass "
        "info move A9 visits 4 winrate 1000 prior 2500 lcb 0 order 1 pv A9"
    )
    assert (thinker[0], thinker[-1]) == (0, 1)


@pytest.mark.parametrize(
    ("words", "shown"),
    [
        ("", "E5 A9"),
        ("b interval 50 minmoves 3", "E5 A9 B9"),
        ("50 maxmoves 1", "E5"),
        ("10 avoid b e5,pass 1 avoid w a9 1", "A9"),
        ("black 10 allow b A9,B9 1 minmoves 9", "A9 B9"),
    ],
)
def test_arguments_choose_the_moves_shown(thinker, words, shown):
    (answer,) = talk(f"lz-analyze {words}", agent="bots.First")
    assert [move for move, *_ in re.findall(INFO, answer)] == shown.split()


@pytest.mark.parametrize("words", ["fly", "interval", "-1", "b w", "avoid b Z9 1", "minmoves x"])
def test_bad_arguments_are_refused(words):
    assert talk(f"lz-analyze {words}\nname", agent=MCTS) == ["? syntax error", "= boardgym"]


def test_it_is_offered_only_with_an_agent_that_can_analyse():
    assert [talk("known_command lz-analyze", agent=a) for a in (MCTS, "random")] == [
        ["= true"],
        ["= false"],
    ]


def test_the_move_played_is_the_one_shown_first():
    answer, stones = talk("lz-genmove_analyze b 50\nfinal_status_list alive", agent=MCTS)
    _, line, played = answer.splitlines()
    assert played == f"play {re.match(INFO, line)[1]}" == f"play {stones[2:]}"


def test_visits_grow_until_any_line_comes_and_the_board_is_unchanged():
    (commands, to_engine), (from_engine, responses) = (
        (open(read, "rb"), open(write, "wb", 0))  # noqa: SIM115
        for read, write in (os.pipe(), os.pipe())
    )
    engine = Engine(load_game("Go-9x9"), MCTS, 0)
    server = threading.Thread(
        target=serve, args=(engine.commands(), commands, responses), daemon=True
    )
    with commands, to_engine, from_engine, responses:
        server.start()
        to_engine.write(b"play b pass\nplay w pass\n3 lz-analyze 1\n")
        assert [from_engine.readline() for _ in range(5)][-1] == b"=3\n"
        lines = [from_engine.readline().decode() for _ in range(3)]
        to_engine.write(b"\n")  # As Sabaki stops it.
        while from_engine.readline() != b"\n":
            pass
        to_engine.write(b"final_score\nquit\n")
        assert from_engine.readline() == b"= W+7.5\n"
        server.join()
    totals = [sum(int(found[1]) for found in re.findall(INFO, line)) for line in lines]
    assert 0 < totals[0] < totals[1] < totals[2]
