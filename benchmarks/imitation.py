"""Learn Go 9x9 from games that GNU Go plays against itself, then play the bare network.

python benchmarks/imitation.py [--gnugo PATH] [--games N] [--out DIR]
"""

import argparse
import json
from pathlib import Path

from matches import gnu_go, report_match

import boardgym
from boardgym_agents.alphazero import AlphaZeroSettings, train

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--gnugo", default="/usr/games/gnugo")
parser.add_argument("--games", type=int, default=300)
parser.add_argument("--minutes", type=float, default=2)
parser.add_argument("--out", type=Path, default=Path("runs/imitation"))
options = parser.parse_args()

teacher, games, run = gnu_go(options.gnugo, level=1), options.out / "games", options.out / "run"
boardgym.round_robin(
    "Go-9x9", {"a": teacher, "b": teacher}, games=options.games, out=games, progress=True
)
settings = AlphaZeroSettings(minutes=options.minutes, imitate=games, self_play=False, match_games=0)
checkpoint = train("Go-9x9", run, settings, progress=True)
report = json.loads((run / "imitation.json").read_text())
print(f"{report['games']} games learnt; {report['accuracy']:.1%} of held-out moves found")
report_match(
    "Go-9x9", boardgym.make_agent("alphazero", path=checkpoint, simulations=0), "random", 400
)
