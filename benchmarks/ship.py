"""Copy a run's weights into the package, with the record of how they came about.

python benchmarks/trained.py GAME --path RUN > results.txt
python benchmarks/ship.py RUN results.txt

RUN is a finished run, or one file in a run's checkpoints. A run that began from either, or from
shipped weights, is recorded with all that went before. So give this the working directory that
they had.
"""

import dataclasses
import json
import re
import sys
from pathlib import Path

import boardgym
from boardgym.util.files import write_atomically, write_json
from boardgym_agents import alphazero, ppo, weights
from boardgym_agents.storage.checkpoint import Checkpoint
from boardgym_agents.storage.run import RunFolder
from boardgym_agents.training.settings import resolve


def flag(key, value):
    name = key.replace("_", "-")
    if isinstance(value, bool):
        return f"--{name}" if value else f"--no-{name}"
    return " ".join(f"--{name} {item}" for item in (value if isinstance(value, list) else [value]))


def stages(source):
    """The record of each run that led to these weights, oldest first."""
    if source.is_file() and (beside := source.with_suffix(".json")).exists():
        record = json.loads(beside.read_text())
        earlier = record.pop("earlier_runs", [])
        return [*earlier, {k: v for k, v in record.items() if k not in ("version", "results")}]
    last = Checkpoint.load(source).record
    run = source if source.is_dir() else source.resolve().parent.parent
    if not (run / "run.json").exists():
        sys.exit(f"Nothing records how {source} was trained. Name it within its run folder.")
    settings = RunFolder(run).settings()
    is_last = last["checkpoint"] == settings["checkpoints"]
    if source.is_dir() and not is_last:
        sys.exit(f"{source} has not finished. Resume it, or name one of its checkpoints.")
    earlier = stages(Path(settings["start_from"])) if settings["start_from"] else []
    settings["start_from"] = f"DIR{len(earlier)}" if earlier else None
    algorithm, game = last["algorithm"], last["game"]["name"]
    kind = alphazero.AlphaZeroSettings if algorithm == "alphazero" else ppo.PPOSettings
    metrics = json.loads((run / "metrics.jsonl").read_text().splitlines()[-1])
    budget = {key: settings[key] for key in ("minutes", "steps") if settings[key]}
    budget["workers"] = metrics["workers"]
    usual = resolve(kind(**budget, start_from=settings["start_from"]), boardgym.load_game(game))
    usual = json.loads(json.dumps(dataclasses.asdict(usual)))
    always = ["start_from", "blocks"] if earlier else []
    chosen = budget | {k: v for k, v in settings.items() if k in always or v != usual[k]}
    start = f"boardgym train {algorithm} {game} --out DIR{len(earlier) + 1}"
    stage = {
        "command": " ".join([start, *(flag(*item) for item in chosen.items())]),
        **({} if is_last else {"stopped_at_checkpoint": last["checkpoint"]}),
        "minutes": round(last["seconds"] / 60, 1),
        "games": last["games"],
        "steps": last["steps"],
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
