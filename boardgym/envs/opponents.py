"""The lists from which each episode's opponent is drawn.

A "source" is an opponent as the user gave it: an agent object, or a spec such as "mcts". A
`Player` drives one source, and a `Lineup` holds the players of one list.
"""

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
    """A player that can replace its copies of an agent, without disturbing games in progress.

    An agent that remembers the game is copied for each slot, which is one seat of one episode.
    """

    _outdated: frozenset[Hashable] = frozenset()  # The slots whose copies are to be replaced.

    def renew_copies(self) -> None:
        """Copy the agent again at each slot's next game, since the agent may have learnt more."""
        self._outdated = frozenset(self._by_slot)

    def sit(self, slot: Hashable, seat: int, seed: int) -> None:
        if slot in self._outdated and self._by_slot[slot] is not self.agent:
            old = self._by_slot[slot]
            self._by_slot[slot] = self._another()
            self._outdated -= {slot}
            if hasattr(old, "close"):
                old.close()
        super().sit(slot, seat, seed)


class Lineup(NamedTuple):
    """One list of opponents."""

    given: Opponent  # The opponent or the list, as the user gave it.
    players: list[Player | None]  # None is the random opponent, which the kernel plays itself.
    entries: np.ndarray  # [players] An ENTRY record for each player, for the kernel to read.


def key_of(source: Any) -> str | int:
    """Return a key that is equal for equal specs, and for the very same object."""
    return source if isinstance(source, str) else id(source)


def sources_of(opponent: Opponent) -> tuple[Any, ...]:
    """Return the opponents as a tuple. None gets a placeholder, which is never asked to move."""
    if isinstance(opponent, (list, tuple)):
        return tuple(opponent)
    return ("random" if opponent is None else opponent,)


def new_lineup(
    game: Game,
    opponent: Opponent,
    weights: Weights,
    players_by_source: dict[str | int, Player | None],
) -> Lineup:
    """Make the lineup for an opponent or a list of opponents.

    Args:
        players_by_source: The players to reuse, by `key_of` their source. New players are added
            to it. So an opponent that a list repeats, to have it drawn more often, is made once.
    """
    sources = sources_of(opponent)
    if not sources:
        raise BoardgymError(
            "opponent is empty. Name at least one, or pass None to play every seat."
        )
    if opponent is None and weights is not None:
        raise BoardgymError("With opponent=None you play every seat. Leave out weights.")
    bounds = None if weights is None else _cumulative_chances(weights, len(sources))
    for source in sources:
        key = key_of(source)
        if key == "random":
            players_by_source[key] = None
        elif key not in players_by_source:
            players_by_source[key] = OpponentPlayer(source, game, seed=0)
    players = [players_by_source[key_of(source)] for source in sources]
    given = sources if isinstance(opponent, (list, tuple)) else opponent
    return Lineup(given, players, entries_for(players, opponent is None, bounds))


def entries_for(
    players: Sequence[Player | None], plays_every_seat: bool, bounds: np.ndarray | None = None
) -> np.ndarray:
    """Return an ENTRY record for each player. Without `bounds`, all are equally likely."""
    entries = np.zeros(len(players), ENTRY)
    entries["place"] = NO_OPPONENT if plays_every_seat else np.arange(len(players))
    entries["count"] = len(players)
    entries["is_random"] = [player is None for player in players]
    if bounds is not None:
        entries["is_weighted"] = True
        entries["bound"] = bounds
    return entries


def _cumulative_chances(weights: Any, count: int) -> np.ndarray:
    """Check the weights, and return their running sums, scaled to end at exactly 1."""
    values = weights.tolist() if hasattr(weights, "tolist") else weights
    if isinstance(values, (str, Mapping)) or not isinstance(values, Sequence):
        raise BoardgymError(f"weights must be a list of numbers, not {brief(weights)}.")
    if len(values) != count:
        raise BoardgymError(f"Give a weight for each opponent: {count}, not {len(values)}.")
    sums = np.cumsum([real("A weight", value, 0, 1e300) for value in values])
    if not sums[-1]:
        raise BoardgymError("The weights are all 0. Give at least one opponent a positive weight.")
    return sums / sums[-1]
