"""The commands that study training: `rank`, `compare` and `tune`."""

from pathlib import Path
from typing import Annotated

import typer

from boardgym import load_game
from boardgym.cli.common import (
    GameArgument,
    Network,
    Ray,
    Seed,
    Tower,
    argument,
    option,
    print_result,
)
from boardgym.util.checks import BoardgymError, brief
from boardgym_agents.alphazero import AlphaZeroSettings
from boardgym_agents.ppo import PPOSettings

Cores = Annotated[int | None, option("How many cores to use; all of them by default.")]
Reference = Annotated[
    bool,
    option(
        "Also draw the curves of AlphaZero, PPO, KLENT and DQN that ship with boardgym.",
        "--reference",
    ),
]


def rank(
    run: Annotated[
        list[Path],
        argument(
            "RUN",
            "The --out of boardgym train, or the files of a Stable-Baselines3 CheckpointCallback, "
            "such as logs/*. Opening those files runs code.",
        ),
    ],
    out: Annotated[
        Path | None, option("The folder for the games and plots. By default it is inside the run.")
    ] = None,
    game: Annotated[
        str | None,
        option("The game. Give it for Stable-Baselines3's files, or if it is not registered."),
    ] = None,
    games: Annotated[
        int | None,
        option(
            "How many games each pair of agents plays; 40 by default. With --reference, each "
            "checkpoint instead plays the game's ladder, until its 95% interval reaches at most "
            "165 / sqrt(GAMES) Elo to each side. The default then depends on the game."
        ),
    ] = None,
    simulations: Annotated[
        int | None,
        option("AlphaZero's simulations per move; 50 by default, or 100 with --reference."),
    ] = None,
    reference: Reference = False,
    workers: Cores = None,
    network: Network = None,
    tower: Tower = None,
) -> None:
    """Rate a run's checkpoints, and plot Elo against time and steps."""
    from boardgym_agents.comparison.rank import default_folder, rank_checkpoints

    result = rank_checkpoints(
        run,
        out,
        game=game,
        games=games,
        simulations=simulations,
        reference=reference,
        workers=workers,
        network=network,
        tower=tower,
        progress=True,
    )
    print_result(result)
    print(f"The plots are in {out or default_folder(run, reference)}")


def compare(
    game: GameArgument,
    out: Annotated[
        Path, option("The folder for the runs, games and plots. The same command resumes.")
    ],
    learner: Annotated[
        list[str] | None,
        option(
            "A learner and its name, as in a=ppo, b=ppo:reward=shaped, c=alphazero:FILE.toml or "
            "d=my_methods.dqn. Repeatable. By default AlphaZero and PPO are compared.",
            metavar="NAME=WHAT",
        ),
    ] = None,
    minutes: Annotated[
        float | None,
        option(
            "The training time of each run; 10 by default. It cannot be changed when you resume "
            "a comparison or add to it."
        ),
    ] = None,
    steps: Annotated[
        int | None,
        option(
            "Give each run this many steps, instead of --minutes. For our trainers, every move of "
            "every player is a step, and so is every simulation of a search."
        ),
    ] = None,
    seeds: Annotated[
        int, option("How many runs each learner gets. A verdict needs two or more.")
    ] = 1,
    checkpoints: Annotated[
        int, option("How many checkpoints of each run to rate, for the curves.")
    ] = 5,
    games: Annotated[
        int | None,
        option("How many games each pair of agents plays. By default, enough for a verdict."),
    ] = None,
    simulations: Annotated[int, option("The simulations per move of agents that search.")] = 100,
    reference: Reference = False,
    cores: Annotated[
        int | None,
        option(
            "How many cores each run has; 1 by default. It cannot be changed when you resume a "
            "comparison or add to it."
        ),
    ] = None,
    workers: Annotated[
        int | None,
        option(
            "How many cores to use in all; every core by default. With 0, everything happens in "
            "this process."
        ),
    ] = None,
    alphazero_config: Annotated[
        Path | None, option("A TOML file of AlphaZero's settings, if no --learner is given.")
    ] = None,
    ppo_config: Annotated[
        Path | None, option("A TOML file of PPO's settings, if no --learner is given.")
    ] = None,
    network: Network = None,
    tower: Tower = None,
    entrant: Annotated[
        list[str] | None,
        option("An agent that also plays, without being trained. Repeatable.", metavar="AGENT"),
    ] = None,
    ray: Ray = None,
    trust: Annotated[
        bool, option("Open stored agents that someone else made. This runs their code.", "--trust")
    ] = False,
) -> None:
    """Train learners on equal budgets, and find the strongest."""
    from boardgym_agents.comparison import compare

    learners = _learners_by_name(learner) if learner else None
    alphazero_settings = AlphaZeroSettings.from_toml(alphazero_config) if alphazero_config else None
    ppo_settings = PPOSettings.from_toml(ppo_config) if ppo_config else None
    result = compare(
        game,
        out,
        learners=learners,
        minutes=minutes,
        steps=steps,
        seeds=seeds,
        checkpoints=checkpoints,
        games=games,
        simulations=simulations,
        cores=cores,
        workers=workers,
        alphazero_settings=alphazero_settings,
        ppo_settings=ppo_settings,
        network=network,
        tower=tower,
        entrants=entrant or (),
        reference=reference,
        ray=ray,
        trust=trust,
        progress=True,
    )
    print(f"The full leaderboard and the plots are in {out}\n\n{result}")
    if result.failures:
        raise typer.Exit(1)


def _learners_by_name(texts: list[str]) -> dict[str, str]:
    learners = {}
    for text in texts:
        name, _, value = (part.strip() for part in text.partition("="))
        if not value or name in learners:
            raise BoardgymError(
                f"Cannot use --learner {brief(text)}. Give each learner a name of its own, as in "
                "--learner base=alphazero --learner shaped=ppo:reward=shaped "
                "--learner dqn=my_methods.dqn"
            )
        learners[name] = value
    return learners


def tune(
    algorithm: Annotated[str, argument("ALGORITHM", "The trainer to tune: alphazero or ppo.")],
    game: GameArgument,
    out: Annotated[
        Path | None, option("The study's folder; runs/tune-ALGORITHM-GAME by default.")
    ] = None,
    minutes: Annotated[float, option("The training time of each trial.")] = 1.0,
    trials: Annotated[
        int,
        option(
            "How many trials to run in all, counting those already in the folder. Each trial "
            "trains with one combination of settings."
        ),
    ] = 20,
    space: Annotated[
        Path | None,
        option("A TOML file that gives a range or a list of choices for each setting to search."),
    ] = None,
    recipe: Annotated[
        str | None,
        option("The AlphaZero recipe of every trial. It also decides which settings are searched."),
    ] = None,
    opponent: Annotated[
        list[str] | None,
        option(
            "An agent to measure each trial against. Repeatable. By default greedy, minimax and "
            "mcts.",
            metavar="AGENT",
        ),
    ] = None,
    games: Annotated[int, option("How many games a trial plays against each opponent.")] = 100,
    seed: Seed = 0,
    workers: Cores = None,
    network: Network = None,
    tower: Tower = None,
) -> None:
    """Find the settings that play best after a fixed training time."""
    from boardgym_agents.tuning import study

    best = study.tune(
        algorithm,
        game,
        out or Path("runs", f"tune-{algorithm}-{load_game(game).name}"),
        minutes=minutes,
        trials=trials,
        space=space,
        recipe=recipe,
        opponents=opponent or study.OPPONENTS,
        games=games,
        seed=seed,
        workers=workers,
        network=network,
        tower=tower,
        progress=True,
    )
    print(f"{best.read_text('utf-8')}\nTo train with these settings, give --config {best}")
