import json
import re

import pytest
from PIL import Image

from boardgym import round_robin
from boardgym.cli import _spelt_out, main
from support import REFERENCE


@pytest.fixture
def run(capsys):
    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return stop.value.code, *capsys.readouterr()

    return run


def test_list_shows_games_and_agents(run):
    code, out, _ = run("list")
    assert code == 0 and "30,433" in out and "minimax" in out and "cannot be loaded" not in out


def test_a_tournament_prints_each_format(run):
    command = "tournament", "tic_tac_toe.TicTacToe", "perfect:label=best", "random", "--workers", 0
    assert json.loads(run(*command, "--format", "json")[1])["standings"][0]["agent"] == "best"
    assert run(*command, "--format", "CSV")[1].splitlines()[1].startswith("best,")
    assert "| 1 | best |" in run(*command, "--format", "markdown")[1]
    assert "95%" in run(*command)[1] and "Played 40 games now" in run(*command)[1]


def test_accuracy_reads_positions_or_makes_its_own(run, tmp_path):
    given = run(
        "accuracy", "Blokus-7x7", "random", "--positions", REFERENCE / "blokus_7x7_solved.txt"
    )
    assert given[0] == 0 and " 0.0% " not in given[1]
    made = run("accuracy", "Blokus-7x7", "perfect", "--count", 5, "--save", tmp_path / "p.txt")
    assert " 0.0% " in made[1] and len((tmp_path / "p.txt").read_text().splitlines()) == 1 + 5


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("tournament Blokus7x8", "Did you mean 'Blokus-7x7'"),
        ("tournament ConnectFour random minmax", "Did you mean 'minimax'"),
        ("tournament ConnectFour --game 3", "--games"),
        ("tournament ConnectFour --games 0", "at least 1"),
        ("tournament ConnectFour --out /dev/null/x", "Cannot write"),
        ("tournament ConnectFour random bots.Faulty", "needs the option how"),
        ("accuracy Go-9x9 random", "--positions"),
        ("accuracy ConnectFour random --positions nowhere", "nowhere does not exist"),
        ("train alphazero ConnectFour --out x --blocs 3", "--blocks"),
        ("train alphazero ConnectFour --out x --recipe gumble", "Did you mean 'gumbel'"),
        ("train ppo ConnectFour --out x --minutes -1", "minutes must be"),
        ("train ppo ConnectFour --out x --opponents gredy", "Did you mean 'greedy'"),
        ("tournament ConnectFour random alphazero:path=nowhere", "does not exist"),
        ("rank nowhere", "does not exist"),
    ],
)
def test_a_mistake_gets_a_clear_error_and_no_traceback(
    run, tmp_path, monkeypatch, command, message
):
    monkeypatch.chdir(tmp_path)
    code, out, err = run(*command.split())
    assert code != 0 and message in err and "Traceback" not in err and not out
    assert not list(tmp_path.iterdir())


def test_replay_prints_exports_and_converts_a_tournament_game(run, tmp_path):
    folder = tmp_path / "t"
    result = round_robin("Blokus-7x7", ["random", "greedy"], games=4, workers=0, out=folder)
    played = result.games[2]
    out = run("replay", folder, "--number", 3, "--terminal")[1]
    assert all(f"played {move}\n" in out for move in played.moves)
    for name in ("a.gif", "a.png", "a.blksgf"):
        assert (
            run("replay", folder / "games.jsonl", "--number", 3, "--export", tmp_path / name)[0]
            == 0
        )
    with Image.open(tmp_path / "a.gif") as gif, Image.open(tmp_path / "a.png") as png:
        assert gif.n_frames == len(played.moves) + 1 and png.height == 800
    assert run("replay", tmp_path / "a.blksgf", "--terminal")[1] == out
    assert "from 1 to 4" in run("replay", folder, "--number", 5)[2]


@pytest.mark.parametrize(
    "agent", ["mcts:simulations=3000", "alphazero:uniform=true,simulations=3000"]
)
def test_analyze_finds_the_winning_move_and_the_blunder(run, tmp_path, agent):
    out = run(
        "analyze", "ConnectFour", agent, "--moves", "121212", "--image", tmp_path / "heat.png"
    )[1]
    assert re.search(r"Principal line\s+1 .* 100.0%\s+1\s", out) and "Red 100%" in out
    (tmp_path / "game.txt").write_text("4141424")
    out = run("analyze", tmp_path / "game.txt", agent, "--image", tmp_path / "chances.png")[1]
    assert re.search(r"6 +Yellow +2 +100% +0% +\?\? loses \d+%; better 4", out)
    for name in ("heat.png", "chances.png"):
        with Image.open(tmp_path / name) as image:
            assert image.width > 500
    assert "cannot show its thinking" in run("analyze", "ConnectFour", "greedy")[2]


def test_ray_may_have_no_value_and_imitate_many(tmp_path):
    a = str(tmp_path)
    b = str(tmp_path.parent)
    assert _spelt_out(["--ray", "random", "--ray", "h:1"]) == [
        "--ray=local",
        "random",
        "--ray",
        "h:1",
    ]
    assert _spelt_out(["--imitate", a, b, "Go-9x9"]) == ["--imitate", a, "--imitate", b, "Go-9x9"]
