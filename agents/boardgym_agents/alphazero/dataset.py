"""The trainer's self-play as arrays, for a learner of one's own."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from boardgym.agent import make_agent
from boardgym.games import State
from boardgym.games.registry import GameLike, load_game
from boardgym.util.checks import BoardgymError, whole
from boardgym.util.machine import fits_in_memory
from boardgym_agents.alphazero.samples import Dataset
from boardgym_agents.alphazero.selfplay import SelfPlay, check_trees_fit, rules_of
from boardgym_agents.alphazero.settings import AlphaZeroSettings
from boardgym_agents.search import GUMBEL
from boardgym_agents.training.hooks import HookLike, hooks_of
from boardgym_agents.training.settings import resolve

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_AT_ONCE = 64
_FOR_LEARNING: dict[str, Any] = {
    "search": "gumbel",
    "simulations": 32,
    "leaves": 1,
    "symmetry": False,
}


@dataclass(frozen=True, eq=False)
class SelfPlayData:
    """A row for each position of one game after another.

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
    game, games, seed = load_game(game), whole("games", games, 1), whole("seed", seed)
    per_position = 2 * np.prod(game.observation_shape) + 20 * game.new_state().legal_actions().size
    size = games * min(game.max_moves, 1000) * int(per_position + 400) // 2
    fits_in_memory(f"{games:,} games", size, "Ask for fewer at a time.")
    for name in agent_options.keys() & {"seconds", "keep_tree", "stop_early"}:
        raise BoardgymError(
            f"Self-play searches many games at once for all of their simulations, and keeps their "
            f"trees. Leave out {name}."
        )
    options = _FOR_LEARNING | agent_options
    agent: Any = make_agent("alphazero", **options)
    evaluator, own = agent._evaluator_for(game), agent.settings  # noqa: SLF001
    recipe = "gumbel" if own.rule == GUMBEL else "alphazero"
    simulations = whole("simulations", options["simulations"])
    plain = AlphaZeroSettings(recipe=recipe, simulations=max(1, simulations), decided_share=1)
    settings = replace(resolve(plain, game), opening_moves=0, variety=0)
    if "temperature" in options:
        settings = replace(settings, temperature=options["temperature"], temperature_moves=10**6)
    rules = rules_of(game, settings, hooks_of(starts=starts, selection=options.get("selection")))
    names = "leaves", "rollout_weight", "score_weight", "endgame"
    taken = {name: getattr(own, name) for name in names}
    rules = rules._replace(
        search=rules.search._replace(**taken), symmetric=bool(options["symmetry"])
    )
    check_trees_fit(game, rows := min(games, _AT_ONCE), simulations)
    worker = SelfPlay(rules, rows, seed, games)
    worker.use(evaluator, simulations)
    worker.play()
    played, _ = worker.collect()
    return _as_arrays(Dataset(game, played), played.lengths.astype(np.int64))


def _as_arrays(dataset: Dataset, lengths: np.ndarray) -> SelfPlayData:
    from scipy.sparse import csr_array

    parts = []
    for indices in np.array_split(np.arange(len(dataset)), 1 + len(dataset) // _AT_ONCE):
        own = dataset.samples(indices)
        is_real = own.legal >= 0
        legal = own.legal[is_real], own.policies[is_real], is_real.sum(1)
        parts.append((own.observations, own.returns, *legal))
    observations, returns, actions, weights, counts = map(np.concatenate, zip(*parts))
    layout, shape = (actions, np.cumsum([0, *counts])), (len(dataset), dataset.game.num_actions)
    policies, masks = (
        csr_array((entries, *layout), shape).sorted_indices()
        for entries in (weights, np.ones(weights.size, np.bool_))
    )
    return SelfPlayData(observations, returns, policies, masks, lengths)
