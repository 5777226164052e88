"""What the reward mode changes for PPO on Blokus 7x7, beside the runs of a comparison.

boardgym compare Blokus-7x7 --out runs/compare --minutes 1 --seeds 3
python benchmarks/reward_modes.py runs/compare
"""

import json
import sys
from pathlib import Path
from statistics import mean

import boardgym
from boardgym_agents import ppo

folder = Path(sys.argv[1])
runs = {"outcome": sorted(folder.glob("ppo-seed*")), "shaped": []}
for run in runs["outcome"]:
    settings = json.loads((run / "run.json").read_text())["settings"] | {"reward": "shaped"}
    runs["shaped"].append(run.with_name(f"shaped-{run.name}"))
    ppo.train("Blokus-7x7", runs["shaped"][-1], ppo.PPOSettings(**settings), progress=True)

field = {run.name: boardgym.make_agent("ppo", path=run) for own in runs.values() for run in own}
result = boardgym.round_robin(
    "Blokus-7x7", field | {"random": "random", "greedy": "greedy"}, games=600
)
print("| Reward | Elo by seed | Against random | Against greedy | Squares placed |")
print("| --- | --- | --: | --: | --: |")
for mode, own in runs.items():
    lines = [result[run.name] for run in own]
    elos = ", ".join(f"{line.elo:+.0f} ± {line.elo_high - line.elo:.0f}" for line in lines)
    scores = [
        mean(result.cross_table[run.name][other] for run in own) for other in ("random", "greedy")
    ]
    names = {run.name for run in own}
    squares = mean(
        s for game in result.games for a, s in zip(game.agents, game.scores) if a in names
    )
    print(f"| {mode} | {elos} | {scores[0]:.1%} | {scores[1]:.1%} | {squares:.1f} |")
