"""The PPO agent."""

import io
import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from boardgym.analysis import Analysis, Candidate
from boardgym.games import Game, State
from boardgym.util.checks import BoardgymError, one_of, real, require_extra, whole
from boardgym.util.files import MEGABYTE, read_bytes
from boardgym_agents.base import SeededAgent, game_of
from boardgym_agents.ppo.settings import POLICIES
from boardgym_agents.weights import Weights

if TYPE_CHECKING:
    from boardgym_agents.ppo.networks import Chooser

_BATCH = 256


class PolicyAgent(SeededAgent):
    """Plays by whatever `chooser` it holds at the moment."""

    def __init__(
        self, chooser: "Chooser | None", temperature: float, seed: int | None = None
    ) -> None:
        super().__init__(seed)
        self.chooser, self._temperature = chooser, temperature

    def _choose_all(self, states: Sequence[State], seeds: Sequence[int]) -> list[int]:
        assert self.chooser is not None
        actions = []
        for start in range(0, len(states), _BATCH):
            part = slice(start, start + _BATCH)
            actions += self.chooser.choose(states[part], seeds[part], self._temperature)
        return actions


class PPOAgent(PolicyAgent):
    """A policy trained with MaskablePPO. It only ever considers legal actions.

    Args:
        path: A run folder, a checkpoint, or a .zip saved by stock MaskablePPO. A .zip holds
            pickles, which run code when opened: name only files that you trust. By default,
            the weights that ship with boardgym.
        temperature: 0 plays the likeliest action, and 1 samples from the policy.
    """

    def __init__(
        self,
        path: str | os.PathLike[str] | None = None,
        temperature: float = 0.0,
        device: str = "auto",
        precision: str = "auto",
        seed: int | None = None,
    ) -> None:
        super().__init__(None, real("temperature", temperature), seed)
        self._device, self._precision = device, precision
        self._game: Game | None = None
        self._zip = Path(path).expanduser() if path and str(path).lower().endswith(".zip") else None
        self._weights = None if self._zip else Weights("ppo", path)
        self._zipped = read_bytes(self._zip, 2048 * MEGABYTE) if self._zip else b""

    @property
    def weights_identity(self) -> str | None:
        return self._weights.identity if self._weights else None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "chooser": None, "_game": None}

    def prepare(self, game: Game) -> None:
        self._choose_all([game.new_state()], [0])

    def _use(self, game: Game) -> None:
        if game is not self._game:
            self.chooser, self._game = self._load_zip(game) if self._zip else self._load(game), game

    def _choose_all(self, states: Sequence[State], seeds: Sequence[int]) -> list[int]:
        self._use(game_of(states))
        return super()._choose_all(states, seeds)

    def analyze(self, state: State) -> Analysis:
        """Priors alone: the critic's value depends on the reward mode and the opponents."""
        self._use(state.game)
        assert self.chooser is not None
        priors = zip(self.chooser.probabilities(state).tolist(), state.legal_actions().tolist())
        ranked = sorted(priors, reverse=True)
        return Analysis(tuple(Candidate(a, prior, 0, None, (a,)) for prior, a in ranked), None)

    def _load(self, game: Game) -> "Chooser":
        assert self._weights is not None
        checkpoint = self._weights.for_game(game)  # First, as it says how to install PyTorch.
        from boardgym_agents.networks.hardware import pick_device
        from boardgym_agents.ppo.networks import Chooser

        network, where = checkpoint.record["network"], f"In {checkpoint.path}, "
        description: dict[str, Any] = {"policy": one_of("policy", network.get("policy"), POLICIES)}
        if description["policy"] == "conv":
            description |= checkpoint.shape()
        else:
            description["layers"] = whole(where + "layers", network.get("layers"), 1, 16)
            description["width"] = whole(where + "width", network.get("width"), 1, 8192)
        device = pick_device(self._device)
        with checkpoint.building():
            return Chooser.from_weights(
                game, checkpoint.weights, description, device, self._precision
            )

    def _load_zip(self, game: Game) -> "Chooser":
        require_extra("learn", "sb3_contrib")
        import torch
        from sb3_contrib import MaskablePPO
        from stable_baselines3.common.save_util import load_from_zip_file

        from boardgym_agents.networks.hardware import pick_device
        from boardgym_agents.ppo.networks import Chooser, policy_index

        device = pick_device(self._device)
        try:
            # Only the policy: the whole model would allocate a rollout buffer and reseed NumPy.
            data, parameters, _ = load_from_zip_file(io.BytesIO(self._zipped), device=device)
            assert data is not None
            spaces = data["observation_space"], data["action_space"]
            policy = data["policy_class"](*spaces, lambda _: 0.0, **data["policy_kwargs"])
            policy.load_state_dict(parameters["policy"])
            if not isinstance(policy, MaskablePPO.policy_aliases["MlpPolicy"]):
                raise TypeError(f"its policy is a {type(policy).__name__}")
        except Exception as error:
            raise BoardgymError(
                f"{self._zip} is not a model that MaskablePPO.save wrote ({error}). Check the file."
            ) from error
        if spaces[0].shape != game.observation_shape or spaces[1].n != game.num_actions:
            raise BoardgymError(
                f"{self._zip} was trained on observations of shape {spaces[0].shape}, not on "
                f"those of {game.name}, {game.observation_shape}. Name the game it was trained on."
            )
        loaded: Any = policy.to(device).eval()

        @torch.inference_mode()
        def outputs(observations: np.ndarray) -> np.ndarray:
            distribution = loaded.get_distribution(loaded.obs_to_tensor(observations)[0])
            return distribution.distribution.logits.cpu().numpy()

        return Chooser(outputs, policy_index(game, "mlp"))
