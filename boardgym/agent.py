"""The Agent protocol, and making agents from specs."""

import copy
from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Any, Protocol, runtime_checkable

from boardgym._util.checks import BoardgymError, brief, unknown, whole
from boardgym._util.spec import bind_options, import_dotted, is_dotted, parameters_of, parse_spec
from boardgym.games import Game, State

__all__ = ["Agent", "Resign", "list_agents", "make_agent"]


@runtime_checkable
class Agent(Protocol):
    """Anything that chooses moves. Only `act` is required. An agent may add:

    - `reset(game, seat, seed)`, called before each game, and `close()`. An agent with `reset`
      serves one seat of one game at a time, and is copied when more are needed.
    - `act_batch(states, seeds)`, which returns an action per state and keeps no per-game state.
    - `prepare(game)`, called once and never timed, to load, compile, or refuse the game.
    - `limit_time(seconds)`, a cap on its coming moves, or None to lift it. GTP clocks use it.
    - `analyze(state)`, which returns a `boardgym.analysis.Analysis`.
    """

    def act(self, state: State) -> int:
        """A legal action for the player to move."""


class Resign(Exception):
    """Raised by `act` to give up the game, which then ends as if by a forfeit."""


@cache
def _registry() -> dict[str, EntryPoint]:
    return {entry.name: entry for entry in entry_points(group="boardgym.agents")}


def list_agents() -> list[str]:
    """The names of all registered agents."""
    return sorted(_registry())


def find_agent(name: str) -> Callable[..., Agent]:
    if is_dotted(name):
        return import_dotted(name)
    if name not in _registry():
        raise unknown("agent", name, list_agents())
    return _registry()[name].load()


def make_agent(spec: str, /, seed: int | None = None, **options: Any) -> Agent:
    """An agent from a spec such as `"mcts:simulations=2000"` or `"my_bots.Cautious:risk=2"`.

    Keyword options add to the spec's. `seed` reaches every agent that has such a parameter.
    """
    if not isinstance(spec, str):
        raise BoardgymError(f"An agent spec is text such as 'minimax:depth=2', not {brief(spec)}.")
    name, given = parse_spec(spec)
    factory = find_agent(name)
    given |= options
    label = given.pop("label", None)
    if seed is not None and "seed" in parameters_of(factory):
        given.setdefault("seed", whole("seed", seed))
    agent = check_agent(factory(**bind_options(name, factory, given, also=("label",))))
    if label is not None:
        with suppress(AttributeError):  # An agent with slots has no room for it.
            agent.label = str(label)  # type: ignore[attr-defined]
    return agent


def check_agent(agent: Any) -> Agent:
    if isinstance(agent, type):
        raise BoardgymError(f"{agent.__name__} is a class. Pass an instance: {agent.__name__}().")
    if not callable(getattr(agent, "act", None)):
        raise BoardgymError(f"{brief(agent)} is not an agent: it needs a method act(state).")
    return agent


def refuse_code(spec: str, where: object) -> None:
    """Refuse a spec that would run code, when it comes from a file rather than from the user."""
    name, options = parse_spec(spec)
    is_pickle = any(
        str(value).lower().rstrip("/\\. ").endswith(".zip") for value in options.values()
    )
    if is_dotted(name) or name == "gtp" or is_pickle:
        raise BoardgymError(
            f"{where} names {brief(spec)}, which runs code. Give it on the command line instead."
        )


class Player:
    """An agent or spec, made to serve any number of seats and games through one interface.

    A slot is any key that names one seat of one game in progress.
    """

    def __init__(self, source: str | Agent, game: Game, seed: int | None = None) -> None:
        self._source = source
        self._game = game
        self._seed = seed
        self.agent = self._prepare(make_agent(source, seed) if isinstance(source, str) else source)
        self.batches = hasattr(self.agent, "act_batch")
        self.has_memory = hasattr(self.agent, "reset") and not self.batches
        self._by_slot: dict[Hashable, Any] = {}
        self._spare: list[Any] = [self.agent]

    def _prepare(self, agent: Any) -> Any:
        if hasattr(check_agent(agent), "prepare"):
            agent.prepare(self._game)
        return agent

    def sit(self, slot: Hashable, seat: int, seed: int) -> None:
        """Begin a game in a slot."""
        if self.has_memory:
            if slot not in self._by_slot:
                self._by_slot[slot] = self._spare.pop() if self._spare else self._another()
            self._by_slot[slot].reset(self._game, seat, seed)

    def limit_time(self, seconds: float | None) -> None:
        for agent in (*self._spare, *self._by_slot.values()):
            if hasattr(agent, "limit_time"):
                agent.limit_time(seconds)

    def leave(self, slot: Hashable) -> None:
        if slot in self._by_slot:
            self._spare.append(self._by_slot.pop(slot))

    def _another(self) -> Any:
        if isinstance(self._source, str):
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
        """An unchecked action per state. The agent sees copies, so it can spoil nothing."""
        copies = [state.copy() for state in states]
        if not self.batches:
            return [self._by_slot.get(s, self.agent).act(c) for s, c in zip(slots, copies)]
        actions = list(self.agent.act_batch(copies, list(seeds)))
        if len(actions) != len(states):
            raise BoardgymError(f"act_batch gave {len(actions)} actions for {len(states)} states.")
        return actions

    def close(self) -> None:
        """Close the agents made here. One that the caller passed in stays open for the caller."""
        for agent in (*self._spare, *self._by_slot.values()):
            if agent is not self._source and hasattr(agent, "close"):
                agent.close()
