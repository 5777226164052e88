import subprocess

import pytest

from support import output_of, python

# A module that is None in sys.modules cannot be imported or found, as in the core install.
CORE_ONLY = (
    "import sys; sys.modules.update(dict.fromkeys("
    "'torch sb3_contrib stable_baselines3 ray optuna'.split()));"
    "from boardgym.cli import main; main()"
)


def run(command, folder, typed=""):
    process = python("-c", CORE_ONLY, *command.split(), cwd=folder, stdin=subprocess.PIPE)
    return *process.communicate(typed, timeout=300), process.returncode


@pytest.mark.parametrize(
    ("command", "extra"),
    [
        ("tournament Blokus-7x7 alphazero:precision=float32 random", "learn"),
        ("tournament Blokus-7x7 ppo:device=cuda random", "learn"),
        ("train ppo Go-9x9 --out run", "learn"),
        ("tune ppo Go-9x9", "learn,tune"),
        ("tournament ConnectFour --ray", "ray"),
    ],
)
def test_a_missing_extra_gives_one_line_with_the_command_that_installs_it(command, extra, tmp_path):
    _, err, code = run(command, tmp_path)
    assert code == 1 and len(err.splitlines()) == 1 and f"pip install 'boardgym[{extra}]'" in err


def test_the_shipped_agents_play_in_a_tournament(tmp_path):
    agents = "alphazero:simulations=20 ppo random"
    out, err, code = run(f"tournament Blokus-7x7 {agents} --workers 0 --games 20", tmp_path)
    assert (code, err) == (0, "") and "forfeit" not in out and "\n3  random" in out


def test_they_never_import_pytorch_even_where_it_is_installed():
    script = (
        "import sys, boardgym, gymnasium\n"
        "for agent in ('alphazero:simulations=2', 'ppo'):\n"
        "    gymnasium.make('boardgym/ConnectFour', opponent=agent, seat=1).reset()\n"
        "print('torch' in sys.modules)"
    )
    assert output_of("-c", script).strip() == "False"


def test_a_person_can_play_them(tmp_path):
    out, err, code = run("play ConnectFour --terminal", tmp_path, "4\nhint\nquit\n")
    assert (code, err) == (0, "") and "Yellow played" in out and "Hint: " in out
