"""Whether the 8-bit kernel plays as well as float32: a shipped network against itself.

python benchmarks/precision.py [GAME] [--games N]
"""

import argparse

from matches import report_match

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("game", nargs="?", default="ConnectFour")
parser.add_argument("--games", type=int, default=600)
options = parser.parse_args()

int8, exact = (f"alphazero:simulations=16,precision={kind}" for kind in ("int8", "float32"))
print(int8)
report_match(options.game, int8, exact, options.games)
