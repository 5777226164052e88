"""A whole AlphaZero loop: boardgym plays, and this script learns.

python examples/own_alphazero.py [ITERATIONS]
"""

import sys
from collections import deque

import numpy as np
import torch
from torch.nn import functional

import boardgym
from boardgym_agents.alphazero import self_play
from own_networks import Mlp

torch.manual_seed(0)
game = boardgym.load_game("ConnectFour")
network = Mlp(game)
optimiser = torch.optim.AdamW(network.parameters(), 2e-3)
replay = deque(maxlen=8)

for iteration in range(int(sys.argv[1]) if len(sys.argv) > 1 else 5):
    found = self_play(game, 128, seed=iteration, evaluator=network)
    replay.append(
        (found.observations, found.masks.toarray(), found.policies.toarray(), found.returns)
    )
    data = [torch.from_numpy(np.concatenate(arrays)) for arrays in zip(*replay)]
    for batch in torch.randint(len(data[0]), (40, 256)):
        observations, masks, policies, returns = (array[batch] for array in data)
        logits, values = network(observations.float(), masks)
        loss = functional.cross_entropy(logits.masked_fill(~masks, -1e9), policies)
        loss += functional.mse_loss(values, returns)
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
    print(f"iteration {iteration}: {len(found.returns):,} positions, loss {loss.item():.2f}")

field = {
    name: boardgym.make_agent("alphazero", evaluator=module, simulations=0)
    for name, module in {"trained": network, "untrained": Mlp(game)}.items()
}
print(boardgym.round_robin(game, field | {"random": "random"}, games=200, workers=0))
