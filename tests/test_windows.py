"""Windows's rules, applied here."""

import io
import os
import sys

import psutil
import pytest

from boardgym import BoardgymError, match, round_robin
from boardgym.cli import main
from boardgym.util.patterns import expand, only_match
from boardgym.util.processes import find, is_alive
from support import TESTS, output_of, python, wait_until

needs_linux = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
PATH = [TESTS / "as_on_windows", os.environ.get("PYTHONPATH", "")]
WINDOWS = {"PYTHONPATH": os.pathsep.join(map(str, PATH))}


def tournament(agent, **options):
    return (
        "import boardgym\n"
        f"field = ['unruly.{agent}', 'random']\n"
        f"result = boardgym.round_robin('ConnectFour', field, games=2, workers=1, **{options})\n"
        "print(sum(bool(game.forfeit) for game in result.games))"
    )


def survivors(folder):
    pids = map(int, (folder / "pids").read_text().split())
    return [process for pid in pids for process in find(pid) if is_alive(process)]


@needs_linux
def test_a_crashed_worker_is_replaced_though_its_file_is_still_mapped():
    assert output_of("-c", tournament("Crashes"), env=WINDOWS).strip() == "2"


@needs_linux
def test_a_hung_agents_children_end_with_its_worker(tmp_path):
    script = tournament("HangsWithAChild", move_seconds=0.3)
    assert output_of("-c", script, env=WINDOWS, cwd=tmp_path).strip() == "2"
    wait_until(lambda: not survivors(tmp_path), seconds=10)


@needs_linux
def test_workers_and_their_children_end_with_a_parent_that_is_killed(tmp_path):
    process = python("-c", tournament("HangsWithAChild"), env=WINDOWS, cwd=tmp_path)
    wait_until(lambda: (tmp_path / "pids").exists() and survivors(tmp_path), process)
    psutil.Process(process.pid).kill()
    wait_until(lambda: not survivors(tmp_path), seconds=20)
    process.communicate()


@pytest.mark.parametrize("encoding", ["cp1252", "cp932", "cp437", "ascii"])
def test_results_print_under_any_code_page(encoding, monkeypatch):
    monkeypatch.setattr(sys, "stdout", out := io.TextIOWrapper(io.BytesIO(), encoding))
    print(round_robin("ConnectFour", {"Zoë": "greedy", "b": "random"}, games=20, workers=0))
    print(match("ConnectFour", "greedy", "random", openings="random", workers=0))
    with pytest.raises(SystemExit):
        main(["tournament", "ConnectFour", "greedy", "random", "--workers=0"])
    out.flush()
    text = out.buffer.getvalue().decode(encoding)
    assert "?" not in text and ("Zoë" in text or "Zoe" in text) and "is stronger" in text
    assert sum(text.count(dot) for dot in ("-*-", "─●─", "─*─")) >= 4


def test_patterns_are_expanded_and_names_that_exist_are_not(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = [
        "[old] games/a.sgf",
        "[old] games/b.sgf",
        "new/deep/c.sgf",
        "new/d[1].sgf",
        "new/d1.sgf",
    ]
    for name in names:
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).touch()

    def found(pattern):
        return [path.as_posix() for path in expand(pattern)]

    assert found("[old] games/*.sgf") == names[:2] and found("new/**/c.*") == names[2:3]
    assert found("new/d[1].sgf") == names[3:4] and found("new/d[0-9].sgf") == names[4:]
    assert found("n*") == ["new"] and only_match("new/de?p").as_posix() == "new/deep"
    with pytest.raises(BoardgymError, match="matches nothing"):
        expand("*.txt")
    with pytest.raises(BoardgymError, match="matches 2 paths"):
        only_match("*games/*")


def test_the_command_line_takes_a_pattern_or_what_a_shell_made_of_it(tmp_path, capsys):
    for name in "ab":
        (tmp_path / f"{name}.txt").write_text("1 2 1 2 1 2 | 1 | 1\n")
    for given in (["*.txt"], ["a.txt", "b.txt"]):
        paths = [str(tmp_path / name) for name in given]
        with pytest.raises(SystemExit):
            main(["accuracy", "ConnectFour", "greedy", "--positions", *paths])
        out = capsys.readouterr().out
        assert "a.txt" in out and "b.txt" in out
