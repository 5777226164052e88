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

SEED, OPENINGS, POSITIONS = 20261229, 1000, 1000


class Plan(NamedTuple):
    digest: str  # Of the network.
    opening_moves: int
    games: tuple[int, int]  # Of each pair: of two bare networks, and with a search.
    temperatures: str  # Of the bare network.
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
    name = key.replace("_", "-")
    if isinstance(value, bool):
        return f"--{name}" if value else f"--no-{name}"
    return " ".join(f"--{name} {item}" for item in (value if isinstance(value, list) else [value]))


def stages(source):
    """The record of each run that led to these weights, oldest first."""
    from boardgym_agents import alphazero, ppo
    from boardgym_agents.storage.run import RunFolder
    from boardgym_agents.training.resolution import resolve
    from boardgym_agents.training.settings import BUDGETS

    if source.is_file() and (beside := source.with_suffix(".json")).exists():
        record = json.loads(beside.read_text())
        earlier = record.pop("earlier_runs", [])
        return [*earlier, {k: v for k, v in record.items() if k != "version"}]
    last = Checkpoint.load(source).record
    run = source if source.is_dir() else source.resolve().parent.parent
    if not (run / "run.json").exists():
        sys.exit(f"Nothing records how {source} was trained. Name it within its run folder.")
    settings = RunFolder(run).settings()
    budget = {key: settings[key] for key in BUDGETS if settings[key]}
    spent = {"minutes": last["seconds"] / 60, "steps": last["steps"]}
    is_last = any(spent[key] >= limit for key, limit in budget.items())
    if source.is_dir() and not is_last:
        sys.exit(f"{source} has not finished. Resume it, or name one of its checkpoints.")
    earlier = stages(Path(settings["start_from"])) if settings["start_from"] else []
    settings["start_from"] = f"DIR{len(earlier)}" if earlier else None
    algorithm, game = last["algorithm"], last["game"]["name"]
    kind = alphazero.AlphaZeroSettings if algorithm == "alphazero" else ppo.PPOSettings
    metrics = RunFolder(run).metrics()[-1]
    budget["workers"] = metrics["workers"]
    usual = resolve(kind(**budget, start_from=settings["start_from"]), boardgym.load_game(game))
    usual = json.loads(json.dumps(dataclasses.asdict(usual)))
    always = ["start_from", "blocks"] if earlier else []
    chosen = budget | {k: v for k, v in settings.items() if k in always or v != usual[k]}
    start = f"boardgym train {algorithm} {game} --out DIR{len(earlier) + 1}"
    stage = {
        "command": " ".join([start, *(flag(*item) for item in chosen.items())]),
        **({} if is_last else {"stopped_at_checkpoint": last["checkpoint"]}),
        "minutes": round(last["seconds"] / 60, 1),
        "games": last["games"],
        "steps": last["steps"],
        "settings": settings,
    }
    return [*earlier, stage]


@app.command()
def weights(run: Path):
    """Copy the weights of a finished run, or of one of its checkpoints, with how they came about.

    Runs that led to it are recorded too, so use the working directory that they had. A network
    that a ladder needs is kept in retired/.
    """
    (*earlier, final), last = stages(run), Checkpoint.load(run)
    folder = Path(boardgym_agents.weights.__file__).parent / last.record["algorithm"]
    target = folder / f"{last.record['game']['name']}.safetensors"
    specs = " ".join(rung.spec for ladder in ladders() for rung in ladder.rungs)
    if target.exists() and f"shipped-{digest_of(target)}" in specs:
        retired = folder.parent / "retired" / f"{target.stem}-{digest_of(target)}"
        retired.parent.mkdir(exist_ok=True)
        for suffix in ".json", ".safetensors":
            shutil.copy(target.with_suffix(suffix), retired.with_suffix(suffix))
    write_atomically(target, last.path.read_bytes())
    record = {"version": 1, **final} | ({"earlier_runs": earlier} if earlier else {})
    write_json(target.with_suffix(".json"), record)


def rungs(digest, temperatures, simulations, endgame=0):
    network = (
        f"alphazero:path=shipped-{digest},search=puct,leaves=8,symmetry=true,rollout_weight=0,"
        f"keep_tree=false,stop_early=false,endgame={endgame},device=cpu,precision=int8"
    )
    return {
        "random": "random",
        **{
            f"network at {t}": f"{network},simulations=0,temperature={t}"
            for t in temperatures.split()
        },
        **{f"search of {n}": f"{network},simulations={n},temperature=0" for n in simulations},
    }


def write_solved_files(game, name, moves):
    """Drawn openings, which tell strong agents apart, and positions to count mistakes on."""
    if not (path := FOLDER / f"{name}-openings.txt").exists():
        book = choose_openings(game, "balanced", moves, SEED)
        found = dict.fromkeys(book.draw(0, place, 0).actions for place in range(OPENINGS))
        path.write_text("".join(" ".join(map(game.format_action, own)) + "\n" for own in found))
    if not (positions := FOLDER / f"{name}-positions.txt").exists():
        write_positions(positions, solved_positions(game, POSITIONS, SEED))
    return path


@app.command()
def ladder(game: str, out: Path, workers: int | None = None):
    """Play a ladder's tournament in OUT, which resumes, and write the ladder's files.

    Each rung plays the two below it. Two temperatures that turn out over 300 Elo apart then get a
    rung between them. Every option of every rung is named, so that no new default changes a ladder.
    """
    game = boardgym.load_game(game)
    digest, moves, games, *strengths = LADDERS[game.name]
    name, agents, openings = f"{game.name}-1", rungs(digest, *strengths), "random"
    if is_solvable(game):
        openings, moves = write_solved_files(game, name, moves), None
    options = {"seed": SEED, "openings": openings, "opening_moves": moves, "workers": workers}

    def play(*names):
        field, count = {own: agents[own] for own in names}, games[names[-1].startswith("search")]
        return boardgym.round_robin(game, field, out=out, anchor="random", games=count, **options)

    names = list(agents)
    for top in range(2, len(names)):
        result = play(*names[top - 2 : top + 1])
    for lower, upper in pairwise(own for own in names if own.startswith("network")):
        if result.difference(upper, lower).elo > 300:
            between = f"{(float(lower.split()[-1]) + float(upper.split()[-1])) / 2:.3g}"
            agents |= rungs(digest, between, [])
            result = play(lower, f"network at {between}", upper)
    print(result)
    record = {
        "game": game.spec,
        "opening_moves": moves,
        "rungs": [[line.agent, agents[line.agent], round(line.elo)] for line in result][::-1],
        "games_per_pair": dict(zip(("bare", "with search"), games)),
        "scores": {
            a: {b: round(s, 4) for b, s in own.items()} for a, own in result.cross_table.items()
        },
    }
    (FOLDER / f"{name}.json").write_text(json.dumps(record, indent=1) + "\n")


@app.command()
def rung(game: str, simulations: int, games: int = 200, workers: int | None = None):
    """Put the shipped network on top of a ladder, by its games against the two highest rungs."""
    game = boardgym.load_game(game)
    ladder, network = ladder_for(game), shipped_checkpoint("alphazero", game)
    digest, endgame = digest_of(network.path), network.record["network"]["endgame"]
    spec = rungs(digest, "", [simulations], endgame * bool(simulations))[f"search of {simulations}"]
    name, below = f"{digest} with search of {simulations}", ladder.rungs[-2:]
    result = boardgym.round_robin(
        game,
        {name: spec} | {own.name: own.spec for own in below},
        pairs=[(name, own.name) for own in below],
        games=games,
        seed=SEED,
        openings=ladder.openings,
        opening_moves=ladder.opening_moves,
        workers=workers,
    ).with_fixed({own.name: own.elo for own in below})
    print(result)
    if not 0 < (lead := round(result.difference(name, below[-1].name).elo)) <= 300:
        sys.exit("A rung stands up to 300 Elo above the last. Choose other simulations.")
    record = json.loads((path := FOLDER / f"{ladder.name}.json").read_text())
    record["rungs"].append([name, spec, below[-1].elo + lead])
    record["games_per_pair"][name] = games
    record["scores"][name] = {own: round(s, 4) for own, s in result.cross_table[name].items()}
    path.write_text(json.dumps(record, indent=1) + "\n")


@app.command()
def opening_book(file: Path, plies: int = 7, table_bits: int = 27):
    """Compute Connect Four's opening book, with a table of 2 GB. The same command resumes."""
    board, saved = book.SHIPPED_BOARD, time.monotonic()
    values = book.read_book(file, board) if file.exists() else {}
    for left in book.fill_book(BitboardSearch(board, table_bits), values, plies):
        if not left or time.monotonic() - saved > 30:
            book.write_book(file, board, values)
            saved = time.monotonic()
            print(f"{len(values):,} solved, {left:,} left", flush=True)


if __name__ == "__main__":
    app()
