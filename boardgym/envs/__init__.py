"""Every game as a Gymnasium, a Gymnasium vector and a PettingZoo environment.

Start at `single`, and then read `batch` and `stepping`, which do its work. A "kernel" is a
function that Numba compiles. The "learner" is the player whose actions are given to `step`.

The environments:
    single: The Gymnasium environment, in which one learner plays against an opponent.
    vector: The Gymnasium vector environment, which steps many games at once.
    aec: PettingZoo's turn-based environment, and its parallel form.
    registration: Gives every game an id in Gymnasium's and PettingZoo's registries.

What all the environments share:
    options: Checks the common options, and holds the common errors and warnings.
    assignment: Makes an assignment to an option either take effect or raise an error.
    starts: Checks the positions that `reset` is asked to start from.
    rewards: Computes the rewards.

The work behind `single` and `vector`:
    batch: Holds the episodes, and asks the opponents that are written in Python.
    opponents: The lists that opponents are drawn from.
    stepping: The kernel that plays the actions and the compiled opponents' replies.
    threads: Runs that kernel on one thread or several.
    array_pool: Reuses the memory of large observations and masks.

Learning from the moves of every seat:
    transitions: The wrapper `RecordTransitions`.
    recorder: Builds a transition from each move and what followed it.
    advantages: Computes advantages from a critic that gives the mover's value.
    plies: Computes advantages from a critic that gives every player's value.
"""

from boardgym.envs.aec import BoardGameAECEnv
from boardgym.envs.single import BoardGameEnv
from boardgym.envs.transitions import RecordTransitions
from boardgym.envs.vector import BoardGameVectorEnv

__all__ = ["BoardGameAECEnv", "BoardGameEnv", "BoardGameVectorEnv", "RecordTransitions"]
