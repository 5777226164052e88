"""What each of AlphaZero's extras is worth: short one-core runs that each change one setting.

python benchmarks/ablation.py [GAME] [--minutes M] [--out DIR]
"""

import argparse
from pathlib import Path

from loky import get_reusable_executor

import boardgym
from boardgym_agents.alphazero import AlphaZeroSettings, train

VARIANTS = {
    "default": {},
    "another seed": {"seed": 1},
    "no global pooling": {"pooling": False},
    "no ownership head": {"ownership_loss": 0},
    "no score target": {"score_loss": 0, "score_weight": 0},
    "result alone as value target": {"td_lambda": 1},
}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("game", nargs="?", default="Blokus-20x20")
parser.add_argument("--minutes", type=float, default=1.5)
parser.add_argument("--out", type=Path, default=Path("runs/ablation"))
parser.add_argument("--only", nargs="+", choices=VARIANTS, default=VARIANTS)
options = parser.parse_args()

common = {"minutes": options.minutes, "workers": 1, "match_games": 0, "checkpoints": 1}
runs = {
    name: get_reusable_executor(timeout=60).submit(
        train, options.game, options.out / name, AlphaZeroSettings(**common, **changes)
    )
    for name, changes in VARIANTS.items()
    if name in options.only
}
field = {
    name: boardgym.make_agent("alphazero", path=run.result(), simulations=0)
    for name, run in runs.items()
}
result = boardgym.round_robin(options.game, field, games=60, progress=True)
print(result.to_markdown().split("\n\n")[1])
