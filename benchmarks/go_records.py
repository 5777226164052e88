"""Real games of Go."""

import random
import re
import shlex
import tempfile
from collections import Counter
from contextlib import closing, suppress
from pathlib import Path

import numpy as np
from results import Figures, share
from sgfmill import sgf, sgf_moves

import boardgym
from boardgym import BoardgymError
from boardgym.records import Record, read_records, write_record
from boardgym.records.counting import estimate
from boardgym.records.results import outcome_of
from boardgym_agents.gtp.process import EngineProcess

FIRST_SEED = 5000  # Lower ones served to develop the judge, as did records under Japanese rules.
BY_AREA = re.compile(r"(?i)chin|cn|aga|bga|french|nz|new zealand|goe|ing|tromp|tt")
figures = Figures(__file__)


def files_in(folder):
    return sorted(path for path in folder.rglob("*") if path.suffix.lower() == ".sgf")


def facts(record: Record) -> tuple:
    state = record.state
    moves = sorted(state.setup), state.history, state.to_play, len(record.earlier)
    return record.game, record.players, record.winner, record.result, record.info, moves


def sgfmills_board(path: Path) -> list[list[int]] | None:
    """None if it cannot follow the game, as when stones are set up after the first node."""
    try:
        game = sgf.Sgf_game.from_bytes(path.read_bytes(), override_encoding="latin-1")
        board, plays = sgf_moves.get_setup_and_moves(game)
        for colour, point in plays:
            if point:
                board.play(*point, colour)
    except (ValueError, IndexError):
        return None
    return [[{"b": 0, "w": 1, None: -1}[colour] for colour in row] for row in board.board[::-1]]


def check(path: Path, copy: Path) -> list[str]:
    try:
        record = read_records(path, errors="keep")[0]
    except BoardgymError as error:
        print(error)
        return ["refused"]
    if record.problem:
        print(f"{path}: {record.problem}")
        return ["read in part"]
    write_record(copy, record)
    checks = {"round trip": facts(read_records(copy)[0]) == facts(record)}
    if theirs := sgfmills_board(path):
        checks["sgfmill's board"] = theirs == record.game.board(record.state).tolist()
    if not all(checks.values()):
        print(f"{path}: {checks}")
    return [
        "read whole",
        *(f"{name} {'agrees' if ok else 'differs'}" for name, ok in checks.items()),
    ]


@figures.figure()
def sweep(folder: Path):
    """Reading SGF files.

    The first game of every file is read, written and read again, and its last board is compared
    with sgfmill's where that can follow the game. The files are those of yenw/computer-go-dataset
    and the samples of GoGui, Sabaki, KaTrain and GNU Go. Of those read in part, two have a point
    off the board, one a move on a stone, and one is cut short. Of those refused, four have boards
    under 5x5, and one holds no game.
    """
    with tempfile.TemporaryDirectory() as scratch:
        copy = Path(scratch, "copy.sgf")
        counts = Counter(word for path in files_in(folder) for word in check(path, copy))
    for outcome, count in counts.most_common():
        yield {"Outcome": outcome, "Files": f"{count:,}"}


def lead_in(record):
    outcome = outcome_of(record.result)
    return 0.0 if outcome.is_draw else outcome.margin * (1 - 2 * outcome.winner)


def gnu_go_game(program, size, seed):
    """It plays itself to two passes under Chinese rules, after four random moves."""
    game, inner = boardgym.load_game("Go-9x9", size=size), range(2, size - 2)
    flags = (
        f"--mode gtp --level 1 --chinese-rules --positional-superko --never-resign --seed {seed}"
    )
    state, points = game.new_state(), [row * size + column for row in inner for column in inner]
    with closing(EngineProcess([str(program), *shlex.split(flags)], 600)) as engine:
        engine.send(f"boardsize {size}")
        engine.send(f"komi {game.options['komi']}")
        for action in random.Random(seed).sample(points, 4):
            engine.send(f"play {'bw'[state.to_play]} {game.action_text(action)}")
            state.play(action)
        while not state.is_terminal:
            state.play(game.parse_action(engine.send(f"genmove {'bw'[state.to_play]}")))
        return Record(state, result=engine.send("final_score"))


def real_games(folder):
    for path in files_in(folder):
        with suppress(BoardgymError):
            for record in read_records(path):
                is_counted = record.state.is_terminal and outcome_of(record.result).margin
                if is_counted and BY_AREA.match(record.info.get("RU", "")):
                    yield record


@figures.figure()
def dead_stones(
    folder: Path | None = None,
    gnugo: Path = Path("/usr/games/gnugo"),
    size: int = 9,
    games: int = 200,
):
    """Judging dead stones.

    The [judge](go.md#dead-stones) is compared with GNU Go 3.8's `final_score`, or with the recorded
    result, in games that end in two passes. None served to tune it. The real ones are all those
    with area rules and a margin among the files above, the samples of Pachi, Fuego and
    otrego/clamshell, and the `benchmark` branch of lemonsqueeze/score-estimator. That last gives
    77, whose collector dropped beginners' games and corrected wrong scores.
    """
    played = (gnu_go_game(gnugo, size, FIRST_SEED + number) for number in range(games))
    found = real_games(folder) if folder else played
    records = {record.game.board(record.state).tobytes(): record for record in found}.values()
    judged = np.array([np.subtract(*estimate(record).scores) for record in records])
    all_alive = np.array([np.subtract(*record.state.scores()) for record in records])
    right, count = np.array(list(map(lead_in, records))), len(records)
    yield {
        "Games": "Real games" if folder else f"GNU Go at level 1 against itself, {size}x{size}",
        "Distinct": count,
        "Same winner": share(sum(np.sign(judged) == np.sign(right)), count),
        "Same margin": share(sum(judged == right), count),
        "Same winner with all alive": f"{np.mean(np.sign(all_alive) == np.sign(right)):.0%}",
    }


if __name__ == "__main__":
    figures.main()
