"""Whether a comparison's verdicts are true, and how long it takes."""

import math
import os
import subprocess
import sys
import tempfile
import time
from functools import partial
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

    A seed's strength is drawn from a bell curve with the deviation `spreads`, in Elo. Each seed
    also has a style, which is a direction, and beats the styles behind it by up to `cycle` Elo.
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
        lead = first[0] - second[0] + self.cycle * np.sin(first[1] - second[1])
        return expit(lead / ELO_PER_LOGIT)

    def truth(self, rng):
        """The Elo of the mean score over all the seeds that there could be."""
        return ELO_PER_LOGIT * logit(self.chances(*self.draw(rng, (10**6, 10**6))).mean())

    def compare(self, rng, games):
        first, second = self.draw(rng, self.seeds)
        chances = self.chances(first[:, :, None], second[:, None, :])
        blocks = math.ceil(games / 2 / chances.size)
        scores = rng.binomial(2, chances[..., None], (*chances.shape, blocks)) / 2
        # As in a comparison, the pairs of seeds draw their openings from one list.
        openings = rng.integers(100, size=(*chances.shape, 1)) + np.arange(blocks)
        return lead_over_seeds(
            [[list(zip(*pair)) for pair in zip(*line)] for line in zip(scores, openings)]
        )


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
    return sum(low <= truth <= high for _, low, high in leads), sum(x.low > 0 for x in leads)


@figures.figure()
def coverage(repeats: int = 4000):
    """The interval of a lead, in simulations.

    Each figure is from 4,000 simulated comparisons. A seed's strength is drawn from a bell curve
    with the given spread. In a cycle, each seed also has a style that beats half of the others by
    up to so many Elo. An interval holds if it contains the Elo of the mean score over all possible
    seeds. A verdict rests on 200 games or more. The last column has ten times as many, so that the
    spread between seeds matters more than luck. The interval's constants were chosen on other
    simulated cases.
    """
    rng = np.random.default_rng(2027)
    for name, case in CASES.items():
        held, found = simulate(case, 200, repeats, rng)
        yield {
            "Case": name,
            "Gap": case.gap,
            "Seeds": "{} and {}".format(*case.seeds),
            "Spreads": "{} and {}".format(*case.spreads),
            "Cycle": case.cycle or "",
            "Calls the first stronger": f"{found / repeats:.1%}",
            "Holds": share(held, repeats),
            "Holds with 2,000 games": share(simulate(case, 2000, repeats, rng)[0], repeats),
        }


def long_match(game, firsts, seconds, games):
    """The first side's Elo over all pairs, by `round_robin` from openings of another seed."""
    field = {f"first {n}": agent for n, agent in enumerate(firsts)}
    field |= {f"second {n}": agent for n, agent in enumerate(seconds)}
    pairs = [(a, b) for a in field if "first" in a for b in field if "second" in b]
    options = {"games": math.ceil(games / len(pairs)), "openings": "balanced", "seed": 99}
    played = boardgym.round_robin(game, field, pairs=pairs, workers=0, **options).games
    score = np.mean([score_of_first([g], tuple(sorted(set(g.agents)))) for g in played])
    finite = (score * len(played) + 0.5) / (len(played) + 1)
    return ELO_PER_LOGIT * logit(finite), len({g.moves for g in played})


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
    so the further seeds have luck of their own. The last column is the difference of the two
    ratings on the ladder, which a comparison does not use.
    """
    options = {"steps": steps, "checkpoints": 1, "simulations": simulations, "workers": 1}
    result = compare(game, out / game, seeds=3, **options)
    further = {row: [] for row in ("alphazero", "alphazero without search", "ppo")}
    for seed in range(3, 7):
        for name, trainer in (("alphazero", alphazero), ("ppo", ppo)):
            # With the settings that the comparison gave seed 0.
            used = RunFolder(out / game / f"{name}-seed0").settings()
            kind = AlphaZeroSettings if name == "alphazero" else PPOSettings
            shared = ("steps", "workers", "checkpoints", "match_games", "opening_moves", "blocks")
            settings = kind(seed=seed, **{key: used[key] for key in shared})
            path = trainer.train(game, out / f"{game}-further" / f"{name}-{seed}", settings)
            make = partial(boardgym.make_agent, name, path=path)
            if name == "ppo":
                further[name].append(make())
            else:
                further[name].append(make(simulations=simulations))
                further["alphazero without search"].append(make(simulations=0))
    for row in "alphazero", "alphazero without search":
        lead = result.lead(row, "ppo")
        agents = [[result.agent(name, seed) for seed in range(3)] for name in (row, "ppo")]
        same, distinct = long_match(game, *agents, games)
        others, further_distinct = long_match(game, further[row], further["ppo"], games)
        lines = [[result[f"{name}, seed {n} #1"] for n in range(3)] for name in (row, "ppo")]
        on_ladder = np.subtract(*([line.elo for line in side] for side in lines)).mean()
        times = (np.mean([line.seconds_per_move for line in side]) for side in lines)
        yield {
            "Game": game,
            "Lead over ppo": row,
            "`compare`": elo(*lead),
            "Same seeds": signed(same),
            "Further seeds": signed(others),
            "Distinct games": f"{distinct:,} and {further_distinct:,}",
            "Per move": " and ".join(map(duration, times)),
            "On the ladder": signed(on_ladder),
        }


def signed(value):
    return f"{value:z,.0f}".replace("-", "\N{MINUS SIGN}")


def seconds_of_training(game, workers, **budget):
    """From the call of `compare` until the last of its four runs is stored."""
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
    seconds_of_training(game, 2, steps=2000)
    one, two = (seconds_of_training(game, workers, minutes=minutes) for workers in (1, 2))
    yield {
        "Game": game,
        "Minutes a run": minutes,
        "One worker": f"{one:.0f} s",
        "Two workers": f"{two:.0f} s",
        "Ratio": f"{two / one:.2f}",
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
    steps = []
    for rivals in (0, cores()):
        spin = "import os\nos.sched_setaffinity(0, [{}])\nwhile True: pass"
        allowed = sorted(os.sched_getaffinity(0))[:rivals]
        busy = [subprocess.Popen([sys.executable, "-c", spin.format(core)]) for core in allowed]
        try:
            with tempfile.TemporaryDirectory() as folder:
                result = compare(game, folder, learners=learners, **options)
        finally:
            for process in busy:
                process.kill()
        steps.append({row["learner"]: row["steps"] for row in result.curves()})
    for name in learners:
        idle, crowded = (found[name] for found in steps)
        yield {
            "Learner": name,
            "Steps when idle": f"{idle:,}",
            "Steps when busy": f"{crowded:,}",
            "Ratio": f"{crowded / idle:.2f}",
        }


if __name__ == "__main__":
    figures.main()
