"""The calls that made the folders in data/stored, and so resume them."""

from boardgym import round_robin
from boardgym_agents import alphazero, ppo
from support import TESTS

SAMPLES = TESTS / "data/stored/0.1"
TINY = {"blocks": 1, "channels": 4}


def resume_tournament(folder):
    agents = {"Zoë": "random", "greedy": "greedy"}
    return round_robin("Blokus-7x7", agents, games=6, workers=0, out=folder)


def resume_run(algorithm, folder, **changes):
    shared = TINY | changes | {"minutes": 0.004, "workers": 1, "checkpoints": 2, "match_games": 0}
    if algorithm == "ppo":
        settings = ppo.PPOSettings(num_envs=4, batch_size=32, pool_size=1, **shared)
        return ppo.train("Blokus-7x7", folder, settings)
    settings = alphazero.AlphaZeroSettings(simulations=200, batch_size=8, search_batch=2, **shared)
    return alphazero.train("Blokus-7x7", folder, settings)
