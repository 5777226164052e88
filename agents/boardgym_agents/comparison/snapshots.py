"""Copies of an agent that goes on learning, and the check that they have stopped."""

import random
import sys
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from copy import deepcopy
from typing import Any

import cloudpickle
import numpy as np

from boardgym.agent import Agent, as_agent, check_agent
from boardgym.games import Game, State
from boardgym.games.game import checked_action
from boardgym.player import Player
from boardgym.util.checks import BoardgymError

_POSITIONS = 32


class Snapshots:
    def __init__(self, game: Game, needs_pickling: bool) -> None:
        self.agents: dict[str, Agent] = {}
        self._game, self._needs_pickling = game, needs_pickling
        self._moves: dict[str, np.ndarray] = {}
        rng = np.random.default_rng(0)
        games = (random_game(game, rng) for _ in range(_POSITIONS))
        self._positions = [states[rng.integers(len(states))] for states in games]

    def add(self, name: str, agent: Any) -> None:
        agent = check_agent(as_agent(agent))
        try:
            self.agents[name] = deepcopy(agent)
            if self._needs_pickling:
                cloudpickle.dumps(self.agents[name])
        except Exception as error:
            raise BoardgymError(
                f"Its agent cannot be copied ({type(error).__name__}: {error}). Yield one that "
                "holds only what it needs to play, and no environment, file or lock."
            ) from error
        self._moves[name] = self._ask(name)

    def check_frozen(self) -> None:
        """Call it when the learning is over: each copy must still play as it did."""
        for name in list(self.agents)[:-1]:
            before, after = self._moves[name], self._ask(name)
            repeats = (before[0] == before[1]) & (after[0] == after[1])
            # An agent that does not repeat itself changes some moves by chance, but fewer.
            if (repeats & (before[0] != after[0])).sum() > (~repeats).sum():
                raise BoardgymError(
                    f"Copying did not freeze its agent: {name} has gone on learning, so all its "
                    "checkpoints would be the last. Keep what it learns in attributes of the "
                    "agent, since copy.deepcopy copies no globals and no closures."
                )

    def _ask(self, name: str) -> np.ndarray:
        """[2, positions] Its moves, twice over. Further copies play, so that it stays as it is."""
        moves = []
        for _ in range(2):
            with _seeded(), closing(Player(deepcopy(self.agents[name]), self._game)) as player:
                for seed, state in enumerate(self._positions):
                    player.sit(0, state.to_play or 0, seed)
                    moves.append(checked_action(self._game, player.choose([0], [state], [seed])[0]))
        return np.reshape(moves, (2, -1))


def random_game(game: Game, rng: np.random.Generator) -> list[State]:
    """The position before each of its moves."""
    state, states = game.new_state(), []
    while not state.is_terminal:
        states.append(state.copy())
        state.play(int(rng.choice(state.legal_actions())))
    return states


@contextmanager
def _seeded() -> Iterator[None]:
    """Seed the global generators for a while, and leave the learner its own streams."""
    with ExitStack() as stack:
        stack.callback(random.setstate, random.getstate())
        stack.callback(np.random.set_state, np.random.get_state())  # noqa: NPY002
        random.seed(0)
        np.random.seed(0)  # noqa: NPY002
        if torch := sys.modules.get("torch"):
            stack.callback(torch.set_rng_state, torch.get_rng_state())
            torch.default_generator.manual_seed(0)
        yield
