import numpy as np
import pytest
import torch

import boardgym
from boardgym import BoardgymError
from support import random_game


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["Blokus-7x7", "Go-9x9"])
def test_symmetries_give_tensors_for_tensors(name):
    states = random_game(name, 0)[:6]
    observations = np.stack([state.observation() for state in states])
    masks = np.stack([state.action_mask() for state in states])
    for symmetry in states[0].game.symmetries:
        for image, batch in [
            (symmetry.map_observation, observations),
            (symmetry.map_policy, masks),
        ]:
            tensor = torch.tensor(batch)
            found = image(tensor)
            assert found.dtype == tensor.dtype and np.array_equal(found, image(batch))
            assert image(tensor.float().requires_grad_()).requires_grad
            assert image(tensor.to("meta")).is_meta
            assert image(batch[:0]).shape == batch[:0].shape


def test_symmetries_refuse_other_shapes():
    mirror = boardgym.load_game("ConnectFour").symmetries[1]
    with pytest.raises(BoardgymError, match="planes last"):
        mirror.map_observation(np.zeros((5, 2, 6, 7)))
    with pytest.raises(BoardgymError, match="7 actions"):
        mirror.map_policy(np.zeros(8))
