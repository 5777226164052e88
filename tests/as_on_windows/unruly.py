import os
import subprocess
import sys
import time


class FailsAtItsSecondMove:
    """One that never moves would be refused as broken."""

    def reset(self, game, seat, seed):
        self.has_moved = False

    def act(self, state):
        if self.has_moved:
            self.fail()
        self.has_moved = True
        return state.legal_actions()[0]


class Crashes(FailsAtItsSecondMove):
    def fail(self):
        os._exit(3)


class HangsWithAChild(FailsAtItsSecondMove):
    def fail(self):
        child = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(300)"])
        with open("pids", "a") as file:
            print(os.getpid(), child.pid, file=file)
        time.sleep(300)
