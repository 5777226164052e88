"""Storing a copy of an agent that goes on learning, and checking that the copy stays the same.

The agent's moves in some fixed positions are noted when it is stored. If the stored agent later
plays other moves, its pickle does not hold everything that it learnt.
"""

import random
import sys
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from boardgym.agent import Agent, as_agent, check_agent, find_agent, list_agents
from boardgym.fingerprint import options_of
from boardgym.games import Game, State
from boardgym.games.game import checked_action
from boardgym.player import Player
from boardgym.tournament.entrants import is_built_in
from boardgym.util.checks import BoardgymError
from boardgym.util.files import make_folder
from boardgym.util.spec import format_spec, parameters_of
from boardgym_agents.comparison.runs import TrainedRun
from boardgym_agents.frozen import FrozenNetwork
from boardgym_agents.stored import FOLDER, StoredAgent, store_file, store_pickle
from boardgym_agents.trained import TrainedAgent

_POSITIONS = 32
_FAILED = -1  # This stands in place of a move if the agent raised an error.
_ROUNDING_ALLOWANCE = 2  # This many moves may differ, since another device rounds differently.
Moves = list[list[int]]  # [2, positions] An agent's moves, when it is asked for each of them twice.


def take_snapshot(
    game: Game, agent: Any, run: Path, row: str, checkpoint: int
) -> tuple[StoredAgent, Moves]:
    """Store the agent in the run's folder. Return the stored agent, and its moves.

    Only copies of the agent play, so the learner's own agent is not disturbed.
    """
    name = f"{checkpoint:04}"
    if hasattr(type(agent), "of_architecture"):  # This finds a Network without importing PyTorch.
        agent = agent.frozen()
    if isinstance(agent, FrozenNetwork) and not agent.architecture.factory:
        make_folder(run / FOLDER)
        weights = f"{FOLDER}/{name}.safetensors"
        agent.save(run / weights)
        return StoredAgent(row, checkpoint, "ppo", weights), []
    agent = check_agent(as_agent(agent))
    try:
        pickled = StoredAgent(row, checkpoint, pickle=store_pickle(run, name, agent))
    except BoardgymError:
        raise
    except Exception as error:
        raise BoardgymError(
            f"The learner's agent cannot be stored ({type(error).__name__}: {error}). Yield an "
            "agent that holds only what it needs to play, and uses no open file or lock."
        ) from error
    moves = _moves(game, pickled, run)
    # A spec outlives a pickle, so prefer one that plays the same. On an error, keep the pickle.
    with suppress(BoardgymError):
        plain = _as_spec(game, agent, run, row, checkpoint)
        if plain is not None and _moves(game, plain, run) == moves:
            (run / str(pickled.pickle)).unlink()
            return plain, moves
    return pickled, moves


def _as_spec(game: Game, agent: Agent, run: Path, row: str, checkpoint: int) -> StoredAgent | None:
    """Store one of boardgym's agents as a spec, or return None if this is no such agent."""
    names = [name for name in list_agents() if is_built_in(agent) and _makes(name, type(agent))]
    if not names:
        return None
    defaults = {key: parameter.default for key, parameter in parameters_of(type(agent)).items()}
    options = {key: value for key, value in options_of(agent).items() if value != defaults.get(key)}
    weights = None
    if isinstance(agent, TrainedAgent):
        path = agent.checkpoint_path(game)
        if path is None:
            return None
        weights = store_file(run, f"{checkpoint:04}.safetensors", path.read_bytes())
    return StoredAgent(row, checkpoint, format_spec(names[0], options), weights)


def _makes(name: str, kind: type) -> bool:
    with suppress(ImportError):  # Another package may have registered an agent that is broken.
        return find_agent(name) is kind
    return False


def check_snapshots(game: Game, run: Path, trained: TrainedRun) -> None:
    """Check, after the run, that each pickled agent still plays as it did when it was stored."""
    for agent in trained.agents:
        if agent.checkpoint not in trained.moves or agent.pickle is None:
            continue
        before = np.array(trained.moves[agent.checkpoint])
        after = np.array(_moves(game, agent, run))
        is_steady = (before[0] == before[1]) & (after[0] == after[1])
        changed = (is_steady & (before[0] != after[0])).sum()
        # An agent that plays at random seems to change some moves. But it is then unsteady in even
        # more.
        if changed > (~is_steady).sum() + _ROUNDING_ALLOWANCE:
            raise BoardgymError(
                f"The stored checkpoint {agent.checkpoint} no longer plays as it did. The agent "
                "seems to keep what it learns outside itself, such as in a file or in a module "
                "that it imports while it plays. Keep what it learns in its attributes."
            )


def _moves(game: Game, stored: StoredAgent, run: Path) -> Moves:
    """Ask the stored agent for its moves in the fixed positions, twice over.

    If it fails in every position, its first error is raised. Other failures will show as forfeits.
    """
    passes = []
    for _ in range(2):
        moves = []
        errors = []
        with _seeded(), closing(Player(stored.load(run, trust=True, seed=0), game)) as player:
            for seed, state in enumerate(_positions(game)):
                try:
                    player.sit(0, state.to_play or 0, seed)
                    moves.append(checked_action(game, player.choose([0], [state], [seed])[0]))
                except Exception as error:
                    moves.append(_FAILED)
                    errors.append(error)
        if len(errors) == len(moves):
            raise errors[0]
        passes.append(moves)
    return passes


@cache
def _positions(game: Game) -> list[State]:
    rng = np.random.default_rng(0)
    games = (random_game(game, rng) for _ in range(_POSITIONS))
    return [states[rng.integers(len(states))] for states in games]


def random_game(game: Game, rng: np.random.Generator) -> list[State]:
    """Play a game of random moves, and return the position before each move."""
    state = game.new_state()
    states = []
    while not state.is_terminal:
        states.append(state.copy())
        state.play(int(rng.choice(state.legal_actions())))
    return states


@contextmanager
def _seeded() -> Iterator[None]:
    """Seed the global random generators, and afterwards restore them for the learner."""
    with ExitStack() as stack:
        stack.callback(random.setstate, random.getstate())
        stack.callback(np.random.set_state, np.random.get_state())  # noqa: NPY002
        random.seed(0)
        np.random.seed(0)  # noqa: NPY002
        if torch := sys.modules.get("torch"):
            stack.callback(torch.set_rng_state, torch.get_rng_state())
            torch.default_generator.manual_seed(0)
        yield
