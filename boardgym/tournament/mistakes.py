"""An agent's mistake rate on solved positions, and the files that hold such positions.

A position's value is the result for the player to move, with best play: 1, 0 or -1. A mistake is a
move that lowers that value. A file has one position on each line, in one of two formats:

    1 2 1 2 1 2 | 1 | 1     boardgym's: the moves so far, the value, and every best move
    121212 18               Pascal Pons's, for Connect Four: the moves so far, and a score
"""

import re
from collections.abc import Sequence
from contextlib import closing
from typing import Any, NamedTuple

import numpy as np

from boardgym.agent import Agent, Resign, make_agent
from boardgym.games import Game, State
from boardgym.games.game import checked_action
from boardgym.games.move_tables import cells, comment_of, refuse_error_cells, refuse_json, rows
from boardgym.games.notation import has_short_moves, parse_moves, play_moves
from boardgym.games.registry import GameLike, load_game, load_stored_game, same_name
from boardgym.player import Player
from boardgym.solver import OUTCOMES, find_solver
from boardgym.util.checks import BoardgymError, brief, located, whole
from boardgym.util.files import StrPath, read_text, write_atomically
from boardgym.util.progress import progress_bar
from boardgym.util.spec import parse_spec
from boardgym.util.tracebacks import describe_error

_BATCH = 32
_FORMAT = "moves from the start | value (1, 0 or -1) | every move that keeps it"
_PONS_LINE = re.compile(r"(\d+)[\s,;]+([+-]?\d{1,2})(?:[.,]0+)?")
_VALUE = re.compile(r"([+-]?[01])(?:[.,]0+)?")
_GAME_LINE = re.compile(r"#\s*game\s*:(.+)", re.IGNORECASE)


class Solved(NamedTuple):
    """A position, its value for the player to move, and the actions that keep that value."""

    state: State
    value: int
    best: frozenset[int]


class _Rate(NamedTuple):
    positions: int
    mistakes: int
    rate: float
    low: float
    high: float


class Accuracy(_Rate):
    """An agent's mistakes, as the named tuple (positions, mistakes, rate, low, high).

    `low` and `high` are the ends of Wilson's 95% interval for the mistake rate.

    Attributes:
        critical: The same figures for only those positions in which some legal move is a mistake.
            It is None if there was no such position, or if the tuple was made by hand.
    """

    # This is not a sixth field, because users' programs unpack the tuple into five names.
    critical: "Accuracy | None" = None


def wilson(hits: int, trials: int) -> tuple[float, float]:
    """Return Wilson's 95% interval for a proportion."""
    from scipy.stats import binomtest  # Importing it would slow every command.

    low, high = binomtest(hits, trials).proportion_ci(method="wilson")
    return float(low), float(high)


def read_positions(
    game: Game, path: StrPath, progress: bool = False, check: bool = False
) -> list[Solved]:
    """Read a file of solved positions.

    A line in Pons's format lacks the best moves, so the solver finds them. With `check`, the solver
    also confirms every other line, if the game has a solver.
    """
    text = read_text(path)
    _check_file(game, path, text)
    by_line: dict[int, Solved] = {}
    for number, line in rows(game, text).items():
        with located(f"{path}, line {number}"):
            by_line[number] = _parse(game, line)
    if not by_line:
        raise BoardgymError(f"{path} holds no positions. Write a line for each: {_FORMAT}")
    solves_all = check and find_solver(game) is not None
    unsolved = [number for number, solved in by_line.items() if solves_all or not solved.best]
    with progress_bar("Solving", len(unsolved), 0, progress and bool(unsolved)) as advance:
        for number in unsolved:
            with located(f"{path}, line {number}"):
                by_line[number] = _solved(by_line[number])
            advance(1)
    return list(by_line.values())


def _check_file(game: Game, path: StrPath, text: str) -> None:
    """Refuse JSON, a spreadsheet's error cells, and a comment that names another game."""
    with located(f"{path}, line 1"):
        refuse_json(text)
    with located(path):
        refuse_error_cells(text)
    for number, line in enumerate(text.split("\n"), 1):
        if named := _GAME_LINE.fullmatch(comment_of(line)):
            with located(f"{path}, line {number}"):
                _check_game(game, named[1].strip())


def _check_game(game: Game, spec: str) -> None:
    """Refuse a spec that differs in any option, since even the scoring changes the values."""
    if spec == game.spec:
        return
    name, options = parse_spec(spec)
    try:
        solved_for = load_stored_game({"name": name, "options": options}, "it")
    except BoardgymError:
        if not same_name(name, game.name):
            raise
        solved_for = load_game(game, **options)  # A user's game need not be registered.
    if solved_for.spec != game.spec:
        raise BoardgymError(
            f"these positions were solved for {solved_for.spec}, not {game.spec}. Name that game."
        )


def _solved(claimed: Solved) -> Solved:
    """Solve a position, and refuse it if the solver disagrees with what its line claims."""
    perfect: Any = make_agent("perfect")
    game = claimed.state.game
    value, best = perfect.solve(claimed.state)
    advice = f"Correct the line, or check that the file is for {game.spec}."
    if value != claimed.value:
        raise BoardgymError(
            f"the line gives the player to move a {OUTCOMES[claimed.value]}, but it is "
            f"a {OUTCOMES[value]}, by the solver. {advice}"
        )
    if claimed.best and claimed.best != set(best):
        action = min(claimed.best ^ set(best))
        fault = "keeps the value, and is not listed" if action in best else "gives away the value"
        raise BoardgymError(f"by the solver, {game.format_action(action)} {fault}. {advice}")
    return Solved(claimed.state, value, frozenset(best))


def _parse_pons(game: Game, moves: str, score: int) -> Solved:
    state = play_moves(game.new_state(), parse_moves(game, moves))
    if state.is_terminal:
        raise BoardgymError("the game is over after these moves. Remove the line.")
    return Solved(state, int(np.sign(score)), frozenset())


def _parse(game: Game, line: str) -> Solved:
    line = line.replace("\N{MINUS SIGN}", "-")
    bare = line.replace('"', "").strip().strip(",;|")
    if has_short_moves(game) and (pons := _PONS_LINE.fullmatch(bare)):
        return _parse_pons(game, pons[1], int(pons[2]))
    if "|" in line:  # A spreadsheet takes all of such a line for one cell.
        parts = cells(line.replace('"', "").strip(" \t,;"), "|")
    else:
        separator = next((sign for sign in "\t;" if sign in line), ",")
        parts = cells(line, separator)
    value = _VALUE.fullmatch(parts[1]) if len(parts) == 3 else None
    if value is None:
        other = ", or else moves and a score, as in 4453 -2" if has_short_moves(game) else ""
        raise BoardgymError(f"cannot read {brief(line.strip())}. A line is: {_FORMAT}{other}")
    state = play_moves(game.new_state(), parse_moves(game, parts[0]))
    best = frozenset(parse_moves(game, parts[2]))
    if not best:
        raise BoardgymError(f"no move keeps the value. A line is: {_FORMAT}")
    for action in best:
        state.copy().play(action)  # This raises if the action is illegal.
    return Solved(state, int(value[1]), best)


def write_positions(path: StrPath, positions: Sequence[Solved]) -> None:
    """Write the positions in boardgym's format, below a comment that names their game."""
    lines = []
    if positions:
        lines.append(f"# game: {positions[0].state.game.spec}\n")
    for state, value, best in positions:
        moves = " ".join(state.game.format_action(action) for _, action in state.history)
        best_moves = " ".join(map(state.game.format_action, sorted(best)))
        lines.append(f"{moves} | {value} | {best_moves}\n")
    write_atomically(path, "".join(lines))


def count_mistakes(
    agent: str | Agent, positions: Sequence[Solved], seed: int = 0, progress: bool = False
) -> Accuracy:
    """Ask the agent for a move in each position, and count the mistakes."""
    game = positions[0].state.game
    is_mistake = []
    with (
        closing(Player(agent, game, whole("seed", seed))) as player,
        progress_bar("Testing", len(positions), 0, progress) as advance,
    ):
        size = _BATCH if player.batches else 1
        for start in range(0, len(positions), size):
            batch = positions[start : start + size]
            seeds = [(seed * 1_000_003 + start + place) % 2**32 for place in range(len(batch))]
            player.sit(0, batch[0].state.to_play or 0, seeds[0])
            is_mistake += _judge_moves(player, batch, seeds)
            advance(len(batch))
    overall = _rate(is_mistake)
    critical = [
        mistake
        for mistake, solved in zip(is_mistake, positions)
        if len(solved.best) < solved.state.legal_actions().size
    ]
    overall.critical = _rate(critical) if critical else None
    return overall


def _judge_moves(player: Player, positions: Sequence[Solved], seeds: Sequence[int]) -> list[bool]:
    """Return whether the player makes a mistake in each position.

    Resigning is a mistake unless the position is lost.
    """
    try:
        actions = player.choose([0] * len(seeds), [solved.state for solved in positions], seeds)
    except Resign:
        if len(positions) == 1:
            return [positions[0].value > -1]
        # Ask again one at a time, to learn in which positions the player resigns.
        return [_judge_moves(player, [solved], [seed])[0] for solved, seed in zip(positions, seeds)]
    return [
        checked_action(solved.state.game, action) not in solved.best
        for action, solved in zip(actions, positions)
    ]


def _rate(is_mistake: Sequence[bool]) -> Accuracy:
    total = len(is_mistake)
    mistakes = sum(is_mistake)
    return Accuracy(total, mistakes, mistakes / total, *wilson(mistakes, total))


def try_counting_mistakes(
    agent: str | Agent, positions: Sequence[Solved], seed: int = 0, progress: bool = False
) -> tuple[Accuracy | None, str | None]:
    """Return (mistakes, None), or (None, the reason) if the agent fails in some position."""
    try:
        return count_mistakes(agent, positions, seed, progress), None
    except (Exception, SystemExit) as error:
        return None, f"in a solved position it raised {describe_error(error)}"


def accuracy(
    game: GameLike, agent: str | Agent, positions: StrPath, *, seed: int = 0, check: bool = True
) -> Accuracy:
    """Measure how often an agent's move gives away the value of a solved position.

    A line of the file has the moves from the start, the value for the player to move, and every
    move that keeps that value. The three columns are separated by `|` or by tabs, or saved as CSV
    with a header. If the file has a line such as `# game: Blokus-7x7`, it is refused for any other
    game or options.

    Args:
        positions: A file in boardgym's format. For Connect Four it may also be in Pascal Pons's
            format, in which each line has the moves and a score, as in `121212 18`. The solver then
            finds the best moves, and refuses a score that has the wrong sign.
        check: If the game has a solver, refuse any line that the solver disagrees with.
    """
    return count_mistakes(agent, read_positions(load_game(game), positions, check=check), seed)
