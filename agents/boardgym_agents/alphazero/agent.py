"""The AlphaZero agent."""

import os
import sys
from collections.abc import Callable
from functools import partial
from typing import Any

from boardgym.games import Game
from boardgym.util.checks import BoardgymError, brief, flag, one_of, real, whole
from boardgym.util.spec import import_dotted, is_dotted
from boardgym_agents.alphazero.settings import MOST_ENDGAME, check_endgame
from boardgym_agents.base import effort
from boardgym_agents.frozen import FrozenNetwork
from boardgym_agents.networks.adapter import CheckedEvaluator, UserEvaluator, probe
from boardgym_agents.networks.factory import FactoryLike, choose_factory
from boardgym_agents.search import GUMBEL, PUCT, Evaluator, SearchSettings, UniformEvaluator
from boardgym_agents.search.agent import SearchAgent
from boardgym_agents.search.stopping import FEWEST_PLANNED
from boardgym_agents.storage.checkpoint import Checkpoint, SearchHabits
from boardgym_agents.trained import TrainedAgent

# Training makes the priors sharp, which suits the short searches of self-play. The agent's longer
# search does better with softer priors, so that it looks at more moves.
FOR_PLAY = SearchSettings(prior_temperature=2.0, first_play_reduction=0.3, caution=0.5)


class AlphaZeroAgent(TrainedAgent, SearchAgent):
    """A trained network with tree search, for `simulations` (400) or `seconds`.

    Args:
        path: A run folder or a checkpoint. By default, the weights that ship with boardgym.
        simulations: 0 plays the bare network.
        search: "puct" or "gumbel".
        temperature: Above 0, moves are sampled from the search's policy.
        leaves: How many positions one search sends to the network at a time.
        symmetry: Whether the network sees each leaf under a random symmetry.
        rollout_weight: The share of a random playout's result in each leaf's value.
        uniform: Search with equal priors and no network, as a baseline.
        evaluator: Search with this frozen network, function or module, or one's dotted name.
        network, tower: If the run at `path` was trained with your own whole network (`network=`) or
            your own body for the built-in one (`tower=`), the same class or function again.
        keep_tree: Add each move's simulations to what the last search found. It then plays one
            game at a time.
        selection: A function of (q, prior, visits, parent_visits), or its dotted name, to use in
            place of PUCT's formula.
        stop_early: Spend fewer simulations on a clear choice, and up to twice as many on a close
            one.
        endgame: The most positions of an exact search, which each leaf gets before the network.
            By default, as many as in the network's training. For two players.
    """

    def __init__(
        self,
        path: str | os.PathLike[str] | None = None,
        simulations: int | None = None,
        seconds: float | None = None,
        search: str = "puct",
        temperature: float = 0.0,
        leaves: int = 8,
        symmetry: bool = True,
        rollout_weight: float = 0.0,
        uniform: bool = False,
        device: str = "auto",
        precision: str = "auto",
        seed: int | None = None,
        *,
        evaluator: str | Callable[..., Any] | None = None,
        network: FactoryLike = None,
        tower: FactoryLike = None,
        keep_tree: bool = False,
        selection: str | Callable[..., float] | None = None,
        stop_early: bool = False,
        endgame: int | None = None,
    ) -> None:
        counts_simulations = simulations is not None or seconds is None
        simulations, seconds = effort("simulations", simulations, seconds, 400, 0, 10**9)
        settings = _search_settings(
            search, leaves, rollout_weight, simulations, seconds, temperature
        )
        _refuse_two_networks(flag("uniform", uniform), evaluator, path)

        self._stop_early = flag("stop_early", stop_early)
        has_enough = counts_simulations and simulations >= FEWEST_PLANNED
        if self._stop_early and not (search == "puct" and not temperature and has_enough):
            raise BoardgymError(
                f"stop_early needs search=puct, temperature=0 and simulations of {FEWEST_PLANNED} "
                "or more. Leave it out."
            )
        self._endgame = None if endgame is None else whole("endgame", endgame, 0, MOST_ENDGAME)
        if self._endgame and not simulations:
            raise BoardgymError("endgame needs a search. Leave it out, or raise simulations.")
        settings = settings._replace(endgame=self._endgame or 0)
        self.remembers_game = flag("keep_tree", keep_tree)

        factory = choose_factory(network, tower, needs_path=path is None)
        self._given_evaluator = None if evaluator is None else _checked_function(evaluator)
        make_evaluator: Callable[[Game], Evaluator] | None = None
        if uniform:
            make_evaluator = UniformEvaluator
        elif isinstance(self._given_evaluator, FrozenNetwork):
            if (device, precision) != ("auto", "auto"):
                raise BoardgymError(
                    "A frozen network keeps its own device and precision. Leave those out."
                )
            make_evaluator = self._given_evaluator.evaluator_for
        elif self._given_evaluator is not None:
            make_evaluator = partial(_users_evaluator, self._given_evaluator, precision)
        TrainedAgent.__init__(self, "alphazero", path, factory, device, precision, make_evaluator)
        # The user may go on training their own function or module, so its results are not cached
        # from one move to the next. A frozen network cannot change.
        self._evaluator_may_change = not isinstance(self._given_evaluator, FrozenNetwork | None)

        temperature = real("temperature", temperature)
        symmetry = flag("symmetry", symmetry)
        SearchAgent.__init__(
            self, None, settings, simulations, seconds, temperature, symmetry, seed, selection
        )

    @property
    def given_code(self) -> dict[str, Any]:
        selection = self._selection.function if self._selection else None
        given = {"evaluator": self._given_evaluator, "selection": selection}
        return super().given_code | {name: code for name, code in given.items() if code is not None}

    def _evaluator_for(self, game: Game) -> Evaluator:
        check_endgame(self._endgame, game)
        if isinstance(self._given_evaluator, FrozenNetwork):
            self._take_habits(self._given_evaluator.habits, game)
        return super()._evaluator_for(game)

    def _checkpoint_for(self, game: Game) -> Checkpoint:
        checkpoint = super()._checkpoint_for(game)
        self._take_habits(checkpoint.habits, game)
        return checkpoint

    def _take_habits(self, habits: SearchHabits, game: Game) -> None:
        """Search as the network's training did, unless the user chose otherwise."""
        self.settings = self.settings._replace(score_weight=float(habits.score_weight))
        if self._endgame is None:
            most = MOST_ENDGAME if game.num_players == 2 else 0
            endgame = whole("A checkpoint's endgame", habits.endgame, 0, most)
            self.settings = self.settings._replace(endgame=endgame)


def _search_settings(
    search: str,
    leaves: int,
    rollout_weight: float,
    simulations: int,
    seconds: float | None,
    temperature: float,
) -> SearchSettings:
    is_gumbel = one_of("search", search, ("puct", "gumbel")) == "gumbel"
    settings = FOR_PLAY._replace(
        rule=GUMBEL if is_gumbel else PUCT,
        leaves=whole("leaves", leaves, 1, 1024),
        rollout_weight=real("rollout_weight", rollout_weight, 0, 1),
    )
    if is_gumbel and seconds:
        raise BoardgymError("Gumbel search plans its budget ahead. Give simulations, not seconds.")
    if is_gumbel or temperature or not simulations:  # These need the priors as they were learnt.
        settings = settings._replace(prior_temperature=1.0)
    return settings


def _refuse_two_networks(uniform: bool, evaluator: object, path: object) -> None:
    is_given = {
        "uniform=true": uniform,
        "evaluator": evaluator is not None,
        "path": path is not None,
    }
    given = [name for name in is_given if is_given[name]]
    if len(given) > 1:
        raise BoardgymError(
            f"{given[0]} uses no stored network. Leave out either it or {given[1]}."
        )


def _users_evaluator(function: UserEvaluator, precision: str, game: Game) -> Evaluator:
    evaluator: Evaluator = CheckedEvaluator(game, function)
    torch = sys.modules.get("torch")  # If PyTorch is not imported, this cannot be a module.
    if torch and isinstance(function, torch.nn.Module):
        from boardgym_agents.backends.modules import module_evaluator

        evaluator = module_evaluator(game, function, precision)
    probe(game, evaluator, "The evaluator")
    return evaluator


def _checked_function(evaluator: Any) -> UserEvaluator:
    if isinstance(evaluator, str) and is_dotted(evaluator):
        evaluator = import_dotted(evaluator)
    if isinstance(evaluator, type):
        raise BoardgymError(f"The evaluator {evaluator.__name__} is a class. Pass an instance.")
    if hasattr(type(evaluator), "frozen"):
        raise BoardgymError("A Network searches as a frozen copy. Pass evaluator=network.frozen().")
    if not callable(evaluator):
        raise BoardgymError(
            f"evaluator must be a function or module of (observations, masks), or the dotted name "
            f"of one, such as my_nets.evaluate. It is {brief(evaluator)}."
        )
    return evaluator
