"""Matches, round-robin tournaments, and leaderboards with confidence intervals.

Start reading at `round_robin` in `round_robins`. These terms are used throughout:

- An *entrant* is an agent together with the name that it plays under.
- A *table* is a set of entrants that meet in one game. With two players it is a pairing.
- A *block* is one opening, played at one table in every rotation of the seats.
- A *fixture* is one game that is scheduled and not yet played.
- A *sweep* is a set of games that one side won without exception.
- A *submission* is an agent that is given as a file or a folder. See `boardgym.submissions`.

The files, by their job:

- What users call: `round_robins`, `matches`, and `mistakes` for solved positions. `duels` plays
  chosen pairs for ratings and comparisons.
- Who plays whom: `entrants`, `schedule`, `openings` and `opening_files`.
- Playing: `venue` decides where, and `referee` plays. `workers` and `ray_workers` run referees in
  other processes. `residents` limits the memory of submissions. `played` records each game.
- Statistics: `ratings`, `leaderboard`, and the stopping rule of a match in `sequential`.
- Showing results: `verdicts` in sentences, `result` in tables, and `report` as a web page.
- Folders: `store` reads and writes them, with `schema` and `migrations`. `resuming` refuses
  changed agents, `roster` follows submissions, and `recorded_games` finds games to replay.
"""

from boardgym.tournament.matches import MatchResult, match
from boardgym.tournament.mistakes import Accuracy, accuracy
from boardgym.tournament.played import Forfeit, PlayedGame
from boardgym.tournament.result import Standing, TournamentResult
from boardgym.tournament.round_robins import round_robin
from boardgym.tournament.store import load_tournament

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
