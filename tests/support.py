"""What several test files need."""

import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

import boardgym
import tic_tac_toe

# For tests of runs with a time limit. `work_clock` in conftest.py explains it.
on_work_clock = pytest.mark.usefixtures("work_clock")

TESTS = Path(__file__).parent
EXAMPLES = Path(tic_tac_toe.__file__).parent
REFERENCE = Path(os.environ.get("BOARDGYM_REFERENCE_DATA", TESTS / "data"))
BUILT_IN = [
    "ConnectFour",
    "Blokus-7x7",
    "Blokus-14x14",
    "Blokus-20x20",
    "Go-9x9",
    "Go-13x13",
    "Go-19x19",
]
ALL_GAMES = [*BUILT_IN, "TicTacToe"]
FAMILIES = ["ConnectFour", "Blokus-7x7", "Blokus-20x20", "Go-9x9", "TicTacToe"]
SAVED_AS = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf16": lambda text: text.encode("utf-16"),
    "utf16be": lambda text: ("\ufeff" + text).encode("utf-16-be"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "blank lines": lambda text: ("\n" + text.replace("\n", "\n\n")).encode(),
    "no last newline": lambda text: text.rstrip().encode(),
}


def position(game, moves="", **start):
    state = boardgym.load_game(game).new_state(**start)
    for move in moves.split():
        state.play(state.game.parse_action(move))
    return state


def random_game(game, seed):
    """A copy of every position of a random game, the last included."""
    state, rng = boardgym.load_game(game).new_state(), np.random.default_rng(seed)
    states = [state.copy()]
    while not state.is_terminal:
        state.play(rng.choice(state.legal_actions()))
        states.append(state.copy())
    return states


def after(state, action):
    child = state.copy()
    child.play(action)
    return child


def python(*arguments, **options):
    """Start Python in a process that can import the examples and the test helpers."""
    path = os.pathsep.join(filter(None, [str(TESTS), str(EXAMPLES), os.environ.get("PYTHONPATH")]))
    env = {**os.environ, "PYTHONPATH": path, **options.pop("env", {})}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, *map(str, arguments)], env=env, **(pipes | options))


def assert_stops_on_ctrl_c(script):
    """The script prints a line, and then sets about something long."""
    process = python("-c", script)
    with closing(process.stdout):
        process.stdout.readline()
        with pytest.raises(subprocess.TimeoutExpired):
            process.wait(0.3)
        process.send_signal(signal.SIGINT)
        try:
            assert "KeyboardInterrupt" in process.communicate(timeout=60)[1]
        finally:
            process.kill()


def output_of(*arguments, **options):
    process = python(*arguments, **options)
    out, err = process.communicate(timeout=600)
    assert process.returncode == 0, err
    return out


def wait_until(condition, process=None, seconds=300):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        assert process is None or process.poll() is None, process.communicate()
        time.sleep(0.01)


def lines_in(path):
    return path.read_bytes().count(b"\n") if path.exists() else 0


_GNU_GO = shutil.which("gnugo") or shutil.which("/usr/games/gnugo")
GNU_GO = f"{_GNU_GO} --mode gtp --level 1 --chinese-rules --positional-superko --capture-all-dead"


def needs(program, found):
    """Skip where an outside program is missing, except in CI, which installs them all."""
    return pytest.mark.skipif(not found and not os.environ.get("CI"), reason=f"needs {program}")


needs_gnu_go = needs("GNU Go", _GNU_GO)
