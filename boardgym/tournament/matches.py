"""`match`: two agents play until a sequential test finds the stronger one, or finds them even.

The test takes one score from each *pair* of games, which is one opening played from both seats.
With more than two players, a "pair" has as many games as it takes to share the seats equally.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import Any

from boardgym.agent import Agent
from boardgym.games import Game, list_games
from boardgym.games.registry import GameLike, load_game
from boardgym.tournament import store
from boardgym.tournament.entrants import enter, single_agent
from boardgym.tournament.openings import choose_openings
from boardgym.tournament.played import (
    PlayedGame,
    bytes_per_game,
    distinct_games,
    forfeits_by_agent,
    seconds_per_move,
)
from boardgym.tournament.ratings import Difference, score_of_first
from boardgym.tournament.resuming import check_stored_moves, check_unchanged
from boardgym.tournament.schedule import (
    MAX_GAMES,
    OneSeatSchedule,
    Schedule,
    Stage,
    blocks_for_equal_seats,
)
from boardgym.tournament.sequential import EVEN, UNDECIDED, SequentialTest
from boardgym.tournament.venue import Venue, play_missing
from boardgym.tournament.verdicts import forfeit_sentences, lead_text, reuse_sentence
from boardgym.util.checks import real, whole
from boardgym.util.code_pages import safe_to_print
from boardgym.util.files import StrPath, write_json
from boardgym.util.folders import check_settings, lock_folder
from boardgym.util.machine import fits_in_memory
from boardgym.util.text import duration, printable, without_infinities

VERDICT = "verdict.json"
VERSION = 1
# After this many pairs in a row that repeat earlier pairs, the match gives up on new games.
_MOST_REPEATS = 25


@dataclass(frozen=True)
class MatchResult:
    """What a match found. Printing it gives the verdict in a sentence.

    Attributes:
        agents: The names of the first agent and the second.
        verdict: "first" or "second" if the interval excludes 0, "even" if the interval lies within
            ±`margin`, and otherwise "undecided".
        elo: The first agent's Elo minus the second's, corrected for the early stop.
        elo_low, elo_high: An interval that misses the true difference with a chance of at most
            `error`. If one agent won every game, one end is infinite.
        openings: "balanced", "random" or "file".
        games: The games up to the deciding one, in the order of the schedule.
        repeats: How many games did not count, because they repeated earlier ones move for move.
        reused: How many games came from the folder, and were not played by this call.
        seat: The seat that the first agent kept, or None if the agents changed seats.
    """

    game: str
    agents: tuple[str, str]
    verdict: str
    elo: float
    elo_low: float
    elo_high: float
    margin: float
    error: float
    openings: str
    games: list[PlayedGame] = field(repr=False)
    repeats: int
    reused: int = field(default=0, compare=False)
    seat: int | None = None

    @property
    def seconds_per_move(self) -> tuple[float, float]:
        """The mean thinking time of the first agent and of the second."""
        first, second = self.agents
        return seconds_per_move(self.games, first), seconds_per_move(self.games, second)

    @property
    def distinct_games(self) -> int:
        return len(distinct_games(self.games))

    def to_dict(self) -> dict[str, Any]:
        """Return the content of verdict.json. An infinite end of the interval becomes None."""
        forfeits = forfeits_by_agent(self.games)
        return {
            "version": VERSION,
            **without_infinities(vars(self)),
            "games": len(self.games),
            "distinct_games": self.distinct_games,
            "seconds_per_move": self.seconds_per_move,
            "forfeits": [forfeits[name].total() for name in self.agents],
            "summary": "\n".join(_sentences(self)),
        }

    def __str__(self) -> str:
        lines = [*_sentences(self), reuse_sentence(len(self.games), self.reused)]
        return safe_to_print("\n".join(lines))


def match(
    game: GameLike,
    first: str | Agent,
    second: str | Agent,
    *,
    margin: float = 20,
    error: float = 0.05,
    max_games: int = 20_000,
    seed: int = 0,
    openings: StrPath = "balanced",
    workers: int | None = None,
    out: StrPath | None = None,
    ray: str | bool | None = None,
    opening_moves: int | None = None,
    move_seconds: float | None = None,
    progress: bool = False,
    seat: int | None = None,
) -> MatchResult:
    """Play each opening from every seat, until one agent is stronger or the two are even.

    The test takes one score from each pair of games, which is one opening played from both seats.
    With four players, a pair is the four rotations of the seats. With `seat`, each game has its own
    opening and gives one score.

    Pairs are judged in the order of the schedule, so the verdict is the same for any number of
    workers. There are two exceptions. An agent with a time limit does not repeat its moves, and
    PyTorch may round differently when it gets another batch of positions.

    These rules apply to openings from your own files, here and in `round_robin`:

    - Files may hold up to 100,000 openings. The seed shuffles them. Of several openings that lead
      to the same position, only one is kept.
    - Without `opening_moves`, a game that is already over is refused.
    - Handicap stones and the first player are kept. They come from `AB`, `AW` and `PL` in SGF, or
      from the `setup` and `first` lines of a move list. Those lines hold for all the openings below
      them.
    - A record may add or remove stones in mid-game, or have a Go move out of turn. The opening then
      starts from there, with the stones that are on the board as set-up stones.
    - A move list for another game is refused, and so is SGF for another board. Another komi in SGF
      gives only a warning, and the game is scored with your komi.
    - A text file may come from a spreadsheet. It may have a header, and each cell may hold one move
      or a whole opening. Blokus pieces are then quoted, as in `"a7,b7","g1,g2"`.
    - A file is refused if it has a column of scores or line numbers, an empty cell between moves,
      or an error such as `#N/A`. In Connect Four, either run all of a line's moves together or
      separate them all, because `445 3` looks like moves and a score.

    Args:
        first, second: Specs, agents or the paths of submissions. In a game of more than two
            players, the two agents share the seats equally.
        margin: The agents are even once their difference is known to be within this many Elo.
        error: The chance that the interval misses the true difference. This is also the chance
            that a match between equal agents names a winner.
        max_games: After this many games the match is undecided. A folder may resume with more.
        openings: "balanced" (no side has already won), "random", or a file or folder of move
            lists or SGF.
        workers: How many processes play, by default one per core. With 0, the games are played
            in the calling process.
        out: A folder that receives each game as it ends. The same call resumes from the folder.
            `max_games` may then rise, but the match's other settings must stay the same. The folder
            holds match.json, games.jsonl and verdict.json, and `load_tournament` can read it.
        ray: Play on Ray. Give True for this machine, or a cluster's address.
        opening_moves: The length of each opening. By default it is a few moves for each player,
            or all the moves that a file gives.
        move_seconds: An agent that takes longer for a move forfeits the game.
        progress: Show a progress bar on a terminal.
        seat: Keep `first` in this seat, counted from 0, and give `second` all the other seats.
    """
    game = load_game(game)
    entrants = enter([single_agent(first), single_agent(second)])
    names = entrants[0].name, entrants[1].name
    seed = whole("seed", seed)
    margin = real("margin", margin, 0.1, 1000)
    error = real("error", error, 1e-9, 0.5)
    if seat is None:
        pair_size = game.num_players * blocks_for_equal_seats(game)
    else:
        seat = whole("seat", seat, 0, game.num_players - 1)
        pair_size = 1
    most_pairs = whole("max_games", max_games, pair_size, MAX_GAMES) // pair_size
    fits_in_memory(f"{max_games:,} games", max_games * bytes_per_game(game), "Lower max_games.")
    book = choose_openings(game, openings, opening_moves, seed)
    schedule = _schedule(game, seed, seat, most_pairs)
    folder = None if out is None else Path(out).expanduser()
    with ExitStack() as stack:
        venue = stack.enter_context(Venue(game, entrants, seed, workers, move_seconds, ray, folder))
        done: dict[int, PlayedGame] = {}
        record = None
        if folder is not None:
            settings = venue.fixed_settings(book) | {"margin": margin, "error": error, "seat": seat}
            done, record = _open_folder(stack, folder, settings, venue)

        stored = [played for played in done.values() if played.index < len(schedule)]
        title = "Playing until decided" if progress else None
        new = play_missing(venue, schedule, book, done, record, dict(enumerate(names)), title)
        pairs = islice(_in_pairs(chain(stored, new), pair_size), most_pairs)
        test = SequentialTest(margin, error)
        games, repeats = _judge(test, pairs, names)

        elo, elo_low, elo_high = test.difference()
        result = MatchResult(
            game=game.spec,
            agents=names,
            verdict=test.verdict,
            elo=elo,
            elo_low=elo_low,
            elo_high=elo_high,
            margin=margin,
            error=error,
            openings=book.kind.split()[0],
            games=games,
            repeats=repeats,
            reused=sum(played.index in done for played in games),
            seat=seat,
        )
        if folder is not None:
            write_json(folder / VERDICT, result.to_dict())
    return result


def _schedule(game: Game, seed: int, seat: int | None, pairs: int) -> Schedule:
    if seat is None:
        schedule = Schedule(game, seed)
        schedule.add(Stage((0, 1), pairs * game.num_players))
    else:
        schedule = OneSeatSchedule(game, seed, seat)
        schedule.add(Stage((0, 1), pairs))
    return schedule


def _in_pairs(games: Iterable[PlayedGame], size: int) -> Iterator[list[PlayedGame]]:
    """Group the games into pairs, and yield the pairs in the order of the schedule.

    If the test took games in the order in which they end, short games would decide the match.
    """
    waiting = {}
    start = 0
    for played in games:
        waiting[played.index] = played
        while all(index in waiting for index in range(start, start + size)):
            yield [waiting.pop(index) for index in range(start, start + size)]
            start += size


def _judge(
    test: SequentialTest, pairs: Iterable[list[PlayedGame]], names: tuple[str, str]
) -> tuple[list[PlayedGame], int]:
    """Feed the test until it decides. Return the games so far, and how many did not count."""
    games = []
    seen = set()
    repeated_games = 0
    repeats_in_a_row = 0
    for pair in pairs:
        games += pair
        key = distinct_games(pair)
        if key in seen:  # Playing the same games again gives no new evidence.
            repeated_games += len(pair)
            repeats_in_a_row += 1
        else:
            seen.add(key)
            test.add([score_of_first(pair, names)])
            repeats_in_a_row = 0
        if test.verdict != UNDECIDED or repeats_in_a_row == _MOST_REPEATS:
            break
    return games, repeated_games


def _open_folder(
    stack: ExitStack, folder: Path, settings: dict[str, Any], venue: Venue
) -> tuple[dict[int, PlayedGame], Callable[[PlayedGame], None]]:
    """Lock the folder until `stack` closes. Return its games, and a function that stores a game."""
    stack.enter_context(lock_folder(folder, store.MATCH))
    done = _stored_games(folder, settings, venue)
    path = folder / store.MATCH
    content = {"version": store.MATCH_VERSION, **settings, "agents": venue.descriptions}
    record = stack.enter_context(store.recording(path, content, done))
    stack.enter_context(venue.watching(venue.descriptions, partial(write_json, path, content)))
    return done, record


def _stored_games(folder: Path, settings: dict[str, Any], venue: Venue) -> dict[int, PlayedGame]:
    """Return the folder's games. Refuse the folder if its settings or agents were different."""
    if not (folder / store.MATCH).exists():
        return {}
    stored = store.read_settings(folder)
    done = store.read_games(folder, stored)
    if done:
        store.check_scheduled(folder, done, MAX_GAMES)
        before = stored | {"agents": store.names_in(stored)}
        check_settings(folder, before, settings | {"agents": venue.names})
        for old, new in zip(stored["agents"], venue.descriptions):
            check_unchanged(old, new, folder)
        check_stored_moves(folder, venue, venue.names, list(done.values()))
    return done


def _sentences(result: MatchResult) -> list[str]:
    """Return the verdict, and then a line for each thing that qualifies it."""
    lines = [_verdict_sentence(result)]
    if result.seat is not None:
        lines.append(
            f"{result.agents[0]} kept seat {result.seat}, so the lead includes any advantage of "
            "that seat."
        )
    lines += forfeit_sentences(result.games)
    if result.repeats:
        line = f"{result.repeats:,} games repeated earlier games move for move, and did not count."
        if result.verdict == UNDECIDED:
            remedy = "more openings" if result.openings == "file" else "a higher --opening-moves"
            line += f" To get new games, use {remedy}."
        lines.append(line)
    lines.append("This compares two players, not two training methods: that takes several seeds.")
    return [printable(line) for line in lines]


def _verdict_sentence(result: MatchResult) -> str:
    leader, other = result.agents
    leader_seconds, other_seconds = result.seconds_per_move
    lead = Difference(result.elo, result.elo_low, result.elo_high)
    if result.elo < 0:
        leader, other = other, leader
        leader_seconds, other_seconds = other_seconds, leader_seconds
        lead = Difference(-lead.elo, -lead.high, -lead.low)
    if result.verdict == EVEN:
        claim = f"{leader} is even with {other} to within {result.margin:g} Elo: {leader} leads"
    elif result.verdict == UNDECIDED:
        claim = f"The match is undecided: {leader} leads {other}"
    else:
        claim = f"{leader} is stronger than {other}"
    source = "the file's" if result.openings == "file" else result.openings
    return (
        f"{claim} by {lead_text(lead, result.error)}, at {duration(leader_seconds)} a move against "
        f"{duration(other_seconds)}, after {len(result.games):,} games "
        f"({result.distinct_games:,} distinct) of {_short_name(result.game)} "
        f"from {source} openings."
    )


def _short_name(spec: str) -> str:
    """Return a game's name without its options, if the name alone means the same game."""
    name = spec.partition(":")[0]
    return name if name in list_games() and load_game(name).spec == spec else spec
