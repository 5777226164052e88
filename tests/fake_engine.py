"""A GTP engine for the tests. Run it as `fake_engine.py HOW LOG`.

It appends its commands, and the ids of its processes, to the file LOG. HOW says what it does when
it is asked for a move:

- "pass", "resign" and "nonsense" answer with a pass, a resignation and a point off the board.
- "crash" exits, and "crash once" does so only on the engine's first start.
- "crash with helper" exits, and leaves behind a process that it started at the beginning.
- "crash with new helper" does the same with a process that it has only just started.
- "hang" and "stall" never answer. Their helper processes are an early one and a new one.
"""

import os
import subprocess
import sys
import time
from pathlib import Path

how = sys.argv[1]
log = Path(sys.argv[2])
is_first_start = not log.exists()


def start_helper(**options):
    return subprocess.Popen([sys.executable, "-c", "import time; time.sleep(600)"], **options)


helper = start_helper(start_new_session=True) if how in ("hang", "crash with helper") else None
print("Welcome to the fake engine", flush=True)
with log.open("a", buffering=1) as notes:
    print("pid", os.getpid(), helper.pid if helper else "", file=notes)
    for line in sys.stdin:
        notes.write(line)
        answer = ""
        if line.startswith("genmove"):
            if how in ("crash with new helper", "stall"):
                print("pid", start_helper().pid, file=notes)
            if (
                how.startswith("crash with")
                or how == "crash"
                or (how == "crash once" and is_first_start)
            ):
                sys.exit("out of memory")
            if how in ("hang", "stall"):
                time.sleep(600)
            answer = {"resign": "resign", "nonsense": "Z99"}.get(how, "PASS")
        print(f"= {answer}\r\n\r", flush=True)
