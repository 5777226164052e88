"""What each hook of docs/changing-alphazero.md costs: steps a second, against a run without.

python benchmarks/hooks.py [--steps N] [--rounds R] [--workers N] [--cpu-time]

The last row compares a budget of steps, which repeats exactly, with a budget of time.
"""

import argparse
import re
import statistics
import tempfile
import time
from pathlib import Path
from unittest.mock import patch

from boardgym_agents import alphazero

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--steps", type=int, default=150_000, help="of each run")
parser.add_argument("--rounds", type=int, default=3)
parser.add_argument("--workers", type=int, default=2)
parser.add_argument("--cpu-time", action="store_true", help="for a busy machine")
options = parser.parse_args()


def hooks_of_the_guide():
    """The keywords of each of its calls of `train`, by the name of the run."""
    page = (Path(__file__).parents[1] / "docs/changing-alphazero.md").read_text("utf-8")
    code = "\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL))
    with patch.object(alphazero, "train") as train:
        exec(re.sub(r"(?m)^(agent =|print).*", "", code), {})
    return {Path(call.args[1]).name: call.kwargs for call in train.call_args_list}


def rate(hooks, **own):
    """From the end of the first iteration, when all is compiled and loaded."""
    same = {"blocks": 4, "first_effort": 1, "batch_size": 64, "checkpoints": 1, "match_games": 0}
    same |= {"steps": options.steps, "workers": options.workers, "simulations": 32}
    marks, callback = [], hooks.get("callback", lambda *_: None)

    def mark(metrics, agent):
        callback(metrics, agent)
        marks.append((metrics, time.process_time() if options.cpu_time else metrics["seconds"]))

    with tempfile.TemporaryDirectory() as folder:
        settings = alphazero.AlphaZeroSettings(**same | own)
        alphazero.train("ConnectFour", folder, settings, **hooks | {"callback": mark})
    (first, started), (last, ended) = marks[0], marks[-1]
    return (last["steps"] - first["steps"]) / (ended - started)


cases = {"none": ({}, {}), "none, PUCT": ({}, {"recipe": "alphazero"})}
for name, hooks in hooks_of_the_guide().items():
    cases[name] = hooks, {"recipe": "alphazero"} if "selection" in hooks else {}
cases["none, timed"] = {}, {"minutes": 1.25}  # Its iterations are as long as the others'.
rates = {name: [] for name in cases}
for seed in range(options.rounds):
    for name, (hooks, own) in cases.items():
        rates[name].append(rate(hooks, seed=seed, **own))
print("| Hook | Steps a second | Share | Range |\n| --- | --: | --: | --- |")
for name, own in rates.items():
    plain = rates["none, PUCT" if cases[name][1].get("recipe") else "none"]
    shares = [one / other for one, other in zip(own, plain)]
    print(
        f"| {name} | {statistics.median(own):,.0f} | {statistics.median(shares):.0%} | "
        f"{min(shares):.0%} to {max(shares):.0%} |"
    )
