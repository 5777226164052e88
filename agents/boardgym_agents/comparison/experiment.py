"""`compare`: train learners on equal terms, rate them, and have them play each other."""

from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from boardgym.games import Game
from boardgym.games.registry import GameLike, describe_game, load_game
from boardgym.ladder.ladders import Ladder, find_ladder, ladders
from boardgym.tournament.entrants import Agents
from boardgym.util import machine
from boardgym.util.checks import BoardgymError, brief, flag, located, whole
from boardgym.util.cluster import connected
from boardgym.util.files import StrPath
from boardgym.util.folders import lock_folder
from boardgym_agents.alphazero import AlphaZeroSettings
from boardgym_agents.comparison.contest import Contest, default_games, other_entrants
from boardgym_agents.comparison.folder import SETTINGS, ComparisonFolder, stored_settings
from boardgym_agents.comparison.learners import LearnerLike, default_learners, make_learners
from boardgym_agents.comparison.reference import SIMULATIONS, reference_curves
from boardgym_agents.comparison.result import ComparisonResult
from boardgym_agents.comparison.runs import RunBudget, rows_of, run_name
from boardgym_agents.comparison.training import TrainingStage
from boardgym_agents.comparison.verdicts import pairs_to_settle
from boardgym_agents.networks.factory import FactoryLike, choose_factory
from boardgym_agents.ppo import PPOSettings
from boardgym_agents.training.settings import Settings

_MOST_CHECKPOINTS = 900  # A tournament holds 1,000 agents, and the other entrants need room too.
_MINUTES = 10.0


def compare(
    game: GameLike,
    out: StrPath,
    *,
    learners: Mapping[str, LearnerLike] | None = None,
    minutes: float | None = None,
    steps: int | None = None,
    seeds: int = 1,
    checkpoints: int = 5,
    games: int | None = None,
    simulations: int = SIMULATIONS,
    cores: int | None = None,
    workers: int | None = None,
    alphazero_settings: AlphaZeroSettings | None = None,
    ppo_settings: PPOSettings | None = None,
    network: FactoryLike = None,
    tower: FactoryLike = None,
    entrants: Agents = (),
    reference: bool = False,
    ray: str | bool | None = None,
    trust: bool = False,
    progress: bool = False,
) -> ComparisonResult:
    """Train each learner with each seed, and have their final agents play each other.

    A run is one seed of one learner. `out` receives the runs, the games, a leaderboard, plots and
    comparison.json. The same call resumes, and may add seeds, learners or entrants.

    Each run has a process of its own, and works on a copy of your modules. So any change that it
    makes to a global variable is lost. The runs of a learner that cannot be pickled instead train
    one at a time in the calling process. If a run fails, the others go on, and the error is raised
    only if no run has succeeded.

    A run is charged its wall time, minus the time that it waited for a core. Only Linux counts that
    waiting exactly. Elsewhere, a run is assumed to wait whenever no core is idle. On macOS, a run's
    threads are limited, but the run cannot be held to particular cores. With a budget of minutes,
    each GPU trains one run at a time. The result names any learner that was more than 10% over or
    under its budget.

    A learner that has changed since its runs is refused. Its device, its precision and its callback
    may change freely. So may the state of a random generator, and any value that the learner itself
    changes during a run, such as a counter. Under another version of Python, only the values are
    compared, and not the code.

    Slower games are played fewer times. So each game has a usual number, from which the default
    numbers of games follow. It is at most 20, and is 8 for Connect Four and 2 for Go 9x9.

    - Two learners or entrants play 40 times the usual number, and at least 200 games. So do the two
      rows of any verdict, and a generator and AlphaZero without search. That is the total for all
      pairs of seeds.
    - Any other two rows play 6 times the usual number, and at least 24 games.
    - A checkpoint plays the ladder until its 95% interval reaches at most 165 / sqrt(N) Elo to each
      side. N is `games` if that is given, and otherwise the usual number.

    Args:
        learners: The learners by name. Each is a trainer's settings, a function that takes the same
            arguments as `train`, or a generator function of (game, seed). A generator yields
            (agent, steps so far), and may add a dict of metrics. By default the learners are
            AlphaZero and PPO, with `alphazero_settings` and `ppo_settings`. A function like `train`
            is given `AlphaZeroSettings`. If it trains PPO, set its parameter `settings` to a
            `PPOSettings`, either as a default or with `functools.partial`.
        minutes, steps: The budget of each run. Give only one of the two. By default the folder
            keeps its budget, and a new folder has 10 minutes.
        seeds: How many runs each learner gets. The seeds count from 0.
        checkpoints: How many checkpoints of each run are rated, for the curves.
        games: How many games each pair of agents plays. By default the number suits the game, and
            each verdict rests on at least 200 games.
        simulations: The simulations per move, when our trainers' networks play with search.
        cores: The cores of each run. By default it is 1 in a new folder, and otherwise the number
            that the folder began with.
        workers: How many cores to use in all, by default every core. With 0, everything happens in
            the calling process.
        network, tower: Your own layers, for our trainers. `network` replaces the whole network, and
            `tower` only its body, between the built-in inputs and heads.
        entrants: More agents that play without being trained, in a list or by name.
        reference: Draw the reference curves that ship with boardgym behind yours.
        ray: Train and play on Ray. Give True for this machine, or a cluster's address.
        trust: Open stored agents that your boardgym did not write. This runs their author's code.
    """
    game = load_game(game)
    path = Path(out).expanduser()
    stored = stored_settings(path)
    budget = _budget(minutes, steps, checkpoints, cores, stored)
    seeds = whole("seeds", seeds, 1, 100)
    simulations = whole("simulations", simulations, 1)
    games = None if games is None else whole("games", games, 1)
    workers = None if workers is None else whole("workers", workers, 0, 1024)
    factory = choose_factory(network, tower)
    notes: list[str] = []
    if learners is None:
        learners, notes = default_learners(
            game, path, budget, factory, alphazero_settings, ppo_settings
        )
    elif alphazero_settings or ppo_settings:
        raise BoardgymError("With learners, give the trainers' settings among them, by name.")
    chosen = make_learners(learners, budget, simulations, factory)
    count = seeds * budget.checkpoints * sum(learner.rows for learner in chosen)
    whole("The number of checkpoints, over all rows and seeds,", count, 1, _MOST_CHECKPOINTS)
    others = other_entrants(game, entrants, [row for name in learners for row in rows_of(name)])
    for learner in chosen:
        with located(f"The learner {learner.name}"):
            learner.prepare(game, path / run_name(learner.name, 0))
    ladder = _ladder(game, stored)
    reference_rows = reference_curves(game) if flag("reference", reference) else []
    if reference_rows and not ladder:
        raise BoardgymError(
            f"The ratings in {path} are not on the ladder, so the reference curves have another "
            "scale. Leave out reference, or choose another folder."
        )
    settings: dict[str, Any] = {
        "game": describe_game(game),
        **budget._asdict(),
        "games": games or stored.get("games") or default_games(game),
        "simulations": simulations,
        "ladder": ladder.name if ladder else None,
        "openings": stored.get("openings", "balanced"),
    }

    with ExitStack() as stack:
        cluster_cores = stack.enter_context(connected(ray)) if ray else None
        if not stored:  # Check the cores now, so that a mistake leaves no folder behind.
            _runs_at_once(budget, workers, cluster_cores)
        stack.enter_context(lock_folder(path, SETTINGS))
        folder = ComparisonFolder(path, settings, flag("trust", trust))
        training = TrainingStage(game, folder, chosen, progress)
        stack.callback(training.note_changed_values)
        options = {"workers": workers, "ray": ray, "progress": progress}
        contest = stack.enter_context(
            Contest(
                game, folder, ladder, settings["openings"], others, settings["games"], **options
            )
        )

        # Train. Each run is stored as it ends.
        failures = {}
        jobs = training.missing(seeds, budget)
        if jobs:
            at_once = _runs_at_once(budget, workers, cluster_cores)
            failures = training.train(jobs, budget, at_once, bool(ray), contest.duels)
        runs = folder.runs(first=list(learners))

        # Rate each checkpoint, for the curves.
        new_runs = contest.rate(runs)

        # Play the other learners, for the verdicts.
        contest.play_each_other(runs, pairs_to_settle(runs), games)

        notes += contest.notes
        result = ComparisonResult(
            game, folder, contest, runs, budget, settings["ladder"], failures, notes
        )
        result.write(game, new_runs, reference_rows)
    return result


def _budget(
    minutes: float | None,
    steps: int | None,
    checkpoints: int,
    cores: int | None,
    stored: Mapping[str, Any],
) -> RunBudget:
    if minutes is not None and steps is not None:
        raise BoardgymError("Learners can have equal minutes or equal steps. Give only one.")
    if minutes is None and steps is None:
        minutes = stored.get("minutes", _MINUTES)
        steps = stored.get("steps")
    checked = Settings(minutes=minutes, steps=steps, checkpoints=checkpoints)
    cores = stored.get("cores", 1) if cores is None else whole("cores", cores, 1, 1024)
    return RunBudget(checked.minutes, checked.steps, checked.checkpoints, cores)


def _runs_at_once(budget: RunBudget, workers: int | None, cluster_cores: int | None) -> int:
    """Return how many runs may train at once, or 0 to train them in this process.

    Refuses a budget of more cores than a run could get.
    """
    available = cluster_cores or machine.cores()
    # With a budget of steps, too few cores make a run slower. With minutes they make it weaker.
    if budget.minutes and budget.cores > available:
        raise BoardgymError(
            f"Each run is to have {budget.cores} cores, and there are only {available}. "
            "Use a larger machine, or a new folder with fewer cores."
        )
    if workers and workers < budget.cores:
        raise BoardgymError(
            f"Each run is to have {budget.cores} cores, and workers allows {workers} in all. "
            f"Raise workers to {budget.cores} or more."
        )
    if workers == 0 and not cluster_cores:
        return 0
    return max(1, (workers or available) // budget.cores)


def _ladder(game: Game, stored: Mapping[str, Any]) -> Ladder | None:
    """Return the ladder to rate on, if any. A folder keeps the ladder that it began with."""
    if not stored:
        return find_ladder(game)
    found = next((ladder for ladder in ladders() if ladder.name == stored["ladder"]), None)
    if stored["ladder"] and found is None:
        raise BoardgymError(
            f"This comparison is on the ladder {brief(stored['ladder'])}, which is not installed. "
            "Upgrade boardgym, or choose another folder."
        )
    return found
