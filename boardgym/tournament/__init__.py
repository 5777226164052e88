"""Matches, round-robin tournaments, and leaderboards with honest intervals."""

from boardgym.tournament.match_result import MatchResult
from boardgym.tournament.matches import match
from boardgym.tournament.mistakes import Accuracy, accuracy
from boardgym.tournament.played import Forfeit, PlayedGame
from boardgym.tournament.result import Standing, TournamentResult
from boardgym.tournament.runner import round_robin
from boardgym.tournament.storage.store import load_tournament

__all__ = [
    "Accuracy",
    "Forfeit",
    "MatchResult",
    "PlayedGame",
    "Standing",
    "TournamentResult",
    "accuracy",
    "load_tournament",
    "match",
    "round_robin",
]
