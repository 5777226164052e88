"""Two networks of one's own: a whole module, and a body for boardgym's inputs and heads.

boardgym train alphazero ConnectFour --out runs/mlp --network own_networks.Mlp:width=128
boardgym train ppo Blokus-7x7 --out runs/attention --tower own_networks.Attention:heads=4
"""

import math
import tempfile

import torch
from torch import nn


class Mlp(nn.Module):
    def __init__(self, game, width=256):
        super().__init__()
        inputs, self.players = math.prod(game.observation_shape), game.num_players
        self.body = nn.Sequential(
            nn.Flatten(), nn.Linear(inputs, width), nn.ReLU(), nn.Linear(width, width), nn.ReLU()
        )
        self.policy, self.value = nn.Linear(width, game.num_actions), nn.Linear(width, self.players)

    def forward(self, observations, masks):
        x = self.body(observations)
        return self.policy(x), self.players * self.value(x).softmax(1) - 1


class Attention(nn.Module):
    """A transformer with a token for each cell."""

    def __init__(self, game, planes, channels, heads=4, layers=2):
        super().__init__()
        rows, columns, _ = game.observation_shape
        self.embed = nn.Conv2d(planes, channels, 3, padding=1)
        self.places = nn.Parameter(0.1 * torch.randn(rows * columns, channels))
        options = {"dropout": 0.0, "batch_first": True, "norm_first": True}
        self.layers = nn.Sequential(
            *(
                nn.TransformerEncoderLayer(channels, heads, 2 * channels, **options)
                for _ in range(layers)
            ),
            nn.LayerNorm(channels),
        )

    def forward(self, planes):
        x = self.embed(planes)
        tokens = self.layers(x.flatten(2).mT + self.places)
        return tokens.mT.reshape(x.shape)


if __name__ == "__main__":
    import boardgym
    from boardgym_agents import alphazero, ppo

    with tempfile.TemporaryDirectory() as first, tempfile.TemporaryDirectory() as second:
        short = {"minutes": 0.05, "match_games": 0}
        alphazero.train("Blokus-7x7", first, alphazero.AlphaZeroSettings(**short), network=Mlp)
        ppo.train("Blokus-7x7", second, ppo.PPOSettings(num_envs=16, **short), tower=Attention)
        field = {
            "MLP": boardgym.make_agent("alphazero", path=first, network=Mlp, simulations=16),
            "attention": boardgym.make_agent("ppo", path=second, tower=Attention),
            "random": "random",
        }
        print(boardgym.round_robin("Blokus-7x7", field, workers=0))
