"""The specs of outside engines, and matches between one agent and copies of one opponent."""

import math
import shlex
from pathlib import Path
from statistics import mean
from typing import NamedTuple

from results import share
from scipy.special import logit

import boardgym
from boardgym.tournament.mistakes import wilson
from boardgym.util.text import duration


def gnu_go(path, level):
    """GNU Go scores by area and captures all dead stones, since our rules count them as alive."""
    rules = "--chinese-rules --positional-superko --capture-all-dead"
    command = f"{shlex.quote(path)} --mode gtp --level {level} {rules}"
    return f'gtp:command="{command}",label=GNU Go level {level}'


def pentobi(path, level):
    command = f"{shlex.quote(path)} --quiet --nobook --noresign --threads 1 --level {level}"
    return f'gtp:command="{command}",label=Pentobi level {level}'


def pachi(path, playouts):
    """`path` is in the folder where Pachi was built, which also holds its pattern files.

    Build it without its neural network.
    """
    data_variable = shlex.quote(f"DATA_DIR={Path(path).parent}")
    options = "threads=1 pondering=0 pass_all_alive"
    command = f"env {data_variable} {shlex.quote(path)} -d 0 -t ={playouts} {options}"
    return f'gtp:command="{command}",label=Pachi at {playouts} playouts'


def katago(path, visits):
    """`path` is conda-forge's KataGo, whose package has the network and the example settings."""
    prefix = Path(path).parents[1]
    network = next(prefix.glob("etc/**/g170e-b10c128-s1141046784-d204142634.bin.gz"))
    settings = {
        "maxVisits": visits,
        "numSearchThreads": 1,
        "numEigenThreadsPerModel": 1,
        "ponderingEnabled": "false",
        "allowResignation": "false",
        "logDir": "",
        "rules": "",
        "koRule": "POSITIONAL",
        "scoringRule": "AREA",
        "multiStoneSuicideLegal": "false",
        "friendlyPassOk": "false",
    }
    words = [path, "gtp", "-config", prefix / "var/katago/configs/gtp_example.cfg"]
    words += ["-model", network]
    for key, value in settings.items():
        words += ["-override-config", f"{key}={value}"]
    return f'gtp:command="{shlex.join(map(str, words))}",label=KataGo b10c128 at {visits} visits'


class Outcome(NamedTuple):
    """How an agent did in a match. A game that was repeated move for move counts once."""

    points: float
    games: int
    seconds_per_move: float
    opponents_seconds_per_move: float

    def cells(self):
        return {
            "Score": share(self.points, self.games),
            "Distinct games": f"{self.games:,}",
            "Per move": duration(self.seconds_per_move),
            "Opponent's": duration(self.opponents_seconds_per_move),
        }

    def lead(self):
        """In a game of two players: the agent's lead in Elo, and the ends of its 95% interval."""
        low = wilson(math.floor(self.points), self.games)[0]
        high = wilson(math.ceil(self.points), self.games)[1]
        # Half a game is added to each side, so that winning every game gives a finite lead.
        mean_score = (self.points + 0.5) / (self.games + 1)
        return tuple(400 / math.log(10) * logit(part) for part in (mean_score, low, high))


def score(game, agent, opponent, games, only_seat=None, **options):
    """Play a match as `outcome` does, and return the result as the cells of a row."""
    return outcome(game, agent, opponent, games, only_seat, **options).cells()


def outcome(game, agent, opponent, games, only_seat=None, **options):
    """Play a match in which copies of `opponent` fill all the other seats.

    With `only_seat`, only the games in which the agent had that seat count. The options are those
    of `round_robin`.
    """
    seats = boardgym.load_game(game).num_players
    opponents = {f"opponent {seat}": opponent for seat in range(1, seats)}
    result = boardgym.round_robin(game, {"agent": agent} | opponents, games=games, **options)

    reasons = [played.forfeit.reason for played in result.games if played.forfeit]
    faults = [reason for reason in reasons if reason != "resigned"]
    if faults:
        raise SystemExit(f"{len(faults)} games were forfeited, as here: {faults[0]}")

    return_by_distinct_game = {}
    for played in result.games:
        seat = played.agents.index("agent")
        if only_seat is None or seat == only_seat:
            return_by_distinct_game[seat, played.moves] = played.returns[seat]
    returns = list(return_by_distinct_game.values())
    wins = returns.count(seats - 1)
    losses = returns.count(-1)
    draws = len(returns) - wins - losses  # A shared first place counts as a draw.
    return Outcome(
        points=wins + draws / 2,
        games=len(returns),
        seconds_per_move=result["agent"].seconds_per_move,
        opponents_seconds_per_move=mean(result[name].seconds_per_move for name in opponents),
    )
