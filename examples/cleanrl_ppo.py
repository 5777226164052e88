"""PPO with action masks in one file, in the style of CleanRL.

    python examples/cleanrl_ppo.py --opponent minimax:depth=2 --total-timesteps 5000000

When a game ends, its mask is empty. The next step only resets it, and ignores the action. So the
logits are masked by a finite number, as -inf would give NaN, and that step is left out of the loss.
"""

import argparse
from dataclasses import asdict, dataclass

import gymnasium as gym
import numpy as np
import torch
from torch import nn
from torch.distributions import Categorical

import boardgym  # noqa: F401  (registers the environments)


@dataclass
class Args:
    env_id: str = "boardgym/ConnectFour-v0"
    opponent: str = "random"
    seed: int = 1
    total_timesteps: int = 50_000  # Only a taste.
    num_envs: int = 128
    num_steps: int = 16
    num_minibatches: int = 4
    update_epochs: int = 2
    learning_rate: float = 2e-3
    gamma: float = 1.0
    gae_lambda: float = 0.9
    clip_coef: float = 0.2
    ent_coef: float = 0.01
    vf_coef: float = 0.5
    max_grad_norm: float = 0.5


class Agent(nn.Module):
    def __init__(self, envs):
        super().__init__()
        inputs = int(np.prod(envs.single_observation_space.shape))
        self.body = nn.Sequential(
            nn.Flatten(), nn.Linear(inputs, 128), nn.ReLU(), nn.Linear(128, 128), nn.ReLU()
        )
        self.actor, self.critic = nn.Linear(128, envs.single_action_space.n), nn.Linear(128, 1)

    def forward(self, obs, mask):
        hidden = self.body(obs.float())
        logits = self.actor(hidden).masked_fill(~mask, -1e8)
        return Categorical(logits=logits), self.critic(hidden).squeeze(1)


def train(args):
    torch.manual_seed(args.seed)
    envs = gym.make_vec(args.env_id, args.num_envs, opponent=args.opponent)
    agent = Agent(envs)
    optimizer = torch.optim.Adam(agent.parameters(), args.learning_rate, eps=1e-5)
    next_obs, info = envs.reset(seed=args.seed)
    iterations = max(1, args.total_timesteps // (args.num_envs * args.num_steps))

    for iteration in range(iterations):
        optimizer.param_groups[0]["lr"] = args.learning_rate * (1 - iteration / iterations)

        # Play.
        rollout = []
        with torch.no_grad():
            for _ in range(args.num_steps):
                obs, mask = torch.from_numpy(next_obs), torch.from_numpy(info["action_mask"]).bool()
                policy, value = agent(obs, mask)
                action = policy.sample()
                next_obs, reward, terminated, _, info = envs.step(action.numpy())
                outcome = torch.from_numpy(reward).float(), torch.from_numpy(terminated)
                rollout.append((obs, mask, action, policy.log_prob(action), value, *outcome))
            mask = torch.from_numpy(info["action_mask"]).bool()
            next_value = agent(torch.from_numpy(next_obs), mask)[1]
        obs, masks, actions, logprobs, values, rewards, ends = map(torch.stack, zip(*rollout))

        # Estimate advantages. Nothing flows back over the end of a game.
        advantages, advantage = torch.zeros_like(rewards), 0
        for t in reversed(range(args.num_steps)):
            discount = args.gamma * ~ends[t]
            delta = rewards[t] + discount * next_value - values[t]
            advantages[t] = advantage = delta + discount * args.gae_lambda * advantage
            next_value = values[t]

        # Learn from the real moves: a step with an empty mask was only a reset.
        is_move = masks.any(2)
        batch = [
            x[is_move] for x in (obs, masks, actions, logprobs, advantages, advantages + values)
        ]
        for _ in range(args.update_epochs):
            for rows in torch.randperm(len(batch[0])).chunk(args.num_minibatches):
                b_obs, b_masks, b_actions, b_logprobs, b_advantages, b_returns = (
                    x[rows] for x in batch
                )
                policy, value = agent(b_obs, b_masks)
                ratio = (policy.log_prob(b_actions) - b_logprobs).exp()
                clipped = ratio.clamp(1 - args.clip_coef, 1 + args.clip_coef)
                gain = (b_advantages - b_advantages.mean()) / (
                    b_advantages.std(correction=0) + 1e-8
                )
                loss = -torch.min(gain * ratio, gain * clipped).mean()
                loss += args.vf_coef * 0.5 * (value - b_returns).square().mean()
                loss -= args.ent_coef * policy.entropy().mean()
                optimizer.zero_grad()
                loss.backward()
                nn.utils.clip_grad_norm_(agent.parameters(), args.max_grad_norm)
                optimizer.step()

        if ends.any() and (
            iteration % max(1, iterations // 10) == 0 or iteration == iterations - 1
        ):
            steps = (iteration + 1) * args.num_envs * args.num_steps
            print(f"global_step={steps} episodic_return={rewards[ends].mean():.2f}")
    envs.close()
    return agent


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    for name, default in asdict(Args()).items():
        parser.add_argument(f"--{name.replace('_', '-')}", type=type(default), default=default)
    train(Args(**vars(parser.parse_args())))
