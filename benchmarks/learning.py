"""What the trainers learn."""

import json
import runpy
import shutil
import sys
import time
from pathlib import Path

import torch
from loky import get_reusable_executor
from matches import score
from results import PAGE, Figures, elo

import boardgym
from boardgym.tournament.reports.text import duration
from boardgym.util.spec import parse_spec
from boardgym_agents import alphazero
from boardgym_agents.baselines.perfect import is_solvable
from boardgym_agents.ppo import PPOSettings
from boardgym_agents.ppo import train as train_ppo
from boardgym_agents.storage.checkpoint import Checkpoint

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"
sys.path.append(str(EXAMPLES))
figures = Figures(__file__)


@figures.figure()
def study(out: Path = Path("runs/study"), plot: bool = False):
    """Four learners in Connect Four.

    The [worked study](study.md): five seeds of each learner, on the ladder `ConnectFour-1`. Search
    has 100 simulations. Intervals cover the spread between seeds. Mistakes are among solved
    positions in which one is possible.
    """
    result = runpy.run_path(str(EXAMPLES / "study.py"))["run_study"](out)
    summary = json.loads((out / "comparison.json").read_text())
    finals = {(own["series"], own["seed"]): own["agent"] for own in summary["checkpoints"]}
    for row in summary["final"]:
        if "steps" in row or row["series"] in ("perfect", "mcts:simulations=1000"):
            name = row["series"]
            agents = [agent for (own, _), agent in finals.items() if own == name] or [name]
            games = {played.moves for played in result.games if set(played.agents) & set(agents)}
            yield {
                "After training": name,
                "Elo": elo(*result.lead(name, "random")),
                "Lead over alphazero": elo(*result.lead(name, "alphazero")) * (name != "alphazero"),
                "Steps": f"{row['steps']:,.0f}" if "steps" in row else "",
                "Distinct games": f"{len(games):,}",
                "Per move": duration(row["seconds_per_move"]),
                "Mistakes": f"{row['mistake_rate']:.1%}",
            }
    if plot:
        shutil.copy(out / "elo_vs_time.png", PAGE.parent / "images")


@figures.figure(labels=3)
def ppo(
    game: str, opponent: str, games: int = 1000, minutes: float = 5, out: Path = Path("runs/ppo")
):
    """PPO in five minutes.

    With its defaults, on two cores. None of these seeds served to choose the defaults. Connect Four
    is played from balanced openings, and Blokus from random ones, against three of the opponent,
    where an equal player would score 25%.
    """
    openings = "balanced" if is_solvable(boardgym.load_game(game)) else "random"
    for seed in 101, 102, 103:
        settings = PPOSettings(minutes=minutes, workers=2, seed=seed, match_games=0)
        path = train_ppo(game, out / f"{game}-{seed}", settings)
        row = {"Game": game, "Opponent": f"`{opponent}`", "Seed": seed}
        row["Steps"] = f"{Checkpoint.load(path).record['steps']:,}"
        agent = boardgym.make_agent("ppo", path=path)
        yield row | score(game, agent, opponent, games, seed=seed, openings=openings, workers=0)


@figures.figure()
def examples(minutes: float = 5):
    """The single-file learners.

    One run of each in Connect Four, for five minutes of one core, and then 1,000 games against
    `greedy` from balanced openings. Those openings did not serve to choose the settings.
    """
    torch.set_num_threads(1)
    for name in "ppo", "dqn":
        learning = runpy.run_path(str(EXAMPLES / f"cleanrl_{name}.py"))[name]("ConnectFour", 2)
        end = time.process_time() + 60 * minutes
        agent, steps = next(own for own in learning if time.process_time() >= end)
        options = {"games": 1000, "openings": "balanced", "seed": 777, "workers": 0}
        result = boardgym.round_robin("ConnectFour", {name: agent, "greedy": "greedy"}, **options)
        line = result[name]
        yield {
            "Example": f"`cleanrl_{name}.py`",
            "Steps": f"{steps / 1e6:.1f} million",
            "Won, drawn, lost": f"{line.wins}, {line.draws}, {line.losses}",
            "Elo over `greedy`": elo(*result.difference(name, "greedy")),
        }


@figures.figure()
def ablation(
    changes: list[str],
    game: str = "Blokus-20x20",
    algorithm: str = "alphazero",
    minutes: float = 1.5,
    games: int = 60,
    out: Path = Path("runs/ablation"),
):
    """What AlphaZero's extras are worth.

    Each variant trains Blokus 20x20 for 90 seconds on one core. The bare networks, which take
    0.45 ms a move, then play 1,200 games each, and their mean Elo is 0. The intervals leave out how
    much seeds differ, which the pairs of rows show. Global pooling neither gains nor costs in runs
    this short, and is on because of KataGo's results in long ones.
    """
    train, settings, at_play = {
        "alphazero": (alphazero.train, alphazero.AlphaZeroSettings, {"simulations": 0}),
        "ppo": (train_ppo, PPOSettings, {}),
    }[algorithm]

    def start(change):
        chosen = {key: json.loads(text) for key, text in parse_spec(f":{change}")[1].items()}
        common = {"minutes": minutes, "workers": 1, "match_games": 0, "checkpoints": 1}
        pool, folder = get_reusable_executor(timeout=60), out / algorithm / game / change
        return pool.submit(train, game, folder, settings(**common | chosen))

    runs = {change: start(change) for change in ["seed=0", "seed=1", *changes]}
    field = {
        change: boardgym.make_agent(algorithm, path=run.result(), **at_play)
        for change, run in runs.items()
    }
    for line in boardgym.round_robin(game, field, games=games, progress=True):
        yield {"Variant": f"`{line.agent}`", "Elo": elo(line.elo, line.elo_low, line.elo_high)}


@figures.figure()
def attention(minutes: float = 1, out: Path = Path("runs/attention")):
    """Attention against the built-in tower.

    AlphaZero trains Blokus 7x7 with each tower, for a minute on one core with each of three seeds.
    The bare networks and `greedy`, at 0 Elo, then play 2,100 distinct games from balanced openings.
    Each rating's interval is about ±30. The built-in tower runs in the 8-bit kernel, and the
    settings were chosen for it, so this does not say which would win at equal steps.
    """
    game, towers = "Blokus-7x7", {"Built-in": None, "Attention": "own_networks.Attention"}
    field, games = {"greedy": "greedy"}, {name: [] for name in towers}
    for seed in range(3):
        for name, tower in towers.items():
            own = alphazero.AlphaZeroSettings(minutes=minutes, seed=seed, workers=1, match_games=0)
            path = alphazero.train(game, out / f"{name}-{seed}", own, tower=tower)
            options = {"path": path, "tower": tower, "simulations": 0}
            field[f"{name} {seed}"] = boardgym.make_agent("alphazero", **options)
            games[name].append(Checkpoint.load(path).record["games"])
    options = {"games": 100, "workers": 1, "anchor": "greedy", "openings": "balanced"}
    result = boardgym.round_robin(game, field, **options)
    for name in towers:
        lines = [result[f"{name} {seed}"] for seed in range(3)]
        times = [1000 * line.seconds_per_move for line in lines]
        yield {
            "Tower": name,
            "Elo by seed": ", ".join(f"{line.elo:.0f}" for line in lines),
            "Self-play games": f"{min(games[name]):,} to {max(games[name]):,}",
            "Per move": f"{min(times):.2g} to {max(times):.2g} ms",
        }


if __name__ == "__main__":
    figures.main()
