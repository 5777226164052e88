"""Self-play PPO with action masks in one file, in the style of CleanRL. It learns from every seat.

    python examples/cleanrl_ppo.py --game ConnectFour --minutes 5

One network plays all seats, and sees each position as the player to move does. docs/own-learner.md
explains `RecordTransitions`, which does the bookkeeping.
"""

import argparse
import math
import time

import torch
from torch import nn
from torch.distributions import Categorical

import boardgym
from boardgym.envs import BoardGameVectorEnv, RecordTransitions


class Agent(nn.Module):
    def __init__(self, game, width):
        super().__init__()
        inputs = math.prod(game.observation_shape)
        self.body = nn.Sequential(
            nn.Flatten(), nn.Linear(inputs, width), nn.ReLU(), nn.Linear(width, width), nn.ReLU()
        )
        self.actor, self.critic = nn.Linear(width, game.num_actions), nn.Linear(width, 1)

    def forward(self, observations, masks):
        hidden = self.body(torch.as_tensor(observations).float())
        # A finished game's mask is empty, for which -inf would give NaN.
        logits = self.actor(hidden).masked_fill(torch.as_tensor(masks) == 0, -1e8)
        return Categorical(logits=logits, validate_args=False), self.critic(hidden).squeeze(1)

    @torch.no_grad()
    def value(self, observations, masks):
        return self(observations, masks)[1]

    @torch.no_grad()
    def act(self, state):
        """With this it can enter matches and tournaments."""
        policy, _ = self(state.observation()[None], state.action_mask()[None])
        return policy.logits.argmax().item()


def ppo(
    game,
    seed,
    width=256,
    num_envs=512,
    num_steps=8,
    num_minibatches=16,
    update_epochs=1,
    learning_rate=1e-3,
    gamma=1.0,
    gae_lambda=0.6,
    clip_coef=0.2,
    ent_coef=0.1,
    vf_coef=0.5,
    max_grad_norm=0.5,
):
    """Learns for as long as it is asked to. Yields the agent, and the steps so far."""
    torch.manual_seed(seed)
    game = boardgym.load_game(game)
    # Random openings show it threats that its own play would not.
    envs = RecordTransitions(
        BoardGameVectorEnv(game, num_envs, opponent=None, opening_moves=game.max_moves // 2)
    )
    agent = Agent(game, width)
    optimizer = torch.optim.Adam(agent.parameters(), learning_rate, eps=1e-5, fused=True)
    observations, info = envs.reset(seed=seed)
    steps = 0

    while True:
        # Play.
        with torch.no_grad():
            for _ in range(num_steps):
                policy, values = agent(observations, info["action_mask"])
                actions = policy.sample()
                observations, _, _, _, info = envs.step(
                    actions.numpy(), values=values, log_probs=policy.log_prob(actions)
                )

        # The moves whose seats have had their next turn. The others wait for the next rollout.
        rollout = envs.advantages(agent.value, gamma, gae_lambda)
        steps += len(rollout.actions)
        advantages = (rollout.advantages - rollout.advantages.mean()) / (
            rollout.advantages.std() + 1e-8
        )
        batch = [rollout.observations, rollout.masks, rollout.actions, rollout.extras["log_probs"]]
        batch = [torch.from_numpy(array) for array in (*batch, advantages, rollout.returns)]

        # Learn.
        for _ in range(update_epochs):
            for rows in torch.randperm(len(advantages)).chunk(num_minibatches):
                b_observations, b_masks, b_actions, b_log_probs, b_advantages, b_returns = (
                    tensor[rows] for tensor in batch
                )
                policy, values = agent(b_observations, b_masks)
                ratio = (policy.log_prob(b_actions) - b_log_probs).exp()
                clipped = ratio.clamp(1 - clip_coef, 1 + clip_coef)
                loss = -torch.min(b_advantages * ratio, b_advantages * clipped).mean()
                loss += vf_coef * 0.5 * (values - b_returns).square().mean()
                loss -= ent_coef * policy.entropy().mean()
                optimizer.zero_grad()
                loss.backward()
                nn.utils.clip_grad_norm_(agent.parameters(), max_grad_norm)
                optimizer.step()
        yield agent, steps


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--game", default="ConnectFour")
    parser.add_argument("--minutes", type=float, default=5, help="of one core")
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args()
    torch.set_num_threads(1)
    started, shown = time.process_time(), None
    for agent, steps in ppo(args.game, args.seed):  # noqa: B007
        minutes = (time.process_time() - started) / 60
        if shown != (shown := round(minutes, 1)):
            print(f"{shown} minutes, {steps:,} steps", flush=True)
        if minutes >= args.minutes:
            break
    print(boardgym.match(args.game, agent, "greedy", max_games=1000, workers=0))
