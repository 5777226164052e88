"""What the games between the final agents say, as leads and as sentences."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from statistics import mean
from typing import NamedTuple

from boardgym.tournament import PlayedGame
from boardgym.tournament.duels import Duels, ScoredBlock
from boardgym.tournament.ratings import Difference
from boardgym.tournament.verdicts import lead_text
from boardgym_agents.comparison.leads import NO_GAMES, Scores, lead_over_seeds
from boardgym_agents.comparison.runs import WITH_SEARCH, WITHOUT_SEARCH, Run, RunBudget

_MOST_OFF_BUDGET = 0.1


class Question(NamedTuple):
    """The two rows that a verdict is about, and the words that its sentence begins with."""

    introduction: str
    first: str
    second: str


def questions_about(runs: Sequence[Run]) -> list[Question]:
    """Return the questions to give verdicts on: each learner against the first learner.

    If one of the two plays with search and the other without, there are two more questions. They
    separate what search adds in play from what it adds in training.
    """
    rows = {row for run in runs for row in run.finals()}
    control, *others = dict.fromkeys(run.learner for run in runs)
    questions = []
    for learner in others:
        introduction = "After training"
        for searching, searchless in ((learner, control), (control, learner)):
            if {searching + WITHOUT_SEARCH, searchless + WITH_SEARCH} <= rows:
                questions += [
                    Question(
                        "With no search on either side", searching + WITHOUT_SEARCH, searchless
                    ),
                    Question(
                        "With the same search on both sides", searching, searchless + WITH_SEARCH
                    ),
                ]
                introduction = "As each is meant to play"
        questions.append(Question(introduction, learner, control))
    return questions


def pairs_to_settle(runs: Sequence[Run]) -> list[tuple[str, str]]:
    """Return the pairs of rows that need enough games for a verdict.

    The two rows of each question are such a pair. So is a generator (a user's own algorithm) with
    an AlphaZero that plays without search. That is the fair opponent, as most generators have no
    search either.
    """
    pairs = [(question.first, question.second) for question in questions_about(runs)]
    # A trainer's run has two rows, with search and without. A generator's run has only one.
    generators = {run.learner for run in runs if len(run.finals()) == 1}
    searchless = {row for run in runs for row in run.finals() if row.endswith(WITHOUT_SEARCH)}
    return pairs + list(product(generators, searchless))


class Meeting:
    """The games between two rows.

    Args:
        sides: For each of the two rows, the names of its agents. A learner's row has each seed's
            final agent. A baseline or an entrant has one agent.
        learners_rows: The rows that belong to learners.

    Attributes:
        seeds: By row, how many of its agents took part.
        lead: The first row's lead. Both ends are infinite if a learner has only one seed.
        score: The first row's mean result from 0 to 1, or None if the two have not met.
        forfeits: By row, how many of these games it forfeited.
    """

    def __init__(
        self, duels: Duels, sides: Mapping[str, Sequence[str]], learners_rows: Sequence[str]
    ) -> None:
        first, second = sides
        self.rows = first, second
        blocks = {pair: duels.blocks(*pair) for pair in product(*sides.values())}
        # A seed whose agent was not stored has not met the seeds that were trained after it. Keep
        # only agents that make a complete grid, in which every one has met all of the other side's.
        second_agents = [b for b in sides[second] if any(blocks[a, b] for a in sides[first])]
        first_agents = []
        if second_agents:
            first_agents = [a for a in sides[first] if all(blocks[a, b] for b in second_agents)]
        grid = [[blocks[a, b] for b in second_agents] for a in first_agents]
        pairs = [pair for line in grid for pair in line]

        self._first_side = set(first_agents)
        self.seeds = {first: len(first_agents), second: len(second_agents)}
        self.has_one_seed = any(self.seeds[row] == 1 for row in sides if row in learners_rows)
        self.games: list[PlayedGame] = [
            played for pair in pairs for block in pair for played in block.games
        ]
        self.forfeits = Counter(
            first if played.agents[played.forfeit.seat] in self._first_side else second
            for played in self.games
            if played.forfeit
        )
        self.score = None
        self.lead = NO_GAMES
        if grid:
            self.score = mean(map(_mean_score, pairs))
            self.lead = lead_over_seeds([list(map(_scores_and_openings, line)) for line in grid])
        if self.has_one_seed:
            self.lead = Difference(self.lead.elo, -math.inf, math.inf)

    def lead_of(self, row: str) -> Difference:
        elo, low, high = self.lead
        return self.lead if row == self.rows[0] else Difference(0.0 - elo, -high, -low)

    def score_of(self, row: str) -> float | None:
        return self.score if self.score is None or row == self.rows[0] else 1 - self.score

    @property
    def distinct_games(self) -> int:
        """How many games differ in their moves, or in which side had which seats."""
        distinct = set()
        for played in self.games:
            seating = tuple(agent in self._first_side for agent in played.agents)
            distinct.add((seating, played.moves))
        return len(distinct)

    def forfeits_text(self) -> str:
        return " ".join(
            f"{row} forfeited {count:,} of these {len(self.games):,} games, which count as losses."
            for row, count in self.forfeits.items()
        )

    def verdict(self, introduction: str) -> str:
        """Return the verdict in words."""
        leader, other = self.rows
        if self.lead.elo < 0:
            leader, other = other, leader
        if not self.games:
            return (
                f"There is no verdict on {leader} and {other}, since their final agents have not "
                "met. A run whose folder has no agents.json cannot play. Delete that folder, and "
                "the run trains again."
            )
        if self.has_one_seed:
            text = (
                "With one seed there can be no verdict on a learner, since nothing shows how much "
                "its runs differ by chance. Use --seeds 3 or more."
            )
        else:
            text = f"{introduction}, {self._claim(leader, other)}"
        return f"{text} {self.forfeits_text()}".rstrip()

    def _claim(self, leader: str, other: str) -> str:
        lead = self.lead_of(leader)
        if lead.low > 0:
            claim = f"{leader} is stronger than {other}"
        else:
            claim = f"there is no clear difference: {leader} leads {other}"
        if self.seeds[leader] == self.seeds[other]:
            seeds = f"{self.seeds[leader]} seeds of each"
        else:
            seeds = f"{self.seeds[leader]} and {self.seeds[other]} seeds"
        games = f"{self.distinct_games:,} distinct games"
        return f"{claim} by {lead_text(lead)}, over {seeds} and {games}."


def _mean_score(blocks: Sequence[ScoredBlock]) -> float:
    return mean(block.score for block in blocks)


def _scores_and_openings(blocks: Sequence[ScoredBlock]) -> Scores:
    return [(block.score, block.opening) for block in blocks]


def unequal_budgets(runs: Sequence[Run], budget: RunBudget) -> Iterator[str]:
    """Yield a sentence for each learner that used clearly more or less than its budget."""
    for learner in dict.fromkeys(run.learner for run in runs):
        ends = [run.points[-1] for run in runs if run.learner == learner]
        share = mean(budget.share(end.seconds, end.steps) for end in ends)
        if abs(share - 1) > _MOST_OFF_BUDGET:
            why = "its runs ended early" if share < 1 else "it could not be stopped sooner"
            yield f"{learner} used {share:.0%} of the budget, as {why}."
