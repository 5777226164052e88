"""A GTP engine that passes, logs its commands, and misbehaves on request: fake_engine.py HOW LOG"""

import os
import subprocess
import sys
import time
from pathlib import Path

how, log = sys.argv[1], Path(sys.argv[2])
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
