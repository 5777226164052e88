"""A rollout buffer that keeps one bit per action, where the library's keeps a float32."""

from typing import Any

import numpy as np
from sb3_contrib.common.maskable.buffers import MaskableRolloutBuffer, MaskableRolloutBufferSamples
from stable_baselines3.common.buffers import RolloutBuffer


class PackedMaskBuffer(MaskableRolloutBuffer):
    def reset(self) -> None:
        self._num_actions = int(self.action_space.n)  # type: ignore[attr-defined]
        self.mask_dims = -(-self._num_actions // 8)
        self.action_masks = np.zeros((self.buffer_size, self.n_envs, self.mask_dims), np.uint8)
        RolloutBuffer.reset(self)

    def add(self, *args: Any, action_masks: np.ndarray | None = None, **options: Any) -> None:
        assert action_masks is not None
        super().add(*args, action_masks=np.packbits(action_masks, axis=-1), **options)

    def _get_samples(  # type: ignore[override]
        self, batch_inds: np.ndarray, env: Any = None
    ) -> MaskableRolloutBufferSamples:
        samples = super()._get_samples(batch_inds, env)
        masks = np.unpackbits(self.action_masks[batch_inds], axis=-1, count=self._num_actions)
        return samples._replace(action_masks=self.to_torch(masks.view(bool), copy=False))
