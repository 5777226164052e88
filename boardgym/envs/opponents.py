"""The lists that opponents are drawn from."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from boardgym.agent import Agent
from boardgym.envs.stepping import ENTRY, NO_OPPONENT
from boardgym.games import Game
from boardgym.player import Player
from boardgym.util.checks import BoardgymError, brief, real

Opponent = str | Agent | Sequence[str | Agent] | None
Weights = Sequence[float] | np.ndarray | None


class OpponentPlayer(Player):
    """A player whose copies of its agent can be made anew, one game at a time."""

    _outdated: frozenset[Hashable] = frozenset()

    def renew_copies(self) -> None:
        """From each slot's next game on, since the agent may have learnt in the meantime."""
        self._outdated = frozenset(self._by_slot)

    def sit(self, slot: Hashable, seat: int, seed: int) -> None:
        if slot in self._outdated and self._by_slot[slot] is not self.agent:
            old, self._by_slot[slot] = self._by_slot[slot], self._another()
            self._outdated -= {slot}
            if hasattr(old, "close"):
                old.close()
        super().sit(slot, seat, seed)


class Lineup(NamedTuple):
    """One list of opponents."""

    given: Opponent
    players: list[Player | None]  # None is the random opponent, which the kernel plays itself.
    entries: np.ndarray  # An ENTRY for each player.


def key_of(source: Any) -> str | int:
    return source if isinstance(source, str) else id(source)


def sources_of(opponent: Opponent) -> tuple[Any, ...]:
    if isinstance(opponent, (list, tuple)):
        return tuple(opponent)
    return ("random" if opponent is None else opponent,)


def new_lineup(
    game: Game, opponent: Opponent, weights: Weights, made: dict[str | int, Player | None]
) -> Lineup:
    """`made` holds the players to use again, by `key_of` their source, and gains the new ones."""
    sources = sources_of(opponent)
    if not sources:
        raise BoardgymError(
            "opponent is empty. Name at least one, or pass None to play every seat."
        )
    if opponent is None and weights is not None:
        raise BoardgymError("With opponent=None you play every seat. Leave out weights.")
    bounds = None if weights is None else _bounds(weights, len(sources))
    for source in sources:
        if key_of(source) not in made:  # A list may repeat an opponent to have it drawn more often.
            is_random = key_of(source) == "random"
            made[key_of(source)] = None if is_random else OpponentPlayer(source, game, seed=0)
    players = [made[key_of(source)] for source in sources]
    given = sources if isinstance(opponent, (list, tuple)) else opponent
    return Lineup(given, players, entries_for(players, opponent is None, bounds))


def entries_for(
    players: Sequence[Player | None], plays_every_seat: bool, bounds: np.ndarray | None = None
) -> np.ndarray:
    entries = np.zeros(len(players), ENTRY)
    entries["place"] = NO_OPPONENT if plays_every_seat else np.arange(len(players))
    entries["count"] = len(players)
    entries["is_random"] = [player is None for player in players]
    if bounds is not None:
        entries["is_weighted"], entries["bound"] = True, bounds
    return entries


def _bounds(weights: Any, count: int) -> np.ndarray:
    """The running sums of the weights, ending at exactly 1."""
    values = weights.tolist() if hasattr(weights, "tolist") else weights
    if isinstance(values, (str, Mapping)) or not isinstance(values, Sequence):
        raise BoardgymError(f"weights must be a list of numbers, not {brief(weights)}.")
    if len(values) != count:
        raise BoardgymError(f"Give a weight for each opponent: {count}, not {len(values)}.")
    sums = np.cumsum([real("A weight", value, 0, 1e300) for value in values])
    if not sums[-1]:
        raise BoardgymError("The weights are all 0. Give at least one opponent more.")
    return sums / sums[-1]
