"""Copy a finished run's weights into the package, with the record of how they came about.

python benchmarks/trained.py GAME --path RUN > results.txt
python benchmarks/ship.py RUN results.txt

Flags after those, such as --workers 1, are added to the recorded commands. A run that began from
another is recorded with that one, so give this the working directory that they had.
"""

import dataclasses
import json
import re
import sys
from pathlib import Path

import boardgym
from boardgym.util.files import write_atomically, write_json
from boardgym_agents import alphazero, ppo, weights
from boardgym_agents.networks.checkpoint import Checkpoint
from boardgym_agents.training.settings import resolve


def stages(run):
    """The record of each run that led to this one's weights, oldest first."""
    last, settings = Checkpoint.load(run), json.loads((run / "run.json").read_text())["settings"]
    if last.record["checkpoint"] != settings["checkpoints"]:
        sys.exit(f"{run} has not finished. Resume it first.")
    earlier = stages(Path(settings["start_from"])) if settings["start_from"] else []
    settings["start_from"] = f"DIR{len(earlier)}" if earlier else None
    algorithm, game = last.record["algorithm"], last.record["game"]["name"]
    kind = alphazero.AlphaZeroSettings if algorithm == "alphazero" else ppo.PPOSettings
    usual = json.loads(json.dumps(dataclasses.asdict(resolve(kind(), boardgym.load_game(game)))))
    flags = [
        f"--{key.replace('_', '-')} {value}"
        for key, value in settings.items()
        if key == "minutes" or value != usual[key]
    ]
    start = f"boardgym train {algorithm} {game} --out DIR{len(earlier) + 1}"
    stage = {
        "command": " ".join([start, *flags, *sys.argv[3:]]),
        "minutes": round(last.record["seconds"] / 60, 1),
        "games": last.record["games"],
        "steps": last.record["steps"],
        "settings": settings,
    }
    return [*earlier, stage]


run, results = map(Path, sys.argv[1:3])
*earlier, final = stages(run)
last = Checkpoint.load(run)
folder = Path(weights.__file__).parent / last.record["algorithm"]
target = folder / f"{last.record['game']['name']}.safetensors"
write_atomically(target, last.path.read_bytes())
record = {"version": 1, "results": re.findall(r"(?m)^  (\S.*)", results.read_text()), **final}
write_json(target.with_suffix(".json"), record | ({"earlier_runs": earlier} if earlier else {}))
