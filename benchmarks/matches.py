"""Outside engines as agents, and one agent against a table of one opponent."""

import shlex
from pathlib import Path
from statistics import mean

from results import share

import boardgym
from boardgym.util.text import duration


def gnu_go(path, level):
    """With the rules that make area scoring fair to it."""
    rules = "--chinese-rules --positional-superko --capture-all-dead"
    command = f"{shlex.quote(path)} --mode gtp --level {level} {rules}"
    return f'gtp:command="{command}",label=GNU Go level {level}'


def pentobi(path, level):
    command = f"{shlex.quote(path)} --quiet --nobook --noresign --threads 1 --level {level}"
    return f'gtp:command="{command}",label=Pentobi level {level}'


def pachi(path, playouts):
    """Built in place without its neural network, so that its patterns lie beside it."""
    data = shlex.quote(f"DATA_DIR={Path(path).parent}")
    options = "threads=1 pondering=0 pass_all_alive"
    command = f"env {data} {shlex.quote(path)} -d 0 -t ={playouts} {options}"
    return f'gtp:command="{command}",label=Pachi at {playouts} playouts'


def katago(path, visits):
    """From conda-forge, whose package has the network and the example settings."""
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


def score(game, agent, opponent, games, only_seat=None, **options):
    """The cells of a row."""
    seats = boardgym.load_game(game).num_players
    field = {"agent": agent} | {f"opponent {seat}": opponent for seat in range(1, seats)}
    result = boardgym.round_robin(game, field, games=games, **options)
    forfeits = [played.forfeit for played in result.games if played.forfeit]
    if forfeits := [forfeit for forfeit in forfeits if forfeit.reason != "resigned"]:
        raise SystemExit(f"{len(forfeits)} games were forfeited, as here: {forfeits[0].reason}")
    by_game = {(g.agents.index("agent"), g.moves): g.returns for g in result.games}
    returns = [own[seat] for (seat, _), own in by_game.items() if only_seat in (None, seat)]
    points = (len(returns) + returns.count(seats - 1) - returns.count(-1)) / 2
    theirs = mean(result[name].seconds_per_move for name in field if name != "agent")
    return {
        "Score": share(points, len(returns)),
        "Distinct games": f"{len(returns):,}",
        "Per move": duration(result["agent"].seconds_per_move),
        "Opponent's": duration(theirs),
    }
