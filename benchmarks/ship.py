"""Copy a finished run's weights into the package, with the record of how they came about.

python benchmarks/trained.py GAME --path RUN > results.txt
python benchmarks/ship.py RUN results.txt

Flags after those, such as --workers 1, are added to the recorded command.
"""

import dataclasses
import json
import re
import sys
from pathlib import Path

import boardgym
from boardgym._util.files import write_atomically, write_json
from boardgym_agents import alphazero, ppo, weights
from boardgym_agents.learning.checkpoint import Checkpoint

run, results = map(Path, sys.argv[1:3])
last, settings = Checkpoint.load(run), json.loads((run / "run.json").read_text())["settings"]
if last.record["checkpoint"] != settings["checkpoints"]:
    sys.exit(f"{run} has not finished. Resume it first.")
algorithm, game = last.record["algorithm"], last.record["game"]["name"]
kind = alphazero.AlphaZeroSettings if algorithm == "alphazero" else ppo.PPOSettings
usual = json.loads(json.dumps(dataclasses.asdict(kind()._resolved(boardgym.load_game(game)))))
changed = {key: value for key, value in settings.items() if key == "minutes" or value != usual[key]}
flags = " ".join(f"--{key.replace('_', '-')} {value}" for key, value in changed.items())
flags = " ".join([flags, *sys.argv[3:]])

target = Path(weights.__file__).parent / algorithm / f"{game}.safetensors"
target.parent.mkdir(exist_ok=True)
write_atomically(target, last.path.read_bytes())
record = {
    "version": 1,
    "command": f"boardgym train {algorithm} {game} --out DIR {flags}",
    "minutes": round(last.record["seconds"] / 60, 1),
    "games": last.record["games"],
    "steps": last.record["steps"],
    "results": re.findall(r"(?m)^  (\S.*)", results.read_text()),
    "settings": settings,
}
write_json(target.with_suffix(".json"), record)
