"""Self-play as arrays, for a learner of one's own."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from boardgym.agent import make_agent
from boardgym.games import Game, State
from boardgym.games.registry import GameLike, load_game
from boardgym.util.checks import whole
from boardgym.util.machine import fits_in_memory
from boardgym_agents.alphazero.defaults import temperature_moves
from boardgym_agents.search import GUMBEL, Conclusion
from boardgym_agents.search.agent import SearchAgent

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_AT_ONCE = 64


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


@dataclass
class _Episode:
    state: State
    rng: np.random.Generator
    observations: list[np.ndarray] = field(default_factory=list)
    actions: list[np.ndarray] = field(default_factory=list)
    policies: list[np.ndarray] = field(default_factory=list)

    def play(self, found: Conclusion) -> None:
        order = found.actions.argsort()
        self.observations.append(self.state.observation())
        self.actions.append(found.actions[order].astype(np.int32))
        self.policies.append(found.policy[order].astype(np.float32))
        self.state.play(found.action)

    def returns(self) -> list[np.ndarray]:
        result = self.state.returns()
        return [np.roll(result, -mover) for mover, _ in self.state.history]


def self_play(game: GameLike, games: int, seed: int = 0, **agent_options: Any) -> SelfPlayData:
    """Have the `alphazero` agent play itself from the start, with noise at the root.

    `agent_options` are the agent's, such as `evaluator` or `path`. The defaults here are those that
    suit learning: search="gumbel", simulations=32 and leaves=1. With search="puct" and no
    `temperature`, the first moves are sampled by their visits.
    """
    game, games, seed = load_game(game), whole("games", games, 1), whole("seed", seed)
    per_position = 2 * np.prod(game.observation_shape) + 20 * game.new_state().legal_actions().size
    size = games * min(game.max_moves, 1000) * int(per_position + 400) // 2
    fits_in_memory(f"{games:,} games", size, "Ask for fewer at a time.")
    budget: dict[str, Any] = (
        {} if agent_options.get("seconds") else {"search": "gumbel", "simulations": 32}
    )
    agent = make_agent("alphazero", **(budget | {"leaves": 1} | agent_options))
    assert isinstance(agent, SearchAgent)
    agent.settings = agent.settings._replace(prior_temperature=1.0, caution=0.0)
    sampled = 0 if agent.settings.rule == GUMBEL else temperature_moves(game)
    episodes = [_Episode(game.new_state(), np.random.default_rng([seed, n])) for n in range(games)]
    for start in range(0, games, _AT_ONCE):
        live, ply = episodes[start : start + _AT_ONCE], 0
        while live := [episode for episode in live if not episode.state.is_terminal]:
            states, seeds = [e.state for e in live], [int(e.rng.integers(2**63)) for e in live]
            temperature = agent_options.get("temperature", float(ply < sampled))
            for episode, found in zip(live, agent.search(states, seeds, True, temperature)):
                episode.play(found)
            ply += 1
    return _as_arrays(game, episodes)


def _as_arrays(game: Game, episodes: Sequence[_Episode]) -> SelfPlayData:
    from scipy.sparse import csr_array

    legal = [actions for episode in episodes for actions in episode.actions]
    layout = np.concatenate(legal), np.cumsum([0, *map(len, legal)])
    weights = np.concatenate([policy for episode in episodes for policy in episode.policies])
    policies, masks = (
        csr_array((entries, *layout), (len(legal), game.num_actions), copy=True)
        for entries in (weights, np.ones(weights.size, np.bool_))
    )
    return SelfPlayData(
        np.stack([view for episode in episodes for view in episode.observations]),
        np.array([row for episode in episodes for row in episode.returns()], np.float32),
        policies,
        masks,
        np.array([len(episode.observations) for episode in episodes]),
    )
