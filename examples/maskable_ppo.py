"""Train stock MaskablePPO with no wrapper, and enter the result in a tournament."""

import tempfile
from pathlib import Path

import gymnasium as gym
from sb3_contrib import MaskablePPO

import boardgym

model = MaskablePPO("MlpPolicy", gym.make("boardgym/Blokus-7x7-v0"), n_steps=512, seed=0)
model.learn(1024)  # Only a taste: `boardgym train ppo` learns far more in the same time.

with tempfile.TemporaryDirectory() as folder:
    path = Path(folder, "model.zip")
    model.save(path)
    agents = {"stock ppo": boardgym.make_agent("ppo", path=path), "random": "random"}
    print(boardgym.round_robin("Blokus-7x7", agents, workers=0))
