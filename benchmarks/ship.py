"""Makes the data that ships in the package: weights, ladders and the opening book."""

import dataclasses
import json
import shutil
import sys
import time
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import typer

import boardgym
import boardgym_agents.weights
from boardgym.ladder.ladders import FOLDER, ladder_for, ladders
from boardgym.tournament.mistakes import write_positions
from boardgym.tournament.openings import choose_openings
from boardgym.util.files import write_atomically, write_json
from boardgym_agents.baselines.connect_four import book
from boardgym_agents.baselines.connect_four.search import BitboardSearch
from boardgym_agents.baselines.perfect import is_solvable, solved_positions
from boardgym_agents.storage.checkpoint import Checkpoint
from boardgym_agents.weights import digest_of, shipped_checkpoint

SEED = 20261229
OPENINGS = 1000
POSITIONS = 1000


class Plan(NamedTuple):
    """How a ladder is made. A rung is a fixed opponent. All but `random` use the same network.

    Attributes:
        digest: The digest of the network's weights.
        opening_moves: The length of the openings.
        games: The games for a pair of rungs that do not search, and for a pair in which one does.
        temperatures: The temperature of each rung that does not search, weakest first.
        simulations: The simulations of each rung that searches, weakest first.
    """

    digest: str
    opening_moves: int
    games: tuple[int, int]
    temperatures: str
    simulations: list[int]


LADDERS = {
    "ConnectFour": Plan("0bb3fc81", 6, (400, 400), "16 6 3 2 1.4 0.8 0", [16, 64, 400]),
    "Blokus-7x7": Plan("6c334b5e", 4, (400, 400), "8 4 2.5 1.5 0", [16, 400]),
    "Blokus-14x14": Plan("3642cd6f", 2, (400, 100), "16 8 5 3.5 2.5 1.8 1.2 0", [8, 32, 128, 400]),
    "Blokus-20x20": Plan("6dfed254", 4, (200, 64), "8 5 3.5 2.5 1.8 1.2 0", [8, 32, 128, 400]),
    "Go-9x9": Plan(
        "e6cbfa74",
        2,
        (300, 80),
        "16 9 6.3 4.8 3.9 3.3 2.8 2.4 2 1.6 1.2 0.8 0",
        [4, 10, 32, 80, 180, 400],
    ),
    "Go-13x13": Plan(
        "ce946039",
        2,
        (200, 80),
        "30 14 8.7 6.2 4.8 3.8 3.1 2.55 2.15 1.87 1.6 1.3 0.95 0.55 0",
        [10, 18, 32],
    ),
    "Go-19x19": Plan(
        "a6c0f782",
        2,
        (100, 40),
        "36 18 12 9 7.1 5.8 4.9 4.2 3.6 3 2.6 2.25 1.95 1.75 1.55 1.37 1.2 1 0.75 0.45 0",
        [10, 18, 32],
    ),
}
app = typer.Typer(help=__doc__, add_completion=False, pretty_exceptions_enable=False)


def flag(key, value):
    """Write a setting as it is given to `boardgym train`."""
    name = key.replace("_", "-")
    if isinstance(value, bool):
        return f"--{name}" if value else f"--no-{name}"
    items = value if isinstance(value, list) else [value]
    return " ".join(f"--{name} {item}" for item in items)


def stages(source):
    """Return the record of each run that led to these weights, oldest first.

    `source` is a run folder, a checkpoint in one, or a shipped file with its record beside it.
    """
    from boardgym_agents import alphazero, ppo
    from boardgym_agents.storage.run import RunFolder
    from boardgym_agents.training.resolution import resolve
    from boardgym_agents.training.settings import BUDGETS

    if source.is_file() and source.with_suffix(".json").exists():
        record = json.loads(source.with_suffix(".json").read_text())
        earlier = record.pop("earlier_runs", [])
        record.pop("version", None)
        return [*earlier, record]

    record = Checkpoint.load(source).record
    run = source if source.is_dir() else source.resolve().parent.parent
    if not (run / "run.json").exists():
        sys.exit(f"Nothing records how {source} was trained. Name it within its run folder.")
    settings = RunFolder(run).settings()
    budget = {key: settings[key] for key in BUDGETS if settings[key]}
    spent = {"minutes": record["seconds"] / 60, "steps": record["steps"]}
    is_finished = any(spent[key] >= limit for key, limit in budget.items())
    if source.is_dir() and not is_finished:
        sys.exit(f"{source} has not finished. Resume it, or name one of its checkpoints.")
    earlier = stages(Path(settings["start_from"])) if settings["start_from"] else []
    # The recorded commands call the runs' folders DIR1, DIR2 and so on.
    settings["start_from"] = f"DIR{len(earlier)}" if earlier else None

    # Find the settings that the run would get today if it named only its budget and its start.
    algorithm = record["algorithm"]
    game = record["game"]["name"]
    settings_class = alphazero.AlphaZeroSettings if algorithm == "alphazero" else ppo.PPOSettings
    budget["workers"] = RunFolder(run).metrics()[-1]["workers"]
    given = settings_class(**budget, start_from=settings["start_from"])
    given = given.after_training_for(settings.get("earlier_steps", 0))
    resolved = resolve(given, boardgym.load_game(game))
    # The stored settings have been through JSON, which turns tuples into lists.
    defaults = json.loads(json.dumps(dataclasses.asdict(resolved)))

    # The command names the budget, and each setting that differs from those defaults.
    always_named = ["start_from", "blocks"] if earlier else []
    named = budget | {
        key: value
        for key, value in settings.items()
        if key in always_named or value != defaults[key]
    }
    words = [f"boardgym train {algorithm} {game} --out DIR{len(earlier) + 1}"]
    words += [flag(key, value) for key, value in named.items()]
    stage = {"command": " ".join(words)}
    if not is_finished:
        stage["stopped_at_checkpoint"] = record["checkpoint"]
    stage |= {
        "minutes": round(record["seconds"] / 60, 1),
        "games": record["games"],
        "steps": record["steps"],
        "settings": settings,
    }
    return [*earlier, stage]


@app.command()
def weights(run: Path):
    """Copy the weights of a finished run, or of one of its checkpoints, with how they came about.

    The runs that it started from are recorded too. Their paths may be relative, so run this in the
    working directory that they had. If a ladder needs the network that is replaced, that network
    is kept in retired/.
    """
    *earlier, final = stages(run)
    checkpoint = Checkpoint.load(run)
    folder = Path(boardgym_agents.weights.__file__).parent / checkpoint.record["algorithm"]
    target = folder / f"{checkpoint.record['game']['name']}.safetensors"
    specs = " ".join(rung.spec for ladder in ladders() for rung in ladder.rungs)
    if target.exists() and f"shipped-{digest_of(target)}" in specs:
        retired = folder.parent / "retired" / f"{target.stem}-{digest_of(target)}"
        retired.parent.mkdir(exist_ok=True)
        for suffix in ".json", ".safetensors":
            shutil.copy(target.with_suffix(suffix), retired.with_suffix(suffix))
    write_atomically(target, checkpoint.path.read_bytes())
    record = {"version": 1, **final}
    if earlier:
        record["earlier_runs"] = earlier
    write_json(target.with_suffix(".json"), record)


def rungs(digest, temperatures, simulations, endgame=0):
    """Return the spec of each rung by its name, weakest first."""
    network = (
        f"alphazero:path=shipped-{digest},search=puct,leaves=8,symmetry=true,rollout_weight=0,"
        f"keep_tree=false,stop_early=false,endgame={endgame},device=cpu,precision=int8"
    )
    specs = {"random": "random"}
    for temperature in temperatures.split():
        specs[f"network at {temperature}"] = f"{network},simulations=0,temperature={temperature}"
    for count in simulations:
        specs[f"search of {count}"] = f"{network},simulations={count},temperature=0"
    return specs


def write_solved_files(game, name, opening_moves):
    """Write a solvable game's openings and solved positions, unless their files exist.

    The openings are draws with best play, so that they tell strong agents apart. Mistakes are
    counted on the positions. Returns the path of the openings.
    """
    openings_path = FOLDER / f"{name}-openings.txt"
    if not openings_path.exists():
        balanced = choose_openings(game, "balanced", opening_moves, SEED)
        distinct = dict.fromkeys(balanced.draw(0, number, 0).actions for number in range(OPENINGS))
        lines = [" ".join(map(game.format_action, actions)) + "\n" for actions in distinct]
        openings_path.write_text("".join(lines))
    positions_path = FOLDER / f"{name}-positions.txt"
    if not positions_path.exists():
        write_positions(positions_path, solved_positions(game, POSITIONS, SEED))
    return openings_path


def rounded_scores(scores):
    return {opponent: round(score, 4) for opponent, score in scores.items()}


@app.command()
def ladder(game: str, out: Path, workers: int | None = None):
    """Play a ladder's tournament in OUT, which resumes, and write the ladder's files.

    Each rung plays the two below it. Two temperatures that turn out over 300 Elo apart then get a
    rung between them. Every option of every rung is named, so that no new default changes a ladder.
    """
    game = boardgym.load_game(game)
    plan = LADDERS[game.name]
    ladder_name = f"{game.name}-1"
    specs = rungs(plan.digest, plan.temperatures, plan.simulations)
    bare_games, search_games = plan.games
    if is_solvable(game):
        openings = write_solved_files(game, ladder_name, plan.opening_moves)
        opening_moves = None
    else:
        openings = "random"
        opening_moves = plan.opening_moves
    options = {
        "seed": SEED,
        "openings": openings,
        "opening_moves": opening_moves,
        "workers": workers,
    }

    def play(*names):
        """Add the games among these rungs, weakest first, to the tournament in `out`."""
        field = {name: specs[name] for name in names}
        games = search_games if names[-1].startswith("search") else bare_games
        return boardgym.round_robin(game, field, out=out, anchor="random", games=games, **options)

    def temperature_of(name):
        return float(name.removeprefix("network at "))

    planned = list(specs)
    for top in range(2, len(planned)):
        result = play(*planned[top - 2 : top + 1])
    bare_rungs = [name for name in planned if name.startswith("network")]
    for lower, upper in pairwise(bare_rungs):
        if result.difference(upper, lower).elo > 300:
            between = f"{(temperature_of(lower) + temperature_of(upper)) / 2:.3g}"
            specs |= rungs(plan.digest, temperatures=between, simulations=[])
            result = play(lower, f"network at {between}", upper)
    print(result)
    strongest_first = [[line.agent, specs[line.agent], round(line.elo)] for line in result]
    record = {
        "game": game.spec,
        "opening_moves": opening_moves,
        "rungs": strongest_first[::-1],
        "games_per_pair": {"bare": bare_games, "with search": search_games},
        "scores": {name: rounded_scores(scores) for name, scores in result.cross_table.items()},
    }
    (FOLDER / f"{ladder_name}.json").write_text(json.dumps(record, indent=1) + "\n")


@app.command()
def rung(game: str, simulations: int, games: int = 200, workers: int | None = None):
    """Put the shipped network on top of a ladder, by its games against the two highest rungs."""
    game = boardgym.load_game(game)
    ladder = ladder_for(game)
    network = shipped_checkpoint("alphazero", game)
    digest = digest_of(network.path)
    endgame = network.record["network"]["endgame"] if simulations else 0
    specs = rungs(digest, temperatures="", simulations=[simulations], endgame=endgame)
    spec = specs[f"search of {simulations}"]
    name = f"{digest} with search of {simulations}"
    opponents = ladder.rungs[-2:]
    highest = opponents[-1]
    result = boardgym.round_robin(
        game,
        {name: spec} | {opponent.name: opponent.spec for opponent in opponents},
        pairs=[(name, opponent.name) for opponent in opponents],
        games=games,
        seed=SEED,
        openings=ladder.openings,
        opening_moves=ladder.opening_moves,
        workers=workers,
    ).with_fixed({opponent.name: opponent.elo for opponent in opponents})
    print(result)
    lead = round(result.difference(name, highest.name).elo)
    if not 0 < lead <= 300:
        sys.exit("A rung stands up to 300 Elo above the last. Choose other simulations.")
    path = FOLDER / f"{ladder.name}.json"
    record = json.loads(path.read_text())
    record["rungs"].append([name, spec, highest.elo + lead])
    record["games_per_pair"][name] = games
    record["scores"][name] = rounded_scores(result.cross_table[name])
    path.write_text(json.dumps(record, indent=1) + "\n")


@app.command()
def opening_book(file: Path, plies: int = 7, table_bits: int = 27):
    """Compute Connect Four's opening book, with a table of 2 GB. The same command resumes."""
    board = book.SHIPPED_BOARD
    last_saved = time.monotonic()
    values = book.read_book(file, board) if file.exists() else {}
    for positions_left in book.fill_book(BitboardSearch(board, table_bits), values, plies):
        if not positions_left or time.monotonic() - last_saved > 30:
            book.write_book(file, board, values)
            last_saved = time.monotonic()
            print(f"{len(values):,} solved, {positions_left:,} left", flush=True)


if __name__ == "__main__":
    app()
