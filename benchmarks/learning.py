"""What the trainers learn."""

import csv
import io
import json
import runpy
import shutil
import sys
import time
from pathlib import Path

import numpy as np
import torch
from matches import score
from matplotlib.figure import Figure
from results import PAGE, Figures, elo

import boardgym
from boardgym.util.files import write_atomically
from boardgym.util.text import duration
from boardgym_agents import alphazero
from boardgym_agents.baselines.perfect import is_solvable
from boardgym_agents.comparison import compare, reference_curves
from boardgym_agents.comparison.reference import FOLDER as CURVES
from boardgym_agents.ppo import PPOSettings
from boardgym_agents.ppo import train as train_ppo
from boardgym_agents.storage.checkpoint import Checkpoint

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"
sys.path.append(str(EXAMPLES))
figures = Figures(__file__)
# For each reference game, the comparison's `games` when it rates the checkpoints.
REFERENCE_GAMES = {"ConnectFour": 10, "Blokus-7x7": 10, "Go-9x9": 4}
REFERENCE_SEEDS = 3
REFERENCE_MINUTES = 5
# The lines of the plot: the learner, its label, its colour and its dashes.
REFERENCE_LINES = (
    ("alphazero", "AlphaZero with search", "#0072b2", "-"),
    ("alphazero without search", "AlphaZero, bare", "#0072b2", "--"),
    ("ppo with search", "PPO with search", "#d55e00", "-"),
    ("ppo", "PPO, bare", "#d55e00", "--"),
    ("klent", "KLENT, bare", "#cc79a7", "--"),
    ("dqn", "DQN, bare", "#009e73", "--"),
)


def final_rows(result, out):
    """Yield each row of a comparison's final table, with the cells that the page shows for it."""
    summary = json.loads((out / "comparison.json").read_text())
    # Each later checkpoint of a run replaces the one before, so the last one remains.
    final_agents = {}
    for checkpoint in summary["checkpoints"]:
        final_agents[checkpoint["series"], checkpoint["seed"]] = checkpoint["agent"]
    for row in summary["final"]:
        name = row["series"]
        agents = {agent for (series, _), agent in final_agents.items() if series == name}
        if not agents:  # A baseline has no checkpoints, and plays under the row's name.
            agents = {name}
        games = {played.moves for played in result.games if set(played.agents) & agents}
        cells = {
            "After training": name,
            "Elo": elo(row["elo"], row["elo_low"], row["elo_high"]),
            "Steps": f"{row['steps']:,.0f}" if "steps" in row else "",
            "Distinct games": f"{len(games):,}",
            "Per move": duration(row["seconds_per_move"]),
            "Mistakes": f"{row['mistake_rate']:.1%}" if "mistake_rate" in row else "",
        }
        yield row, cells


@figures.figure()
def study(out: Path = Path("runs/study"), plot: bool = False):
    """Four learners in Connect Four.

    The [worked study](study.md): five seeds of each learner, with one minute of one core each.
    Search has 100 simulations. Elo is on the ladder `ConnectFour-1`. Each lead comes from the games
    between that row and `alphazero`. Intervals cover the spread between seeds. Mistakes are among
    solved positions in which one is possible.
    """
    result = runpy.run_path(str(EXAMPLES / "study.py"))["run_study"](out)
    leads = json.loads((out / "comparison.json").read_text())["leads"]
    games_against_alphazero = {
        lead["second"]: lead["distinct_games"] for lead in leads if lead["first"] == "alphazero"
    }
    for row, cells in final_rows(result, out):
        name = row["series"]
        is_learner = "steps" in row
        if is_learner or name in ("perfect", "mcts:simulations=1000"):
            lead_cell = elo(*result.lead(name, "alphazero"))
            yield cells | {
                "Lead over alphazero": lead_cell if name in games_against_alphazero else "",
                "Distinct games of the lead": games_against_alphazero.get(name, ""),
            }
    if plot:
        shutil.copy(out / "elo_vs_time.png", PAGE.parent / "images")


def reference_comparison(game, out):
    """Train and rate the four reference learners, or open the folder where that was done."""
    learners = {
        "alphazero": alphazero.AlphaZeroSettings(),
        "ppo": PPOSettings(),
        "klent": runpy.run_path(str(EXAMPLES / "klent.py"))["klent"],
        "dqn": runpy.run_path(str(EXAMPLES / "cleanrl_dqn.py"))["dqn"],
    }
    options = {"minutes": REFERENCE_MINUTES, "seeds": REFERENCE_SEEDS, "checkpoints": 8}
    compare(game, out / game, learners=learners, games=REFERENCE_GAMES[game], **options)
    # Without `games`, the final agents play on until each verdict has 200 games or more.
    return compare(game, out / game, learners=learners, **options)


@figures.figure(labels=2)
def reference(game: str, out: Path = Path("runs/reference")):
    """The reference curves.

    Each learner trains with its defaults for five minutes of one core, with three seeds. KLENT and
    DQN are the programs in `examples/`. AlphaZero's steps include its simulations, and DQN's are
    only its own moves. Search has 100 simulations, and "bare" means no search. Eight checkpoints of
    each run are rated on the ladder, and the table has the last. Its intervals cover the spread
    between seeds, and the plot shades their range. The gap between two curves is not a lead in
    direct play. The machine's other core was busy, and DQN's runs often shared their own core.

    ![Elo against training time, for four learners in three games](images/reference.png)
    """
    result = reference_comparison(game, out)
    for row, cells in final_rows(result, out / game):
        is_learner = "steps" in row
        if is_learner:
            yield {"Game": game} | cells
    write_atomically(CURVES / f"{result.ladder}.csv", curves_as_csv(result.curves()))
    draw_reference().savefig(PAGE.parent / "images/reference.png")


@figures.figure(labels=2)
def klent(game: str, out: Path = Path("runs/reference")):
    """KLENT against PPO and AlphaZero.

    The final networks of [the reference runs](#the-reference-curves) play each other with no
    search, from balanced openings. Each learner had five minutes of one core, with three seeds.
    The intervals cover the spread between seeds. All three use our kind of network and our
    optimiser, but the comparison still favours our trainers. Their defaults were tuned on these
    games, they begin games with random moves, and in Go and Blokus they also learn the points and
    the cells' owners. `examples/klent.py` has none of that. In Blokus 7x7 it explores too little
    with its defaults, and does better with a larger `alpha`.
    """
    result = reference_comparison(game, out)
    summary = json.loads((out / game / "comparison.json").read_text())
    per_move = {row["series"]: duration(row["seconds_per_move"]) for row in summary["final"]}
    games = {(lead["first"], lead["second"]): lead["distinct_games"] for lead in summary["leads"]}
    for rival in "ppo", "alphazero without search":
        yield {
            "Game": game,
            "KLENT's lead over": rival,
            "Elo": elo(*result.lead("klent", rival)),
            "Distinct games": games.get(("klent", rival)) or games[rival, "klent"],
            "Per move": f"{per_move['klent']} and {per_move[rival]}",
        }


def draw_reference():
    figure = Figure(figsize=(10, 3.5), dpi=110, layout="constrained")
    for panel, game in zip(figure.subplots(1, len(REFERENCE_GAMES)), REFERENCE_GAMES):
        rows = reference_curves(game)
        for learner, label, colour, dashes in REFERENCE_LINES:
            points = [(row["seconds"], row["elo"]) for row in rows if row["learner"] == learner]
            # Each is [seeds, checkpoints].
            seconds, elos = np.reshape(points, (REFERENCE_SEEDS, -1, 2)).transpose(2, 0, 1)
            minutes = seconds.mean(0) / 60
            panel.fill_between(minutes, elos.min(0), elos.max(0), color=colour, alpha=0.15, lw=0)
            panel.plot(minutes, elos.mean(0), dashes, color=colour, label=label)
        panel.set(title=game, xlim=(0, None))
        panel.spines[["top", "right"]].set_visible(False)
    first, middle, _ = figure.axes
    first.set_ylabel("Elo on the board's ladder")
    middle.set_xlabel("Minutes of training on one core")
    figure.legend(handles=first.lines, loc="outside lower center", ncols=3, frameon=False)
    return figure


def curves_as_csv(curves):
    """Return the rows as CSV text, with four decimals for mistake rates and one for the rest."""

    def rounded(column, value):
        if not isinstance(value, float):
            return value
        return round(value, 4 if column == "mistake_rate" else 1)

    text = io.StringIO()
    writer = csv.DictWriter(text, list(curves[0]), lineterminator="\n")
    writer.writeheader()
    for row in curves:
        writer.writerow({column: rounded(column, value) for column, value in row.items()})
    return text.getvalue()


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
        steps = Checkpoint.load(path).record["steps"]
        row = {"Game": game, "Opponent": f"`{opponent}`", "Seed": seed, "Steps": f"{steps:,}"}
        agent = boardgym.make_agent("ppo", path=path)
        yield row | score(game, agent, opponent, games, seed=seed, openings=openings, workers=0)


@figures.figure()
def example_ppo(minutes: float = 5):
    """The single-file PPO.

    One run in Connect Four, for five minutes of one core, and then 1,000 games against `greedy`
    from balanced openings. Those openings did not serve to choose the settings.
    """
    torch.set_num_threads(1)
    example = runpy.run_path(str(EXAMPLES / "cleanrl_ppo.py"))["ppo"]
    learning = example("ConnectFour", 2)
    deadline = time.process_time() + 60 * minutes
    # The example yields after each update. Take the first update that ends past the deadline.
    network, steps, *_ = next(update for update in learning if time.process_time() >= deadline)
    options = {"games": 1000, "openings": "balanced", "seed": 777, "workers": 0}
    agents = {"ppo": network.frozen(), "greedy": "greedy"}
    result = boardgym.round_robin("ConnectFour", agents, **options)
    line = result["ppo"]
    yield {
        "Example": "`cleanrl_ppo.py`",
        "Steps": f"{steps / 1e6:.1f} million",
        "Won, drawn, lost": f"{line.wins}, {line.draws}, {line.losses}",
        "Elo over `greedy`": elo(*result.difference("ppo", "greedy")),
    }


if __name__ == "__main__":
    figures.main()
