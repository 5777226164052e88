"""A folder of submissions, week after week. Each load takes a process, so the tests share weeks."""

import json
import re
import shutil
import unicodedata
from collections import Counter

import pytest

from boardgym import BoardgymError, load_tournament, match, round_robin
from boardgym.cli import main
from boardgym.submissions import process
from boardgym.tournament.recorded_games import load_record
from support import TESTS

RANDOM = "import random\ndef act(state):\n    return random.choice(state.legal_actions())\n"
WITH_HELPER = """import utils
class Bot:
    def act(self, state):
        print(utils.GREETING)
        return utils.pick(state)
"""
WORKING = {
    "alice.py": RANDOM,
    unicodedata.normalize("NFD", "Zoë v1.2 (1).py"): RANDOM,
    "random.py": RANDOM,
    "bob/agent.py": WITH_HELPER,
    "bob/utils.py": "GREETING = 'b' * 99_999\ndef pick(state): return state.legal_actions()[0]",
    "Bob/agent.py": WITH_HELPER,
    "Bob/utils.py": """GREETING = 'hello'
def pick(state):
    if len(state.history) > 9:
        open(__file__ + '.missing')
    return state.legal_actions()[-1]
""",
    "_draft.py": RANDOM,
    ".hidden.py": RANDOM,
    "README.md": "",
}
BROKEN = {
    "syntax.py": ("def act(state) return", "raised SyntaxError"),
    "package.py": ("import alice", "raised ModuleNotFoundError: No module named 'alice'"),
    "none.py": ("from boardgym import Agent", "holds no agent"),
    "two.py": (RANDOM + "class Other:\n    act = act", r"holds 2 agents \(act, Other\)"),
    "exit.py": ("import os\nos._exit(3)", r"ended its process \(exit code 3\) while loading"),
    "typo.py": ("def act(state):\n    return colum", "raised NameError"),
    "hang.py": (
        "class Bot:\n    act = min\n    def __init__(self):\n        9 ** 9**9",
        "took longer than 2 seconds to load",
    ),
    "slow.py": (
        "import time\nclass Bot:\n    act = min\n    def reset(*_):\n        time.sleep(60)",
        "took longer than 1 second to reset",
    ),
    "hog.py": ("import time\nheld = b'x' * 300_000_000\ntime.sleep(60)", "ran out of memory"),
    "notebook.ipynb": ("{}", "is a notebook"),
    "nested/src/agent.py": (RANDOM, "has no agent.py"),
}
OPTIONS = {"games": 4, "move_seconds": 1}


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text, "utf-8")


@pytest.fixture(scope="module")
def first_week(tmp_path_factory):
    home = tmp_path_factory.mktemp("first week")
    write(home / "bots", WORKING | {name: text for name, (text, _) in BROKEN.items()})
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("boardgym.submissions.submission.LOAD_SECONDS", 2)
        patch.setattr("boardgym.submissions.process.memory_limit", lambda: 400_000_000)
        patch.setattr("boardgym.tournament.venue._MOST_LOST_PROCESSES", 1)
        patch.chdir(home / "bots")  # Where random.py must not be taken for Python's own.
        agents = [".", "random", "greedy"]
        options = OPTIONS | {"title": "Autumn", "anchor": "alice", "workers": 2}
        return home, round_robin("ConnectFour", agents, out=home / "league", **options)


@pytest.fixture
def home(first_week, tmp_path, monkeypatch):
    """A copy of the first week, from which the broken submissions have been withdrawn."""
    shutil.copytree(first_week[0] / "league", tmp_path / "league")
    write(tmp_path / "bots", WORKING)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def next_week(*agents, **options):
    agents = agents or ("bots", "random", "greedy")
    return round_robin("ConnectFour", agents, out="league", workers=0, **OPTIONS | options)


def names(result):
    return {line.agent for line in result}


def test_the_working_submissions_play_under_their_files_names(first_week):
    _, result = first_week
    assert names(result) == {
        "alice",
        "Zoë v1.2 (1)",
        "random (2)",
        "bob",
        "Bob",
        "random",
        "greedy",
    }
    assert len(result.games) == 21 * 4
    assert "random.py plays as random (2)" in str(result)


@pytest.mark.parametrize("file", BROKEN)
def test_a_broken_submission_is_unrated_with_its_error(file, first_week):
    home, result = first_week
    name = re.split(r"[./]", file)[0]
    assert re.match(BROKEN[file][1], result.unrated[name]) and f"{name} is unrated" in str(result)
    assert load_tournament(home / "league").unrated == result.unrated
    assert len(result.unrated) == len(BROKEN)


def test_a_hang_in_compiled_code_is_traced_to_its_line(first_week):
    assert (
        first_week[1].remarks.unrated["hang"].trace == "hang.py, line 4, in __init__\n    9 ** 9**9"
    )


def test_each_submission_plays_with_its_own_helper(first_week):
    columns = {"bob": Counter(), "Bob": Counter()}
    for played in first_week[1].games:
        for name in columns.keys() & played.agents:
            first = played.opening + (played.agents.index(name) - played.opening) % 2
            columns[name].update(played.moves[first : first + 1])
    assert (set(columns["bob"]), set(columns["Bob"])) == ({"1"}, {"7"})


def test_a_forfeit_has_the_students_lines_and_no_file_has_a_path(first_week):
    home, result = first_week
    forfeits = {(p.forfeit.reason, p.forfeit.trace) for p in result.games if p.forfeit}
    assert forfeits == {
        (
            "raised FileNotFoundError: [Errno 2] No such file or directory: 'utils.py.missing'",
            "agent.py, line 5, in act\n    return utils.pick(state)\n"
            "utils.py, line 4, in pick\n    open(__file__ + '.missing')",
        )
    }
    for path in (home / "league").glob("*.*"):
        assert not re.search(f"boardgym-|{home.parent.name}", path.read_text("utf-8")), path


def test_prints_go_to_logs_of_bounded_size(first_week):
    found = {
        path.name.lower(): path.read_text() for path in (first_week[0] / "league/logs").iterdir()
    }
    flood = found.pop("bob.log")
    assert flood.startswith("b" * 99_999) and flood.endswith("The log is full.]\n")
    assert len(flood) < 2 * process.LOG_BYTES + 200  # Two workers may write at one moment.
    assert [set(text.split()) for text in found.values()] == [{"hello"}]


def test_results_by_opponent_add_up_the_games(first_week):
    home, result = first_week
    for played_as, other in ("alice", "greedy"), ("Bob", "bob"):
        games = [p for p in result.games if set(p.agents) == {played_as, other}]
        returns = [p.returns[p.agents.index(played_as)] for p in games]
        assert result.by_opponent[played_as][other] == tuple(map(returns.count, (1, 0, -1)))
    finished = [p for p in result.games if "Bob" in p.agents and not p.forfeit]
    mean = sum(p.scores[p.agents.index("Bob")] for p in finished) / len(finished)
    assert result["Bob"].mean_points == pytest.approx(mean, abs=1e-4)
    stored = json.loads((home / "league/leaderboard.json").read_text())
    assert stored["by_opponent"]["Bob"]["bob"] == list(result.by_opponent["Bob"]["bob"])
    assert (stored["title"], stored["unrated"]) == ("Autumn", result.unrated)


def test_the_next_week_plays_only_the_changes_and_resumes(first_week, home):
    before = first_week[1]
    shutil.rmtree(home / "bots/bob")
    shutil.rmtree(home / "bots/Bob")
    write(home / "bots", {"alice.py": RANDOM + "# Mended.", "random.py": "1 / 0"})
    result = next_week()
    assert names(result) == {"alice", "Zoë v1.2 (1)", "random", "greedy"}
    assert list(result.unrated) == ["random (2)"]
    assert "\nChanged: alice, random (2).\nRemoved: Bob, bob, exit, " in str(result)
    assert (result.reused, len(result.games), result.anchor) == (3 * 4, 6 * 4, "alice")
    assert all(("alice" in p.agents) != (p in before.games) for p in result.games)
    assert result.remarks.title == "Autumn" and load_tournament("league").games == result.games
    lines = (home / "league/games.jsonl").read_text().splitlines(keepends=True)
    assert len(lines) == len(before.games) + 3 * 4

    (home / "bots/random.py").unlink()
    (home / "league/games.jsonl").write_text("".join(lines[:-3]))
    resumed = next_week()
    assert resumed.reused == len(result.games) - 3
    assert [p.moves for p in resumed.games] == [p.moves for p in result.games]

    write(home / "bots", WORKING)
    assert next_week().games == before.games


def test_an_unchanged_week_loads_nobody(first_week, home, monkeypatch):
    monkeypatch.delattr("boardgym.submissions.submission.SubmissionProcess")
    write(home / "bots", {"bob/__pycache__/utils.pyc": "", "bob/.DS_Store": ""})
    assert next_week().games == first_week[1].games


def test_only_a_named_folder_loses_its_missing_submissions(home):
    result = next_week("bots/alice.py", "random")
    assert len(result) == 7 and "listed until you name them with --retire: Bob, " in str(result)
    (home / "bots").rename(home / "moved")
    shutil.rmtree(home / "moved/bob")
    assert names(result) - names(next_week("moved", "random")) == {"bob"}


def test_an_agent_retires_until_it_is_named_again(first_week, home, capsys):
    command = "tournament ConnectFour bots random --out league --games 4 --move-seconds 1"
    for is_news in True, False:
        with pytest.raises(SystemExit, match="0"):
            main([*command.split(), "--retire", "greedy"])
        assert ("Retired: greedy." in capsys.readouterr().out) == is_news
        assert "greedy" not in load_tournament("league")
    assert next_week().games == first_week[1].games
    with pytest.raises(BoardgymError, match="cannot both play and retire"):
        next_week(retire="alice")
    with pytest.raises(BoardgymError, match="Did you mean 'greedy'"):
        next_week(retire=["gredy"])


def test_replay_picks_games_by_agent_or_by_the_pages_number(first_week, capsys):
    home, result = first_week
    wanted = [p for p in result.games if set(p.agents) == {"alice", "greedy"}][2]
    for number, agents in (3, ["greedy", "alice"]), (wanted.index + 1, []):
        record = load_record(home / "league", number, None, agents)
        assert (
            tuple(record.state.game.action_text(a) for _, a in record.state.history) == wanted.moves
        )
        assert record.players == wanted.agents
    with pytest.raises(SystemExit, match="1"):
        main(["replay", str(home / "league"), "--agent", "alise"])
    assert "Did you mean 'alice'" in capsys.readouterr().err


def test_a_league_with_too_few_working_agents_says_why(tmp_path):
    write(tmp_path / "bots", {"a.zip": "", "b.ipynb": ""})
    with pytest.raises(
        BoardgymError, match=r"Too few agents can play.*\na is an archive.*\nb is a"
    ):
        round_robin("ConnectFour", [tmp_path / "bots", "random"], out=tmp_path / "league")
    assert len(round_robin("Go-5x5", ["random"] * 2, out=tmp_path / "league", workers=0)) == 2


def test_the_starter_plays_a_match_and_a_changed_file_cannot_resume_it(tmp_path):
    starter = shutil.copy(TESTS.parent / "examples/starter_bot.py", tmp_path / "me.py")
    options = {"openings": "random", "workers": 0, "out": tmp_path / "match"}
    result = match("ConnectFour", starter, "random", **options)
    assert (result.agents, result.verdict) == (("me", "random"), "first")
    assert not any(played.forfeit for played in result.games)
    write(tmp_path, {"me.py": "def act(state):\n    return 99"})
    with pytest.raises(BoardgymError, match="an earlier version of 'me'"):
        match("ConnectFour", starter, "random", **options)
    with pytest.raises(BoardgymError, match="me played illegally: 99 is not an action"):
        match("ConnectFour", starter, "random", workers=0, openings="random")


def test_a_stored_league_opens_and_knows_its_submissions(tmp_path):
    home = shutil.copytree(TESTS / "data/stored/0.5/league", tmp_path / "league")
    before = load_tournament(home / "results")
    assert [(line.agent, line.wins) for line in before] == [("ann", 4), ("random", 2), ("bo", 0)]
    assert before.unrated == {"cy": "raised RuntimeError: not yet while loading"}
    assert any(p.forfeit and p.forfeit.trace.startswith("bo.py, line 2") for p in before.games)
    (home / "bots/cy.py").unlink()
    after = round_robin("ConnectFour", [home / "bots", "random"], games=2, out=home / "results")
    assert (after.games, after.reused, after.remarks.changes) == (before.games, 6, ["Removed: cy."])
