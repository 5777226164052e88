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

# The judge of dead stones was developed on lower seeds, and on records under Japanese rules.
FIRST_SEED = 5000
# The names in SGF's RU property of the rules that score by area.
BY_AREA = re.compile(r"(?i)chin|cn|aga|bga|french|nz|new zealand|goe|ing|tromp|tt")
figures = Figures(__file__)


def files_in(folder):
    return sorted(path for path in folder.rglob("*") if path.suffix.lower() == ".sgf")


def facts(record: Record) -> tuple:
    """Return everything that must stay the same when a record is written and read again."""
    state = record.state
    position = sorted(state.setup), state.history, state.to_play, len(record.earlier)
    return record.game, record.players, record.winner, record.result, record.info, position


def sgfmills_board(path: Path) -> list[list[int]] | None:
    """Return the last board as sgfmill reads it, in boardgym's layout.

    Returns None if sgfmill cannot follow the game, as when stones are set up after the first node.
    """
    try:
        game = sgf.Sgf_game.from_bytes(path.read_bytes(), override_encoding="latin-1")
        board, plays = sgf_moves.get_setup_and_moves(game)
        for colour, point in plays:
            if point:
                board.play(*point, colour)
    except (ValueError, IndexError):
        return None
    seat_of = {"b": 0, "w": 1, None: -1}
    return [[seat_of[colour] for colour in row] for row in board.board[::-1]]


def check(path: Path, copy: Path) -> list[str]:
    """Read a file's first game, and write it to `copy`. Returns the outcomes to count it under."""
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
    their_board = sgfmills_board(path)
    if their_board:
        checks["sgfmill's board"] = their_board == record.game.board(record.state).tolist()
    if not all(checks.values()):
        print(f"{path}: {checks}")
    outcomes = [f"{name} {'agrees' if agrees else 'differs'}" for name, agrees in checks.items()]
    return ["read whole", *outcomes]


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
        counts = Counter(outcome for path in files_in(folder) for outcome in check(path, copy))
    for outcome, count in counts.most_common():
        yield {"Outcome": outcome, "Files": f"{count:,}"}


def recorded_lead(record):
    """Return Black's lead in points, according to the record's result."""
    outcome = outcome_of(record.result)
    if outcome.is_draw:
        return 0.0
    return outcome.margin if outcome.winner == 0 else -outcome.margin


def gnu_go_game(program, size, seed):
    """Let GNU Go play itself under Chinese rules, from four random moves until two passes."""
    game = boardgym.load_game("Go-9x9", size=size)
    state = game.new_state()
    inner_lines = range(2, size - 2)
    inner_points = [row * size + column for row in inner_lines for column in inner_lines]
    flags = (
        f"--mode gtp --level 1 --chinese-rules --positional-superko --never-resign --seed {seed}"
    )
    with closing(EngineProcess([str(program), *shlex.split(flags)], 600)) as engine:
        engine.send(f"boardsize {size}")
        engine.send(f"komi {game.options['komi']}")
        for action in random.Random(seed).sample(inner_points, 4):
            engine.send(f"play {'bw'[state.to_play]} {game.action_text(action)}")
            state.play(action)
        while not state.is_terminal:
            reply = engine.send(f"genmove {'bw'[state.to_play]}")
            state.play(game.parse_action(reply))
        return Record(state, result=engine.send("final_score"))


def real_games(folder):
    """Yield the records that were played to the end under area rules, and give a margin."""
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
    result, in games that end in two passes. None of these games served to tune the judge. The real
    games are all those with area rules and a margin among the files above, the samples of Pachi,
    Fuego and otrego/clamshell, and the `benchmark` branch of lemonsqueeze/score-estimator. That
    branch gives 77 games, and its collector dropped beginners' games and corrected wrong scores.
    """
    if folder:
        all_records = real_games(folder)
    else:
        all_records = (gnu_go_game(gnugo, size, FIRST_SEED + number) for number in range(games))
    # Games that end on the same board count once.
    by_board = {record.game.board(record.state).tobytes(): record for record in all_records}
    records = list(by_board.values())

    # Each of these holds Black's lead in every game.
    judged = np.array([np.subtract(*estimate(record).scores) for record in records])
    all_alive = np.array([np.subtract(*record.state.scores()) for record in records])
    recorded = np.array([recorded_lead(record) for record in records])
    yield {
        "Games": "Real games" if folder else f"GNU Go at level 1 against itself, {size}x{size}",
        "Distinct": len(records),
        "Same winner": share(sum(np.sign(judged) == np.sign(recorded)), len(records)),
        "Same margin": share(sum(judged == recorded), len(records)),
        "Same winner with all alive": f"{np.mean(np.sign(all_alive) == np.sign(recorded)):.0%}",
    }


if __name__ == "__main__":
    figures.main()
