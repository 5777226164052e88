"""Chooses the agent for each level and for the hint, and gives the agents their seats."""

from collections.abc import Sequence

from boardgym.games import Game
from boardgym.player import Player
from boardgym.util.checks import BoardgymError, whole

HUMAN = "human"
LEVELS = ("easy", "medium", "hard")
# The agent for each level: in a game with a shipped network, and in the two other kinds of game.
_WITH_NETWORK = {
    "easy": "alphazero:simulations=0,temperature=2",
    "medium": "alphazero:simulations=0,temperature=1",
    "hard": "alphazero:simulations=2000,seconds=3",
}
_WITH_FEW_MOVES = {
    "easy": "lookahead",
    "medium": "minimax:depth=2",
    "hard": "mcts:simulations=100000,seconds=2",
}
# The random playouts of `mcts` say little where there are hundreds of legal moves.
_WITH_MANY_MOVES = {"easy": "lookahead", "medium": "greedy", "hard": "minimax:seconds=1"}


def has_network(game: Game) -> bool:
    """Return whether the shipped AlphaZero can play this game here."""
    try:
        Player(_WITH_NETWORK["easy"], game).close()
    except BoardgymError:
        return False
    return True


def level_spec(game: Game, level: str) -> str:
    """Return the spec of the agent that plays at this level."""
    if has_network(game):
        return _WITH_NETWORK[level]
    if game.num_actions < 1000 and game.new_state().legal_actions().size < 100:
        return _WITH_FEW_MOVES[level]
    return _WITH_MANY_MOVES[level]


def hint_spec(game: Game) -> str:
    """Return the spec of the agent that gives hints."""
    return _WITH_NETWORK["hard"] if has_network(game) else "mcts:simulations=200000,seconds=1.5"


def seating(game: Game, agents: Sequence[str], seat: int) -> list[str]:
    """Return who plays each seat.

    If there is an agent for every seat, each takes its own. Otherwise a person takes `seat`, and
    the agents fill the other seats in order, repeating if necessary.
    """
    if len(agents) > game.num_players:
        raise BoardgymError(f"{game.name} has {game.num_players} seats. Name fewer agents.")
    if len(agents) == game.num_players:
        return list(agents)
    seats = [agents[place % len(agents)] for place in range(game.num_players - 1)]
    seats.insert(whole("seat", seat, 0, game.num_players - 1), HUMAN)
    return seats
