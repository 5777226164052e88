"""An agent's mistake rate on solved positions, and the file format that holds them."""

import math
from collections.abc import Iterable, Sequence
from contextlib import closing
from typing import NamedTuple

from boardgym.agent import Agent
from boardgym.games import Game, State
from boardgym.games.game import checked_action
from boardgym.games.notation import parse_moves, play_moves
from boardgym.games.registry import GameLike, load_game
from boardgym.player import Player
from boardgym.util.checks import BoardgymError, brief, whole
from boardgym.util.files import StrPath, read_text, write_atomically
from boardgym.util.progress import progress_bar

_BATCH = 32
_FORMAT = "moves from the start | value (1, 0 or -1) | every move that keeps it"


class Solved(NamedTuple):
    state: State
    value: int
    best: frozenset[int]


class Accuracy(NamedTuple):
    """`low` and `high` bound the mistake rate by Wilson's 95% interval."""

    positions: int
    mistakes: int
    rate: float
    low: float
    high: float


def wilson(hits: float, trials: int) -> tuple[float, float]:
    z = 1.959964
    middle = hits + z * z / 2
    spread = z * math.sqrt(hits * (trials - hits) / trials + z * z / 4)
    return max(0, (middle - spread) / (trials + z * z)), min(
        1, (middle + spread) / (trials + z * z)
    )


def read_positions(game: Game, path: StrPath) -> list[Solved]:
    positions = []
    for number, line in enumerate(read_text(path).split("\n"), 1):
        if line := line.partition("#")[0].strip().rstrip("|"):
            try:
                positions.append(_parse(game, line))
            except BoardgymError as error:
                raise BoardgymError(f"{path}, line {number}: {error}") from None
    if not positions:
        raise BoardgymError(f"{path} holds no positions. Write a line for each: {_FORMAT}")
    return positions


def _parse(game: Game, line: str) -> Solved:
    parts = [part.strip() for part in line.split("|")]
    if len(parts) != 3 or parts[1] not in ("1", "+1", "0", "-1") or not parts[2]:
        raise BoardgymError(f"cannot read {brief(line)}. A line is: {_FORMAT}")
    state = play_moves(game.new_state(), parse_moves(game, parts[0]))
    best = frozenset(parse_moves(game, parts[2]))
    for action in best:
        state.copy().play(action)
    return Solved(state, int(parts[1]), best)


def write_positions(path: StrPath, positions: Iterable[Solved]) -> None:
    lines = []
    for state, value, best in positions:
        moves = " ".join(state.game.format_action(action) for _, action in state.history)
        lines.append(
            f"{moves} | {value} | {' '.join(map(state.game.format_action, sorted(best)))}\n"
        )
    write_atomically(path, "".join(lines))


def count_mistakes(
    agent: str | Agent, positions: Sequence[Solved], seed: int = 0, progress: bool = False
) -> Accuracy:
    game, mistakes = positions[0].state.game, 0
    with (
        closing(Player(agent, game, whole("seed", seed))) as player,
        progress_bar("Testing", len(positions), 0, progress) as advance,
    ):
        size = _BATCH if player.batches else 1
        for start in range(0, len(positions), size):
            part = positions[start : start + size]
            seeds = [(seed * 1_000_003 + start + place) % 2**32 for place in range(len(part))]
            player.sit(0, part[0].state.to_play or 0, seeds[0])
            actions = player.choose([0] * len(part), [solved.state for solved in part], seeds)
            mistakes += sum(checked_action(game, a) not in s.best for a, s in zip(actions, part))
            advance(len(part))
    total = len(positions)
    return Accuracy(total, mistakes, mistakes / total, *wilson(mistakes, total))


def accuracy(game: GameLike, agent: str | Agent, positions: StrPath, *, seed: int = 0) -> Accuracy:
    """How often an agent gives away the value of the solved positions in a file."""
    return count_mistakes(agent, read_positions(load_game(game), positions), seed)
