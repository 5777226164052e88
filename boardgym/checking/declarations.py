"""Checks of what a game declares in Python. They play no move."""

import json
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from boardgym.checking.rules import BrokenRule, blaming
from boardgym.games import Game, load_game
from boardgym.games.game import arguments_of
from boardgym.games.notation import parse_moves
from boardgym.util.checks import brief
from boardgym.util.spec import parse_spec


def check_options(game: Game) -> None:
    """Pickles, and so other processes, make a game again from its class and options."""
    _check_remade(game, "its options", lambda: type(game)(**arguments_of(game)))
    if strays := [name for name in game.scoring_options if name not in game.options]:
        raise BrokenRule("scoring_options", f"{brief(strays[0])} is not.")


def check_stored_options(game: Game) -> None:
    """Folders keep the options as JSON, and records as a spec."""
    if game.options:
        with blaming("options"):
            from_json = json.loads(json.dumps(dict(game.options)))
        _check_remade(game, "its options in JSON", lambda: load_game(game, **from_json))
        _check_remade(game, "its spec", lambda: load_game(game, **parse_spec(game.spec)[1]))


def _check_remade(game: Game, source: str, remake: Callable[[], Game]) -> None:
    with blaming("options"):
        own, remade = _definition(game), _definition(remake())
    if changed := [name for name in own if own[name] != remade[name]]:
        raise BrokenRule("options", f"Made from {source}, it differs in {', '.join(changed)}.")


def _definition(game: Game) -> dict[str, Any]:
    names = "spec", "num_players", "num_actions", "observation_shape", "max_moves", "max_margin"
    compiled = {"rules": game.compiled.rules.tobytes(), "state_fields": game.compiled.words}
    return {name: getattr(game, name) for name in names} | compiled


def check_move_text(game: Game) -> None:
    for action in range(game.num_actions):
        with blaming("action_text"):
            text = game.action_text(action)
            if not isinstance(text, str) or not re.fullmatch(r'[^\s#;"]+', text):
                problem = 'Move lists cannot hold spaces, #, ; or " in a move'
            elif (read := parse_moves(game, text)) != [action]:
                problem = f"That reads back as the actions {read}"
            else:
                continue
        raise BrokenRule("action_text", f"Action {action} is {brief(text)}. {problem}.")


def check_cells(game: Game) -> None:
    rows, columns, _ = game.observation_shape
    limits = {"action_cells": (rows, columns), "policy_cells": (rows, columns, np.inf)}
    for method, limit in limits.items():
        with blaming(method):
            for action in range(game.num_actions):
                cells = getattr(game, method)(action)
                if not all(_is_within(cell, limit) for cell in cells):
                    board = f"a board of {rows} rows and {columns} columns"
                    raise BrokenRule(method, f"Action {action} has {brief(cells)}, on {board}.")


def _is_within(cell: Any, limit: tuple[float, ...]) -> bool:
    if not hasattr(cell, "__len__") or len(cell) != len(limit):
        return False
    return all(isinstance(i, (int, np.integer)) and 0 <= i < end for i, end in zip(cell, limit))


def check_permutations(game: Game) -> None:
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
                    evidence = f"game.symmetries[{number}].{name} is no permutation of {size}."
                    raise BrokenRule("other_symmetries", evidence)
