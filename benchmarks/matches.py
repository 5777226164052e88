"""One agent against a table of one opponent, reported in a line."""

import shlex
from pathlib import Path
from statistics import mean

import boardgym
from boardgym.tournament.mistakes import wilson
from boardgym.tournament.reports.text import duration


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
    """Built in place in its cpp folder, which has the network and the example settings."""
    folder = Path(path).parent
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
    words = [path, "gtp", "-config", folder / "configs/gtp_example.cfg"]
    words += ["-model", folder / "tests/models/g170-b6c96-s175395328-d26788732.bin.gz"]
    for key, value in settings.items():
        words += ["-override-config", f"{key}={value}"]
    return f'gtp:command="{shlex.join(map(str, words))}",label=KataGo b6c96 at {visits} visits'


def report_match(game, agent, opponent, games, only_seat=None, **options):
    """The score counts a draw or shared first place as half.

    The interval is Wilson's, over the distinct games. Under 30 of them get none.
    """
    seats = boardgym.load_game(game).num_players
    field = {"agent": agent} | {f"opponent {seat}": opponent for seat in range(1, seats)}
    result = boardgym.round_robin(game, field, games=games, **options)
    forfeits = [played.forfeit for played in result.games if played.forfeit]
    if forfeits := [forfeit for forfeit in forfeits if forfeit.reason != "resigned"]:
        raise SystemExit(f"{len(forfeits)} games were forfeited, as here: {forfeits[0].reason}")
    by_game = {(g.agents.index("agent"), g.moves): g.returns for g in result.games}
    returns = [own[seat] for (seat, _), own in by_game.items() if only_seat in (None, seat)]
    wins, losses = returns.count(seats - 1), returns.count(-1)
    draws = len(returns) - wins - losses
    points = wins + draws / 2
    # An odd number of draws leaves half a point, which is rounded outwards.
    low, high = wilson(int(points), len(returns))[0], wilson(int(points + 0.5), len(returns))[1]
    interval = f" ({low:.1%} to {high:.1%})" if len(returns) >= 30 else ""
    own = result["agent"].seconds_per_move
    theirs = mean(result[name].seconds_per_move for name in field if name != "agent")
    where = "" if only_seat is None else f" from seat {only_seat}"
    name = str(opponent).rpartition("label=")[2]
    print(
        f"  against {name}{where}: {points / len(returns):.1%}{interval}, "
        f"W/D/L {wins}/{draws}/{losses} in {len(returns)} distinct games, "
        f"{duration(own)} a move to its {duration(theirs)}",
        flush=True,
    )
