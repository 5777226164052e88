"""The record of one finished game, and simple counts over such records."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

from boardgym.games import Game, State
from boardgym.submissions.process import LATE
from boardgym.util.checks import BoardgymError

# The reason for a forfeit may begin with one of these.
RESIGNED = "resigned"
ILLEGAL = "played illegally"
# An agent that makes no move in this many games is treated as broken, and not merely weak.
TRIAL_GAMES = 4


@dataclass(frozen=True)
class Forfeit:
    """A game that an agent lost by resigning, failing or breaking a rule.

    Attributes:
        seat: The seat of that agent.
        reason: What the agent did, such as "raised KeyError: 3".
        trace: The lines of the agent's code that raised or hung, where they are known.
    """

    seat: int
    reason: str
    trace: str = ""


@dataclass(frozen=True, slots=True)
class PlayedGame:
    """A finished game. Every tuple has one item per seat, except for `moves` and `setup`.

    Attributes:
        index: The game's place in the schedule, from 0.
        block: The number of its block. Games of one block have the same opening and the same
            agents, in different seats.
        agents: Who played each seat.
        moves: The moves, as text.
        opening: How many of the first moves belong to the opening. The agents chose the rest.
        scores, returns: Each seat's final score, and its return.
        seconds: Each seat's thinking time.
        decisions: How many moves each seat chose.
        setup: What was on the board before the first move, as (seat, move) pairs.
        first_player: The seat that made the first move.
    """

    index: int
    block: int
    agents: tuple[str, ...]
    moves: tuple[str, ...]
    opening: int
    scores: tuple[float, ...]
    returns: tuple[float, ...]
    seconds: tuple[float, ...]
    decisions: tuple[int, ...]
    forfeit: Forfeit | None = None
    setup: tuple[tuple[int, str], ...] = ()
    first_player: int = 0

    def start(self, game: Game) -> State:
        """Return the position before the first of `moves`."""
        try:
            return game.new_state(self.setup, self.first_player)
        except BoardgymError as error:
            raise self.damaged(error) from None

    @property
    def timed_moves(self) -> tuple[int, ...]:
        """For each seat, the number of moves that `seconds` covers.

        A late or illegal move was timed, although it was never played.
        """
        forfeit = self.forfeit
        if not forfeit or not self.seconds[forfeit.seat]:
            return self.decisions
        counts = list(self.decisions)
        if forfeit.reason.startswith((LATE, ILLEGAL)):
            counts[forfeit.seat] += 1
        return tuple(counts)

    def renamed(self, names: Mapping[str, str]) -> "PlayedGame":
        """Return the game with each agent in `names` under its new name."""
        agents = tuple(map(names.get, self.agents, self.agents))
        return self if agents == self.agents else replace(self, agents=agents)

    def damaged(self, cause: BoardgymError) -> BoardgymError:
        """Return the error to raise when this game's stored moves cannot be played."""
        return BoardgymError(
            f"Stored game {self.index + 1} is damaged ({cause}) Remove its line to play it again."
        )


def seconds_per_move(games: Iterable[PlayedGame], agent: str) -> float:
    """Return the agent's mean thinking time in these games."""
    seconds = 0.0
    moves = 0
    for played in games:
        for seat, name in enumerate(played.agents):
            if name == agent:
                seconds += played.seconds[seat]
                moves += played.timed_moves[seat]
    return seconds / max(1, moves)


def distinct_games(games: Iterable[PlayedGame]) -> frozenset[tuple[object, ...]]:
    """Return a key for each distinct game. Games are equal if seating, start and moves are."""
    return frozenset(
        (played.agents, played.setup, played.first_player, played.moves) for played in games
    )


def forfeits_by_agent(games: Iterable[PlayedGame]) -> defaultdict[str, Counter[str]]:
    """Count how often each agent forfeited for each reason."""
    reasons = defaultdict[str, Counter[str]](Counter)
    for played in games:
        if played.forfeit:
            reasons[played.agents[played.forfeit.seat]][played.forfeit.reason] += 1
    return reasons


def bytes_per_game(game: Game) -> int:
    """Estimate the most memory that one record takes, which is while a folder is being read."""
    return 2000 + 20 * game.max_moves
