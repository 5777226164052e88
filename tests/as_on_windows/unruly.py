import os
import subprocess
import sys
import time


class Crashes:
    def act(self, state):
        os._exit(3)


class HangsWithAChild:
    def act(self, state):
        child = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(300)"])
        with open("pids", "a") as file:
            print(os.getpid(), child.pid, file=file)
        time.sleep(300)
