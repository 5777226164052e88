"""Board-game environments, agents and tournaments.

Importing this package registers every game's environments with Gymnasium and PettingZoo.

Start reading at `games`, which holds the rules, and then at `agent`. The modules directly in this
folder are about a single agent:

- `agent` defines what an agent is, and makes one from its name.
- `player` drives any agent through one interface.
- `compiled_move` lets compiled code ask an agent for a move without going through Python.
- `analysis` asks an agent what it thinks of a position or a game.
- `manners` decides when to pass or resign a game of Go against a person.
- `solver` gives the exact values of positions in small games.

docs/development.md has the map of the sub-packages.
"""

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
