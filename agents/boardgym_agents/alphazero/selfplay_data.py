"""The trainer's self-play as arrays, for a learner of one's own."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from boardgym.agent import make_agent
from boardgym.games import Game, State
from boardgym.games.registry import GameLike, load_game
from boardgym.util.checks import BoardgymError, whole
from boardgym.util.machine import fits_in_memory
from boardgym_agents.alphazero.samples import Dataset
from boardgym_agents.alphazero.selfplay import (
    SelfPlay,
    SelfPlaySetup,
    check_trees_fit,
    self_play_setup,
)
from boardgym_agents.alphazero.settings import AlphaZeroSettings
from boardgym_agents.search import GUMBEL, SearchSettings
from boardgym_agents.training.hooks import HookLike, hooks_of
from boardgym_agents.training.resolution import resolve

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_AT_ONCE = 64  # Games, and then positions.
# The options of the alphazero agent that suit learning. The user's own override them.
_FOR_LEARNING: dict[str, Any] = {
    "search": "gumbel",
    "simulations": 32,
    "leaves": 1,
    "symmetry": False,
}


@dataclass(frozen=True, eq=False)
class SelfPlayData:
    """The positions of some games, one game after another. Each array has a row for each position.

    Attributes:
        observations: [positions, rows, columns, planes], the mover's view.
        returns: [positions, players], of the finished game: the mover's, then in turn order.
        policies: [positions, actions], the search's probabilities.
        masks: [positions, actions], the legal actions.
        lengths: [games], how many rows each game has.
    """

    observations: np.ndarray
    returns: np.ndarray
    policies: "csr_array"
    masks: "csr_array"
    lengths: np.ndarray


def self_play(
    game: GameLike,
    games: int,
    seed: int = 0,
    *,
    starts: Sequence[State] | HookLike = None,
    **agent_options: Any,
) -> SelfPlayData:
    """Play as `train` does, but with no random openings, and a full search of every move.

    `agent_options` are those of the `alphazero` agent, such as `evaluator` or `path`. The defaults
    here are those that suit learning: search="gumbel", simulations=32, leaves=1 and no symmetry.
    With search="puct" and no `temperature`, the first moves are sampled by their visits.
    """
    game = load_game(game)
    games = whole("games", games, 1)
    seed = whole("seed", seed)
    _check_games_fit(game, games)
    for name in agent_options.keys() & {"seconds", "keep_tree", "stop_early"}:
        raise BoardgymError(
            f"Self-play searches many games at once for all of their simulations, and keeps their "
            f"trees. Leave out {name}."
        )
    options = _FOR_LEARNING | agent_options
    agent: Any = make_agent("alphazero", **options)
    evaluator = agent._evaluator_for(game)  # noqa: SLF001
    simulations = whole("simulations", options["simulations"])
    setup = _setup_like_agent(game, agent.settings, simulations, options, starts)

    batch_rows = min(games, _AT_ONCE)
    check_trees_fit(game, batch_rows, simulations)
    worker = SelfPlay(setup, batch_rows, seed, games)
    worker.use(evaluator, simulations)
    worker.play()
    played, _ = worker.collect()
    return _as_arrays(Dataset(game, played), played.lengths.astype(np.int64))


def _check_games_fit(game: Game, games: int) -> None:
    """Refuse more games than fit in memory. A game is taken to have half of its `max_moves`."""
    observation_bytes = 2 * np.prod(game.observation_shape)
    policy_bytes = 20 * game.new_state().legal_actions().size
    size = games * min(game.max_moves, 1000) * int(observation_bytes + policy_bytes + 400) // 2
    fits_in_memory(f"{games:,} games", size, "Ask for fewer at a time.")


def _setup_like_agent(
    game: Game, search: SearchSettings, simulations: int, options: dict[str, Any], starts: Any
) -> SelfPlaySetup:
    """The trainer's self-play, changed to match an agent with this `search` and these options."""
    recipe = "gumbel" if search.rule == GUMBEL else "alphazero"
    given = AlphaZeroSettings(recipe=recipe, simulations=max(1, simulations), decided_share=1)
    settings = replace(resolve(given, game), opening_moves=0, variety=0)
    if "temperature" in options:
        settings = replace(settings, temperature=options["temperature"], temperature_moves=10**6)
    hooks = hooks_of(starts=starts, selection=options.get("selection"))
    setup = self_play_setup(game, settings, hooks)
    like_agent = setup.search._replace(
        leaves=search.leaves,
        rollout_weight=search.rollout_weight,
        score_weight=search.score_weight,
        endgame=search.endgame,
    )
    return setup._replace(search=like_agent, symmetric=bool(options["symmetry"]))


def _as_arrays(dataset: Dataset, lengths: np.ndarray) -> SelfPlayData:
    from scipy.sparse import csr_array

    parts = []
    for indices in np.array_split(np.arange(len(dataset)), 1 + len(dataset) // _AT_ONCE):
        samples = dataset.samples(indices)
        is_legal = samples.legal >= 0
        sparse = samples.legal[is_legal], samples.policies[is_legal], is_legal.sum(1)
        parts.append((samples.observations, samples.returns, *sparse))
    observations, returns, actions, probabilities, counts = map(np.concatenate, zip(*parts))
    row_starts = np.cumsum([0, *counts])
    shape = len(dataset), dataset.game.num_actions
    policies = csr_array((probabilities, actions, row_starts), shape).sorted_indices()
    masks = csr_array((np.ones(actions.size, bool), actions, row_starts), shape).sorted_indices()
    return SelfPlayData(observations, returns, policies, masks, lengths)
