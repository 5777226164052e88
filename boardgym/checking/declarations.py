"""Checks of what a game declares in Python: its options, move text, cells and symmetries."""

import json
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from boardgym.checking.contracts import BrokenContract, blaming
from boardgym.games import Game, load_game
from boardgym.games.game import arguments_of
from boardgym.games.notation import parse_moves
from boardgym.util.checks import brief
from boardgym.util.spec import parse_spec


def check_declarations(game: Game, stored: bool) -> None:
    """Raise a BoardgymError for the first declaration that breaks its contract.

    If `stored` is true, also check the text of moves and options. Only files and people read
    that text, so training does not need it.
    """
    try:
        _check_options(game)
        if stored:
            _check_stored_options(game)
            _check_move_text(game)
        _check_cells(game)
        _check_permutations(game)
    except BrokenContract as broken:
        raise broken.error(game) from broken.__cause__


def _check_options(game: Game) -> None:
    """Check that the class and the options make the same game, as they must in a pickle."""
    _check_remade(game, "its options", lambda: type(game)(**arguments_of(game)))
    for name in game.scoring_options:
        if name not in game.options:
            raise BrokenContract("scoring_options", f"The game has no option {brief(name)}.")


def _check_stored_options(game: Game) -> None:
    """Check that the options survive as JSON, which folders store, and as a spec, in records."""
    if game.options:
        with blaming("options"):
            from_json = json.loads(json.dumps(dict(game.options)))
        _check_remade(game, "its options in JSON", lambda: load_game(game, **from_json))
        _check_remade(game, "its spec", lambda: load_game(game, **parse_spec(game.spec)[1]))


def _check_remade(game: Game, source: str, remake: Callable[[], Game]) -> None:
    with blaming("options"):
        original = _definition(game)
        remade = _definition(remake())
    changed = [name for name in original if original[name] != remade[name]]
    if changed:
        evidence = f"Made again from {source}, the game differs in {', '.join(changed)}."
        raise BrokenContract("options", evidence)


def _definition(game: Game) -> dict[str, Any]:
    """Return the properties in which two instances of one game must agree."""
    names = "spec", "num_players", "num_actions", "observation_shape", "max_moves", "max_margin"
    compiled = {"rules": game.compiled.rules.tobytes(), "state_fields": game.compiled.words}
    return {name: getattr(game, name) for name in names} | compiled


def _check_move_text(game: Game) -> None:
    for action in range(game.num_actions):
        with blaming("action_text"):
            text = game.action_text(action)
            if not isinstance(text, str) or not re.fullmatch(r'[^\s#;"]+', text):
                problem = 'Move lists cannot hold spaces, #, ; or " in a move'
            elif parse_moves(game, text) != [action]:
                problem = f"That text reads back as the actions {parse_moves(game, text)}"
            else:
                continue
        raise BrokenContract("action_text", f"Action {action} is {brief(text)}. {problem}.")


def _check_cells(game: Game) -> None:
    rows, columns, _ = game.observation_shape
    limits = {"action_cells": (rows, columns), "policy_cells": (rows, columns, np.inf)}
    for method, limit in limits.items():
        with blaming(method):
            for action in range(game.num_actions):
                cells = getattr(game, method)(action)
                if not all(_is_within(cell, limit) for cell in cells):
                    board = f"a board of {rows} rows and {columns} columns"
                    evidence = f"Action {action} has {brief(cells)}, on {board}."
                    raise BrokenContract(method, evidence)


def _is_within(cell: Any, limit: tuple[float, ...]) -> bool:
    if not hasattr(cell, "__len__") or len(cell) != len(limit):
        return False
    return all(
        isinstance(index, (int, np.integer)) and 0 <= index < end for index, end in zip(cell, limit)
    )


def _check_permutations(game: Game) -> None:
    rows, columns, planes = game.observation_shape
    sizes = {
        "actions": game.num_actions,
        "seats": game.num_players,
        "cells": rows * columns,
        "entries": rows * columns * planes,
    }
    with blaming("other_symmetries"):
        for number, symmetry in enumerate(game.symmetries):
            for name, size in sizes.items():
                if not np.array_equal(np.sort(getattr(symmetry, name)), np.arange(size)):
                    evidence = (
                        f"game.symmetries[{number}].{name} is not a permutation of the numbers "
                        f"below {size}."
                    )
                    raise BrokenContract("other_symmetries", evidence)
