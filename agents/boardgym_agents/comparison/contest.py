"""The tournament in which checkpoints meet each other and the baselines."""

import math
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from boardgym.agent import Agent
from boardgym.games import Game
from boardgym.player import Player
from boardgym.tournament import TournamentResult, round_robin
from boardgym.tournament.pairing.entrants import Agents, enter
from boardgym.tournament.storage import store
from boardgym.util.checks import BoardgymError, brief
from boardgym_agents.baselines.perfect import is_solvable
from boardgym_agents.comparison.snapshots import random_game

TOURNAMENT = "tournament"  # Its folder, in that of a comparison.
BASELINES = ("random", "lookahead", "greedy", "minimax:depth=2", "mcts:simulations=1000")
_TABLES_PER_ENTRANT = 12  # Beyond this, a sample of the tables rates as well for far fewer games.
_CELL_MOVES_PER_PAIRING = 8000


def default_games(game: Game) -> int:
    """Per pairing: fewer where games are long and boards large, to keep rating short."""
    rng = np.random.default_rng(0)
    moves = np.mean([len(random_game(game, rng)) for _ in range(20)])
    games = _CELL_MOVES_PER_PAIRING / (moves * math.prod(game.observation_shape[:2]))
    return game.num_players * max(1, round(min(20, games) / game.num_players))


def other_entrants(game: Game, entrants: Agents, series: Collection[str]) -> dict[str, str | Agent]:
    """The baselines and the user's entrants, who are tried now rather than after the training."""
    baselines = [*BASELINES, *(["perfect"] if is_solvable(game) else [])]
    if taken := set(baselines) & set(series):
        raise BoardgymError(f"{min(taken)} is a baseline's name. Give that learner another.")
    if isinstance(entrants, Mapping):
        field = enter({spec: spec for spec in baselines} | dict(entrants))
    elif isinstance(entrants, Iterable) and not isinstance(entrants, str):
        field = enter([*baselines, *(entrant for entrant in entrants if entrant not in baselines)])
    else:
        raise BoardgymError(f"Give entrants as a list or a dict, not {brief(entrants)}.")
    others = {}
    for name, source in field:
        if name not in baselines or source != name:
            if name == "random":
                raise BoardgymError("Ratings count from random. Give that entrant another name.")
            Player(source, game).close()
        others[f"{name} (entrant)" if name in series else name] = source
    return others


def hold_contest(
    game: Game, agents: Mapping[str, str | Agent], out: Path, **options: Any
) -> TournamentResult:
    """`options` are those of `round_robin`."""
    known = store.names_in(store.read_settings(out)) if store.holds_games(out) else []
    # With nobody new, the stored tables are enough, even if some who sat at them are absent.
    each = 1 if agents.keys() <= set(known) else _TABLES_PER_ENTRANT
    tables = math.ceil(each * len(agents) / (game.num_players - 1))
    return round_robin(game, agents, out=out, tables=tables, **options)


def agents_with_games(out: Path) -> set[str]:
    games = store.read_games(out, store.read_settings(out)) if store.holds_games(out) else {}
    return {name for played in games.values() for name in played.agents}


def forget_games(out: Path, names: Collection[str]) -> None:
    """So that other agents can play under these names."""
    settings = store.read_settings(out)
    games = store.read_games(out, settings).items()
    kept = {index: played for index, played in games if set(played.agents).isdisjoint(names)}
    with store.recording(out / store.SETTINGS, settings, kept):
        pass
