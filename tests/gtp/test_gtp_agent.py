import os
import shlex
import subprocess
import sys
from functools import partial

import psutil
import pytest
from hypothesis import given
from hypothesis import strategies as st

import go_boards
from boardgym import BoardgymError, make_agent, round_robin
from boardgym.records import write_record
from boardgym.records.results import result_text
from boardgym.util import processes
from boardgym_agents.gtp import process
from boardgym_agents.gtp.process import EngineProcess
from support import GNU_GO, TESTS, needs_gnu_go, position, python, random_game, wait_until


def fake(how, log, **options):
    command = shlex.join([sys.executable, str(TESTS / "fake_engine.py"), how, str(log)])
    return make_agent("gtp", command=command, **options)


def is_running(pid):
    return psutil.pid_exists(pid) and psutil.Process(pid).status() != psutil.STATUS_ZOMBIE


def survivors(log):
    """Return the ids of the fake engine's processes that still run after a wait."""
    pids = [
        int(p)
        for line in log.read_text().splitlines()
        if line[:3] == "pid"
        for p in line.split()[1:]
    ]
    assert pids
    psutil.wait_procs([psutil.Process(pid) for pid in pids if is_running(pid)], timeout=5)
    return list(filter(is_running, pids))


def test_the_agent_keeps_the_engine_in_step_through_passes_and_take_backs(tmp_path):
    agent = fake("pass", tmp_path / "log")
    for moves in ("E5", "E5 pass D4", "C3"):
        assert agent.act(position("Go-9x9", moves)) == 81
    agent.close()
    start = ["boardsize 9", "komi 7.5", "clear_board"]
    first = ["play b E5", "genmove w", "play b D4", "genmove w"]
    second = ["play b C3", "genmove w"]
    assert (tmp_path / "log").read_text().splitlines()[1:] == [
        *start,
        *first,
        *start,
        *second,
        "quit",
    ]
    assert not survivors(tmp_path / "log")


def finished(agent):
    """Return the final scores, if the agent plays Black against dead stones and White passes."""
    state = go_boards.position(go_boards.WALLS.replace("x", "."))
    while not state.is_terminal:
        state.play(81 if state.to_play else agent.act(state))
    agent.close()
    return state.scores().tolist()


def test_dead_stones_are_captured_for_an_engine_that_only_passes(tmp_path):
    assert finished(fake("pass", tmp_path / "log")) == [45, 43.5]
    assert "cleanup b" not in (tmp_path / "log").read_text()
    assert finished(fake("pass", tmp_path / "log", cleanup=False)) == [9, 45.5]


@needs_gnu_go
def test_gnu_go_makes_its_own_cleanup_moves(monkeypatch):
    monkeypatch.setattr("boardgym_agents.gtp.agent.capturing_move", lambda state: None)
    black, white = finished(make_agent("gtp", command=GNU_GO.replace("--capture-all-dead", "")))
    assert black > white


def test_after_a_crash_a_new_engine_is_shown_the_game(tmp_path):
    assert fake("crash once", tmp_path / "log").act(position("Go-9x9", "E5")) == 81
    assert (tmp_path / "log").read_text().count("play b E5") == 2


@pytest.mark.parametrize(
    ("how", "reason"),
    [
        ("crash", "saying 'out of memory'"),
        ("hang", "no answer within"),
        ("resign", "resigned"),
        ("nonsense", "Z99"),
    ],
)
def test_a_bad_engine_forfeits_or_is_refused_and_leaves_no_process(tmp_path, how, reason):
    agent = fake(how, tmp_path / "log", timeout=1.5 if how == "hang" else 60)
    play = partial(round_robin, "Go-9x9", {"engine": agent, "random": "random"}, games=2, workers=0)
    if how == "resign":
        assert [played.forfeit.reason for played in play().games] == [reason] * 2
    else:
        with pytest.raises(BoardgymError, match=f"engine has not made a single move.*{reason}"):
            play()
    agent.close()
    assert not survivors(tmp_path / "log")


@pytest.mark.parametrize(
    ("how", "has_groups"),
    [("crash with helper", False), ("crash with helper", True), ("crash with new helper", True)],
)
def test_a_crashed_engine_takes_its_helpers_with_it(tmp_path, monkeypatch, how, has_groups):
    monkeypatch.setattr(processes, "HAS_GROUPS", has_groups and processes.HAS_GROUPS)
    # The helper holds the engine's output open, so the crash shows only if the helper is killed.
    with pytest.raises(BoardgymError, match="stopped on 'genmove b'"):
        fake(how, tmp_path / "log", timeout=20).act(position("Go-9x9"))
    assert not survivors(tmp_path / "log")


@pytest.mark.skipif(not processes.HAS_GROUPS, reason="needs process groups")
def test_a_hung_engine_ends_when_its_owner_is_killed(tmp_path):
    log = tmp_path / "log"
    script = (
        "import sys; from boardgym_agents.gtp.process import EngineProcess; "
        "EngineProcess(sys.argv[1:], 600).send('genmove b')"
    )
    engine = sys.executable, TESTS / "fake_engine.py", "stall", log
    owner = python("-c", script, *engine, env={"PYTHONPATH": os.pathsep.join(sys.path)})
    wait_until(lambda: log.exists() and "genmove" in log.read_text())
    owner.kill()
    owner.communicate()
    assert not survivors(log)


def split_on_windows(text):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(process, "IS_WINDOWS", True)
        return process.split_command(text)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (r'"C:\My Go\go.exe" -w "D:\a b.gz"', [r"C:\My Go\go.exe", "-w", r"D:\a b.gz"]),
        (r'go --config="a b.cfg" ""', ["go", "--config=a b.cfg", ""]),
        (r"C:\O'Neil\go 'a b' \\host\x", [r"C:\O'Neil\go", "a b", r"\\host\x"]),
    ],
)
def test_on_windows_quotes_go_and_backslashes_stay(text, words):
    assert split_on_windows(text) == words
    with pytest.raises(BoardgymError, match="Check its quotes"):
        split_on_windows(f'{text} "open')


@given(st.lists(st.text('a \t\\"', max_size=6), max_size=4))
def test_on_windows_splitting_undoes_pythons_own_quoting(words):
    assert split_on_windows(subprocess.list2cmdline(["go", *words])) == ["go", *words]


def test_on_windows_the_engine_gets_its_arguments_without_quotes(tmp_path, monkeypatch):
    monkeypatch.setattr(process, "IS_WINDOWS", True)
    log = tmp_path / "my log"
    agent = make_agent("gtp", command=f'"{sys.executable}" "{TESTS}/fake_engine.py" "pass" "{log}"')
    assert agent.act(position("Go-9x9")) == 81 and "genmove b" in log.read_text()
    agent.close()


def test_no_shell_is_involved_and_a_missing_program_is_named(tmp_path):
    with pytest.raises(BoardgymError, match="Cannot start 'no-such-engine;'"):
        make_agent("gtp", command=f"no-such-engine; touch {tmp_path}/x").act(position("Go-9x9"))
    assert not list(tmp_path.iterdir())


def test_blokus_over_gtp_stays_in_step_through_skipped_turns():
    served = f'gtp:command="{sys.executable} -m boardgym gtp Blokus-7x7 greedy",label=served'
    result = round_robin("Blokus-7x7", [served, "random"], games=20, workers=0)
    assert result["served"].forfeits == 0 and result["served"].score > 0.6
    assert any(abs(played.decisions[0] - played.decisions[1]) > 1 for played in result.games)


@needs_gnu_go
def test_gnu_go_beats_random():
    result = round_robin(
        "Go-9x9", [f'gtp:command="{GNU_GO}",label=gnugo', "random"], games=2, workers=1
    )
    assert (result["gnugo"].wins, result["random"].forfeits) == (2, 0)


@needs_gnu_go
def test_gnu_go_loads_what_we_write_and_places_the_same_handicaps(tmp_path):
    from boardgym.games.go.handicap import fixed_handicap

    last = random_game("Go-9x9", 4)[60]
    write_record(tmp_path / "a.sgf", last)
    engine = EngineProcess(GNU_GO.split(), 60)
    engine.send(f"loadsgf {tmp_path / 'a.sgf'}")
    for player, colour in enumerate(("black", "white")):
        stones = map(last.game.parse_action, engine.send(f"list_stones {colour}").split())
        assert sorted(stones) == (last.game.board(last).ravel() == player).nonzero()[0].tolist()
    game = position("Go-19x19").game
    engine.send("boardsize 19")
    for stones in range(2, 10):
        engine.send("clear_board")
        points = map(game.parse_action, engine.send(f"fixed_handicap {stones}").split())
        assert sorted(points) == sorted(fixed_handicap(19, stones))
    engine.close()


@needs_gnu_go
def test_our_engine_plays_gnu_go_to_the_end_with_sgfmill_as_referee():
    from sgfmill import boards, common

    ours = EngineProcess(
        [sys.executable, "-m", "boardgym", "gtp", "Go-19x19", "greedy", "--no-resign"], 300
    )
    engines = {"b": ours, "w": EngineProcess(GNU_GO.split(), 60)}
    board = boards.Board(9)
    for engine in engines.values():
        for line in ("boardsize 9", "clear_board", "komi 6.5"):
            engine.send(line)
    colour = "b"
    passes = 0
    while passes < 2:
        move = engines[colour].send(f"genmove {colour}")
        point = common.move_from_vertex(move, 9)
        passes = 0 if point else passes + 1
        if point:
            board.play(*point, colour)
        engines[common.opponent_of(colour)].send(f"play {colour} {move}")
        colour = common.opponent_of(colour)
    assert len(board.list_occupied_points()) > 20
    for stone in ours.send("final_status_list dead").split():
        row, column = common.move_from_vertex(stone, 9)
        board.board[row][column] = None
    assert ours.send("final_score") == result_text([board.area_score(), 6.5])
    for engine in engines.values():
        engine.close()
