"""Compute Connect Four's opening book. The same command resumes.

python benchmarks/opening_book.py [FILE] [--plies N] [--minutes M]
"""

import argparse
import math
import sys
import time
from pathlib import Path

from boardgym import BoardgymError
from boardgym_agents.baselines.connect_four import book
from boardgym_agents.baselines.connect_four.search import BitboardSearch

SAVE_SECONDS = 30


def extend(path: Path, plies: int, minutes: float, table_bits: int) -> None:
    board = book.SHIPPED_BOARD
    values = book.read_book(path, board) if path.exists() else {}
    start = saved = time.monotonic()
    left = 0
    for left in book.fill_book(BitboardSearch(board, table_bits), values, plies):
        is_over = not left or time.monotonic() - start > 60 * minutes
        if is_over or time.monotonic() - saved > SAVE_SECONDS:
            book.write_book(path, board, values)
            saved = time.monotonic()
            print(f"{len(values):,} solved, {left:,} left, {time.process_time():.0f} s", flush=True)
        if is_over:
            break
    print("Run the same command to go on." if left else f"{path} is complete.")


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("file", nargs="?", type=Path, default=book.SHIPPED)
parser.add_argument("--plies", type=int, default=7, choices=range(11))
parser.add_argument("--minutes", type=float, default=math.inf, help="stop after this long")
parser.add_argument("--table-bits", type=int, default=26, choices=range(16, 31), help="26 is 1 GB")
options = parser.parse_args()
try:
    extend(options.file, options.plies, options.minutes, options.table_bits)
except BoardgymError as error:
    sys.exit(str(error))
except KeyboardInterrupt:
    sys.exit("Stopped. Run the same command to go on.")
