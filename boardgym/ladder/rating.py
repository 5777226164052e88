"""`rate`: one agent's place on a ladder, its mistakes, and its results against the baselines."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from boardgym.agent import Agent
from boardgym.games import Game
from boardgym.games.registry import GameLike, load_game
from boardgym.ladder.climbing import Climb, LadderEstimate
from boardgym.ladder.ladders import Ladder, ladder_for
from boardgym.tournament.duels import Duels
from boardgym.tournament.entrants import DEFAULT_FIELD, enter
from boardgym.tournament.mistakes import Accuracy, read_positions, try_counting_mistakes
from boardgym.tournament.played import PlayedGame, distinct_games, seconds_per_move
from boardgym.tournament.ratings import Difference, score_of_first
from boardgym.tournament.verdicts import forfeit_sentences, lead_text
from boardgym.util.checks import real, whole
from boardgym.util.code_pages import safe_to_print
from boardgym.util.text import duration, printable, without_infinities

# The agent plays each baseline this many games divided by the square of the margin. At the default
# margin that is 40 games.
_BASELINE_EFFORT = 36_000


@dataclass(frozen=True)
class Rating:
    """An agent's rating on a ladder of fixed opponents. Printing it gives a few sentences.

    Attributes:
        ladder: The ladder's name, such as "ConnectFour-1". On every ladder, `random` is rated 0.
        elo, elo_low, elo_high: The rating and its 95% interval. An end is infinite if the agent won
            or lost every game against the nearest opponent.
        mistakes: The agent's mistakes in the ladder's solved positions. It is None if the game has
            no solver, or if the agent raised an error in one of the positions.
        scores: The agent's mean result, from 0 to 1, against each opponent on the ladder that it
            met.
        notes: Sentences that say if the agent is above the ladder, fits it badly, failed or
            forfeited.
        games: The games against the ladder's opponents.
        baselines: By baseline, the agent's (wins, draws, losses) in games between the two.
    """

    agent: str
    ladder: str
    elo: float
    elo_low: float
    elo_high: float
    mistakes: Accuracy | None
    scores: dict[str, float]
    notes: list[str]
    games: list[PlayedGame] = field(repr=False)
    baselines: dict[str, tuple[int, int, int]] = field(default_factory=dict)

    @property
    def mistake_rate(self) -> float | None:
        return None if self.mistakes is None else self.mistakes.rate

    def to_dict(self) -> dict[str, Any]:
        """Return the rating as JSON would hold it. An infinite end of the interval becomes None."""
        return without_infinities(vars(self)) | {
            "mistakes": self.mistakes._asdict() if self.mistakes else None,
            "games": len(self.games),
            "distinct_games": len(distinct_games(self.games)),
            "seconds_per_move": seconds_per_move(self.games, self.agent),
        }

    def __str__(self) -> str:
        facts = self.to_dict()
        rating = Difference(self.elo, self.elo_low, self.elo_high)
        lines = [
            f"{self.agent} is rated {lead_text(rating)} on the ladder {self.ladder}, at "
            f"{duration(facts['seconds_per_move'])} a move, after {facts['games']:,} games "
            f"({facts['distinct_games']:,} distinct)."
        ]
        if mistakes := self.mistakes:
            lines.append(
                f"It makes a mistake in {mistakes.rate:.1%} (95% interval {mistakes.low:.1%} to "
                f"{mistakes.high:.1%}) of {mistakes.positions:,} solved positions "
                "in which a mistake is possible."
            )
        if self.baselines:
            results = [
                f"{name} {wins}/{draws}/{losses}"
                for name, (wins, draws, losses) in self.baselines.items()
            ]
            lines.append(f"Its wins/draws/losses against the baselines: {', '.join(results)}.")
        return safe_to_print("\n".join(map(printable, [*lines, *self.notes])))


def rate(
    game: GameLike,
    agent: str | Agent,
    *,
    margin: float = 30,
    seed: int = 0,
    workers: int | None = None,
    progress: bool = False,
) -> Rating:
    """Rate an agent on the game's ladder of fixed opponents, and play it against the baselines.

    The games against the baselines start from the ladder's openings. There are 40 against each
    baseline at the default margin, and four times as many at half that margin.

    With four players, the agent and its opponent take two seats each. Each of the agent's seats is
    compared by score with each of the opponent's. The side that is ahead in more of those four
    comparisons wins the game.

    Args:
        margin: The agent plays until the 95% interval is within this many Elo on either side.
        workers: How many processes play, by default one per core. With 0, the games are played
            in the calling process.
        progress: Show progress bars on a terminal.
    """
    game = load_game(game)
    margin = real("margin", margin, 5, 1000)
    seed = whole("seed", seed)
    return place_on_ladder(game, agent, margin, seed, workers, progress, DEFAULT_FIELD)


def place_on_ladder(
    game: Game,
    agent: str | Agent,
    margin: float,
    seed: int,
    workers: int | None,
    progress: bool = False,
    baselines: Sequence[str] = (),
) -> Rating:
    """Do the work of `rate`, with checked arguments and a choice of baselines."""
    ladder = ladder_for(game)
    climb = Climb(game, ladder, seed)
    # The baselines' names get a prefix, since the agent may itself be a baseline.
    opponents = {f"the baseline {spec}": spec for spec in baselines}
    name, source = enter([agent, "random"])[0]  # `enter` needs at least two agents.
    field = {name: source, **climb.rungs, **opponents}
    with Duels(game, lambda: field, seed=seed, workers=workers, progress=progress) as duels:
        estimate = climb.rate(duels, [name], margin)[name]
        ladder_games = duels.games
        count = math.ceil(_BASELINE_EFFORT / margin**2)
        pairs = {(name, opponent): count for opponent in opponents}
        duels.play_games(pairs, climb.openings, "Playing the baselines")
    results = {spec: _results(duels, name, opponent) for opponent, spec in opponents.items()}
    means = {ladder.rungs[rung].name: mean for rung, mean in estimate.means.items()}
    notes = [*forfeit_sentences(duels.games), *_notes_on_fit(ladder, estimate)]
    mistakes = None
    if ladder.positions:
        positions = read_positions(game, ladder.positions)
        mistakes, failure = try_counting_mistakes(source, positions, seed, progress)
        if failure:
            notes.append(f"The agent's mistakes were not counted, since {failure}")
    elo, low, high = estimate.rating
    return Rating(name, ladder.name, elo, low, high, mistakes, means, notes, ladder_games, results)


def _results(duels: Duels, agent: str, opponent: str) -> tuple[int, int, int]:
    """Return the agent's (wins, draws, losses) against the opponent.

    With more than two players, a side wins if its seats outscore the other side's more often than
    not.
    """
    games = [played for block in duels.blocks(agent, opponent) for played in block.games]
    scores = [score_of_first([played], (agent, opponent)) for played in games]
    wins = sum(score > 0.5 for score in scores)
    losses = sum(score < 0.5 for score in scores)
    return wins, len(scores) - wins - losses, losses


def _notes_on_fit(ladder: Ladder, estimate: LadderEstimate) -> list[str]:
    notes = []
    top = ladder.rungs[-1]
    if estimate.rating.low > top.elo:
        notes.append(
            f"The agent is above the ladder, whose strongest opponent has {top.elo:.0f} Elo. "
            "So the rating rests on games against that opponent."
        )
    if estimate.misfits:
        scores = " and ".join(
            f"{estimate.means[rung]:.0%} against the opponent with {ladder.rungs[rung].elo:.0f} Elo"
            for rung in estimate.misfits
        )
        notes.append(
            f"The agent fits the ladder badly: it scores {scores}. To compare it with another "
            "agent, play a match."
        )
    return notes
