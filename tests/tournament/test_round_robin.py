import csv
import io
import json
import os
import signal
import sys

import pytest

import boardgym
import bots
from boardgym import BoardgymError, load_tournament, round_robin
from boardgym.util import machine
from support import SAVED_AS, lines_in, output_of, position, python, wait_until


def moves(result):
    return [(played.index, played.agents, played.moves) for played in result.games]


def test_the_leaderboard_adds_up_and_the_games_replay(tmp_path):
    result = round_robin("Blokus-7x7", games=19, workers=0, out=tmp_path)
    assert len(result.games) == 10 * 20 and result.standings[0].agent.startswith("mcts")
    assert result["random"].elo_high < result["greedy"].elo_low
    assert sum(line.elo for line in result.standings) == pytest.approx(0, abs=0.05)
    assert sum(line.wins - line.losses for line in result.standings) == 0
    for line in result.standings:
        assert [sum(counts) for counts in line.by_seat] == [40, 40] and line.seconds_per_move > 0
        assert sum(result.cross_table[line.agent].values()) / 4 == pytest.approx(line.score)
    for stored in map(json.loads, (tmp_path / "games.jsonl").read_text().splitlines()):
        state = position("Blokus-7x7", " ".join(stored["moves"]))
        assert [state.scores().tolist(), state.returns().tolist()] == [
            stored["scores"],
            stored["returns"],
        ]
    board = json.loads((tmp_path / "leaderboard.json").read_text())
    assert board == json.loads(json.dumps(load_tournament(tmp_path).to_dict()))


def test_results_depend_on_the_seed_alone():
    agents = [
        "random",
        "minimax:depth=3",
        "mcts:simulations=50",
        bots.Batched(),
        bots.Remembering(),
    ]
    played = [round_robin("Blokus-7x7", agents, games=8, workers=n, seed=1) for n in (0, 1, 3)]
    assert moves(played[0]) == moves(played[1]) == moves(played[2])
    assert not any(game.forfeit for game in played[0].games)
    assert moves(played[0]) != moves(round_robin("Blokus-7x7", agents, games=8, workers=0, seed=2))


def test_openings_keep_deterministic_agents_from_repeating_one_game():
    agents = [bots.First(), bots.First()]
    assert round_robin("ConnectFour", agents, games=100, workers=0).distinct_share > 0.9
    same = round_robin("ConnectFour", agents, games=100, workers=0, opening_moves=0)
    assert same.distinct_share == 0.02 and list(same.cross_table) == ["First", "First (2)"]


def test_an_agent_with_act_batch_gets_batches():
    agent = bots.Batched()
    round_robin("ConnectFour", [agent, "random"], games=64, workers=0)
    assert max(agent.sizes) == 64


@pytest.mark.parametrize("entrants", [2, 3, 4])
def test_four_player_counts_are_per_seat(entrants):
    agents = ["greedy", bots.Remembering(), "random", "random"][:entrants]
    result = round_robin("Blokus-20x20", agents, games=8, workers=0)
    assert not any(played.forfeit for played in result.games)
    assert {line.games for line in result.standings} == {4 * len(result.games) // entrants}
    assert result.standings[0].agent == "greedy"
    sole_firsts = sum(max(played.returns) == 3 for played in result.games)
    assert sum(line.wins for line in result.standings) == sole_firsts


@pytest.mark.parametrize(
    ("how", "workers", "reason"),
    [
        ("raise", 0, "raised RuntimeError: out of ideas"),
        ("resign", 0, "resigned"),
        ("exit", 0, "raised SystemExit"),
        ("none", 0, "played illegally: None"),
        ("huge", 0, "played illegally"),
        ("fraction", 0, "played illegally"),
        ("slow", 0, "longer than 1 second"),
        ("hang", 2, "longer than 1 second"),
        ("crash", 2, "exit code 7"),
    ],
)
def test_a_faulty_agent_forfeits_and_the_tournament_goes_on(how, workers, reason):
    agents = {"bad": f"bots.Faulty:how={how}", "a": "random", "b": "greedy"}
    options = {"games": 2, "opening_moves": 0, "move_seconds": 1, "workers": workers}
    result = round_robin("ConnectFour", agents, **options)
    assert [result[name].forfeits for name in agents] == [4, 0, 0] and result["bad"].losses == 4
    assert result.standings[-1].agent == "bad" and reason in str(result)
    for played in result.games:
        if "bad" in played.agents:
            seat = played.agents.index("bad")
            assert (played.forfeit.seat, len(played.moves)) == (seat, 2 + seat)


@pytest.mark.parametrize(("fault", "workers"), [("raise", 0), ("crash", 1)])
def test_a_fault_in_a_batch_costs_only_the_games_that_cause_it(fault, workers):
    agents = [bots.Batched(fault), "random"]
    result = round_robin("ConnectFour", agents, games=14, opening_moves=1, workers=workers)
    assert [played.moves[0] for played in result.games if played.forfeit] == ["1", "1"]


def test_an_agent_cannot_alter_the_referees_state():
    vandal, honest = (
        round_robin("ConnectFour", {"a": agent, "b": "random"}, games=10, workers=0)
        for agent in (bots.Vandal(), bots.First())
    )
    assert moves(vandal) == moves(honest)


def test_a_script_needs_no_main_guard(tmp_path):
    (tmp_path / "script.py").write_text(
        "import boardgym\n"
        "class Mine:\n"
        "    def act(self, state): print('thinking'); return state.legal_actions()[0]\n"
        "print(len(boardgym.round_robin('ConnectFour', [Mine(), 'random'], workers=2).games))\n"
    )
    assert output_of("script.py", cwd=tmp_path) == "40\n"


def test_after_kill_9_the_same_command_finishes_with_no_game_lost_or_doubled(tmp_path):
    agents = ["bots.Dawdler", "random"]
    log = tmp_path / "games.jsonl"
    command = [
        "-m",
        "boardgym",
        "tournament",
        "ConnectFour",
        *agents,
        "--games",
        300,
        "--out",
        tmp_path,
    ]
    process = python(*command)
    wait_until(lambda: lines_in(log) >= 20, process)
    os.kill(process.pid, signal.SIGKILL)
    process.communicate(timeout=60)  # Returns only once the workers have gone too.
    before = log.read_text().splitlines()[:-1]
    assert len(before) < 299
    with log.open("a") as file:
        file.write('{"index": 299, "agents": ["cut of')
    output_of(*command)
    assert log.read_text().splitlines()[: len(before)] == before and lines_in(log) == 300
    whole = round_robin(
        "ConnectFour", {agents[0]: bots.First(), "random": "random"}, games=300, workers=0
    )
    assert moves(load_tournament(tmp_path)) == moves(whole)


@pytest.mark.parametrize("save", SAVED_AS.values(), ids=SAVED_AS)
def test_a_folder_resumes_however_an_editor_saved_it(tmp_path, save):
    def play():
        return round_robin(
            "ConnectFour", {"é": "random", "b": "greedy"}, games=6, workers=0, out=tmp_path
        )

    whole = play()
    log = tmp_path / "games.jsonl"
    settings = tmp_path / "tournament.json"
    log.write_bytes(save("".join(log.read_text().splitlines(keepends=True)[:3])))
    settings.write_bytes(save(settings.read_text()))
    assert load_tournament(tmp_path).games == whole.games[:3]
    assert moves(play()) == moves(whole) == moves(load_tournament(tmp_path))


def test_other_settings_and_damaged_games_are_refused_and_nothing_is_lost(tmp_path):
    def play(**options):
        return round_robin("ConnectFour", ["random", "greedy"], workers=0, out=tmp_path, **options)

    play()
    log = tmp_path / "games.jsonl"
    with pytest.raises(BoardgymError, match="seed was 0, now 1"):
        play(seed=1)
    damaged = log.read_text().replace('"returns": [', '"returns": ["x", ', 1)
    log.write_text(damaged)
    with pytest.raises(BoardgymError, match="line 1 is damaged"):
        play()
    assert log.read_text() == damaged


def test_more_games_than_memory_holds_are_refused(monkeypatch):
    monkeypatch.setattr(machine, "memory", lambda: 2**30)
    with pytest.raises(BoardgymError, match="1,000,000 games would need"):
        round_robin("ConnectFour", ["random", "random"], games=10**6)


def test_names_stay_text():
    names = ["=cmd|'/c calc'!A1", "<b>[red]*x*\x1b[2J"]
    result = round_robin("ConnectFour", dict.fromkeys(names, "random"), games=2, workers=0)
    cells = {row["agent"] for row in csv.DictReader(io.StringIO(result.to_csv()))}
    assert "'" + names[0] in cells
    assert r"=cmd\|" in result.to_markdown() and r"&lt;b&gt;\[red\]\*x\*" in result.to_markdown()
    assert "[red]" in str(result) and "\x1b" not in str(result) + result.to_markdown()


@pytest.mark.parametrize(
    ("agents", "message"),
    [
        (["random"], "name it twice"),
        ("random", "list or a dict"),
        (["random", 5], "not an agent"),
        (["random", "perfect"], "too large"),
    ],
)
def test_a_mistaken_field_is_refused_before_anything_is_written(tmp_path, agents, message):
    with pytest.raises(boardgym.BoardgymError, match=message):
        round_robin("Go-9x9", agents, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.skipif(sys.platform == "win32", reason="There are no signals.")
def test_a_game_whose_worker_is_terminated_is_played_again(tmp_path):
    bot = bots.Terminated(tmp_path / "note")
    result = round_robin("ConnectFour", [bot, "random"], games=2, workers=1)
    assert bot.note.exists() and [played.forfeit for played in result.games] == [None, None]


def test_a_late_move_counts_in_the_time_per_move(monkeypatch):
    now = [0.0]

    class Slowing(bots.First):
        def act(self, state):
            now[0] += 1 if len(state.history) < 2 else 3
            return super().act(state)

    monkeypatch.setattr("time.perf_counter", lambda: now[0])
    options = {"games": 2, "workers": 0, "opening_moves": 0, "move_seconds": 2}
    result = round_robin("ConnectFour", {"it": Slowing(), "other": bots.First()}, **options)
    assert result["it"].seconds_per_move == 2
    assert "it forfeited 2 of 2 games" in result.to_dict()["verdicts"][1]


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"index": True}, "index must be a valid integer"),
        ({"scores": [1, float("nan")]}, "scores.1 must be"),
        ({"seconds": [0.1]}, "not a game of 2 seats"),
        ({"forfeit": {"seat": 2, "reason": "resigned", "trace": ""}}, "not a game of 2 seats"),
        ({"agents": ["a", "stranger"]}, "not in this tournament"),
    ],
)
def test_a_damaged_game_is_named_with_its_fault(tmp_path, change, reason):
    round_robin("ConnectFour", {"a": "random", "b": "random"}, games=2, workers=0, out=tmp_path)
    first, second = (tmp_path / "games.jsonl").read_text().splitlines()
    (tmp_path / "games.jsonl").write_text(f"{first}\n{json.dumps(json.loads(second) | change)}\n")
    with pytest.raises(BoardgymError, match=f"line 2 is damaged .*{reason}"):
        load_tournament(tmp_path)


def test_resuming_leaves_the_stored_games_in_their_order(tmp_path):
    field = ["random", "random"]
    log = tmp_path / "games.jsonl"
    first = round_robin("ConnectFour", field, games=4, workers=0, out=tmp_path)
    log.write_text(before := "".join(reversed(log.read_text().splitlines(keepends=True))))
    assert round_robin("ConnectFour", field, games=4, workers=0, out=tmp_path).games == first.games
    assert log.read_text() == before


def test_a_tournament_has_its_workers_inside_a_worker_of_multiprocessing():
    program = """
import multiprocessing, boardgym
with multiprocessing.get_context("fork").Pool(1) as pool:
    arguments = "ConnectFour", ["greedy", "random"]
    print(len(pool.apply(boardgym.round_robin, arguments, {"games": 4, "workers": 1}).games))
"""
    assert output_of("-c", program).strip() == "4"


@pytest.mark.parametrize(("asked", "threads"), [(None, "1"), ("1", "1"), ("3", "3"), ("64", "8")])
def test_a_worker_has_one_thread_unless_the_user_asks_for_more(asked, threads, monkeypatch):
    class ChecksItsThreads:
        def act(self, state):
            assert os.environ["OMP_NUM_THREADS"] == os.environ["MKL_NUM_THREADS"] == threads
            return state.legal_actions()[0]

    monkeypatch.setattr("boardgym.tournament.workers.cores", lambda: 8)
    monkeypatch.delenv("OMP_NUM_THREADS")
    if asked:
        monkeypatch.setenv("OMP_NUM_THREADS", asked)
    result = round_robin("ConnectFour", [ChecksItsThreads(), "random"], games=2, workers=1)
    assert not any(played.forfeit for played in result.games)
