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
# Times the minutes, and settings.
EVEN = {"The defaults, for twice as long": (2, {}), "The defaults": (1, {})}
MORE = {"ConnectFour": {"`endgame=100`": (1, {"endgame": 100})}}


@figures.figure(labels=2)
def five_minutes(game: str, minutes: float = 5, out: Path = Path("runs/recipe")):
    """Five minutes against ten.

    Three seeds on one core, two runs at a time, rated on the ladder from openings that no trial
    used. Brackets hold the range of the seeds, and each rating is within about 30 Elo.
    """
    variants, pool = EVEN | MORE.get(game, {}), get_reusable_executor(2)

    def start(place, seed, times, changes):
        settings = alphazero.AlphaZeroSettings(
            minutes=times * minutes, seed=seed, workers=1, match_games=0, checkpoints=1, **changes
        )
        return pool.submit(alphazero.train, game, out / game / f"{place}-{seed}", settings)

    runs = {
        name: [start(place, seed, *variant) for seed in (201, 202, 203)]
        for place, (name, variant) in enumerate(variants.items())
    }
    paths = {name: [run.result() for run in own] for name, own in runs.items()}
    for name, own in paths.items():
        row = {"Game": game, "Training": name, "Minutes": f"{variants[name][0] * minutes:g}"}
        for column, simulations in ("Bare network", 0), ("With 16 simulations", 16):
            agents = [f"alphazero:path={path},simulations={simulations}" for path in own]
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

    def trained(name, seed, **settings):
        chosen = alphazero.AlphaZeroSettings(workers=1, seed=seed, match_games=0, **settings)
        with keeping_to(1):
            path = alphazero.train(game, out / game / f"{name}-seed{seed}", chosen)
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
    networks of four blocks each draw as many samples as three passes over 1,000 of them hold, and
    their losses are taken on the other 100. There is one run of each, on one core. Twice the width
    helps the policy more than twice the games, but takes twice the time, in play as well. Neither
    does much for the value.
    """
    game, pool = boardgym.load_game(name), get_reusable_executor(2)
    settings = resolve(alphazero.AlphaZeroSettings(simulations=16, blocks=4, workers=1), game)
    counts = games // 2, games // 2, games // 10
    *halves, held = pool.map(partial(frozen_games, game, settings), counts, range(3))
    steps = passes * join(halves).positions // settings.batch_size
    sizes = [(64, 2), (48, 2), (32, 2), (32, 1)]
    fits = [
        pool.submit(
            fit, game, replace(settings, channels=channels), join(halves[:parts]), held, steps
        )
        for channels, parts in sizes
    ]
    for (channels, parts), found in zip(sizes, fits):
        yield {"Channels": channels, "Games": f"{parts * counts[0]:,}"} | found.result()


def frozen_games(game, settings, count, seed):
    player = SelfPlay(self_play_setup(game, settings, {}), 16, seed, count)
    evaluator = boardgym.make_agent("alphazero")._evaluator_for(game)  # noqa: SLF001
    player.use(evaluator, settings.simulations)
    player.play()
    return player.collect()[0]


def fit(game, settings, games, held, steps):
    learner = AlphaZeroLearner(game, settings, NetworkChoice(architecture_of(settings)))
    data, rng, started = Dataset(game, games), np.random.default_rng(0), time.process_time()
    with learner.backend.on_cores(1):
        for step in range(steps):
            samples = data.samples(rng.integers(len(data), size=settings.batch_size), rng)
            learner.step(TrainingBatch(data, samples), step / steps)
    cells = {"Minutes": f"{(time.process_time() - started) / 60:.0f}"}
    # `held_out` takes every sixteenth position, so copies let it see nearly all.
    seen, unseen = (learner.held_out(own) for own in (data, Dataset(game, join([held] * 17))))
    for term in "policy", "value", "ownership":
        cells[f"{term.title()} (on its own games)"] = "{:.3f} ({:.3f})".format(
            *(own[f"held_out/{term}"] for own in (unseen, seen))
        )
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
