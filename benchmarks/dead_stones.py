"""How often the count without dead stones agrees with GNU Go's, and with real games' results.

    python benchmarks/dead_stones.py gnugo [--size 9] [--games 200] [--level 1] [--keep FOLDER]
    python benchmarks/dead_stones.py records FOLDER...

GNU Go plays itself to two passes under Chinese rules, after four random moves. Seeds below 1,000
were used to choose the judge's constants, and so were records under Japanese rules.
"""

import argparse
import json
import random
import shlex
import time
from contextlib import closing
from pathlib import Path

import numpy as np

import boardgym
from boardgym.games.go.life import count
from boardgym.tournament.mistakes import wilson
from boardgym_agents.gtp.process import EngineProcess

FIRST_SEED = 1000


def share(name, hits):
    low, high = wilson(sum(hits), len(hits))
    print(f"{name}: {sum(hits)} of {len(hits)}, {np.mean(hits):.1%} ({low:.1%} to {high:.1%})")


def lead_in(result):
    return 0.0 if result == "0" else float(result[2:]) * (1 if result[0] == "B" else -1)


def self_play(game, options, seed):
    """The moves of one game, and GNU Go's result."""
    flags = f"--level {options.level} --chinese-rules --positional-superko --never-resign"
    arguments = [options.gnugo, *shlex.split(f"--mode gtp {flags} --seed {seed}")]
    state, inner = game.new_state(), range(2, game.size - 2)
    with closing(EngineProcess(arguments, 600)) as engine:
        engine.send(f"boardsize {game.size}")
        engine.send(f"komi {game.options['komi']}")
        for action in random.Random(seed).sample([r * game.size + c for r in inner for c in inner], 4):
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
        yield state, lead_in(result)


def report(games):
    games = list({state.game.board(state).tobytes(): (state, lead) for state, lead in games}.values())
    count(games[0][0])  # Compiles.
    started = time.process_time()
    judged = np.array([np.subtract(*count(state).scores) for state, _ in games])
    seconds = (time.process_time() - started) / len(games)
    all_alive = np.array([np.subtract(*state.scores()) for state, _ in games])
    right = np.array([lead for _, lead in games])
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
    options = parser.parse_args()
    report(options.source(options))


if __name__ == "__main__":
    main()
