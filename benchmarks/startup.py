"""Seconds from starting Python to an environment's first step, with a cold and a warm cache."""

import os
import subprocess
import sys
import tempfile
import time

SCRIPT = """
import boardgym, gymnasium
env = gymnasium.make("boardgym/{}-v0")
env.step(env.reset()[1]["action_mask"].argmax())
"""

print("| Game | First ever | Warm |\n| --- | --: | --: |")
for name in sys.argv[1:] or ("ConnectFour", "Blokus-20x20", "Go-19x19"):
    with tempfile.TemporaryDirectory() as cache:
        seconds = []
        for _ in range(2):
            started = time.perf_counter()
            command = [sys.executable, "-c", SCRIPT.format(name)]
            subprocess.run(command, env={**os.environ, "NUMBA_CACHE_DIR": cache}, check=True)
            seconds.append(time.perf_counter() - started)
    print(f"| {name} | {seconds[0]:.1f} | {seconds[1]:.1f} |")
