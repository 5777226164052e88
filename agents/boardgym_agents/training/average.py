"""A moving average of a network's weights, which has less of the last steps' noise."""

from boardgym_agents.networks.base import Net, Tensors, copied

_EVERY = 4  # Steps. Neighbouring ones differ too little to be worth their time.


class Average:
    """It reaches back over about `share` of the steps so far. At 0, it is the latest weights."""

    def __init__(self, network: Net, share: float) -> None:
        self._network, self._share = network, share
        self.mean: Tensors = {}
        self.steps = 0

    def update(self) -> None:
        self.steps += 1
        if not self._share or self.steps % _EVERY:
            return
        kept = 1 - 1 / (1 + self._share * self.steps / _EVERY)
        self.mean = {
            name: weight.lerp(self.mean[name].to(weight.device), kept)
            if self.mean and weight.is_floating_point()
            else weight.clone()
            for name, weight in self._network.live_playing_weights().items()
        }

    def weights(self) -> Tensors:
        return copied(self.mean) or self._network.playing_weights()
