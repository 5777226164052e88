"""`boardgym accuracy`."""

from pathlib import Path
from statistics import mean
from typing import Annotated

import typer

from boardgym import BoardgymError, load_game
from boardgym.cli.common import AgentArgument, GameArgument, Seed, print_table
from boardgym.player import Player
from boardgym.tournament.mistakes import count_mistakes, read_positions, write_positions
from boardgym.util.checks import whole


def accuracy(
    game: GameArgument,
    agent: AgentArgument,
    positions: Annotated[
        list[Path] | None,
        typer.Option(help="A file of solved positions, or a folder of .txt files. Repeatable."),
    ] = None,
    count: Annotated[int, typer.Option(help="Without --positions: how many to solve.")] = 300,
    save: Annotated[Path | None, typer.Option(help="Without --positions: keep them here.")] = None,
    seed: Seed = 0,
) -> None:
    """Measure an agent's mistake rate on solved positions."""
    from boardgym_agents.baselines.perfect import is_solvable, solved_positions

    rules = load_game(game)
    Player(agent, rules).close()
    if positions and save:
        raise BoardgymError("--save keeps newly solved positions. Leave out --positions or --save.")
    if save and save.exists():
        raise BoardgymError(f"{save} exists. Use it with --positions, or save under another name.")
    if positions:
        files = [file for path in positions for file in sorted(path.glob("*.txt")) or [path]]
        sets = [(file.name, read_positions(rules, file)) for file in files]
    elif is_solvable(rules):
        solved = solved_positions(rules, whole("count", count, 1, 10**6), whole("seed", seed))
        sets = [("from random play", solved)]
        if save:
            write_positions(save, solved)
    else:
        raise BoardgymError(
            f"{rules.name} is too large to solve here. Give a file with --positions."
        )
    found = [(name, count_mistakes(agent, solved, seed, progress=True)) for name, solved in sets]
    rows: list[list[object]] = [
        [name, a.positions, a.mistakes, f"{a.rate:.1%}", f"{a.low:.1%} to {a.high:.1%}"]
        for name, a in found
    ]
    if len(found) > 1:
        rows.append(["average", "", "", f"{mean(a.rate for _, a in found):.2%}"])
    print_table(["Set", "Positions", "Mistakes", "Rate", "95% interval"], rows)
