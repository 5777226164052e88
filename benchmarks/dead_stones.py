"""How often the count without dead stones agrees with GNU Go's, and with real games' results.

    python benchmarks/dead_stones.py gnugo [--size 9] [--games 200] [--level 1] [--keep FOLDER]
    python benchmarks/dead_stones.py records FOLDER...

GNU Go plays itself to two passes under Chinese rules, after four random moves. Seeds below 5,000
served to develop the judge, and so did records under Japanese rules. A record counts if it names
area rules and a margin, and ends in two passes.
"""

import argparse
import json
import random
import re
import shlex
import time
from contextlib import closing, suppress
from pathlib import Path

import numpy as np

import boardgym
from boardgym.records import Record, read_records
from boardgym.records.counting import estimate
from boardgym.records.results import outcome_of
from boardgym.tournament.mistakes import wilson
from boardgym_agents.gtp.process import EngineProcess

FIRST_SEED = 5000
BY_AREA = re.compile(r"(?i)chin|cn|aga|bga|french|nz|new zealand|goe|ing|tromp|tt")


def share(name, hits):
    low, high = wilson(sum(hits), len(hits))
    print(f"{name}: {sum(hits)} of {len(hits)}, {np.mean(hits):.1%} ({low:.1%} to {high:.1%})")


def lead_in(record):
    outcome = outcome_of(record.result)
    return 0.0 if outcome.is_draw else outcome.margin * (1 - 2 * outcome.winner)


def self_play(game, options, seed):
    """The moves of one game, and GNU Go's result."""
    flags = f"--level {options.level} --chinese-rules --positional-superko --never-resign"
    arguments = [options.gnugo, *shlex.split(f"--mode gtp {flags} --seed {seed}")]
    state, inner = game.new_state(), range(2, game.size - 2)
    with closing(EngineProcess(arguments, 600)) as engine:
        engine.send(f"boardsize {game.size}")
        engine.send(f"komi {game.options['komi']}")
        for action in random.Random(seed).sample(
            [r * game.size + c for r in inner for c in inner], 4
        ):
            engine.send(f"play {'bw'[state.to_play]} {game.action_text(action)}")
            state.play(action)
        while not state.is_terminal:
            state.play(game.parse_action(engine.send(f"genmove {'bw'[state.to_play]}")))
        return [action for _, action in state.history], engine.send("final_score")


def gnu_go_games(options):
    game = boardgym.load_game("Go-9x9", size=options.size)
    for seed in range(FIRST_SEED, FIRST_SEED + options.games):
        kept = options.keep and options.keep / f"{options.size}-{options.level}-{seed}.json"
        is_kept = kept and kept.exists()
        moves, result = json.loads(kept.read_text()) if is_kept else self_play(game, options, seed)
        if kept and not is_kept:
            kept.parent.mkdir(parents=True, exist_ok=True)
            kept.write_text(json.dumps([moves, result]))
        state = game.new_state()
        for action in moves:
            state.play(action)
        yield Record(state, result=result)


def real_games(options):
    everything = (path for folder in options.folders for path in folder.rglob("*"))
    for path in sorted(path for path in everything if path.suffix.lower() == ".sgf"):
        with suppress(boardgym.BoardgymError):
            for record in read_records(path):
                is_counted = record.state.is_terminal and outcome_of(record.result).margin
                if is_counted and BY_AREA.match(record.info.get("RU", "")):
                    yield record


def report(records):
    games = list({record.game.board(record.state).tobytes(): record for record in records}.values())
    if not games:
        raise SystemExit("There is no game to judge.")
    estimate(games[0])  # Compiles.
    started = time.process_time()
    judged = np.array([np.subtract(*estimate(record).scores) for record in games])
    seconds = (time.process_time() - started) / len(games)
    all_alive = np.array([np.subtract(*record.state.scores()) for record in games])
    right = np.array([lead_in(record) for record in games])
    print(f"{len(games)} distinct last positions, judged in {seconds * 1000:.0f} ms each")
    share("Same winner", np.sign(judged) == np.sign(right))
    share("Same margin", judged == right)
    share("Same winner with every stone alive", np.sign(all_alive) == np.sign(right))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    commands = parser.add_subparsers(required=True)
    played = commands.add_parser("gnugo")
    played.set_defaults(source=gnu_go_games)
    played.add_argument("--gnugo", default="/usr/games/gnugo")
    played.add_argument("--size", type=int, default=9)
    played.add_argument("--games", type=int, default=200)
    played.add_argument("--level", type=int, default=1)
    played.add_argument("--keep", type=Path, help="Keeps the games here, for later runs.")
    recorded = commands.add_parser("records")
    recorded.set_defaults(source=real_games)
    recorded.add_argument("folders", nargs="+", type=Path)
    options = parser.parse_args()
    report(options.source(options))


if __name__ == "__main__":
    main()
