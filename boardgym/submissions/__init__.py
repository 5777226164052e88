"""Other people's bots, given as files or folders. Each plays from a process of its own.

A *submission* is a .py file that holds one agent, or a folder with such a file named agent.py. The
separate process keeps a bot's mistakes from harming other bots. It is not a sandbox against malice.

A submission is known by its name and by the bytes of its files. Hidden files and `__pycache__` do
not count. If another agent already has a submission's name, the submission gets a number, as in
"random (2)". If an earlier version of a submission is put back, it returns with its earlier games.

Each version's prints go to a new log in the tournament's folder.

Start at `submission`, which holds the agent that stands in for a bot. `files` finds submissions and
copies them. `process` starts a bot's process, and holds it to its limits. `host` runs inside that
process.
"""

from boardgym.submissions.process import SubmissionError
from boardgym.submissions.submission import Submission

__all__ = ["Submission", "SubmissionError"]
