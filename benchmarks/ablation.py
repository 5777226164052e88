"""What a setting is worth: short one-core runs that differ in it, rated without search.

python benchmarks/ablation.py [GAME] [--minutes M] [--out DIR]
python benchmarks/ablation.py [GAME] --algorithm ppo --changes ent_coef=0.05 n_epochs=2,seed=1

Finished runs are kept in DIR, so a longer list trains only what is new.
"""

import argparse
import json
from pathlib import Path

from loky import get_reusable_executor

import boardgym
from boardgym.util.spec import parse_spec
from boardgym_agents import alphazero, ppo

TRAINERS = {
    "alphazero": (alphazero.train, alphazero.AlphaZeroSettings, {"simulations": 0}),
    "ppo": (ppo.train, ppo.PPOSettings, {}),
}
EXTRAS = ["pooling=false", "ownership_loss=0", "score_loss=0,score_weight=0", "td_lambda=1"]

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("game", nargs="?", default="Blokus-20x20")
parser.add_argument("--algorithm", choices=TRAINERS, default="alphazero")
parser.add_argument("--changes", nargs="+", default=EXTRAS, help="AlphaZero's extras by default")
parser.add_argument("--minutes", type=float, default=1.5)
parser.add_argument("--games", type=int, default=60, help="of each pair")
parser.add_argument("--workers", type=int, help="runs at a time")
parser.add_argument("--out", type=Path, default=Path("runs/ablation"))
options = parser.parse_args()
train, settings, at_play = TRAINERS[options.algorithm]


def start(change):
    chosen = {key: json.loads(text) for key, text in parse_spec(f":{change}")[1].items()}
    common = {"minutes": options.minutes, "workers": 1, "match_games": 0, "checkpoints": 1}
    folder = options.out / options.algorithm / options.game / change
    pool = get_reusable_executor(options.workers, timeout=60)
    return pool.submit(train, options.game, folder, settings(**common | chosen))


# Two seeds of the defaults show how far runs differ by chance, which the intervals leave out.
runs = {change: start(change) for change in ["seed=0", "seed=1", *options.changes]}
field = {
    change: boardgym.make_agent(options.algorithm, path=run.result(), **at_play)
    for change, run in runs.items()
}
result = boardgym.round_robin(
    options.game, field, games=options.games, workers=options.workers, progress=True
)
print(result.to_markdown().split("\n\n")[1])
