"""A random game in each of the three kinds of environment."""

import gymnasium as gym
import pettingzoo

import boardgym  # noqa: F401  (registers the environments)

# Gymnasium: one learner, while the other seats play themselves.
env = gym.make("boardgym/Blokus-7x7-v0", opponent="minimax:depth=2", render_mode="ansi")
observation, info = env.reset(seed=0)
terminated = False
while not terminated:
    action = env.action_space.sample(info["action_mask"])
    observation, reward, terminated, truncated, info = env.step(action)
print(env.render(), "Reward:", reward)

# A native batch. A finished game has an empty mask, and starts again at the next step.
envs = gym.make_vec("boardgym/ConnectFour-v0", num_envs=1024)
observations, info = envs.reset(seed=0)
finished = 0
for _ in range(100):
    observations, rewards, ended, _, info = envs.step(info["action_mask"].argmax(axis=1))
    finished += ended.sum()
print("Games finished:", finished)

# PettingZoo: you play every seat.
aec = pettingzoo.make("aec", "boardgym/Blokus-20x20-v0")
aec.reset()
for agent in aec.agent_iter():
    observation, reward, terminated, truncated, info = aec.last()
    if terminated:
        print(agent, "gets", reward)
    aec.step(None if terminated else aec.action_space(agent).sample(observation["action_mask"]))
