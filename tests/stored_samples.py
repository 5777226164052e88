"""The calls that made the folders in data/stored, and so resume them."""

from torch import nn

from boardgym import load_game, make_agent, match, round_robin
from boardgym_agents import alphazero, ppo
from boardgym_agents.comparison import compare
from boardgym_agents.tuning import tune
from support import TESTS

SAMPLES = TESTS / "data/stored/0.1"
TINY = {"blocks": 1, "channels": 4}
SMALL_BLOKUS = "Blokus:size=5,players=2,pieces=9,starts=b2-d4"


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


def resume_study(folder):
    options = {"minutes": 0.005, "trials": 1, "opponents": ["random"], "games": 4}
    return tune("ppo", "Blokus-7x7", folder, space=SAMPLES / "space.toml", **options)


def resume_comparison(folder):
    options = {"minutes": 0.005, "checkpoints": 1, "games": 2, "simulations": 2, "workers": 1}
    settings = alphazero.AlphaZeroSettings(**TINY)
    return compare("ConnectFour:rows=4,columns=4", folder, alphazero_settings=settings, **options)


def extend_run(algorithm, folder, steps):
    """The samples ended at 2,000 steps."""
    shared = TINY | {"steps": steps, "workers": 1, "checkpoints": 2, "match_games": 0}
    if algorithm == "ppo":
        settings = ppo.PPOSettings(num_envs=4, batch_size=32, pool_size=1, **shared)
        return ppo.train(SMALL_BLOKUS, folder, settings)
    start = load_game(SMALL_BLOKUS).new_state()
    start.play(start.legal_actions()[0])
    alphazero_only = {
        "simulations": 40,
        "batch_size": 8,
        "search_batch": 2,
        "endgame": 5,
        "window": 99,
    }
    settings = alphazero.AlphaZeroSettings(**alphazero_only, **shared)
    return alphazero.train(SMALL_BLOKUS, folder, settings, starts=[start])


def learns_nothing(game, seed):
    yield make_agent("greedy"), 100


def resume_comparison_on_a_ladder(folder, seeds):
    options = {"steps": 100, "seeds": seeds, "checkpoints": 1, "games": 2, "workers": 0}
    return compare("ConnectFour", folder, learners={"mine": learns_nothing}, **options)


def resume_seated_match(folder):
    return match("ConnectFour", "greedy", "random", seat=1, workers=0, out=folder)


def resume_chosen_pairs(folder, games):
    options = {"pairs": [("random", "lookahead"), ("lookahead", "greedy")], "workers": 0}
    field = ["random", "lookahead", "greedy"]
    return round_robin("ConnectFour", field, games=games, out=folder, **options)
