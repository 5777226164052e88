"""The base classes of the baselines, and the memory of a compiled move.

Environments and tournaments step their games inside kernels. An agent can offer them a
`CompiledMove`, which is a kernel that chooses a move, so that they need not return to Python.
A baseline makes the same move for the same position and seed, whichever way it is asked.

A kernel cannot allocate arrays. So a compiled move is given one flat array of int64 words, its
*memory*, and cuts the arrays that it needs from that with `take` and `take_actions`.
"""

import inspect
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from boardgym.compiled_move import THINKING, CompiledMove
from boardgym.games import Game, State
from boardgym.jit import inlined, new_rng
from boardgym_agents.base import SeededAgent
from boardgym_agents.deadline import Slices


class Baseline(SeededAgent):
    """An agent that thinks about one position at a time.

    A built-in subclass defines `_choose`, and also `_move` if it can offer a compiled move.

    A user's subclass may override any method, and the agent is then asked through that method. In
    particular, `act_batch` goes through an overridden `act`.
    """

    # This tells a tournament to finish one game before it starts the next.
    gains_from_batches = False

    _lent_seed: int | None = None  # The seed that `act_batch` has given to the current `act`.
    _is_acting = False  # Whether `act` is running. If so, `act_batch` must not call it again.

    def prepare(self, game: Game) -> None:
        """Compile the kernels, by choosing one move."""
        self._choose(game.new_state(), new_rng(0))

    def compiled_move(self, game: Game) -> CompiledMove | None:
        """Return the agent's move as a kernel, or None if the agent must be asked through Python.

        A kernel cannot read the clock, and would bypass any method that a user has overridden.
        """
        if self.is_timed or self._is_overridden():
            return None
        return self._move(game)

    def _is_overridden(self) -> bool:
        """Return whether a user has replaced any method, in a subclass or on this object."""
        built_in = next(
            kind for kind in type(self).__mro__ if kind.__module__.startswith(f"{__package__}.")
        )
        return any(
            inspect.getattr_static(self, name) is not method
            for name, method in inspect.getmembers(built_in, inspect.isfunction)
            if not name.startswith("__")
        )

    def act(self, state: State) -> int:
        was_acting = self._is_acting
        self._is_acting = True
        try:
            return super().act(state)
        finally:
            self._is_acting = was_acting

    def act_batch(self, states: Sequence[State], seeds: Sequence[int]) -> list[int]:
        has_built_in_act = getattr(self.act, "__func__", None) is Baseline.act
        if self._is_acting or has_built_in_act:
            return super().act_batch(states, seeds)
        return [self._act_with(state, seed) for state, seed in zip(states, seeds)]

    def _act_with(self, state: State, seed: int) -> int:
        """Call a user's `act`. If the user's code calls the built-in `act`, that uses `seed`."""
        self._lent_seed = seed
        self._is_acting = True
        try:
            return self.act(state)
        finally:
            self._lent_seed = None
            self._is_acting = False

    def _next_seed(self) -> int:
        return super()._next_seed() if self._lent_seed is None else self._lent_seed

    def _choose_all(self, states: Sequence[State], seeds: Sequence[int]) -> list[int]:
        return [int(self._choose(state, new_rng(seed))) for state, seed in zip(states, seeds)]

    def _choose(self, state: State, rng: np.ndarray) -> int:
        """Return the move for an unfinished state. All randomness must come from `rng`."""
        raise NotImplementedError

    def _move(self, game: Game) -> CompiledMove | None:
        """Return the kernel that chooses as `_choose` does, or None if there is no such kernel."""
        return None


class _MoveWithMemory(NamedTuple):
    """A compiled move that Python can call, with a memory for one game."""

    game: Game
    choose: Callable[..., int]
    memory: np.ndarray


class KernelBaseline(Baseline):
    """A baseline that uses its compiled move even when Python asks it. A subclass defines `_move`.

    The attribute `_workspace` keeps the compiled move and its memory from one move to the next.
    """

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_workspace"}

    def _move(self, game: Game) -> CompiledMove:
        raise NotImplementedError

    def _take_workspace(self, game: Game) -> _MoveWithMemory:
        """Take the workspace off the agent, or make a new one. The caller puts it back.

        A second thread that asks in the meantime finds no workspace, so threads never share one.
        """
        workspace = vars(self).pop("_workspace", None)
        if workspace is None or workspace.game is not game:
            move = self._move(game)
            workspace = _MoveWithMemory(game, move.for_python(), move.new_memory())
        return workspace

    def _choose(self, state: State, rng: np.ndarray) -> int:
        workspace = self._take_workspace(state.game)
        game, choose, memory = workspace
        slices = self._begin_slices(memory)
        # A long search returns THINKING after each slice of its work, and is then called again.
        action = choose(game.compiled.table, state.words, rng, memory, True)
        while action == THINKING:
            if slices:
                self._between_slices(memory, slices)
            action = choose(game.compiled.table, state.words, rng, memory, False)
        self._workspace = workspace
        return action

    def _begin_slices(self, memory: np.ndarray) -> Slices | None:
        """Start timing a move, or return None if the move has no time limit."""
        return None

    def _between_slices(self, memory: np.ndarray, slices: Slices) -> None:
        """Tell a timed search, through its memory, how much more work it may do."""


def words_for(count: int, dtype: Any) -> int:
    """Return the number of words that `count` items of `dtype` take, rounded up."""
    return (count * np.dtype(dtype).itemsize + 7) // 8


@inlined
def take(memory: np.ndarray, words: int) -> tuple[np.ndarray, np.ndarray]:
    """Split the memory into its first `words` words and the rest."""
    return memory[:words], memory[words:]


@inlined
def take_actions(memory: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Split the memory into an int32 array with room for `count` actions, and the rest."""
    words = (count + 1) // 2
    return memory[:words].view(np.int32), memory[words:]
