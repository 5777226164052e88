"""Board-game environments, agents and tournaments. Importing this registers the environments."""

from boardgym.agent import Agent, Resign, list_agents, make_agent
from boardgym.checking import check_game
from boardgym.envs.registration import register_environments as _register
from boardgym.envs.registration import register_game
from boardgym.exploitation import Exploit, exploit
from boardgym.games import Game, IllegalActionError, State, list_games, load_game
from boardgym.ladder import Rating, rate
from boardgym.render.notebook import show_as_pictures as _show_as_pictures
from boardgym.solver import solve
from boardgym.tournament import MatchResult, TournamentResult, load_tournament, match, round_robin
from boardgym.util.checks import BoardgymError

__version__ = "0.4.0"
__all__ = [
    "Agent",
    "BoardgymError",
    "Exploit",
    "Game",
    "IllegalActionError",
    "MatchResult",
    "Rating",
    "Resign",
    "State",
    "TournamentResult",
    "check_game",
    "exploit",
    "list_agents",
    "list_games",
    "load_game",
    "load_tournament",
    "make_agent",
    "match",
    "rate",
    "register_game",
    "round_robin",
    "solve",
]

_show_as_pictures()
for _name in list_games():
    _register(_name, _name)
