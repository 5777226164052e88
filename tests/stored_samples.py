"""The calls that made the folders in data/stored, and so resume them."""

from torch import nn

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


def small_tower(game, planes, channels, size=3):
    return nn.Conv2d(planes, channels, size, padding="same")


def resume_tower(folder):
    small = {"simulations": 4, "batch_size": 8, "search_batch": 2, "channels": 4, "workers": 1}
    settings = alphazero.AlphaZeroSettings(minutes=0.03, checkpoints=2, match_games=0, **small)
    return alphazero.train("ConnectFour", folder, settings, tower=small_tower)


def resume_varied_go(folder):
    small = {"simulations": 2, "batch_size": 8, "search_batch": 2, "workers": 1, "window": 200}
    shared = {"minutes": 0.01, "checkpoints": 2, "match_games": 0, "variety": 1.0}
    return alphazero.train("Go-5x5", folder, alphazero.AlphaZeroSettings(**TINY, **small, **shared))
