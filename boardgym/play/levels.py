"""Which agent stands behind each level, and behind the hint."""

from collections.abc import Sequence

from boardgym.games import Game
from boardgym.player import Player
from boardgym.util.checks import BoardgymError, whole

HUMAN = "human"
LEVELS = ("easy", "medium", "hard")
_NETWORK = {
    "easy": "alphazero:simulations=0,temperature=2",
    "medium": "alphazero:simulations=0,temperature=1",
    "hard": "alphazero:simulations=2000,seconds=3",
}


def has_network(game: Game) -> bool:
    try:
        Player(_NETWORK["easy"], game).close()
    except BoardgymError:
        return False
    return True


def level_spec(game: Game, level: str) -> str:
    if has_network(game):
        return _NETWORK[level]
    # Random playouts say little where there are hundreds of moves.
    is_narrow = game.num_actions < 1000 and game.new_state().legal_actions().size < 100
    if is_narrow:
        return dict(
            zip(LEVELS, ("lookahead", "minimax:depth=2", "mcts:simulations=100000,seconds=2"))
        )[level]
    return dict(zip(LEVELS, ("lookahead", "greedy", "minimax:seconds=1")))[level]


def hint_spec(game: Game) -> str:
    return _NETWORK["hard"] if has_network(game) else "mcts:simulations=200000,seconds=1.5"


def seating(game: Game, agents: Sequence[str], seat: int) -> list[str]:
    """An entry per seat is taken as it is. Fewer fill, in turn, the seats besides the person's."""
    if len(agents) > game.num_players:
        raise BoardgymError(f"{game.name} has {game.num_players} seats. Name fewer agents.")
    if len(agents) == game.num_players:
        return list(agents)
    others = [agents[place % len(agents)] for place in range(game.num_players - 1)]
    others.insert(whole("seat", seat, 0, game.num_players - 1), HUMAN)
    return others
