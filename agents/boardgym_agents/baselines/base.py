"""What the baselines share."""

import inspect
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from boardgym.compiled_move import THINKING, CompiledMove
from boardgym.games import Game, State
from boardgym.jit import new_rng
from boardgym_agents.base import SeededAgent
from boardgym_agents.deadline import Slices


class Baseline(SeededAgent):
    """An agent that thinks about one position at a time."""

    # A batch gains nothing here, so tournaments finish one game before they start the next.
    gains_from_batches = False
    _lent_seed: int | None = None
    _is_acting = False

    def prepare(self, game: Game) -> None:
        self._choose(game.new_state(), new_rng(0))

    def compiled_move(self, game: Game) -> CompiledMove | None:
        """None if the move depends on the clock, or on a method that is not the built-in one."""
        return None if self.is_timed or self._is_overridden() else self._move(game)

    def _is_overridden(self) -> bool:
        kinds = type(self).__mro__
        built_in = next(kind for kind in kinds if kind.__module__.startswith(f"{__package__}."))
        return any(
            inspect.getattr_static(self, name) is not method
            for name, method in inspect.getmembers(built_in, inspect.isfunction)
            if not name.startswith("__")
        )

    def act(self, state: State) -> int:
        was_acting, self._is_acting = self._is_acting, True
        try:
            return super().act(state)
        finally:
            self._is_acting = was_acting

    def act_batch(self, states: Sequence[State], seeds: Sequence[int]) -> list[int]:
        if self._is_acting or getattr(self.act, "__func__", None) is Baseline.act:
            return super().act_batch(states, seeds)
        return [self._act_with(state, seed) for state, seed in zip(states, seeds)]

    def _act_with(self, state: State, seed: int) -> int:
        """Ask a subclass's own `act`. If that turns to the built-in one, it gets this seed."""
        self._lent_seed, self._is_acting = seed, True
        try:
            return self.act(state)
        finally:
            self._lent_seed, self._is_acting = None, False

    def _next_seed(self) -> int:
        return super()._next_seed() if self._lent_seed is None else self._lent_seed

    def _choose_all(self, states: Sequence[State], seeds: Sequence[int]) -> list[int]:
        return [int(self._choose(state, new_rng(seed))) for state, seed in zip(states, seeds)]

    def _choose(self, state: State, rng: np.ndarray) -> int:
        raise NotImplementedError

    def _move(self, game: Game) -> CompiledMove | None:
        return None


class _Workspace(NamedTuple):
    game: Game
    choose: Callable[..., int]
    memory: np.ndarray


class KernelBaseline(Baseline):
    """A baseline that is nothing but its compiled move."""

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_workspace"}

    def _move(self, game: Game) -> CompiledMove:
        raise NotImplementedError

    def _take_workspace(self, game: Game) -> _Workspace:
        """It is taken out while in use, so that two threads never share it."""
        workspace = vars(self).pop("_workspace", None)
        if workspace is None or workspace.game is not game:
            move = self._move(game)
            workspace = _Workspace(game, move.for_python(), move.new_memory())
        return workspace

    def _choose(self, state: State, rng: np.ndarray) -> int:
        game = state.game
        _, choose, memory = workspace = self._take_workspace(game)
        slices = self._begin_slices(memory)
        action = choose(game.compiled.table, state.words, rng, memory, True)
        while action == THINKING:
            if slices:
                self._between_slices(memory, slices)
            action = choose(game.compiled.table, state.words, rng, memory, False)
        self._workspace = workspace
        return action

    def _begin_slices(self, memory: np.ndarray) -> Slices | None:
        """None for a move that does not watch the clock."""
        return None

    def _between_slices(self, memory: np.ndarray, slices: Slices) -> None:
        pass
