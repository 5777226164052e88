"""The two policy networks, and choosing moves with their saved weights."""

from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from boardgym.games import Game, State
from boardgym.jit import kernel, random_unit
from boardgym_agents.networks.checkpoint import Tensors
from boardgym_agents.networks.encoding import encoding_of
from boardgym_agents.networks.evaluator import make_evaluator
from boardgym_agents.networks.network import Network, Outputs


class DenseNetwork(nn.Module):
    """A multilayer perceptron on the convolutional network's inputs, with a logit per action."""

    def __init__(self, game: Game, layers: int, width: int) -> None:
        super().__init__()
        encoding = encoding_of(game)
        sizes = [encoding.rows * encoding.columns * encoding.planes + encoding.scalars]
        sizes += [width] * layers
        self.hidden = nn.ModuleList(nn.Linear(a, b) for a, b in pairwise(sizes))
        self.policy = nn.Linear(width, game.num_actions)
        self.value = nn.Linear(width, 1)
        nn.init.zeros_(self.policy.weight)
        nn.init.zeros_(self.policy.bias)

    def forward(self, planes: Tensor, scalars: Tensor) -> Outputs:
        x = torch.cat([planes.flatten(1), scalars], 1).float()
        for layer in self.hidden:
            x = layer(x).relu_()
        return Outputs(self.policy(x), self.value(x), None)


def build_network(game: Game, description: Mapping[str, Any]) -> nn.Module:
    shape = {key: value for key, value in description.items() if key != "policy"}
    if description["policy"] == "mlp":
        return DenseNetwork(game, **shape)
    return Network(encoding_of(game), **shape)


def policy_index(game: Game, policy: str) -> np.ndarray:
    """[actions, K]: the outputs that add up to each action's logit."""
    if policy == "conv":
        return encoding_of(game).policy_index
    return np.arange(game.num_actions, dtype=np.uint32)[:, None]


class Chooser:
    """Picks legal actions by a function from observations to policy outputs."""

    def __init__(self, outputs: Callable[[np.ndarray], np.ndarray], index: np.ndarray) -> None:
        self._outputs, self._index = outputs, index

    @classmethod
    def from_weights(
        cls,
        game: Game,
        weights: Tensors,
        description: Mapping[str, Any],
        device: torch.device,
        precision: str,
    ) -> "Chooser":
        encode, index = encoding_of(game).encode, policy_index(game, description["policy"])
        if description["policy"] == "conv":
            shape = {key: value for key, value in description.items() if key != "policy"}
            evaluator: Any = make_evaluator(game, weights, shape, device, precision)
            return cls(lambda observations: evaluator.forward(*encode(observations))[0], index)
        with torch.device("meta"):
            network = build_network(game, description)
        network.load_state_dict(weights, assign=True)
        network.to(device)

        @torch.inference_mode()
        def outputs(observations: np.ndarray) -> np.ndarray:
            inputs = (torch.from_numpy(array).to(device) for array in encode(observations))
            return network(*inputs).policy.cpu().numpy()

        return cls(outputs, index)

    def probabilities(self, state: State) -> np.ndarray:
        """Of the legal actions."""
        logits = self._outputs(state.observation()[None])[0][self._index[state.legal_actions()]]
        return torch.from_numpy(logits.sum(1)).softmax(0).numpy()

    def choose(
        self, states: Sequence[State], seeds: Sequence[int], temperature: float
    ) -> list[int]:
        policies = self._outputs(np.stack([state.observation() for state in states]))
        rngs = np.array([[int(seed) % 2**63] for seed in seeds])
        return [
            _sample(policy, self._index, state.legal_actions(), temperature, rng)
            for policy, state, rng in zip(policies, states, rngs)
        ]


@kernel
def _sample(
    policy: np.ndarray, index: np.ndarray, legal: np.ndarray, temperature: float, rng: np.ndarray
) -> int:
    """The Gumbel-max trick over legal actions. At temperature 0 the noise only breaks ties."""
    best, top = legal[0], -np.inf
    for action in legal:
        score = -max(temperature, 1e-9) * np.log(-np.log(random_unit(rng)))
        for entry in index[action]:
            score += policy[entry]
        if score > top:
            best, top = action, score
    return best
