"""Running a tournament from start to finish."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from functools import partial
from itertools import islice
from pathlib import Path

from boardgym.games.registry import GameLike, describe_game, load_game
from boardgym.tournament.pairing.entrants import Agents, enter
from boardgym.tournament.pairing.schedule import Fixture, Schedule, default_opening_moves
from boardgym.tournament.played import PlayedGame, to_json
from boardgym.tournament.playing.pool import Pool
from boardgym.tournament.playing.referee import Referee
from boardgym.tournament.result import TournamentResult
from boardgym.tournament.storage import store
from boardgym.util.checks import positive, whole
from boardgym.util.cluster import connected
from boardgym.util.files import StrPath, damaged
from boardgym.util.folders import claim_folder
from boardgym.util.machine import cores, fits_in_memory
from boardgym.util.progress import progress_bar

_Play = Callable[[Iterator[Fixture], int], Iterator[PlayedGame]]
_BYTES_PER_GAME, _BYTES_PER_MOVE = 2000, 20  # At the peak, which is when a folder is read back.


def round_robin(
    game: GameLike,
    agents: Agents | None = None,
    *,
    games: int = 40,
    seed: int = 0,
    workers: int | None = None,
    out: StrPath | None = None,
    opening_moves: int | None = None,
    tables: int | None = None,
    move_seconds: float | None = None,
    ray: str | bool | None = None,
    progress: bool = False,
) -> TournamentResult:
    """Have every agent meet every other, and rate them.

    Args:
        agents: Specs or agents, in a list or by name in a dict. By default, the baselines.
        games: Per pairing or table, rounded up to whole rotations of the seats.
        workers: Processes, by default one per core. With 0 the games are played in this one.
        out: A folder that receives each game as it ends. The same call resumes from it.
        opening_moves: Random moves before the agents take over. By default, one or two rounds.
        tables: Play a balanced sample of this many tables instead of all.
        move_seconds: An agent that takes longer for a move forfeits the game.
        ray: Play on Ray: True for this machine, or a cluster's address.
        progress: Show a progress bar on a terminal.
    """
    game, entrants = load_game(game), enter(agents)
    games, seed = whole("games", games, 1), whole("seed", seed)
    workers = None if workers is None else whole("workers", workers, 0, 1024)
    tables = None if tables is None else whole("tables", tables, 1)
    limit = None if move_seconds is None else positive("move_seconds", move_seconds)
    if opening_moves is None:
        opening_moves = default_opening_moves(game)
    opening_moves = whole("opening_moves", opening_moves, 0, game.max_moves - 1)
    schedule = Schedule(game, len(entrants), games, tables, opening_moves, seed)
    size = len(schedule) * (_BYTES_PER_GAME + _BYTES_PER_MOVE * game.max_moves)
    fits_in_memory(f"{len(schedule):,} games", size, "Play fewer games or tables.")
    names = [entrant.name for entrant in entrants]
    with ExitStack() as stack:
        # Made here even when workers play: mistakes show at once, and kernels compile only once.
        referee = stack.enter_context(closing(Referee(game, entrants, seed, limit)))
        settings = {
            "version": store.VERSION,
            "game": describe_game(game),
            "seats": game.num_players,
            "agents": [e.describe(made.source) for e, made in zip(entrants, referee.made())],
            "games": schedule.games_per_table,
            "tables": len(schedule.tables),
            "seed": seed,
            "opening_moves": opening_moves,
            "move_seconds": limit,
        }
        play: _Play = partial(_play_here, referee)
        if not ray and workers != 0:
            pool = Pool(game, entrants, seed, limit, referee.width, workers or cores())
            play = stack.enter_context(closing(pool)).play
        done: dict[int, PlayedGame] = {}
        if out is not None:
            folder = Path(out).expanduser()
            stack.enter_context(claim_folder(folder, store.SETTINGS, settings))
            done = store.read_games(folder, set(names), game.num_players)
            if max(done, default=0) >= len(schedule):
                raise damaged(folder / store.GAMES, "it holds games that are not on the schedule")
            log = stack.enter_context(store.game_log(folder))
            log.rewrite(map(to_json, done.values()))
        left = len(schedule) - len(done)
        if ray and left:
            cpus = stack.enter_context(connected(ray))
            from boardgym.tournament.playing.ray_pool import RayPool

            # The agents themselves travel, weights and all, so other machines need no files.
            actors = RayPool(game, referee.made(), seed, limit, referee.width, workers or cpus)
            play = stack.enter_context(closing(actors)).play
        advance = stack.enter_context(progress_bar("Playing", len(schedule), len(done), progress))
        for played in play((fixture for fixture in schedule if fixture.number not in done), left):
            if out is not None:
                log.append(to_json(played))
            done[played.index] = played
            advance(1)
        result = TournamentResult(game.spec, game.num_players, names, list(done.values()))
        if out is not None:
            store.write_leaderboard(folder, game, result)
    return result


def _play_here(referee: Referee, fixtures: Iterator[Fixture], count: int) -> Iterator[PlayedGame]:
    for _ in range(0, count, size := 4 * referee.width):
        yield from referee.play(list(islice(fixtures, size)), referee.width)
