"""Round-robin tournaments, and leaderboards with honest intervals."""

from boardgym.tournament.played import Forfeit, PlayedGame
from boardgym.tournament.result import Standing, TournamentResult
from boardgym.tournament.runner import round_robin
from boardgym.tournament.store import load_tournament

__all__ = [
    "Forfeit",
    "PlayedGame",
    "Standing",
    "TournamentResult",
    "load_tournament",
    "round_robin",
]
