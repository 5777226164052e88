"""Playing an agent against a ladder until its rating is known closely enough."""

from collections import defaultdict
from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any

from boardgym.agent import Agent
from boardgym.games.registry import GameLike, load_game
from boardgym.ladder.estimate import Estimate, first_blocks
from boardgym.ladder.ladders import Ladder, ladder_for
from boardgym.tournament.mistakes import Accuracy, count_mistakes, read_positions
from boardgym.tournament.pairing.entrants import enter
from boardgym.tournament.pairing.openings import choose_openings
from boardgym.tournament.pairing.schedule import Schedule, Stage
from boardgym.tournament.played import PlayedGame, seconds_per_move
from boardgym.tournament.playing.arena import Arena
from boardgym.tournament.playing.missing import play_missing
from boardgym.tournament.reports.text import duration, printable, without_infinities
from boardgym.tournament.reports.verdicts import lead_text, of_forfeits
from boardgym.tournament.statistics.comparisons import fingerprint, score_of_first
from boardgym.tournament.statistics.ratings import Difference
from boardgym.util.checks import real, whole
from boardgym.util.code_pages import safe_to_print
from boardgym.util.progress import progress_bar


@dataclass(frozen=True)
class Rating:
    """Printing it gives the rating in a sentence.

    Attributes:
        ladder: The scale's name, such as "ConnectFour-1". On it `random` is 0.
        elo, elo_low, elo_high: With a 95% interval, of which one end is infinite after a sweep.
        mistakes: On the ladder's solved positions, or None if the game has no solver.
        scores: The agent's mean result, from 0 to 1, against each rung that it played.
        notes: Sentences, if the agent is above the ladder, fits it badly, or forfeited.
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

    @property
    def mistake_rate(self) -> float | None:
        return None if self.mistakes is None else self.mistakes.rate

    def to_dict(self) -> dict[str, Any]:
        """An infinite end of the interval is None."""
        return without_infinities(vars(self)) | {
            "mistakes": self.mistakes and self.mistakes._asdict(),
            "games": len(self.games),
            "distinct_games": len(fingerprint(self.games)),
            "seconds_per_move": seconds_per_move(self.games, self.agent),
        }

    def __str__(self) -> str:
        facts, rating = self.to_dict(), Difference(self.elo, self.elo_low, self.elo_high)
        lines = [
            f"{self.agent} is rated {lead_text(rating)} on the ladder {self.ladder}, at "
            f"{duration(facts['seconds_per_move'])} a move, after {facts['games']:,} games "
            f"({facts['distinct_games']:,} distinct)."
        ]
        if found := self.mistakes:
            lines.append(
                f"It errs in {found.rate:.1%} (95% interval {found.low:.1%} to {found.high:.1%}) "
                f"of {found.positions:,} solved positions in which a mistake is possible."
            )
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
    """Rate an agent on the game's frozen ladder, where `random` is 0.

    Args:
        margin: It plays until the 95% interval is within this many Elo on either side.
        workers: Processes, by default one per core. With 0 the games are played in this one.
        progress: Show progress bars on a terminal.
    """
    game, margin, seed = load_game(game), real("margin", margin, 5, 1000), whole("seed", seed)
    ladder, seats = ladder_for(game), game.num_players
    name = enter([agent, "random"])[0].name
    # The rungs' names are marked, so that an agent may be named as one is.
    rungs = {f"{ladder.name} {rung.name}": rung.spec for rung in ladder.rungs}
    names, schedule = dict(enumerate([name, *rungs])), Schedule(game, seed)
    book = choose_openings(game, ladder.openings, ladder.opening_moves, seed)
    done: dict[int, PlayedGame] = {}
    scores: dict[int, list[float]] = defaultdict(list)
    with Arena(game, enter({name: agent, **rungs}), seed, workers, None, None) as arena:
        wanted = first_blocks(len(rungs))
        while wanted:
            left = seats * sum(blocks - len(scores[rung]) for rung, blocks in wanted.items())
            with progress_bar("Rating", len(done) + left, len(done), progress) as advance:
                for rung, blocks in wanted.items():
                    schedule.add(Stage((0, rung + 1), blocks * seats))
                    # Random openings remember their draws, which the schedule makes afresh.
                    openings, new = (
                        book if book.moves is None else deepcopy(book),
                        defaultdict(list),
                    )
                    for played in play_missing(arena, schedule, openings, dict(done), None, names):
                        done[played.index] = played
                        new[played.block].append(played)
                        advance(1)
                    pair = name, names[rung + 1]
                    scores[rung] += [score_of_first(new[block], pair) for block in sorted(new)]
            estimate = Estimate([rung.elo for rung in ladder.rungs], scores)
            wanted = estimate.blocks_wanted(margin)
    games, mistakes = [done[index] for index in sorted(done)], None
    if ladder.positions:
        mistakes = count_mistakes(agent, read_positions(game, ladder.positions), seed, progress)
    means = {ladder.rungs[r].name: sum(own) / len(own) for r, own in sorted(scores.items())}
    notes = _notes(ladder, estimate, means, games)
    return Rating(name, ladder.name, *estimate.rating, mistakes, means, notes, games)


def _notes(
    ladder: Ladder, estimate: Estimate, means: dict[str, float], games: Sequence[PlayedGame]
) -> list[str]:
    notes, top = of_forfeits(games), ladder.rungs[-1]
    if estimate.rating.low > top.elo:
        notes.append(
            f"It is above the ladder, whose top is {top.elo:.0f}, so its rating rests on that rung."
        )
    if estimate.misfits:
        rungs = (ladder.rungs[rung] for rung in estimate.misfits)
        odd = " and ".join(f"{means[rung.name]:.0%} against {rung.elo:.0f}" for rung in rungs)
        notes.append(
            f"It fits the ladder badly, scoring {odd}. Compare it with other agents by a match."
        )
    return notes
