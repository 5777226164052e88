"""Double DQN with action masks in one file, in the style of CleanRL. It plays its own snapshots.

    python examples/cleanrl_dqn.py --game ConnectFour --minutes 5

The learner takes a random seat, and a snapshot from the pool takes the others. Those that it loses
to are drawn more often. docs/own-learner.md explains `RecordTransitions` and the pool.
"""

import argparse
import copy
import itertools
import math
import time

import numpy as np
import torch
from torch import nn

import boardgym
from boardgym.envs import BoardGameVectorEnv, RecordTransitions


class Agent(nn.Module):
    def __init__(self, game, width):
        super().__init__()
        inputs = math.prod(game.observation_shape)
        self.body = nn.Sequential(
            nn.Flatten(), nn.Linear(inputs, width), nn.ReLU(), nn.Linear(width, width), nn.ReLU()
        )
        self.value, self.advantage = nn.Linear(width, 1), nn.Linear(width, game.num_actions)

    def forward(self, observations):
        hidden = self.body(torch.as_tensor(observations).float())
        advantages = self.advantage(hidden)  # Dueling heads.
        return self.value(hidden) + advantages - advantages.mean(1, keepdim=True)

    @torch.no_grad()
    def best_actions(self, observations, masks):
        return self(observations).masked_fill(torch.as_tensor(masks) == 0, -math.inf).argmax(1)

    def act_batch(self, states, seeds):
        """As an opponent it is asked for all of its games at once."""
        observations = np.stack([state.observation() for state in states])
        masks = np.stack([state.action_mask() for state in states])
        return self.best_actions(observations, masks).tolist()

    def act(self, state):
        return self.act_batch([state], None)[0]


class ReplayBuffer:
    """The latest transitions that fit in so many bytes. A mask of Blokus has 30,433 entries."""

    FIELDS = ("observations", "actions", "rewards", "next_observations", "next_masks", "terminated")

    def __init__(self, example, size, memory=2**30):
        rows = [getattr(example, field) for field in self.FIELDS]
        row_bytes = sum(math.prod(own.shape[1:]) * own.itemsize for own in rows)
        self.size, self.added = min(size, memory // row_bytes), 0
        self.arrays = [np.empty((self.size, *own.shape[1:]), own.dtype) for own in rows]

    def add(self, transitions):
        rows = (self.added + np.arange(len(transitions.actions))) % self.size
        for array, field in zip(self.arrays, self.FIELDS):
            array[rows] = getattr(transitions, field)
        self.added += len(rows)

    def sample(self, count, rng):
        rows = rng.integers(min(self.added, self.size), size=count)
        return [torch.from_numpy(array[rows]) for array in self.arrays]


def dqn(
    game,
    seed,
    width=256,
    num_envs=256,
    buffer_size=300_000,
    batch_size=512,
    learning_rate=1e-3,
    gamma=0.9,
    tau=0.03,
    end_epsilon=0.15,
    exploration_steps=100_000,
    pool_size=4,
    snapshot_every=200,
):
    """Learns for as long as it is asked to. Yields the agent, and the steps so far."""
    torch.manual_seed(seed)
    game, rng = boardgym.load_game(game), np.random.default_rng(seed)
    agent = Agent(game, width)
    target = copy.deepcopy(agent)
    optimizer = torch.optim.Adam(agent.parameters(), learning_rate, fused=True)
    pool, lost = ["random"] * pool_size, np.ones(pool_size)
    # Random openings show it threats that its own play would not.
    envs = RecordTransitions(
        BoardGameVectorEnv(game, num_envs, opponent=pool, opening_moves=game.max_moves // 2)
    )
    observations, info = envs.reset(seed=seed)
    replay = ReplayBuffer(envs.transitions(), buffer_size)

    for update in itertools.count(1):
        # Play. The action of a game that has ended is ignored, and makes no transition.
        actions = agent.best_actions(observations, info["action_mask"]).numpy()
        epsilon = max(end_epsilon, 1 - replay.added / exploration_steps)
        explores = rng.random(num_envs) < epsilon
        masks = info["action_mask"][explores]
        actions[explores] = (masks + rng.random(masks.shape)).argmax(1)
        observations, rewards, terminated, _, info = envs.step(actions)
        replay.add(envs.transitions())

        # Learn, from a rotation or mirror image of the board.
        b_observations, b_actions, b_rewards, b_next, b_next_masks, b_terminated = replay.sample(
            batch_size, rng
        )
        symmetry = rng.choice(game.symmetries)
        b_observations, b_next = map(symmetry.map_observation, (b_observations, b_next))
        b_actions = torch.from_numpy(symmetry.actions[b_actions.numpy()])
        with torch.no_grad():
            best = agent.best_actions(b_next, symmetry.map_policy(b_next_masks))
            later = target(b_next).gather(1, best[:, None]).squeeze(1)
            td_target = b_rewards.float() + gamma * later * ~b_terminated
        loss = nn.functional.mse_loss(
            agent(b_observations).gather(1, b_actions[:, None]).squeeze(1), td_target
        )
        optimizer.zero_grad()
        loss.backward()
        optimizer.step()
        for old, new in zip(target.parameters(), agent.parameters()):
            old.data.lerp_(new.data, tau)

        # A snapshot takes the oldest one's place, so that the others keep their indices.
        for drawn, reward in zip(info["opponent"][terminated], rewards[terminated]):
            lost[drawn] += 0.01 * ((reward < 0) - lost[drawn])
        if update % snapshot_every == 0:
            oldest = update // snapshot_every % pool_size
            pool[oldest], lost[oldest] = copy.deepcopy(agent), 0.5
            envs.unwrapped.set_opponent(pool, weights=lost + 0.05)
        yield agent, replay.added


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--game", default="ConnectFour")
    parser.add_argument("--minutes", type=float, default=5, help="of one core")
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args()
    torch.set_num_threads(1)
    started, shown = time.process_time(), None
    for agent, steps in dqn(args.game, args.seed):  # noqa: B007
        minutes = (time.process_time() - started) / 60
        if shown != (shown := round(minutes, 1)):
            print(f"{shown} minutes, {steps:,} steps", flush=True)
        if minutes >= args.minutes:
            break
    print(boardgym.match(args.game, agent, "greedy", max_games=1000, workers=0))
