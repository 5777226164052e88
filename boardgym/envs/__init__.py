"""Every game as a PettingZoo, Gymnasium and Gymnasium vector environment."""

from boardgym.envs.aec import BoardGameAECEnv
from boardgym.envs.single import BoardGameEnv
from boardgym.envs.transitions import RecordTransitions
from boardgym.envs.vector import BoardGameVectorEnv

__all__ = ["BoardGameAECEnv", "BoardGameEnv", "BoardGameVectorEnv", "RecordTransitions"]
