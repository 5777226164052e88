"""The games that are played at each checkpoint: short matches, and a coarse rating."""

import math
from collections.abc import Callable, Sequence

from boardgym.agent import Agent
from boardgym.games import Game
from boardgym.ladder.ladders import find_ladder
from boardgym.ladder.rating import place_on_ladder
from boardgym.player import Player
from boardgym.tournament import round_robin
from boardgym.tournament.played import RESIGNED
from boardgym.util.checks import BoardgymError
from boardgym_agents.training.clock import now

# In Elo. The rating's margin is this, divided by the square root of `match_games`.
_MARGIN_OF_ONE_GAME = 500


class CheckpointMatches:
    """Plays a run's checkpoints against the match opponents, and rates them on the ladder.

    A match that fails does not end the run, since a resumed run would meet the same failure.

    Attributes:
        seconds: How long all the games have taken.
    """

    def __init__(self, game: Game, opponents: Sequence[str], games: int) -> None:
        self._game = game
        self._opponents = opponents
        self._games = games
        self._failures: dict[str | None, str] = {}  # The latest by opponent. None is the ladder.
        self.seconds = 0.0
        if games:
            for opponent in opponents:  # Refuse a mistaken spec before any training.
                Player(opponent, game).close()

    def play(self, make_agent: Callable[[], Agent], checkpoint: int) -> dict[str, float]:
        """The metrics of the checkpoint with this number, whose agent `make_agent` makes."""
        if not self._games:
            return {}
        started = now()
        metrics = {}
        for opponent in self._opponents:
            agent = make_agent()
            try:
                score = match_score(self._game, agent, opponent, self._games, checkpoint)
                metrics[f"match/{opponent}"] = score
            except BoardgymError as error:
                remark = f"Checkpoint {checkpoint} has no score against {opponent}. {error}"
                self._failures[opponent] = remark
        try:
            metrics |= coarse_rating(self._game, make_agent(), self._games, checkpoint)
        except BoardgymError as error:
            self._failures[None] = f"Checkpoint {checkpoint} has no rating. {error}"
        self.seconds += now() - started
        return metrics

    def failures(self) -> list[str]:
        return list(self._failures.values())


def coarse_rating(game: Game, agent: Agent, games: int, seed: int) -> dict[str, float]:
    """The agent's rating as metrics, if the game has a ladder. More `games` make it more exact."""
    if find_ladder(game) is None:
        return {}
    margin = max(5.0, _MARGIN_OF_ONE_GAME / math.sqrt(games))
    rating = place_on_ladder(game, agent, margin, seed, workers=0)
    metrics = {}
    for name in "elo", "elo_low", "elo_high", "mistake_rate":
        value = getattr(rating, name)
        if value is not None and math.isfinite(value):
            metrics[f"rating/{name}"] = value
    return metrics


def match_score(game: Game, agent: Agent, opponent: str | Agent, games: int, seed: int) -> float:
    """The share of first places that `agent` takes, with half of the seats. Even play gives 0.5.

    A resignation is a loss like any other. Any other forfeit says nothing of strength, and raises.
    """
    result = round_robin(game, {"own": agent, "other": opponent}, games=games, seed=seed, workers=0)
    first_places = 0.0
    for played in result.games:
        if played.forfeit and played.forfeit.reason != RESIGNED:
            who = "the network" if played.agents[played.forfeit.seat] == "own" else "its opponent"
            raise BoardgymError(f"A game was forfeited, as {who} {played.forfeit.reason}")
        for name, outcome in zip(played.agents, played.returns):
            if name == "own":
                # A return is -1 for a loss, and players - 1 for a first place that is not shared.
                first_places += (outcome + 1) / game.num_players
    return float(first_places / len(result.games))
