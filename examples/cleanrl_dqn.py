"""DQN with action masks in one file, in the style of CleanRL. It plays its own snapshots.

    python examples/cleanrl_dqn.py --game ConnectFour --minutes 5

The learner takes a random seat, and a snapshot from the pool takes the other seats. A snapshot is
drawn more often if the learner loses to it. docs/own-learner.md explains `RecordTransitions` and
the pool, and docs/network.md explains `Network`.
"""

import argparse
import itertools
import math
import time

import numpy as np
import torch

import boardgym
from boardgym.envs import BoardGameVectorEnv, RecordTransitions
from boardgym_agents import Network


class ReplayBuffer:
    """The latest transitions. `memory` limits their bytes, since a mask of Blokus has 30,433."""

    FIELDS = ("observations", "actions", "rewards", "next_observations", "next_masks", "terminated")

    def __init__(self, example, size, memory=2**30):
        fields = [getattr(example, name) for name in self.FIELDS]
        row_bytes = sum(math.prod(field.shape[1:]) * field.itemsize for field in fields)
        self.size = min(size, memory // row_bytes)
        self.added = 0
        self.arrays = [np.empty((self.size, *field.shape[1:]), field.dtype) for field in fields]

    def add(self, transitions):
        rows = (self.added + np.arange(len(transitions.actions))) % self.size
        for array, name in zip(self.arrays, self.FIELDS):
            array[rows] = getattr(transitions, name)
        self.added += len(rows)

    def sample(self, count, rng):
        rows = rng.integers(min(self.added, self.size), size=count)
        return [array[rows] for array in self.arrays]


def dqn(
    game,
    seed,
    blocks=2,
    channels=32,
    num_envs=256,
    num_steps=4,
    buffer_size=100_000,
    batch_size=256,
    learning_rate=0.003,
    gamma=0.97,
    end_epsilon=0.1,
    exploration_steps=50_000,
    pool_size=4,
    snapshot_every=16,
):
    """Learns for as long as it is asked to. Yields the network, its steps and its loss.

    A round has `num_steps` steps of all the games, with a gradient step after each. The pool gets
    a new snapshot every `snapshot_every` rounds.
    """
    game = boardgym.load_game(game)
    rng = np.random.default_rng(seed)
    network = Network(game, blocks, channels, action_values=True, plays_by="q", seed=seed)
    optimizer = network.optimiser(learning_rate)
    pool = ["random"] * pool_size
    loss_rates = np.ones(pool_size)
    # Random openings show it threats that its own play would not.
    envs = RecordTransitions(BoardGameVectorEnv(game, num_envs, opponent=pool, opening_moves=8))
    observations, info = envs.reset(seed=seed)
    replay = ReplayBuffer(envs.transitions(), buffer_size)

    yield network, 0  # The time until here is not counted.
    for round_number in itertools.count(1):
        player = network.frozen()  # For one round it plays, and it is the target network too.
        if round_number % snapshot_every == 0:
            # The snapshot takes the oldest one's place, so that the others keep their indices.
            oldest = round_number // snapshot_every % pool_size
            pool[oldest] = player
            loss_rates[oldest] = 0.5
            envs.set_opponent(pool, weights=loss_rates + 0.05)

        for _ in range(num_steps):
            # Play. The action of a game that has ended is ignored, and makes no transition.
            # A column is not an action, so the best column is looked up in `out.actions`.
            out = player(observations, info["action_mask"])
            actions = out.actions[np.arange(num_envs), out.q.argmax(1)]
            epsilon = max(end_epsilon, 1 - replay.added / exploration_steps)
            explores = rng.random(num_envs) < epsilon
            masks = info["action_mask"][explores]
            actions[explores] = (masks + rng.random(masks.shape)).argmax(1)
            observations, rewards, terminated, _, info = envs.step(actions)
            replay.add(envs.transitions())
            for opponent, reward in zip(info["opponent"][terminated], rewards[terminated]):
                loss_rates[opponent] += 0.01 * ((reward < 0) - loss_rates[opponent])

            # Learn.
            b_observations, b_actions, b_rewards, b_next, b_next_masks, b_terminated = (
                replay.sample(batch_size, rng)
            )
            next_q = player(b_next, b_next_masks).q.max(1)
            td_target = b_rewards + gamma * np.where(b_terminated, 0, next_q)
            symmetry = rng.choice(game.symmetries)  # A rotation or mirror image of the board.
            images = symmetry.map_observation(b_observations)
            q = network(images, actions=symmetry.actions[b_actions, None]).q[:, 0]
            loss = (q - torch.as_tensor(td_target).to(q)).square().mean()
            optimizer.zero_grad()
            loss.backward()
            optimizer.step()
        yield network, replay.added, {"loss/q": loss}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--game", default="ConnectFour")
    parser.add_argument("--minutes", type=float, default=5, help="of one core")
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args()
    torch.set_num_threads(1)
    started = time.process_time()
    shown = None
    for network, steps, *_ in dqn(args.game, args.seed):  # noqa: B007
        minutes = (time.process_time() - started) / 60
        if shown != (shown := round(minutes, 1)):
            print(f"{shown} minutes, {steps:,} steps", flush=True)
        if minutes >= args.minutes:
            break
    print(boardgym.match(args.game, network.frozen(), "greedy", max_games=1000, workers=0))
