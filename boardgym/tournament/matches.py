"""A match between two agents, played until the answer is known."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from itertools import chain
from pathlib import Path

import numpy as np

from boardgym.agent import Agent
from boardgym.games.registry import GameLike, describe_game, load_game
from boardgym.tournament.match_result import MatchResult
from boardgym.tournament.pairing.entrants import enter
from boardgym.tournament.pairing.openings import choose_openings
from boardgym.tournament.pairing.schedule import MAX_GAMES, Schedule, Stage
from boardgym.tournament.played import PlayedGame, bytes_per_game, to_json
from boardgym.tournament.playing.arena import Arena
from boardgym.tournament.statistics.comparisons import compare_seats, fingerprint
from boardgym.tournament.statistics.sequential import UNDECIDED, SequentialTest
from boardgym.tournament.storage import store
from boardgym.util.checks import real, whole
from boardgym.util.files import StrPath, read_json, write_json
from boardgym.util.folders import claim_folder
from boardgym.util.machine import fits_in_memory
from boardgym.util.progress import progress_bar

VERDICT = "verdict.json"
_MOST_REPEATS = 25  # Pairs in a row, after which we take it that nothing new will come.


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
) -> MatchResult:
    """Play each opening from every seat, until one agent is stronger or the two are even.

    Args:
        first, second: Specs or agents. Among more than two players they share the seats equally.
        margin: Agents whose difference is known to be within this many Elo are even.
        error: The chance that the interval misses the truth, and so of a winner between equals.
        max_games: After this many the match is undecided. A folder may resume with more.
        openings: "balanced" (no side has already won), "random", or a file of move lists.
        workers: Processes, by default one per core. With 0 the games are played in this one.
        out: A folder that receives each game as it ends. The same call resumes from it.
        ray: Play on Ray: True for this machine, or a cluster's address.
        opening_moves: The length of random or balanced openings. By default, a few rounds.
        move_seconds: An agent that takes longer for a move forfeits the game.
        progress: Show a progress bar on a terminal.
    """
    game, entrants, seed = load_game(game), enter([first, second]), whole("seed", seed)
    margin, error = real("margin", margin, 0.1, 1000), real("error", error, 1e-9, 0.5)
    seats, names = game.num_players, (entrants[0].name, entrants[1].name)
    # With an odd number of seats, it takes two blocks for each agent to have had the spare one.
    pair = seats * (1 + seats % 2)
    pairs = whole("max_games", max_games, pair, MAX_GAMES) // pair
    fits_in_memory(f"{max_games:,} games", max_games * bytes_per_game(game), "Lower max_games.")
    book, schedule = choose_openings(game, openings, opening_moves, seed), Schedule(game, seed)
    schedule.add(Stage((0, 1), pairs * seats))
    folder = None if out is None else Path(out).expanduser()
    with ExitStack() as stack:
        arena = stack.enter_context(Arena(game, entrants, seed, workers, move_seconds, ray))
        done: dict[int, PlayedGame] = {}
        if folder is not None:
            settings = {
                "version": store.MATCH_VERSION,
                "game": describe_game(game),
                "seats": seats,
                "agents": _as_stored(arena.descriptions, folder / store.MATCH),
                "margin": margin,
                "error": error,
                "seed": seed,
                "openings": book.kind,
                "opening_moves": book.moves,
                "move_seconds": arena.move_seconds,
            }
            stack.enter_context(claim_folder(folder, store.MATCH, settings))
            done = store.stored_games(folder, names, seats, MAX_GAMES)
            log = stack.enter_context(store.game_log(folder))
            log.rewrite(map(to_json, done.values()))
        stored = [played for played in done.values() if played.index < len(schedule)]

        def play_the_rest() -> Iterator[PlayedGame]:
            if left := len(schedule) - len(stored):
                play = arena.connect()
                title = "Playing until decided"
                advance = stack.enter_context(
                    progress_bar(title, len(schedule), len(stored), progress)
                )
                for played in play(schedule.fixtures(book, done), left):
                    if folder is not None:
                        log.append(to_json(played))
                    advance(1)
                    yield played

        test = SequentialTest(margin, error)
        games, repeats = _judge(test, _in_pairs(chain(stored, play_the_rest()), pair), names)
        kind = book.kind.split()[0]
        result = MatchResult(
            game.spec, names, test.verdict, *test.difference(), margin, error, kind, games, repeats
        )
        if folder is not None:
            write_json(folder / VERDICT, result.to_dict())
    return result


def _in_pairs(games: Iterable[PlayedGame], size: int) -> Iterator[list[PlayedGame]]:
    """In the order of the schedule. In the order they end, short games would decide the match."""
    waiting, start = {}, 0
    for played in games:
        waiting[played.index] = played
        while all(index in waiting for index in range(start, start + size)):
            yield [waiting.pop(index) for index in range(start, start + size)]
            start += size


def _judge(
    test: SequentialTest, pairs: Iterable[list[PlayedGame]], names: tuple[str, str]
) -> tuple[list[PlayedGame], int]:
    """Feed the test until it decides. Returns the games so far, and how many did not count."""
    games, seen, repeats, in_a_row = [], set(), 0, 0
    for pair in pairs:
        games += pair
        if (key := fingerprint(pair)) in seen:  # The same games again are no new evidence.
            repeats, in_a_row = repeats + len(pair), in_a_row + 1
        else:
            seen.add(key)
            first, _, outcome, *_ = compare_seats(pair, names, len(pair[0].agents))
            test.add([np.where(first == 0, outcome, 1 - outcome).mean() if first.size else 0.5])
            in_a_row = 0
        if test.verdict != UNDECIDED or in_a_row == _MOST_REPEATS:
            break
    return games, repeats


def _as_stored(agents: Sequence[dict[str, str]], path: Path) -> list[dict[str, str | None]]:
    """A folder that has no digests of weights goes on without them."""
    stored = read_json(path, store.MATCH_VERSION).get("agents") if path.exists() else None
    described: list[dict[str, str | None]] = [{"weights": None, **agent} for agent in agents]
    for old, new in zip(stored if isinstance(stored, list) else (), described):
        if isinstance(old, dict) and "digest" not in old:
            new.pop("digest", None)
    return described
