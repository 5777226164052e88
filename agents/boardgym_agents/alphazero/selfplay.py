"""Self-play for the trainer: it owns the games in progress, and hands over those that end."""

import threading
from collections import Counter

import numpy as np

from boardgym.games import Game
from boardgym_agents.alphazero import episodes
from boardgym_agents.alphazero.games import Games, join, no_games
from boardgym_agents.alphazero.settings import AlphaZeroSettings, search_settings
from boardgym_agents.search import BatchedSearch, Evaluator
from boardgym_agents.search.tree import grown
from boardgym_agents.training.clock import now

_FIRST_MOVES = 1024  # Of the first games together.


class SelfPlay:
    """One core's worth of games. They carry on from one call of `play` to the next."""

    def __init__(
        self, game: Game, settings: AlphaZeroSettings, evaluator: Evaluator, rows: int, seed: int
    ) -> None:
        # Spare games keep the batch full when some leaves turn out to be the same position.
        trees = rows + rows // 8
        self._settings = settings
        self._seeds = np.random.default_rng(seed)
        # Without a symmetry drawn for each leaf, the network's errors on sibling moves cancel.
        self.search = BatchedSearch(
            game, evaluator, search_settings(settings), trees, False, rows, 17, settings.variety > 0
        )
        self.search.forest.rngs[:] = self._seeds.integers(2**63, size=(trees, 1))
        self._episodes = episodes.new_episodes(game, trees, settings.variety)
        # Only finished games teach. So a few start, and each one that ends makes way for two.
        self._episodes.counts["active"] = min(trees, max(1, _FIRST_MOVES // game.max_moves))

    def play(
        self,
        evaluator: Evaluator,
        deadline: float,
        resign_below: float = 0.0,
        stop: threading.Event | None = None,
        simulations: int | None = None,
    ) -> tuple[Games, Counter[str]]:
        """Play one batch, and on until `deadline`. Returns the games that ended, and counts."""
        search, finished, work = self.search, [no_games(self.search.game)], Counter[str]()
        shared = {key: getattr(self._settings, key) for key in episodes.Plan._fields}
        plan = episodes.Plan(**shared)._replace(
            resign_below=resign_below, simulations=simulations or self._settings.simulations
        )
        search.use(evaluator, int(self._seeds.integers(2**62)))
        while True:
            any_over, any_full = episodes.play(search.forest, search.batch, self._episodes, plan)
            search.evaluate()
            if any_over:
                over = np.flatnonzero(self._episodes.status["stage"] == episodes.OVER)
                finished += [self._take_game(index, work) for index in over.tolist()]
            if any_full:
                search.forest = grown(search.forest)
                self._episodes = episodes.grown(self._episodes)
            if now() > deadline or (stop and stop.is_set()):
                break
        counts, batch = self._episodes.counts, search.batch.counts
        work["steps"] = counts["moves"].item() + batch["simulations"].item()
        work["evaluations"] = search.evaluated
        search.evaluated = counts["moves"] = batch["simulations"] = 0
        return join(finished), work

    def _take_game(self, index: int, work: Counter[str]) -> Games:
        """Copy out a finished game, and free its place for the next."""
        own = self._episodes
        status = own.status[index]
        moves, entries, result = status["moves"], status["entries"], own.results[index]
        if (hopeless := status["would_resign"]) != episodes.NOBODY:
            work["resignation_checks"] += 1
            work["false_resignations"] += int(result[hopeless] > 0)
        status["stage"] = episodes.EMPTY
        own.counts["active"] = min(len(own.status), own.counts["active"].item() + 1)
        targets = td_targets(own.values[index, :moves], result, self._settings.td_lambda)
        return Games(
            lengths=np.array([moves], np.int32),
            actions=own.actions[index, :moves].copy(),
            targets=targets.astype(np.float16),
            policy_sizes=own.policy_sizes[index, :moves].copy(),
            policy_actions=own.policy_actions[index, :entries].copy(),
            policy_weights=own.policy_weights[index, :entries].astype(np.float16),
            variants=self.search.forest.status["variant"][[index]].astype(np.int32),
        )


def td_targets(values: np.ndarray, result: np.ndarray, td_lambda: float) -> np.ndarray:
    """TD(lambda): each move's search value [M, 2n], blended with the target of the next move."""
    targets, later = (1 - td_lambda) * values, result
    for target in targets[::-1]:
        target += td_lambda * later
        later = target
    return targets
