"""Whether a comparison's verdicts are true, and how long it takes."""

import math
import os
import subprocess
import sys
import tempfile
import time
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
from results import Figures, elo, share
from scipy.special import expit, logit

import boardgym
from boardgym.tournament.ratings import ELO_PER_LOGIT, score_of_first
from boardgym.util.machine import cores
from boardgym.util.text import duration
from boardgym_agents import alphazero, ppo
from boardgym_agents.alphazero import AlphaZeroSettings
from boardgym_agents.comparison import compare
from boardgym_agents.comparison.leads import lead_over_seeds
from boardgym_agents.ppo import PPOSettings
from boardgym_agents.storage.run import RunFolder

figures = Figures(__file__)


class Case(NamedTuple):
    """Two simulated learners. Each pair of values is for the first learner and the second.

    The first learner's mean strength is `gap` Elo above the second's. A seed's strength is drawn
    from a normal distribution with the standard deviation `spreads`, in Elo. Each seed also has a
    style, which is an angle. It gains up to `cycle` Elo against the styles in the half circle
    behind it, and loses as much against the others, as in rock, paper, scissors.
    """

    gap: float
    seeds: tuple[int, int]
    spreads: tuple[float, float]
    cycle: float = 0

    def draw(self, rng, counts):
        """For each learner, [2, seeds] the strength and the style of each seed."""
        return [
            np.array([rng.normal(mean, spread, count), rng.uniform(0, 2 * np.pi, count)])
            for mean, spread, count in zip((self.gap, 0), self.spreads, counts)
        ]

    def chances(self, first, second):
        """The chance that a seed of the first learner beats a seed of the second."""
        first_strength, first_style = first
        second_strength, second_style = second
        lead = first_strength - second_strength + self.cycle * np.sin(first_style - second_style)
        return expit(lead / ELO_PER_LOGIT)

    def truth(self, rng):
        """The Elo of the mean score over all possible seeds, estimated from a million pairs."""
        first, second = self.draw(rng, (10**6, 10**6))
        return ELO_PER_LOGIT * logit(self.chances(first, second).mean())

    def compare(self, rng, games):
        """Simulate one comparison, and return the first learner's lead with its interval."""
        first, second = self.draw(rng, self.seeds)
        chances = self.chances(first[:, :, None], second[:, None, :])  # [first seed, second seed]
        # A block is two games from one opening. Every pair of seeds plays this many blocks.
        blocks = math.ceil(games / 2 / chances.size)
        scores = rng.binomial(2, chances[..., None], (*chances.shape, blocks)) / 2
        # As in a comparison, the pairs of seeds draw their openings from one list.
        openings = rng.integers(100, size=(*chances.shape, 1)) + np.arange(blocks)
        first_seeds, second_seeds = self.seeds
        grid = [
            [list(zip(scores[i, j], openings[i, j])) for j in range(second_seeds)]
            for i in range(first_seeds)
        ]
        return lead_over_seeds(grid)


CASES = {
    "Equal learners": Case(0, (3, 3), (100, 100)),
    "Two seeds each": Case(50, (2, 2), (120, 120)),
    "A lead of 200": Case(200, (5, 5), (50, 50)),
    "Ten seeds each": Case(60, (10, 10), (80, 80)),
    "Only one side varies": Case(0, (3, 3), (220, 0)),
    "Few seeds of the side that varies": Case(100, (2, 8), (160, 30)),
    "Many seeds of the side that varies": Case(100, (10, 3), (160, 30)),
    "Against a fixed agent": Case(300, (4, 1), (150, 0)),
    "Two fixed agents": Case(150, (1, 1), (0, 0)),
    "Cycles": Case(0, (5, 5), (50, 50), 400),
    "Cycles and unequal seeds": Case(120, (3, 6), (80, 80), 500),
    "Near a sweep": Case(650, (3, 3), (200, 200)),
    "Mostly sweeps": Case(1100, (3, 3), (300, 300)),
    "Sweeps and unequal seeds": Case(900, (2, 6), (250, 100)),
}


def simulate(case, games, repeats, rng):
    """How many of the intervals hold the truth, and how many call the first learner stronger."""
    truth = case.truth(rng)
    leads = [case.compare(rng, games) for _ in range(repeats)]
    held = sum(lead.low <= truth <= lead.high for lead in leads)
    called_stronger = sum(lead.low > 0 for lead in leads)
    return held, called_stronger


@figures.figure()
def coverage(repeats: int = 4000):
    """The interval of a lead, in simulations.

    Each figure is from 4,000 simulated comparisons. A seed's strength is drawn from a bell curve
    with the given spread. In a cycle, each seed also has a style that beats half of the others by
    up to the Elo in the column "Cycle". An interval holds if it contains the Elo of the mean score
    over all possible seeds. A verdict rests on 200 games or more. The last column has ten times as
    many, so that the spread between seeds matters more than luck. The interval's constants were
    chosen on other simulated cases.
    """
    rng = np.random.default_rng(2027)
    for name, case in CASES.items():
        held, called_stronger = simulate(case, 200, repeats, rng)
        held_with_more_games, _ = simulate(case, 2000, repeats, rng)
        yield {
            "Case": name,
            "Gap": case.gap,
            "Seeds": "{} and {}".format(*case.seeds),
            "Spreads": "{} and {}".format(*case.spreads),
            "Cycle": case.cycle or "",
            "Calls the first stronger": f"{called_stronger / repeats:.1%}",
            "Holds": share(held, repeats),
            "Holds with 2,000 games": share(held_with_more_games, repeats),
        }


def long_match(game, first_agents, second_agents, games):
    """Play each agent of one side against each of the other, from openings of another seed.

    Returns the first side's lead in Elo, and the number of distinct games.
    """
    first_side = {f"first {number}": agent for number, agent in enumerate(first_agents)}
    second_side = {f"second {number}": agent for number, agent in enumerate(second_agents)}
    pairs = list(product(first_side, second_side))
    options = {"games": math.ceil(games / len(pairs)), "openings": "balanced", "seed": 99}
    result = boardgym.round_robin(game, first_side | second_side, pairs=pairs, workers=0, **options)
    scores = []
    for played in result.games:
        names = tuple(sorted(set(played.agents)))  # "first ..." sorts before "second ...".
        scores.append(score_of_first([played], names))
    # One drawn game is added, so that winning every game gives a finite lead.
    mean_score = (np.mean(scores) * len(scores) + 0.5) / (len(scores) + 1)
    distinct_games = len({played.moves for played in result.games})
    return ELO_PER_LOGIT * logit(mean_score), distinct_games


def further_agents(game, simulations, out):
    """Train seeds 3 to 6 of each learner, with the settings that the comparison gave seed 0.

    Returns a list of agents for each row of the comparison's table.
    """
    copied = ("steps", "workers", "checkpoints", "match_games", "opening_moves", "blocks")

    def train(name, trainer, settings_class, seed):
        used = RunFolder(out / game / f"{name}-seed0").settings()
        settings = settings_class(seed=seed, **{key: used[key] for key in copied})
        return trainer.train(game, out / f"{game}-further" / f"{name}-{seed}", settings)

    agents = {"alphazero": [], "alphazero without search": [], "ppo": []}
    for seed in range(3, 7):
        path = train("alphazero", alphazero, AlphaZeroSettings, seed)
        for row, count in ("alphazero", simulations), ("alphazero without search", 0):
            agents[row].append(boardgym.make_agent("alphazero", path=path, simulations=count))
        path = train("ppo", ppo, PPOSettings, seed)
        agents["ppo"].append(boardgym.make_agent("ppo", path=path))
    return agents


@figures.figure(labels=2)
def direct(
    game: str,
    steps: int = 100_000,
    simulations: int = 100,
    games: int = 1000,
    out: Path = Path("runs/direct"),
):
    """Verdicts against long matches.

    The default AlphaZero and PPO are compared with three seeds and equal steps. Each lead is then
    checked twice by `round_robin`, from other openings: in a long match between the same agents,
    and in one between four further seeds of each learner. The interval is for all possible seeds,
    so the further seeds have luck of their own. In the long matches, a repeated game counts each
    time that it is played. The last column is the difference of the two ratings on the ladder,
    which a comparison does not use.
    """
    options = {"steps": steps, "checkpoints": 1, "simulations": simulations, "workers": 1}
    result = compare(game, out / game, seeds=3, **options)
    further = further_agents(game, simulations, out)
    for row in "alphazero", "alphazero without search":
        lead = result.lead(row, "ppo")
        alphazero_agents = [result.agent(row, seed) for seed in range(3)]
        ppo_agents = [result.agent("ppo", seed) for seed in range(3)]
        same_lead, same_games = long_match(game, alphazero_agents, ppo_agents, games)
        further_lead, further_games = long_match(game, further[row], further["ppo"], games)

        # Each run has one checkpoint, "#1", and these are its results on the ladder.
        alphazero_lines = [result[f"{row}, seed {seed} #1"] for seed in range(3)]
        ppo_lines = [result[f"ppo, seed {seed} #1"] for seed in range(3)]
        alphazero_elos = [line.elo for line in alphazero_lines]
        ppo_elos = [line.elo for line in ppo_lines]
        alphazero_seconds = np.mean([line.seconds_per_move for line in alphazero_lines])
        ppo_seconds = np.mean([line.seconds_per_move for line in ppo_lines])
        yield {
            "Game": game,
            "Lead over ppo": row,
            "`compare`": elo(*lead),
            "Same seeds": signed(same_lead),
            "Further seeds": signed(further_lead),
            "Distinct games": f"{same_games:,} and {further_games:,}",
            "Per move": f"{duration(alphazero_seconds)} and {duration(ppo_seconds)}",
            "On the ladder": signed(np.subtract(alphazero_elos, ppo_elos).mean()),
        }


def signed(value):
    """Format a whole number with a true minus sign."""
    return f"{value:z,.0f}".replace("-", "\N{MINUS SIGN}")


def seconds_of_training(game, workers, **budget):
    """Return the seconds from the call of `compare` until the last of its four runs is stored."""
    with tempfile.TemporaryDirectory() as folder:
        started = time.time()
        options = {"seeds": 2, "checkpoints": 1, "games": 2, "simulations": 2}
        compare(game, folder, workers=workers, **options, **budget)
        ends = [path.stat().st_mtime for path in Path(folder).glob("*/agents.json")]
        return max(ends) - started


@figures.figure(labels=2)
def side_by_side(game: str = "ConnectFour", minutes: float = 0.5):
    """Runs side by side.

    Two seeds of AlphaZero and of PPO, each on one core. The time runs from the call of `compare`
    until the last run is stored, with kernels already compiled.
    """
    seconds_of_training(game, 2, steps=2000)  # This compiles the kernels.
    one_worker = seconds_of_training(game, 1, minutes=minutes)
    two_workers = seconds_of_training(game, 2, minutes=minutes)
    yield {
        "Game": game,
        "Minutes a run": minutes,
        "One worker": f"{one_worker:.0f} s",
        "Two workers": f"{two_workers:.0f} s",
        "Ratio": f"{two_workers / one_worker:.2f}",
    }


@figures.figure()
def busy_machine(game: str = "ConnectFour", minutes: float = 0.2):
    """Timed runs on a busy machine.

    Each learner trains for the same minutes on an idle machine, and then beside one busy process on
    every core. A run is not charged for waiting, so it takes longer. The ratio shows what sharing
    a core still costs it. The steps are those of one run each.
    """
    learners = {"alphazero": AlphaZeroSettings(), "ppo": PPOSettings()}
    options = {"minutes": minutes, "checkpoints": 1, "games": 2, "simulations": 2, "workers": 1}

    def steps_by_learner(busy_cores):
        """Run the comparison while this many cores each have a process that loops for ever."""
        spin = "import os\nos.sched_setaffinity(0, [{}])\nwhile True: pass"
        chosen_cores = sorted(os.sched_getaffinity(0))[:busy_cores]
        spinners = [
            subprocess.Popen([sys.executable, "-c", spin.format(core)]) for core in chosen_cores
        ]
        try:
            with tempfile.TemporaryDirectory() as folder:
                result = compare(game, folder, learners=learners, **options)
        finally:
            for process in spinners:
                process.kill()
        return {row["learner"]: row["steps"] for row in result.curves()}

    idle_steps = steps_by_learner(busy_cores=0)
    busy_steps = steps_by_learner(busy_cores=cores())
    for name in learners:
        yield {
            "Learner": name,
            "Steps when idle": f"{idle_steps[name]:,}",
            "Steps when busy": f"{busy_steps[name]:,}",
            "Ratio": f"{busy_steps[name] / idle_steps[name]:.2f}",
        }


if __name__ == "__main__":
    figures.main()
