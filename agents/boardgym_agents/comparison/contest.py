"""The games of a comparison: rating each checkpoint, and then playing the other learners.

The number of games scales with the comparison's setting `games`, here called the usual number.
"""

import math
import zlib
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import ExitStack
from functools import cached_property
from itertools import combinations, product
from typing import Any

import numpy as np

from boardgym.agent import Agent
from boardgym.games import Game
from boardgym.ladder.climbing import FIRST_BLOCKS, Climb
from boardgym.ladder.ladders import Ladder
from boardgym.player import Player
from boardgym.tournament import Accuracy
from boardgym.tournament.duels import Duels, Pair
from boardgym.tournament.entrants import Agents, enter
from boardgym.tournament.mistakes import Solved, read_positions, try_counting_mistakes
from boardgym.tournament.openings import Openings, choose_openings
from boardgym.tournament.ratings import Difference
from boardgym.util.checks import BoardgymError, brief
from boardgym_agents.baselines.perfect import is_solvable, solved_positions
from boardgym_agents.comparison.folder import TOURNAMENT, ComparisonFolder
from boardgym_agents.comparison.runs import Run, final_agents, learner_of
from boardgym_agents.comparison.snapshots import random_game

_BASELINES = ("random", "lookahead", "greedy", "minimax:depth=2", "mcts:simulations=1000")
# By default, the usual number of games is this effort divided by a game's moves and cells.
_EFFORT = 8000
_POSITIONS = 500  # Where no ladder has solved positions, mistakes are counted on this many.
_MARGIN_OF_ONE_GAME = 165  # A rating's margin in Elo is this over the root of the usual number.
_OPPONENTS_WITHOUT_A_LADDER = 12  # Each checkpoint then meets this many other checkpoints.
# Over all their seeds, two rows play a multiple of the usual number, with a lower limit.
# Rows that a verdict is about play more games than other rows.
_TIMES_FOR_A_VERDICT = 40
_FEWEST_FOR_A_VERDICT = 200
_TIMES_OTHERWISE = 6
_FEWEST_OTHERWISE = 24


def default_games(game: Game) -> int:
    """Return the usual number of games. Long games and large boards get fewer, to save time."""
    rng = np.random.default_rng(0)
    moves = np.mean([len(random_game(game, rng)) for _ in range(20)])
    games = _EFFORT / (moves * math.prod(game.observation_shape[:2]))
    return game.num_players * max(1, round(min(20, games) / game.num_players))


def climbing_effort(game: Game, games: int) -> tuple[float, int]:
    """Return the `margin` and `first_blocks` with which a checkpoint is rated on the ladder."""
    first_blocks = min(FIRST_BLOCKS, math.ceil(games / game.num_players))
    return max(5.0, _MARGIN_OF_ONE_GAME / math.sqrt(games)), first_blocks


def baselines_of(game: Game) -> list[str]:
    if is_solvable(game):
        return [*_BASELINES, "perfect"]
    return list(_BASELINES)


def other_entrants(game: Game, entrants: Agents, rows: Collection[str]) -> dict[str, str | Agent]:
    """Return the baselines and the user's entrants by name.

    Each entrant is made once now, so that a faulty one shows before the training and not after it.
    `rows` are the names of the learners' rows, which no entrant may take.
    """
    baselines = baselines_of(game)
    if taken := set(baselines) & set(rows):
        raise BoardgymError(f"{min(taken)} is a baseline's name. Give that learner another name.")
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
                raise BoardgymError(
                    "The name random is reserved, because ratings count from that baseline. "
                    "Give the entrant another name."
                )
            Player(source, game).close()
        others[f"{name} (entrant)" if name in rows else name] = source
    return others


class Contest(ExitStack):
    """Plays a comparison's games. Making one refuses any entrant that has changed since its games.

    Args:
        openings: "balanced" or "random".
        others: The baselines and the entrants, which are not trained here.
        games: The usual number of games.
        options: The options of `Duels` that concern its workers.

    Attributes:
        others: The baselines and the entrants, by the names that they play under.
        ratings: The ratings of `others` and of the rungs, once `rate` has used the ladder.
        notes: A sentence for each of `others` whose mistakes could not be counted.
    """

    def __init__(
        self,
        game: Game,
        folder: ComparisonFolder,
        ladder: Ladder | None,
        openings: str,
        others: Mapping[str, str | Agent],
        games: int,
        **options: Any,
    ) -> None:
        super().__init__()
        self._game = game
        self._folder = folder
        self._ladder = ladder
        self._kind_of_openings = openings
        self._usual_games = games
        self._climb = Climb(game, ladder, lowest="random") if ladder else None
        self._learners_agents: dict[str, str] = {}
        duels = Duels(game, self._everyone, folder=folder.path / TOURNAMENT, **options)
        self.duels = self.enter_context(duels)
        self.others = self.duels.admit(others)
        self.ratings: dict[str, Difference] = {}
        self.notes: list[str] = []

    def _everyone(self) -> dict[str, str | Agent]:
        return {
            **self._learners_agents,
            **self.others,
            **(self._climb.rungs if self._climb else {}),
        }

    @cached_property
    def _openings(self) -> Openings:
        """The openings of games between agents. A ladder's file holds only proven draws."""
        if self._climb and self._ladder and not self._ladder.opening_moves:
            return self._climb.openings
        return choose_openings(self._game, self._kind_of_openings, None, 0)

    @cached_property
    def _positions(self) -> list[Solved]:
        if self._ladder and self._ladder.positions:
            return read_positions(self._game, self._ladder.positions)
        return solved_positions(self._game, _POSITIONS, seed=0) if is_solvable(self._game) else []

    def rate(self, runs: Sequence[Run]) -> list[Run]:
        """Rate the checkpoints that are not rated yet, for the curves. Return their runs."""
        unrated = [run for run in runs if not run.is_rated]
        new = self._enter_agents(runs)
        if self._climb:
            self._rate_on_ladder(self._climb, unrated, new)
        else:
            self._rate_among_themselves(new)
        for name, source in self.others.items():
            if not self._folder.mistakes_of(name):
                mistakes = self._count_mistakes(name, source, self.notes)
                if mistakes:
                    self._folder.note_mistakes(name, mistakes)
        for run in unrated:
            for point in run.points:
                name = run.agent_name(point)
                if name in new and point.mistakes is None:
                    mistakes = self._count_mistakes(name, self._learners_agents[name], run.notes)
                    if mistakes:
                        point.mistakes = tuple(mistakes)  # type: ignore[assignment]
            run.is_rated = True
            self._folder.save_run(run)
        return unrated

    def _enter_agents(self, runs: Sequence[Run]) -> list[str]:
        """Enter each stored agent that may have games to play. Return the unrated ones' names."""
        unrated: list[str] = []
        for run in runs:
            agents = self._folder.agents(run)
            if run.is_rated:  # Only its final agents can have games left to play.
                finals = {run.agent_name(point) for point in run.finals().values()}
                agents = {name: spec for name, spec in agents.items() if name in finals}
            else:
                unrated += agents
            self._learners_agents |= agents
        return unrated

    def _rate_on_ladder(self, climb: Climb, unrated: Sequence[Run], new: Sequence[str]) -> None:
        """Each agent plays only rungs, so that no rating depends on who else is compared."""
        assert self._ladder
        others = [name for name in self.others if name != "random"]
        effort = climbing_effort(self._game, self._usual_games)
        estimates = climb.rate(self.duels, [*new, *others], *effort)
        for run in unrated:
            for point in run.points:
                name = run.agent_name(point)
                # A checkpoint whose agent was not stored is rated from any games that it has.
                estimate = estimates.get(name) or climb.estimate(self.duels, name)
                if estimate:
                    point.set_rating(estimate.rating)
        self.ratings = climb.ratings_of_rungs() | {name: estimates[name].rating for name in others}

    def _rate_among_themselves(self, new: Sequence[str]) -> None:
        """Have each checkpoint meet every baseline and entrant, and some other checkpoints."""
        pairs = []
        for name in new:
            rng = np.random.default_rng(zlib.crc32(name.encode()))
            rivals = rng.permutation(sorted(self._learners_agents.keys() - {name})).tolist()
            pairs += [
                (name, rival) for rival in (*self.others, *rivals[:_OPPONENTS_WITHOUT_A_LADDER])
            ]
        self.duels.play_games(dict.fromkeys(pairs, self._usual_games), self._openings, "Rating")

    def _count_mistakes(self, name: str, agent: str | Agent, notes: list[str]) -> Accuracy | None:
        if not self._positions:
            return None
        mistakes, failure = try_counting_mistakes(agent, self._positions)
        if failure:
            notes.append(f"The mistakes of {name} were not counted, since {failure}")
        return mistakes

    def play_each_other(
        self, runs: Sequence[Run], verdicts: Collection[Pair], games: int | None
    ) -> None:
        """Have every row meet every other. Each final agent of one row meets each of the other's.

        Args:
            verdicts: The pairs of rows that a verdict is about. These play the most games, as do
                any two learners or entrants.
            games: How many games each pair of agents plays. By default, a total for the two rows is
                shared among their pairs of agents.
        """
        rows = final_agents(runs, self._learners_agents) | {name: [name] for name in self.others}
        baselines = baselines_of(self._game)
        main_rows = {row for row in rows if row == learner_of(row) and row not in baselines}
        wanted: dict[Pair, int] = {}
        for first, second in combinations(rows, 2):
            has_verdict = (first, second) in verdicts or (second, first) in verdicts
            if has_verdict or {first, second} <= main_rows:
                total = max(_TIMES_FOR_A_VERDICT * self._usual_games, _FEWEST_FOR_A_VERDICT)
            else:
                total = max(_TIMES_OTHERWISE * self._usual_games, _FEWEST_OTHERWISE)
            pairs = list(product(rows[first], rows[second]))
            wanted |= dict.fromkeys(pairs, games or math.ceil(total / len(pairs)))
        self.duels.play_games(wanted, self._openings, "Playing each other")
