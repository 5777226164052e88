"""The moves that are played before the agents take over."""

import hashlib
import os
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Protocol

import numpy as np

from boardgym.games import Game, State, random_below
from boardgym.games.move_tables import cells, is_moves, refuse_json, rows
from boardgym.games.notation import has_short_moves, parse_moves, play_moves, split_moves
from boardgym.jit import new_rng
from boardgym.tournament.pairing.balance import balanced
from boardgym.util.checks import BoardgymError, brief, located, whole
from boardgym.util.files import StrPath, read_text

Opening = tuple[int, ...]
# How many sequences of moves the default length must give. Few of them are balanced.
_ENOUGH = {"random": 300, "balanced": 5000}
_TRIES = 1000
_MOST_IN_A_FILE = 100_000
# Judging an opening takes time, so all tables start somewhere in the first hundred.
_STARTS, _STRIDE = 100, 37
_NUMBER = re.compile(r"[+\u2212-]?[0-9]*[.,]?[0-9]+")


class Openings(Protocol):
    """
    Attributes:
        kind: "random", "balanced", or a digest of a file's openings.
        moves: The length of each, or None for a file.
    """

    kind: str
    moves: int | None

    def draw(self, table: int, round_: int, seed: int) -> Opening:
        """To be called for a table's rounds in order. It gets none twice until they run out."""


class RandomOpenings:
    """Each drawn from its block's own seed."""

    kind = "random"

    def __init__(self, game: Game, moves: int) -> None:
        self.moves: int | None = moves
        self._random = partial(_random_opening, game, moves)
        self._used: defaultdict[int, set[Opening]] = defaultdict(set)

    def draw(self, table: int, round_: int, seed: int) -> Opening:
        rng, used = new_rng(seed), self._used[table]
        for _ in range(29):
            if (opening := _moves(self._random(rng))) not in used:
                break
        else:
            if (opening := _moves(self._random(rng))) in used:
                used.clear()
        used.add(opening)
        return opening


class OpeningBook:
    """A list that is found only as far as it is needed, and starts again when it runs out."""

    def __init__(self, kind: str, moves: int | None, source: Iterable[Opening]) -> None:
        self.kind, self.moves, self._source = kind, moves, iter(source)
        self._found: list[Opening] = []

    def draw(self, table: int, round_: int, seed: int) -> Opening:
        place = table * _STRIDE % _STARTS + round_
        while len(self._found) <= place and (opening := next(self._source, None)) is not None:
            self._found.append(opening)
        return self._found[place % len(self._found)]


def choose_openings(game: Game, choice: StrPath, moves: int | None, seed: int) -> Openings:
    """From the arguments `openings` and `opening_moves`."""
    kind = choice.strip().lower() if isinstance(choice, str) else None
    if kind not in _ENOUGH:
        return _from_file(game, choice, moves, seed)
    if moves is None:
        moves = _default_length(game, _ENOUGH[kind])
    moves = whole("opening_moves", moves, 0, game.max_moves - 1)
    _random_opening(game, moves, new_rng(seed))  # Fail now if the opening is too long.
    if kind == "random":
        return RandomOpenings(game, moves)
    found = balanced(game, partial(_distinct_positions, game, moves, seed), seed)
    return OpeningBook(kind, moves, map(_moves, found))


def _default_length(game: Game, enough: int) -> int:
    """The fewest whole rounds of random moves that give enough openings."""
    branching, moves = game.new_state().legal_actions().size, game.num_players
    while branching**moves < enough and moves + game.num_players <= game.max_moves // 3:
        moves += game.num_players
    return min(moves, game.max_moves // 3)


def _moves(state: State) -> Opening:
    return tuple(action for _, action in state.history)


def _position(state: State) -> tuple[int | None, bytes]:
    """The same for all orders of moves that lead to one position."""
    return state.to_play, hashlib.sha256(state.observation().tobytes()).digest()


def _random_opening(game: Game, moves: int, rng: np.ndarray) -> State:
    """One that leaves the game unfinished."""
    for _ in range(_TRIES):
        state = game.new_state()
        for _ in range(moves):
            legal = state.legal_actions()
            state.play(legal[random_below(rng, legal.size)])
            if state.is_terminal:
                break
        else:
            return state
    raise BoardgymError(
        f"Random games of {game.name} hardly ever outlast {moves} moves. Use a shorter opening."
    )


def _distinct_positions(game: Game, moves: int, seed: int) -> Iterator[State]:
    """Random openings, until hardly any new position is left."""
    rng, seen, repeats = new_rng(seed), set(), 0
    while repeats < _TRIES:
        state, repeats = _random_opening(game, moves, rng), repeats + 1
        if (position := _position(state)) not in seen:
            seen.add(position)
            repeats = 0
            yield state


def _from_file(game: Game, path: StrPath, moves: int | None, seed: int) -> OpeningBook:
    if not isinstance(path, (str, os.PathLike)) or not os.path.exists(os.path.expanduser(path)):
        raise BoardgymError(
            f"openings must be random, balanced or a file of move lists, and there is no file "
            f"{brief(str(path))}. Check the name."
        )
    if moves is not None:
        raise BoardgymError("A file's openings have their own lengths. Leave out opening_moves.")
    openings = read_openings(game, Path(path).expanduser())
    digest = hashlib.sha256(repr(openings).encode()).hexdigest()[:12]
    # A file is often sorted, and a match that stops early must still see a fair sample of it.
    order = np.random.default_rng(seed).permutation(len(openings))
    return OpeningBook(f"file {digest}", None, [openings[place] for place in order])


def read_openings(game: Game, path: Path) -> list[Opening]:
    """A file with the moves of an opening on each line. Each position counts once. Sorted."""
    found: dict[tuple[int | None, bytes], Opening] = {}
    text = read_text(path)
    with located(path):
        refuse_json(text)
    lines = rows(game, text)
    if len(lines) > _MOST_IN_A_FILE:
        raise BoardgymError(f"{path} has over {_MOST_IN_A_FILE:,} openings. Keep a part of them.")
    if _is_numbered(game, list(lines.values())):
        raise BoardgymError(
            f"{path}: its first column seems to number the lines. Remove that column"
            + (", or run each line's moves together, as in 4453." if has_short_moves(game) else ".")
        )
    for number, line in lines.items():
        try:
            opening = tuple(parse_moves(game, " ".join(_words(game, line))))
            state = play_moves(game.new_state(), opening)
        except BoardgymError as error:
            raise BoardgymError(
                f"{path}, line {number}: {error} Each line must be the moves of one opening."
            ) from None
        if state.is_terminal:
            raise BoardgymError(f"{path}, line {number}: the game is over. Shorten this opening.")
        if opening:
            position = _position(state)
            found[position] = min(opening, found.get(position, opening))
    if not found:
        raise BoardgymError(f"{path} holds no openings. Write the moves of one on each line.")
    return sorted(found.values())


def _is_numbered(game: Game, lines: list[str]) -> bool:
    """Whether a first column counts the lines. Where moves are digits, it could pass for moves."""
    found = [re.match(r'[\s"]*([0-9]{1,9})[.):"]*([\s,;]+)(\w.*|".*)', line) for line in lines]
    heads = [match for match in found if match]
    if len(heads) < max(2, len(lines)):
        return False
    first = int(heads[0][1])
    if first > 1 or [int(head[1]) for head in heads] != list(range(first, first + len(heads))):
        return False
    # 1 4, 2 4, 3 4 is a fair list of openings, but the cells of a table are in doubt.
    is_table = len(heads) > 2 and heads[0][2].strip(" ") != ""
    return is_table or not all(is_moves(game, head[1]) for head in heads)


def _words(game: Game, line: str) -> list[str]:
    """A line's moves, from one cell or from many. A number beside them is refused."""
    has_commas = "," in game.action_text(game.num_actions - 1)
    # A piece is written with commas, so a spreadsheet quotes it, unless it has one square.
    line = line.strip(" \t,;")
    is_csv = '"' in line or not (" " in line or is_moves(game, line))
    if has_commas and is_csv and not re.search(r"[;\t]", line):
        line = " ".join(cells(line, ","))
    words = (
        split_moves(game, re.sub(r'[;"]', " ", line))
        if has_commas
        else re.findall(r'[^\s,;"]+', line)
    )
    if len(words) < 2:
        return words
    run_together = has_short_moves(game) and max(map(len, words)) > 1

    def is_extra(word: str) -> bool:
        return bool(_NUMBER.fullmatch(word)) and (run_together or not is_moves(game, word))

    if run_together and len(words[0]) < len(words[1]) and is_moves(game, words[1]):
        raise BoardgymError(f"the first column, {words[0]}, seems to be no move. Remove it.")
    if is_extra(words[-1]) and (words[-1] != "0" or run_together or not has_short_moves(game)):
        raise BoardgymError(
            f"{brief(words[-1])} seems to be a score. Remove it"
            + (", or run it together with the other moves." if run_together else ".")
        )
    if is_extra(words[0].rstrip(".)")) and not has_short_moves(game):
        raise BoardgymError(f"the first column, {words[0]}, is no move. Remove it.")
    return words
