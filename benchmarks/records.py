"""Read every SGF file under some folders, and check each game against sgfmill and a round trip.

python benchmarks/records.py FOLDER...
"""

import argparse
import tempfile
from collections import Counter
from pathlib import Path

from sgfmill import sgf, sgf_moves

from boardgym import BoardgymError
from boardgym.records import Record, read_records, write_record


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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+", type=Path)
    everything = (path for folder in parser.parse_args().folders for path in folder.rglob("*"))
    paths = sorted(path for path in everything if path.suffix.lower() == ".sgf")
    with tempfile.TemporaryDirectory() as scratch:
        counts = Counter(word for path in paths for word in check(path, Path(scratch, "copy.sgf")))
    print(f"{len(paths):,} files: " + ", ".join(f"{word} {n:,}" for word, n in counts.items()))


if __name__ == "__main__":
    main()
