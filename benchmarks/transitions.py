"""How much of a bare batch's speed is left when every step's transitions are recorded.

python benchmarks/transitions.py [--num-envs 256 1024] [--rounds 3]
"""

import argparse
import statistics
from time import process_time

import gymnasium as gym
import numpy as np

import boardgym
from boardgym.envs import RecordTransitions

GAMES = ("ConnectFour", "Blokus-7x7", "Blokus-14x14", "Blokus-20x20", "Go-9x9", "Go-19x19")
STEPS = 200


def random_actions(envs) -> list[np.ndarray]:
    """Chosen beforehand, so that choosing neither takes time nor empties the caches."""
    rng, masks, steps = np.random.default_rng(0), envs.reset(seed=0)[1]["action_mask"], []
    for _ in range(STEPS):
        legal = map(np.flatnonzero, masks.view(bool))
        draws = zip(legal, rng.random(len(masks)))
        steps.append(np.array([own[int(u * own.size)] if own.size else 0 for own, u in draws]))
        masks = envs.step(steps[-1])[4]["action_mask"]
    return steps


def seconds(envs, steps: list[np.ndarray]) -> float:
    envs.reset(seed=0)
    started, records = process_time(), isinstance(envs, RecordTransitions)
    for actions in steps:
        _held = envs.step(actions), records and envs.transitions()  # As a learner holds them.
    return process_time() - started


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--games", nargs="+", default=GAMES, choices=boardgym.list_games())
    parser.add_argument("--num-envs", nargs="+", type=int, default=[256, 1024])
    parser.add_argument("--rounds", type=int, default=3)
    args = parser.parse_args()
    print("| Game | Environments | Bare steps a second | Recorded | Share kept |")
    print("| --- | --: | --: | --: | --: |")
    for name in args.games:
        for size in args.num_envs:
            bare, other = (gym.make_vec(f"boardgym/{name}-v0", size, opponent=None) for _ in "ab")
            recorded, steps = RecordTransitions(other), random_actions(bare)
            seconds(recorded, steps[:8])  # It compiles.
            rounds = [(seconds(bare, steps), seconds(recorded, steps)) for _ in range(args.rounds)]
            one, two = (size * STEPS / statistics.median(own) for own in zip(*rounds))
            print(f"| {name} | {size:,} | {one:,.0f} | {two:,.0f} | {two / one:.0%} |", flush=True)


if __name__ == "__main__":
    main()
