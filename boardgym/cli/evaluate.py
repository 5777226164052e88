"""The commands that measure agents: `match`, `tournament`, `rate`, `accuracy` and `exploit`.

While agents play, their prints go to standard error, so that standard output has only the result.
"""

import json
import sys
from contextlib import redirect_stdout
from pathlib import Path
from statistics import mean
from typing import Annotated

import boardgym
from boardgym import BoardgymError, load_game
from boardgym.cli.common import (
    AgentArgument,
    GameArgument,
    Ray,
    Seed,
    argument,
    option,
    print_result,
    print_reuse,
    print_table,
)
from boardgym.player import Player
from boardgym.records import Record, write_record
from boardgym.tournament.mistakes import Accuracy, count_mistakes, read_positions, write_positions
from boardgym.tournament.verdicts import entrant_sentences
from boardgym.util.checks import one_of, whole
from boardgym.util.patterns import expand

Processes = Annotated[
    int | None,
    option("How many processes play; one per core by default. With 0, this process plays."),
]
Openings = Annotated[
    str,
    option(
        "How games begin: random, balanced (no side has already won), or a file or folder of "
        "move lists or SGF."
    ),
]
OpeningMoves = Annotated[
    int | None,
    option(
        "How many moves an opening has; 0 starts from the empty board. By default a few for each "
        "player, or all the moves that a file gives."
    ),
]
MoveSeconds = Annotated[
    float | None,
    option(
        "An agent that takes longer for a move forfeits the game. By default there is no limit, "
        "except that a bot given as a file or folder has 10 seconds."
    ),
]
TextOrJson = Annotated[str, option("Print the result as text or json.", "--format")]


def match(
    game: GameArgument,
    first: Annotated[str, argument("FIRST", "An agent, such as mcts, a run folder or alice.py.")],
    second: Annotated[str, argument("SECOND", "The other agent.")],
    margin: Annotated[
        float, option("Call the agents even once they are known to be within this many Elo.")
    ] = 20,
    error: Annotated[float, option("The chance of a wrong verdict that you accept.")] = 0.05,
    max_games: Annotated[int, option("Stop without a verdict after this many games.")] = 20_000,
    seat: Annotated[
        int | None,
        option("Keep FIRST in this seat; seat 0 moves first. By default the agents change seats."),
    ] = None,
    seed: Seed = 0,
    openings: Openings = "balanced",
    opening_moves: OpeningMoves = None,
    workers: Processes = None,
    out: Annotated[
        Path | None, option("Store the games in this folder. The same command then resumes.")
    ] = None,
    move_seconds: MoveSeconds = None,
    ray: Ray = None,
    style: TextOrJson = "text",
) -> None:
    """Play two agents until one is stronger, or they are even."""
    style = one_of("format", style.lower(), ("text", "json"))
    with redirect_stdout(sys.stderr):
        result = boardgym.match(
            game,
            first,
            second,
            margin=margin,
            error=error,
            max_games=max_games,
            seed=seed,
            openings=openings,
            workers=workers,
            out=out,
            ray=ray,
            opening_moves=opening_moves,
            move_seconds=move_seconds,
            progress=True,
            seat=seat,
        )
    print(json.dumps(result.to_dict(), indent=2) if style == "json" else result)


def tournament(
    game: GameArgument,
    agents: Annotated[
        list[str] | None,
        argument(
            "AGENT",
            "The agents, such as minimax:depth=2, alice.py or a folder of bots. By default five "
            "baselines play.",
        ),
    ] = None,
    games: Annotated[
        int,
        option(
            "How many games each pairing plays, or with more than two players each group of "
            "agents. It is rounded up to a multiple of the number of players."
        ),
    ] = 40,
    seed: Seed = 0,
    workers: Processes = None,
    out: Annotated[
        Path | None,
        option(
            "Store the games and the leaderboard in this folder. A later command plays only the "
            "games that the folder lacks."
        ),
    ] = None,
    openings: Openings = "random",
    opening_moves: OpeningMoves = None,
    tables: Annotated[
        int | None,
        option("Play only this many of the pairings or groups, spread evenly over the agents."),
    ] = None,
    anchor: Annotated[
        str | None,
        option("Give this agent an Elo of 0. Otherwise the mean Elo is 0.", metavar="NAME"),
    ] = None,
    gauntlet: Annotated[
        str | None, option("Play only the games that this agent takes part in.", metavar="NAME")
    ] = None,
    move_seconds: MoveSeconds = None,
    title: Annotated[str | None, option("The title of the report.")] = None,
    retire: Annotated[
        list[str] | None,
        option("Take this agent off the leaderboard in --out. Repeatable.", metavar="NAME"),
    ] = None,
    ray: Ray = None,
    style: Annotated[
        str, option("Print the result as a table, json, csv or markdown.", "--format")
    ] = "table",
) -> None:
    """Have every agent play every other, and rate them."""
    style = one_of("format", style.lower(), ("table", "json", "csv", "markdown"))
    with redirect_stdout(sys.stderr):
        result = boardgym.round_robin(
            game,
            agents or None,
            games=games,
            seed=seed,
            workers=workers,
            out=out,
            openings=openings,
            opening_moves=opening_moves,
            tables=tables,
            anchor=anchor,
            gauntlet=gauntlet,
            move_seconds=move_seconds,
            ray=ray,
            progress=True,
            title=title,
            retire=retire or (),
        )
    if style == "table":
        print_result(result)
        return
    for line in entrant_sentences(result.remarks):
        print(line, file=sys.stderr)
    print_reuse(result, sys.stderr)
    if style == "json":
        print(json.dumps(result.to_dict(), indent=2))
    else:
        print(result.to_csv() if style == "csv" else result.to_markdown(), end="")


def rate(
    game: GameArgument,
    agent: AgentArgument,
    margin: Annotated[
        float, option("Play until the rating's 95% interval is within this many Elo on each side.")
    ] = 30,
    seed: Seed = 0,
    workers: Processes = None,
    style: TextOrJson = "text",
) -> None:
    """Rate an agent against fixed opponents, where random is 0."""
    style = one_of("format", style.lower(), ("text", "json"))
    with redirect_stdout(sys.stderr):
        rating = boardgym.rate(
            game, agent, margin=margin, seed=seed, workers=workers, progress=True
        )
    print(json.dumps(rating.to_dict(), indent=2) if style == "json" else rating)


def accuracy(
    game: GameArgument,
    agent: AgentArgument,
    positions: Annotated[
        list[Path] | None,
        option(
            "A file of solved positions, or a folder or pattern of such files. A folder stands "
            "for its .txt files, or else for Pascal Pons's files named Test_L*. Repeatable. By "
            "default, positions from random games are solved now."
        ),
    ] = None,
    count: Annotated[int, option("How many positions to solve, without --positions.")] = 300,
    save: Annotated[Path | None, option("Write the newly solved positions to this file.")] = None,
    seed: Seed = 0,
    check: Annotated[
        bool, option("Confirm the files of --positions with the game's solver, if it has one.")
    ] = True,
) -> None:
    """Count an agent's mistakes in solved positions."""
    from boardgym_agents.baselines.perfect import is_solvable, solved_positions

    rules = load_game(game)
    Player(agent, rules).close()  # A faulty agent should show before any position is solved.
    if positions and save:
        raise BoardgymError("--save keeps newly solved positions. Leave out --positions or --save.")
    if save and save.exists():
        raise BoardgymError(f"{save} exists. Use it with --positions, or save under another name.")
    if positions:
        paths = [path for pattern in positions for path in expand(pattern)]
        files = [file for path in paths for file in _position_files(path)]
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
    _print_accuracies(
        [(name, count_mistakes(agent, solved, seed, progress=True)) for name, solved in sets]
    )


def _position_files(path: Path) -> list[Path]:
    """Return a folder's .txt files, or else its files from Pascal Pons, or else the path itself."""
    return sorted(path.glob("*.txt")) or sorted(path.glob("Test_L*")) or [path]


def _print_accuracies(results: list[tuple[str, Accuracy]]) -> None:
    rows: list[list[object]] = []
    for name, found in results:
        row = [name, found.positions, found.mistakes, *_rate_cells(found)]
        if found.critical:
            row += [found.critical.positions, *_rate_cells(found.critical)]
        else:
            row.append(0)
        rows.append(row)
    if len(results) > 1:
        overall = mean(found.rate for _, found in results)
        critical_rates = [found.critical.rate for _, found in results if found.critical]
        critical = f"{mean(critical_rates):.2%}" if critical_rates else ""
        rows.append(["average", "", "", f"{overall:.2%}", "", "", critical])
    header = ["Set", "Positions", "Mistakes", "Rate", "95% interval"]
    print_table([*header, "Critical", "Critical rate", "95% interval"], rows)
    print("A position is critical if some move in it is a mistake.")


def _rate_cells(found: Accuracy) -> list[str]:
    return [f"{found.rate:.1%}", f"{found.low:.1%} to {found.high:.1%}"]


def exploit(
    game: GameArgument,
    agent: AgentArgument,
    seat: Annotated[int, option("The agent's seat; seat 0 moves first.")] = 0,
    seconds: Annotated[
        float, option("Stop after this many seconds, and report the worst game found so far.")
    ] = 60,
    seed: Annotated[int, option("The seed of the agent's random choices.")] = 0,
    save: Annotated[
        Path | None, option("Write the worst game to this file, for boardgym replay.")
    ] = None,
) -> None:
    """Find the worst game that can be forced on an agent."""
    with redirect_stdout(sys.stderr):
        found = boardgym.exploit(game, agent, seat=seat, seconds=seconds, seed=seed, progress=True)
    print(found)
    if save is not None:
        state = found.state
        players = ["attacker"] * state.game.num_players
        players[seat] = agent
        has_resigned = not state.is_terminal and len(players) == 2
        write_record(save, Record(state, tuple(players), 1 - seat if has_resigned else None))
        print(f"Wrote {save}")
