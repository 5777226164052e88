"""`boardgym accuracy`."""

from pathlib import Path
from statistics import mean
from typing import Annotated

import typer

from boardgym import BoardgymError, load_game
from boardgym.cli.common import AgentArgument, GameArgument, Seed, print_table
from boardgym.player import Player
from boardgym.tournament.mistakes import Accuracy, count_mistakes, read_positions, write_positions
from boardgym.util.checks import whole
from boardgym.util.patterns import expand


def accuracy(
    game: GameArgument,
    agent: AgentArgument,
    positions: Annotated[
        list[Path] | None,
        typer.Option(help="A file of solved positions, a folder or a pattern. Repeatable."),
    ] = None,
    count: Annotated[int, typer.Option(help="Without --positions: how many to solve.")] = 300,
    save: Annotated[Path | None, typer.Option(help="Without --positions: keep them here.")] = None,
    seed: Seed = 0,
    check: Annotated[
        bool, typer.Option(help="Solve the given positions again, if possible.")
    ] = True,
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
        files = [file for given in positions for path in expand(given) for file in _files(path)]
        sets = [
            (file.name, read_positions(rules, file, progress=True, check=check)) for file in files
        ]
    elif is_solvable(rules):
        count = whole("count", count, 1, 10**6)
        solved = solved_positions(rules, count, whole("seed", seed), progress=True)
        sets = [("from random play", solved)]
        if save:
            write_positions(save, solved)
    else:
        raise BoardgymError(
            f"{rules.spec} is too large to solve here. Give a file with --positions."
        )
    found = [(name, count_mistakes(agent, solved, seed, progress=True)) for name, solved in sets]
    rows = [[name, *_cells(a), *_critical_cells(a.critical)] for name, a in found]
    if len(found) > 1:
        overall = mean(a.rate for _, a in found)
        rates = [a.critical.rate for _, a in found if a.critical]
        critical = f"{mean(rates):.2%}" if rates else ""
        rows.append(["average", "", "", f"{overall:.2%}", "", "", critical])
    header = ["Set", "Positions", "Mistakes", "Rate", "95% interval"]
    print_table([*header, "Critical", "Critical rate", "95% interval"], rows)
    print("A position is critical if some move in it is a mistake.")


def _files(path: Path) -> list[Path]:
    """Pons's own files have no extension."""
    return sorted(path.glob("*.txt")) or sorted(path.glob("Test_L*")) or [path]


def _cells(a: Accuracy) -> list[object]:
    return [a.positions, a.mistakes, f"{a.rate:.1%}", f"{a.low:.1%} to {a.high:.1%}"]


def _critical_cells(critical: Accuracy | None) -> list[object]:
    return [critical.positions, *_cells(critical)[2:]] if critical else [0]
