"""A moving average of a network's weights, which has less of the last steps' noise."""

from boardgym_agents.networks.base import Net, Tensors

_EVERY = 4  # Steps. Neighbouring ones differ too little to be worth their time.


class Average:
    """It reaches back over about `share` of the steps so far. At 0, it is the latest weights."""

    def __init__(self, network: Net, share: float) -> None:
        self._network, self._share = network, share
        self.mean: Tensors = {}
        self.steps = 0

    def update(self) -> None:
        self.steps += 1
        if self._share and self.steps % _EVERY == 0:
            latest, kept = (
                self._network.playing_weights(),
                1 - 1 / (1 + self._share * self.steps / _EVERY),
            )
            self.mean = {
                name: weight.lerp(self.mean[name], kept)
                if self.mean and weight.is_floating_point()
                else weight
                for name, weight in latest.items()
            }

    def weights(self) -> Tensors:
        return self.mean or self._network.playing_weights()
