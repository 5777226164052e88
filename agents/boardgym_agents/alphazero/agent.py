"""The AlphaZero agent."""

import os
from collections.abc import Sequence
from typing import Any

from boardgym.analysis import Analysis
from boardgym.games import Game, State
from boardgym.util.checks import BoardgymError, flag, one_of, real, whole
from boardgym.util.machine import fits_in_memory
from boardgym_agents.base import SeededAgent, effort, game_of
from boardgym_agents.search import Evaluator, Search, SearchSettings, UniformEvaluator
from boardgym_agents.search.tree import bytes_for
from boardgym_agents.weights import Weights

# Self-play sharpens the priors to suit its short searches. A longer one does better to look wider.
FOR_PLAY = SearchSettings(prior_temperature=2.0, first_play_reduction=0.3, caution=0.5)
_MOST_TREES = 64
_MOST_NODES = 100_000  # In all trees together, unless one search alone is larger.


class SearchAgent(SeededAgent):
    """Plays by searching with an evaluator."""

    def __init__(
        self,
        evaluator: Evaluator | None,
        settings: SearchSettings,
        simulations: int,
        seconds: float | None = None,
        temperature: float = 0.0,
        symmetry: bool = True,
        seed: int | None = None,
    ) -> None:
        super().__init__(seed)
        self._evaluator, self._settings, self._symmetry = evaluator, settings, symmetry
        self._simulations, self._seconds, self._temperature = simulations, seconds, temperature
        self._search: Search | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_search": None}

    def _evaluator_for(self, game: Game) -> Evaluator:
        return self._evaluator or UniformEvaluator(game)

    def _search_for(self, game: Game, wanted: int) -> Search:
        most = 1 if self._seconds else _MOST_NODES // (self._simulations + 1)
        trees = max(1, min(1 << (wanted - 1).bit_length(), _MOST_TREES, most))
        search = self._search
        if search is None or search.game is not game or len(search.forest.status) < trees:
            if not self._seconds:
                branching = game.new_state().legal_actions().size
                size = bytes_for(game, self._simulations, branching)
                fits_in_memory("This search", 2 * size, "Use fewer simulations.")
            same_game = search is not None and search.game is game
            evaluator = search.evaluator if search and same_game else self._evaluator_for(game)
            search = self._search = Search(game, evaluator, self._settings, trees, self._symmetry)
        return search

    def prepare(self, game: Game) -> None:
        self._search_for(game, 1).run([game.new_state()], [0], min(2, self._simulations))

    def analyze(self, state: State) -> Analysis:
        search = self._search_for(state.game, 1)
        return search.analyze(state, self._next_seed(), self._simulations, self._deadline())

    def _choose_all(self, states: Sequence[State], seeds: Sequence[int]) -> list[int]:
        search = self._search_for(game_of(states), len(states))
        step, actions = len(search.forest.status), []
        for start in range(0, len(states), step):
            found = search.run(
                states[start : start + step],
                seeds[start : start + step],
                self._simulations,
                self._deadline(),
                temperature=self._temperature,
            )
            actions += [conclusion.action for conclusion in found]
        return actions


class AlphaZeroAgent(SearchAgent):
    """A trained network with tree search, for `simulations` (400) or `seconds`.

    Args:
        path: A run folder or a checkpoint. By default, the weights that ship with boardgym.
        simulations: 0 plays the bare network.
        search: "puct" or "gumbel".
        temperature: Above 0, moves are sampled from the search's policy.
        leaves: How many positions one search sends to the network at a time.
        symmetry: Whether the network sees each leaf under a random symmetry.
        rollout_weight: The share of a random playout's result in each leaf's value.
        uniform: Search with equal priors and no network, as a baseline.
    """

    def __init__(
        self,
        path: str | os.PathLike[str] | None = None,
        simulations: int | None = None,
        seconds: float | None = None,
        search: str = "puct",
        temperature: float = 0.0,
        leaves: int = 8,
        symmetry: bool = True,
        rollout_weight: float = 0.0,
        uniform: bool = False,
        device: str = "auto",
        precision: str = "auto",
        seed: int | None = None,
    ) -> None:
        simulations, seconds = effort("simulations", simulations, seconds, 400, 0, 10**9)
        settings = FOR_PLAY._replace(
            gumbel=one_of("search", search, ("puct", "gumbel")) == "gumbel",
            leaves=whole("leaves", leaves, 1, 1024),
        )
        if settings.gumbel and seconds:
            raise BoardgymError(
                "Gumbel search plans its budget ahead. Give simulations, not seconds."
            )
        if settings.gumbel or temperature or not simulations:  # These play by the priors as learnt.
            settings = settings._replace(prior_temperature=1.0)
        settings = settings._replace(rollout_weight=real("rollout_weight", rollout_weight, 0, 1))
        self._device, self._precision, self._weights = device, precision, None
        if not flag("uniform", uniform):
            self._weights = Weights("alphazero", path)
        elif path is not None:
            raise BoardgymError("uniform=true uses no network. Leave out either it or path.")
        temperature, symmetry = real("temperature", temperature), flag("symmetry", symmetry)
        super().__init__(None, settings, simulations, seconds, temperature, symmetry, seed)

    @property
    def weights_identity(self) -> str | None:
        return self._weights.identity if self._weights else None

    def _evaluator_for(self, game: Game) -> Evaluator:
        if self._weights is None:
            return UniformEvaluator(game)
        checkpoint = self._weights.for_game(game)  # First, as it says how to install PyTorch.
        from boardgym_agents.networks.evaluator import make_evaluator
        from boardgym_agents.networks.hardware import pick_device

        weight = real(
            "A checkpoint's score_weight", checkpoint.record["network"].get("score_weight")
        )
        self._settings = self._settings._replace(score_weight=weight)
        device = pick_device(self._device)
        with checkpoint.building():
            return make_evaluator(
                game, checkpoint.weights, checkpoint.shape(), device, self._precision
            )
