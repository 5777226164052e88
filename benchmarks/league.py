"""Leagues of submissions."""

import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import closing, suppress
from pathlib import Path
from typing import NamedTuple

import psutil
from browser import Browser
from results import Figures, spread

import boardgym

figures = Figures(__file__)
COMMAND = [sys.executable, "-c", "from boardgym.cli import main; main()", "tournament"]
QUICK_BOT = """import random

def act(state):
    return random.choice(state.legal_actions())
"""
TORCH_BOT = """import torch

class Bot:
    def __init__(self):
        self.layer = torch.nn.Linear(42, 7)

    def act(self, state):
        legal = state.legal_actions()
        with torch.no_grad():
            logits = self.layer(torch.from_numpy(state.observation()[:, :, 0].ravel()).float())
        return legal[(logits.numpy() + torch.rand(7).numpy())[legal].argmax()]
"""


class Usage(NamedTuple):
    """What one command took."""

    wall_seconds: float
    core_seconds: float  # Of the command and its workers.
    machine_core_seconds: float  # Of every process on the machine, over the same time.
    peak_pss_gb: float
    peak_rss_gb: float


def children_core_seconds():
    """Return the processor time of all the child processes that have ended so far."""
    times = os.times()
    return times.children_user + times.children_system


def machine_core_seconds():
    """Return the processor time of every process on the machine so far."""
    times = psutil.cpu_times()
    return times.user + times.nice + times.system


def measure_tournament(*words):
    """Run `boardgym tournament` with these arguments, and return its `Usage`."""
    children_before = children_core_seconds()
    machine_before = machine_core_seconds()
    started = time.perf_counter()
    command = psutil.Popen([*COMMAND, *map(str, words)], stdout=subprocess.DEVNULL)
    peak_pss = 0
    peak_rss = 0
    while command.poll() is None:
        memories = []
        for process in (command, *command.children(recursive=True)):
            with suppress(psutil.Error):  # The process may have ended meanwhile.
                memories.append(process.memory_full_info())
        peak_pss = max(peak_pss, sum(memory.pss for memory in memories))
        peak_rss = max(peak_rss, sum(memory.rss for memory in memories))
        with suppress(psutil.TimeoutExpired):
            exit_status = command.wait(2)
            if exit_status:
                raise SystemExit("The tournament failed.")
    return Usage(
        wall_seconds=time.perf_counter() - started,
        core_seconds=children_core_seconds() - children_before,
        machine_core_seconds=machine_core_seconds() - machine_before,
        peak_pss_gb=peak_pss / 1e9,
        peak_rss_gb=peak_rss / 1e9,
    )


@figures.figure(labels=4)
def term(submissions: int = 30, games: int = 40, with_torch: int = 0):
    """A league's time and memory.

    The whole command, with its report, for Connect Four submissions that move at random or by one
    linear layer of PyTorch. In the second week one submission has changed. Memory is the peak over
    all processes, sampled every two seconds: PSS counts a shared library once, and RSS in each.
    """
    with tempfile.TemporaryDirectory() as home:
        bots = Path(home, "bots")
        out = Path(home, "league")
        bots.mkdir()
        for number in range(submissions):
            (bots / f"bot{number}.py").write_text(TORCH_BOT if number < with_torch else QUICK_BOT)
        changed_bot = f"bot{submissions - 1}"
        for week in (1, 2):
            options = "--games", games, "--move-seconds", 1, "--out", out
            usage = measure_tournament("ConnectFour", bots, *options)
            result = boardgym.load_tournament(out)
            if result.unrated or any(played.forfeit for played in result.games):
                raise SystemExit(f"Not every game was played out.\n{result}")
            # In the second week, only the games of the changed submission are played again.
            games_played = len(result.games) if week == 1 else result[changed_bot].games
            other_core_seconds = max(0, usage.machine_core_seconds - usage.core_seconds)
            yield {
                "Submissions": submissions,
                "With PyTorch": with_torch,
                "Games a pair": games,
                "Week": week,
                "Games played": f"{games_played:,}",
                "Seconds": f"{usage.wall_seconds:.0f}",
                "Cores busy with other work": f"{other_core_seconds / usage.wall_seconds:.1f}",
                "Core-ms a game": f"{1000 * usage.core_seconds / games_played:.1f}",
                "PSS, GB": f"{usage.peak_pss_gb:.1f}",
                "RSS, GB": f"{usage.peak_rss_gb:.1f}",
            }
            (bots / f"{changed_bot}.py").write_text(QUICK_BOT + "# Second week.\n")


@figures.figure()
def page(game: str = "ConnectFour", agents: int = 33, games: int = 38):
    """Opening the report.

    From the request until the tables and a game are drawn, in headless Chromium, for a tournament
    of random agents. The median and range of five, and the time to show one agent's results.
    """
    with tempfile.TemporaryDirectory() as out, closing(Browser()) as browser:
        field = {f"bot{number}": "random" for number in range(agents)}
        result = boardgym.round_robin(game, field, games=games, out=out)
        seconds_to_open = []
        seconds_to_agent = []
        for number in range(5):
            path = Path(shutil.copy(Path(out, "report.html"), Path(out, f"{number}.html")))
            started = time.perf_counter()
            browser.open(path)
            opened = time.perf_counter()
            seconds_to_open.append(opened - started)
            browser.follow(f"location.hash = 'agent=bot{number}'")
            seconds_to_agent.append(time.perf_counter() - opened)
        yield {
            "Game": game,
            "Games": f"{len(result.games):,}",
            "MB": f"{path.stat().st_size / 1e6:.1f}",
            "Seconds to open (range)": spread(seconds_to_open),
            "Seconds to an agent": f"{statistics.median(seconds_to_agent):.2f}",
        }


def core_seconds_with(checkout, game, games):
    """Return the processor time of a tournament of the quickest agents, with a checkout's code."""
    # The command runs in another folder. With a wrong path, it would use the installed code.
    checkout = (checkout / "boardgym").resolve(strict=True).parent
    variables = os.environ | {"PYTHONPATH": f"{checkout}{os.pathsep}{checkout / 'agents'}"}
    with tempfile.TemporaryDirectory() as out:
        words = [game, "random", "lookahead", "greedy", "--out", out, "--games", str(games)]
        before = children_core_seconds()
        subprocess.run([*COMMAND, *words], env=variables, cwd=out, capture_output=True, check=True)
        return children_core_seconds() - before


@figures.figure()
def without_submissions(earlier: Path, repeats: int = 3):
    """Tournaments without submissions, against release 0.4.0.

    The whole command for random, lookahead and greedy, with an output folder. These agents are the
    quickest, so the tournament's overhead shows most. PATH is a checkout of release 0.4.0, and the
    two versions take turns. Time is that on the cores, workers included, with the median and range
    of the ratios.
    """
    current = Path(boardgym.__file__).parents[1]
    for game, games in (("ConnectFour", 6000), ("Go-9x9", 1000), ("Blokus-14x14", 1000)):
        for checkout in current, earlier:
            core_seconds_with(checkout, game, 2)  # This compiles any kernels that are not cached.
        current_seconds = []
        earlier_seconds = []
        for _ in range(repeats):
            current_seconds.append(core_seconds_with(current, game, games))
            earlier_seconds.append(core_seconds_with(earlier, game, games))
        ratios = [now / before for now, before in zip(current_seconds, earlier_seconds)]
        yield {
            "Game": game,
            "Games": f"{3 * games:,}",  # Three agents make three pairs.
            "Core-seconds": f"{statistics.median(current_seconds):.1f}",
            "With 0.4.0": f"{statistics.median(earlier_seconds):.1f}",
            "Ratio (range)": spread(ratios),
        }


if __name__ == "__main__":
    figures.main()
