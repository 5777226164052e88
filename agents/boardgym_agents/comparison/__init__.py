"""Comparing learners over several seeds, and ranking the checkpoints of one run.

Start reading at `compare` in `experiment`. These terms are used throughout:

- A *learner* is one way of learning: one of our trainers with its settings, or a user's generator.
- A *run* is one seed of one learner.
- A *row* of the results is one way to play a learner's agents, such as "ppo" or "ppo with search".
  Each baseline and each entrant is a row too. An *entrant* is an agent that plays without training.
- A *verdict* says which of two rows is stronger. It rests only on games between those two.

The files, in the order in which a comparison uses them:

- `learners` turns what the user named into the learners of `trainers` and `generators`. `runs`
  defines their interface, and the record of a run.
- `folder` keeps the settings and the runs, and `migrations` upgrades older folders.
- `training` trains the missing runs. `jobs` gives each run a process, `cores` keeps the run to its
  cores, and `snapshots` stores a generator's agents.
- `contest` rates the checkpoints, and has the final agents play each other.
- `verdicts` gathers those games, with the intervals of `leads`. `result` and `plots` show it all.

`rank` rates the checkpoints of a single run, and `reference` reads the curves that ship.
"""

from boardgym_agents.comparison.experiment import compare
from boardgym_agents.comparison.rank import rank_checkpoints
from boardgym_agents.comparison.reference import reference_curves

__all__ = ["compare", "rank_checkpoints", "reference_curves"]
