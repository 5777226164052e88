"""Which network plays in self-play.

Usually it is the latest. With the recipe alphago-zero it is the best so far, and a newer network,
the candidate, is promoted only when it beats the best in a match. That is called gating.
"""

from typing import NamedTuple

from boardgym_agents.alphazero.selfplay import SelfPlaySetup
from boardgym_agents.alphazero.settings import AlphaZeroSettings
from boardgym_agents.backends.base import Backend
from boardgym_agents.networks.base import Tensors
from boardgym_agents.search import PUCT
from boardgym_agents.search.agent import SearchAgent
from boardgym_agents.storage.run import RunFolder
from boardgym_agents.training.clock import now
from boardgym_agents.training.matches import match_score
from boardgym_agents.training.trainer import Iteration, Metrics


class ArenaMatch(NamedTuple):
    """What a match in the arena gave and cost. Without a match, both are empty."""

    metrics: Metrics
    seconds: float


class Arena:
    """Holds the weights that play, as `best`."""

    def __init__(self, setup: SelfPlaySetup, backend: Backend, weights: Tensors) -> None:
        self._setup = setup
        self._backend = backend
        self.best = weights
        self.is_gated = setup.settings.recipe == "alphago-zero"

    def agent(self, weights: Tensors, simulations: int) -> SearchAgent:
        search = self._setup.search._replace(rule=PUCT, prior_temperature=1.0)
        evaluator = self._backend.evaluator(weights)
        return SearchAgent(evaluator, search, simulations, selection=self._setup.selection)

    def consider(self, candidate: Tensors, iteration: Iteration) -> ArenaMatch:
        """Promote the candidate. With gating, hold a match instead, if one is due."""
        if not self.is_gated:
            self.best = candidate
        elif self._match_is_due(iteration):
            return self.hold_match(candidate, seed=iteration.number)
        return ArenaMatch({}, 0.0)

    def _match_is_due(self, iteration: Iteration) -> bool:
        settings = self._setup.settings
        # A game of the match is expected to take as long as a game of self-play has.
        core_seconds = iteration.seconds_before * (settings.workers or 1)
        seconds_per_game = core_seconds / max(1, iteration.totals_before.games)
        has_time = settings.arena_games * seconds_per_game < iteration.limits.run_end - now()
        return iteration.number % settings.arena_interval == 0 and has_time

    def hold_match(self, candidate: Tensors, seed: int) -> ArenaMatch:
        """Play the candidate against the best network, and promote it if it scores enough."""
        started = now()
        settings = self._setup.settings
        challenger = self.agent(candidate, settings.simulations)
        holder = self.agent(self.best, settings.simulations)
        score = match_score(self._setup.game, challenger, holder, settings.arena_games, seed)
        if score >= settings.arena_threshold:
            self.best = candidate
        return ArenaMatch({"arena/score": score}, now() - started)


def promoted_updates(folder: RunFolder, settings: AlphaZeroSettings) -> int:
    """How many gradient steps the best network has had. Imitation needs no match to be kept."""
    promoted = [
        line["updates"]
        for line in folder.metrics()
        if line.get("arena/score", -1) >= settings.arena_threshold or "imitate/accuracy" in line
    ]
    return max(promoted, default=0)


def promotion_text(promoted: int, updates: int, settings: AlphaZeroSettings) -> str:
    """Tell the user that the last checkpoint has had only `promoted` of the run's `updates`."""
    needed = f"the {settings.arena_threshold:.0%} of arena_threshold"
    if promoted:
        return (
            f"The last checkpoint holds the network after {promoted:,} of {updates:,} gradient "
            f"steps, since no later candidate scored {needed} against it."
        )
    return (
        f"No candidate scored {needed}, so the last checkpoint holds the "
        f"{'starting' if settings.start_from else 'untrained'} network. Give a new run more "
        "minutes, a lower arena_threshold, or recipe alphazero."
    )
