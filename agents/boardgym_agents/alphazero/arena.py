"""Which network plays: the latest, or as in AlphaGo Zero the best, until a candidate beats it."""

from boardgym_agents.alphazero.selfplay import Rules
from boardgym_agents.alphazero.settings import AlphaZeroSettings
from boardgym_agents.backends.base import Backend
from boardgym_agents.networks.base import Tensors
from boardgym_agents.search import PUCT
from boardgym_agents.search.agent import SearchAgent
from boardgym_agents.storage.run import RunFolder
from boardgym_agents.training.budget import Iteration, now
from boardgym_agents.training.matches import match_score


class Arena:
    def __init__(self, rules: Rules, backend: Backend, weights: Tensors) -> None:
        self._rules, self._backend, self.best = rules, backend, weights
        self.is_gated = rules.settings.recipe == "alphago-zero"

    def agent(self, weights: Tensors, simulations: int) -> SearchAgent:
        search = self._rules.search._replace(rule=PUCT, prior_temperature=1.0)
        evaluator = self._backend.evaluator(weights)
        return SearchAgent(evaluator, search, simulations, selection=self._rules.selection)

    def consider(self, candidate: Tensors, iteration: Iteration) -> None:
        settings = self._rules.settings
        # Its games are taken to last as long as self-play's have.
        per_game = iteration.spent * (settings.workers or 1) / max(1, iteration.counts["games"])
        has_time = settings.arena_games * per_game < iteration.end - now()
        if not self.is_gated:
            self.best = candidate
        elif iteration.number % settings.arena_interval == 0 and has_time:
            started = now()
            self.hold_match(candidate, iteration)
            # Else a lone core might never play.
            iteration.deadline = min(iteration.end, iteration.deadline + now() - started)

    def hold_match(self, candidate: Tensors, iteration: Iteration) -> None:
        game, settings, *_ = self._rules
        challenger, holder = (self.agent(w, settings.simulations) for w in (candidate, self.best))
        score = match_score(game, challenger, holder, settings.arena_games, iteration.number)
        iteration.metrics["arena/score"] = score
        if score >= settings.arena_threshold:
            self.best = candidate


def promoted_updates(folder: RunFolder, settings: AlphaZeroSettings) -> int:
    """The gradient steps behind the best network. Imitation's are kept without a match."""
    promoted = [
        line["updates"]
        for line in folder.metrics()
        if line.get("arena/score", -1) >= settings.arena_threshold or "imitate/accuracy" in line
    ]
    return max(promoted, default=0)


def promotion_text(promoted: int, updates: int, settings: AlphaZeroSettings) -> str:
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
