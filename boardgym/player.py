"""One way to drive every agent, whichever of the protocol's optional methods it has."""

import copy
from collections.abc import Hashable, Sequence
from typing import Any

from boardgym.agent import Agent, as_agent, check_agent, make_agent
from boardgym.compiled_move import CompiledMove
from boardgym.games import Game, State
from boardgym.util.checks import BoardgymError


class Player:
    """Lets one agent play any number of seats and games at once.

    The caller names each seat of each game in progress by a slot, which is any hashable key.
    It calls `sit` when a game begins, `choose` for moves, and `leave` when the game ends.
    An agent that remembers its game gets a copy of its own for each slot.

    Attributes:
        agent: The agent that was given, or that was made from the spec.
        batches: Whether moves are chosen by the agent's `act_batch`.
        has_memory: Whether the agent remembers its game, and so is copied and reset.
    """

    def __init__(self, source: str | Agent, game: Game, seed: int | None = None) -> None:
        source = as_agent(source)
        self._source = source
        self._game = game
        self._seed = seed
        self.agent = self._prepare(make_agent(source, seed) if isinstance(source, str) else source)
        remembers = getattr(self.agent, "remembers_game", False) is True
        self.batches = hasattr(self.agent, "act_batch") and not remembers
        self.has_memory = hasattr(self.agent, "reset") and not self.batches
        self._by_slot: dict[Hashable, Any] = {}
        self._spare: list[Any] = [self.agent]  # The copies that are in no game at present.

    def _prepare(self, agent: Any) -> Any:
        if hasattr(check_agent(agent), "prepare"):
            agent.prepare(self._game)
        return agent

    def compiled_move(self) -> CompiledMove | None:
        """Return the agent's kernel for choosing moves, or None if it has none."""
        # Look at the class, because a wrapper's __getattr__ would hand over the kernel of the
        # agent inside, and the wrapper's own `act` would be bypassed.
        if hasattr(type(self.agent), "compiled_move"):
            return self.agent.compiled_move(self._game)
        return None

    def sit(self, slot: Hashable, seat: int, seed: int) -> None:
        """Begin a game in a slot."""
        if self.has_memory:
            if slot not in self._by_slot:
                self._by_slot[slot] = self._spare.pop() if self._spare else self._another()
            self._by_slot[slot].reset(self._game, seat, seed)

    def limit_time(self, seconds: float | None) -> None:
        """Set the time for each later move, in every copy of the agent that accepts a limit."""
        for agent in (*self._spare, *self._by_slot.values()):
            if hasattr(agent, "limit_time"):
                agent.limit_time(seconds)

    def leave(self, slot: Hashable) -> None:
        """End the game in a slot, and keep its copy of the agent for a later game."""
        if slot in self._by_slot:
            self._spare.append(self._by_slot.pop(slot))

    def _another(self) -> Any:
        """Return a new copy of the agent."""
        if isinstance(self._source, str) and not hasattr(self.agent, "copies_share_process"):
            return self._prepare(make_agent(self._source, self._seed))
        try:
            return copy.deepcopy(self.agent)
        except Exception as error:
            raise BoardgymError(
                f"{type(self.agent).__name__} has reset(), so each seat needs a copy of it, and "
                f"copying failed ({error}). Name it by a spec instead, as in my_bots.MyAgent."
            ) from error

    def choose(
        self, slots: Sequence[Hashable], states: Sequence[State], seeds: Sequence[int]
    ) -> list[Any]:
        """Return the agent's action for each state. The caller must check that they are legal.

        The agent is given copies of the states, so it cannot change the caller's.
        """
        copies = [state.copy() for state in states]
        if not self.batches:
            return [
                self._by_slot.get(slot, self.agent).act(state) for slot, state in zip(slots, copies)
            ]
        actions = list(self.agent.act_batch(copies, list(seeds)))
        if len(actions) != len(states):
            raise BoardgymError(f"act_batch gave {len(actions)} actions for {len(states)} states.")
        return actions

    def close(self) -> None:
        """Close the agents that this player made. An agent that the caller gave stays open."""
        for agent in (*self._spare, *self._by_slot.values()):
            if agent is not self._source and hasattr(agent, "close"):
                agent.close()
