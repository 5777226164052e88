"""What makes AlphaZero learn."""

import json
import statistics
import sys
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from loky import get_reusable_executor
from matches import score
from results import Figures, elo

import boardgym
from boardgym.util.spec import parse_spec
from boardgym_agents import alphazero
from boardgym_agents.alphazero.batch import TrainingBatch
from boardgym_agents.alphazero.games import join
from boardgym_agents.alphazero.learner import AlphaZeroLearner
from boardgym_agents.alphazero.samples import Dataset
from boardgym_agents.alphazero.selfplay import SelfPlay, self_play_setup
from boardgym_agents.comparison.cores import keeping_to
from boardgym_agents.ppo import PPOSettings
from boardgym_agents.ppo import train as train_ppo
from boardgym_agents.storage.checkpoint import Checkpoint
from boardgym_agents.training.learner import NetworkChoice
from boardgym_agents.training.resolution import architecture_of, resolve

sys.path.append(str(Path(__file__).resolve().parents[1] / "examples"))
figures = Figures(__file__)
# The variants of `five_minutes`. Each has a factor on the minutes, and the settings it changes.
COMMON_VARIANTS = {"The defaults, for twice as long": (2, {}), "The defaults": (1, {})}
VARIANTS_BY_GAME = {"ConnectFour": {"`endgame=100`": (1, {"endgame": 100})}}


@figures.figure(labels=2)
def five_minutes(game: str, minutes: float = 5, out: Path = Path("runs/recipe")):
    """Five minutes against ten.

    Three seeds on one core, two runs at a time, rated on the ladder from openings that no trial
    used. Brackets hold the range of the seeds, and each rating is within about 30 Elo.
    """
    variants = COMMON_VARIANTS | VARIANTS_BY_GAME.get(game, {})
    pool = get_reusable_executor(2)

    def start(number, seed, factor, changes):
        settings = alphazero.AlphaZeroSettings(
            minutes=factor * minutes, seed=seed, workers=1, match_games=0, checkpoints=1, **changes
        )
        return pool.submit(alphazero.train, game, out / game / f"{number}-{seed}", settings)

    runs = {}
    for number, (name, (factor, changes)) in enumerate(variants.items()):
        runs[name] = [start(number, seed, factor, changes) for seed in (201, 202, 203)]
    # Wait for all the runs before rating any, so that rating does not compete with training.
    paths = {name: [run.result() for run in runs[name]] for name in variants}
    for name, (factor, _) in variants.items():
        row = {"Game": game, "Training": name, "Minutes": f"{factor * minutes:g}"}
        for column, simulations in ("Bare network", 0), ("With 16 simulations", 16):
            agents = [f"alphazero:path={path},simulations={simulations}" for path in paths[name]]
            elos = [boardgym.rate(game, agent, seed=2026).elo for agent in agents]
            row[column] = elo(statistics.mean(elos), min(elos), max(elos))
        yield row


@figures.figure(labels=3)
def plain(game: str, seconds: list[float], seeds: int = 2, out: Path = Path("runs/plain")):
    """The defaults against the algorithm of the papers.

    A run with `plain=true` trains for ten minutes on one core. Runs with the defaults and the same
    seed train for much less time, and then play the plain run's network from balanced openings.
    Both sides search 100 simulations a move. A score of 50% means equal strength. The plain run
    keeps our other settings, which were tuned with the additions on, so it is not the best that
    the papers' algorithm can do. The runs and games shared their core with other work, so the
    times per move differ between rows.
    """

    def trained(name, seed, **changes):
        settings = alphazero.AlphaZeroSettings(workers=1, seed=seed, match_games=0, **changes)
        with keeping_to(1):
            path = alphazero.train(game, out / game / f"{name}-seed{seed}", settings)
        return f"alphazero:path={path},simulations=100"

    for budget in seconds:
        for seed in range(seeds):
            control = trained("plain", seed, plain=True, minutes=10)
            default = trained(f"{budget:g}s", seed, minutes=budget / 60)
            cells = score(game, default, control, 200, openings="balanced", seed=seed, workers=0)
            yield {"Game": game, "Defaults trained for": f"{budget:g} s", "Seed": seed} | cells


@figures.figure(labels=2)
def widths(name: str = "Blokus-20x20", games: int = 1000, passes: int = 3):
    """Wider networks, or more games.

    The shipped Blokus 20x20 agent plays 1,100 games against itself, with 16 simulations. New
    networks of four blocks learn from 1,000 of those games, or from 500. Each network draws as many
    samples as three passes over the 1,000 games hold. The losses are taken on the other 100 games,
    and those in brackets on the games that the network learnt from. There is one run of each, on
    one core. Twice the width helps the policy more than twice the games do, but takes twice the
    time, in play as well. Neither does much for the value.
    """
    game = boardgym.load_game(name)
    pool = get_reusable_executor(2)
    settings = resolve(alphazero.AlphaZeroSettings(simulations=16, blocks=4, workers=1), game)
    games_per_half = games // 2
    counts = [games_per_half, games_per_half, games // 10]
    seeds = range(3)
    *halves, held_out = pool.map(partial(shipped_self_play, game, settings), counts, seeds)
    steps = passes * join(halves).positions // settings.batch_size
    fits = {}
    for channels, halves_used in (64, 2), (48, 2), (32, 2), (32, 1):
        training_games = join(halves[:halves_used])
        fits[channels, halves_used] = pool.submit(
            fit, game, replace(settings, channels=channels), training_games, held_out, steps
        )
    for (channels, halves_used), job in fits.items():
        yield {"Channels": channels, "Games": f"{halves_used * games_per_half:,}"} | job.result()


def shipped_self_play(game, settings, count, seed):
    """Return `count` games of the shipped network against itself."""
    self_play = SelfPlay(self_play_setup(game, settings, {}), 16, seed, count)
    evaluator = boardgym.make_agent("alphazero")._evaluator_for(game)  # noqa: SLF001
    self_play.use(evaluator, settings.simulations)
    self_play.play()
    games, _ = self_play.collect()
    return games


def fit(game, settings, training_games, held_out_games, steps):
    """Train a new network for this many gradient steps. Returns its time and losses as cells."""
    learner = AlphaZeroLearner(game, settings, NetworkChoice(architecture_of(settings)))
    data = Dataset(game, training_games)
    rng = np.random.default_rng(0)
    started = time.process_time()
    with learner.backend.on_cores(1):
        for step in range(steps):
            samples = data.samples(rng.integers(len(data), size=settings.batch_size), rng)
            learner.step(TrainingBatch(data, samples), step / steps)
    cells = {"Minutes": f"{(time.process_time() - started) / 60:.0f}"}
    # `learner.held_out` looks at only one position in 16. With 17 copies of the held-out games, it
    # looks at nearly all of their positions.
    repeated_held_out = Dataset(game, join([held_out_games] * 17))
    training_losses = learner.held_out(data)
    held_out_losses = learner.held_out(repeated_held_out)
    for term in "policy", "value", "ownership":
        key = f"held_out/{term}"
        column = f"{term.title()} (on its own games)"
        cells[column] = f"{held_out_losses[key]:.3f} ({training_losses[key]:.3f})"
    return cells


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
    much seeds differ. Two rows that differ only in `seed` show that. Global pooling neither gains
    nor costs in runs this short, and is on because of KataGo's results in long ones.
    """
    train, settings_class, agent_options = {
        "alphazero": (alphazero.train, alphazero.AlphaZeroSettings, {"simulations": 0}),
        "ppo": (train_ppo, PPOSettings, {}),
    }[algorithm]

    def start(change):
        """Start a run. `change` is written like a spec's options, as in `pooling=false,seed=1`."""
        _, texts = parse_spec(f":{change}")
        changed = {key: json.loads(text) for key, text in texts.items()}
        common = {"minutes": minutes, "workers": 1, "match_games": 0, "checkpoints": 1}
        settings = settings_class(**common | changed)
        pool = get_reusable_executor(timeout=60)
        return pool.submit(train, game, out / algorithm / game / change, settings)

    runs = {change: start(change) for change in ["seed=0", "seed=1", *changes]}
    field = {
        change: boardgym.make_agent(algorithm, path=run.result(), **agent_options)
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
    game = "Blokus-7x7"
    towers = {"Built-in": None, "Attention": "own_networks.Attention"}
    field = {"greedy": "greedy"}
    self_play_games = {name: [] for name in towers}
    for seed in range(3):
        settings = alphazero.AlphaZeroSettings(minutes=minutes, seed=seed, workers=1, match_games=0)
        for name, tower in towers.items():
            path = alphazero.train(game, out / f"{name}-{seed}", settings, tower=tower)
            agent = boardgym.make_agent("alphazero", path=path, tower=tower, simulations=0)
            field[f"{name} {seed}"] = agent
            self_play_games[name].append(Checkpoint.load(path).record["games"])
    options = {"games": 100, "workers": 1, "anchor": "greedy", "openings": "balanced"}
    result = boardgym.round_robin(game, field, **options)
    for name in towers:
        lines = [result[f"{name} {seed}"] for seed in range(3)]
        milliseconds = [1000 * line.seconds_per_move for line in lines]
        yield {
            "Tower": name,
            "Elo by seed": ", ".join(f"{line.elo:.0f}" for line in lines),
            "Self-play games": f"{min(self_play_games[name]):,} to {max(self_play_games[name]):,}",
            "Per move": f"{min(milliseconds):.2g} to {max(milliseconds):.2g} ms",
        }


if __name__ == "__main__":
    figures.main()
