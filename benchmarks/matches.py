"""One agent against a table of one opponent, reported in a line."""

import shlex

import boardgym
from boardgym.tournament.mistakes import wilson


def gnu_go(path, level):
    """With the rules that make area scoring fair to it."""
    rules = "--chinese-rules --positional-superko --capture-all-dead"
    command = f"{shlex.quote(path)} --mode gtp --level {level} {rules}"
    return f'gtp:command="{command}",label=GNU Go level {level}'


def pentobi(path, level):
    command = f"{shlex.quote(path)} --quiet --nobook --noresign --threads 1 --level {level}"
    return f'gtp:command="{command}",label=Pentobi level {level}'


def report_match(game, agent, opponent, games, only_seat=None, **options):
    """The score counts a draw or shared first place as half. The interval is Wilson's."""
    seats = boardgym.load_game(game).num_players
    field = {"agent": agent} | {f"opponent {seat}": opponent for seat in range(1, seats)}
    result = boardgym.round_robin(game, field, games=games, **options)
    forfeits = [played.forfeit for played in result.games if played.forfeit]
    if forfeits := [forfeit for forfeit in forfeits if forfeit.reason != "resigned"]:
        raise SystemExit(f"{len(forfeits)} games were forfeited, as here: {forfeits[0].reason}")
    line = result["agent"]
    counts = (line.wins, line.draws, line.losses) if only_seat is None else line.by_seat[only_seat]
    played = [g for g in result.games if only_seat in (None, g.agents.index("agent"))]
    distinct = len({(g.agents.index("agent"), g.moves) for g in played})
    points = counts[0] + counts[1] / 2
    low, high = wilson(points, len(played))
    where = "" if only_seat is None else f" from seat {only_seat}"
    name = str(opponent).rpartition("label=")[2]
    print(
        f"  against {name}{where}: {points / len(played):.1%} ({low:.1%} to {high:.1%}), "
        f"W/D/L {'/'.join(map(str, counts))}, {distinct} distinct games",
        flush=True,
    )
