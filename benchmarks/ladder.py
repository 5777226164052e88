"""Make a ladder's tournament again, or check how well the ladder predicts direct matches.

    python benchmarks/ladder.py make GAME --out DIR    # resumes, and rewrites the ladder's files
    python benchmarks/ladder.py check GAME AGENT AGENT...

Each rung plays the two below it. Every option of every rung is named, so that no new default
changes a ladder.
"""

import argparse
import json
from itertools import combinations

import boardgym
from boardgym.ladder.ladders import FOLDER, ladder_for
from boardgym.tournament.mistakes import write_positions
from boardgym.tournament.pairing.openings import choose_openings
from boardgym_agents.baselines.perfect import is_solvable, solved_positions

SEED, OPENINGS, POSITIONS = 20261229, 1000, 1000
# By game: the network's digest, the length of the openings, the games that each pair plays, the
# temperatures of the bare network, and the simulations of the searches.
LADDERS = {
    "ConnectFour": ("0bb3fc81", 6, 400, [16, 6, 3, 2, 1.4, 0.8, 0], [16, 64, 400]),
    "Blokus-7x7": ("6c334b5e", 4, 400, [8, 4, 2.5, 1.5, 0], [16, 400]),
    "Blokus-14x14": ("3642cd6f", 2, 400, [8, 5, 3.5, 2.5, 1.8, 1.2, 0], [8, 32]),
    "Blokus-20x20": ("6dfed254", 4, 200, [8, 5, 3.5, 2.5, 1.8, 1.2, 0], [8, 32]),
    "Go-9x9": (
        "e6cbfa74",
        2,
        300,
        [16, 9, 6.3, 4.8, 3.9, 3.3, 2.8, 2.4, 2, 1.6, 1.2, 0.8, 0],
        [4, 10, 32],
    ),
}


def rungs(digest, temperatures, simulations):
    network = (
        f"alphazero:path=shipped-{digest},search=puct,leaves=8,symmetry=true,rollout_weight=0,"
        "keep_tree=false,stop_early=false,device=cpu,precision=int8"
    )
    return {
        "random": "random",
        **{f"network at {t}": f"{network},simulations=0,temperature={t}" for t in temperatures},
        **{f"search of {n}": f"{network},simulations={n},temperature=0" for n in simulations},
    }


def write_solved_files(game, name, moves):
    """Drawn openings, which tell strong agents apart, and positions to count mistakes on."""
    if not (path := FOLDER / f"{name}-openings.txt").exists():
        book = choose_openings(game, "balanced", moves, SEED)
        found = dict.fromkeys(book.draw(0, place, 0) for place in range(OPENINGS))
        path.write_text("".join(" ".join(map(game.format_action, own)) + "\n" for own in found))
    if not (positions := FOLDER / f"{name}-positions.txt").exists():
        write_positions(positions, solved_positions(game, POSITIONS, SEED))
    return path


def make(game, out, workers):
    digest, moves, games, *strengths = LADDERS[game.name]
    name, agents, openings = f"{game.name}-1", rungs(digest, *strengths), "random"
    if is_solvable(game):
        openings, moves = write_solved_files(game, name, moves), None
    names = list(agents)
    options = {"games": games, "seed": SEED, "openings": openings, "opening_moves": moves}
    for top in range(2, len(names)):
        field = {own: agents[own] for own in names[top - 2 : top + 1]}
        result = boardgym.round_robin(
            game, field, out=out, anchor="random", workers=workers, **options
        )
    print(result)
    record = {
        "game": game.spec,
        "opening_moves": moves,
        "rungs": [[line.agent, agents[line.agent], round(line.elo)] for line in result][::-1],
        "games_per_pair": games,
        "scores": {
            a: {b: round(s, 4) for b, s in own.items()} for a, own in result.cross_table.items()
        },
    }
    (FOLDER / f"{name}.json").write_text(json.dumps(record, indent=1) + "\n")


def check(game, agents, games, workers):
    ladder, ratings = ladder_for(game), {}
    for agent in agents:
        ratings[agent] = boardgym.rate(game, agent, margin=20, seed=1, workers=workers)
        print(ratings[agent], flush=True)
    options = {"openings": ladder.openings, "opening_moves": ladder.opening_moves, "seed": 2}
    for a, b in combinations(agents, 2):
        if abs(gap := ratings[a].elo - ratings[b].elo) <= 300:
            result = boardgym.round_robin(game, [a, b], games=games, workers=workers, **options)
            elo, low, high = result.difference(a, b)
            print(
                f"{a} less {b}: {gap:.0f} on the ladder, {elo:.0f} ({low:.0f} to {high:.0f}) "
                f"in {games} games: a miss of {abs(gap - elo):.0f}",
                flush=True,
            )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("job", choices=["make", "check"])
    parser.add_argument("game", type=boardgym.load_game)
    parser.add_argument("agents", nargs="*")
    parser.add_argument("--out")
    parser.add_argument("--games", type=int, default=1000, help="in each direct match")
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    if options.job == "check":
        check(options.game, options.agents, options.games, options.workers)
    elif options.out:
        make(options.game, options.out, options.workers)
    else:
        parser.error("make needs --out")


if __name__ == "__main__":
    main()
