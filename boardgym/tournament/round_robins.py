"""`round_robin`: running a tournament from start to finish."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from boardgym.games.registry import GameLike, load_game
from boardgym.tournament import store
from boardgym.tournament.entrants import (
    Agents,
    Entrant,
    enter,
    folder_of_submissions,
    rated_names,
    shown_name,
)
from boardgym.tournament.openings import Openings, choose_openings
from boardgym.tournament.played import PlayedGame, bytes_per_game
from boardgym.tournament.result import TournamentResult
from boardgym.tournament.resuming import check_stored_moves
from boardgym.tournament.roster import Roster
from boardgym.tournament.schedule import Schedule, Stage
from boardgym.tournament.venue import Venue, play_missing
from boardgym.util.checks import BoardgymError, brief, one_of, whole
from boardgym.util.files import StrPath, write_json
from boardgym.util.folders import check_settings, lock_folder
from boardgym.util.machine import fits_in_memory


def round_robin(
    game: GameLike,
    agents: Agents | None = None,
    *,
    games: int = 40,
    seed: int = 0,
    workers: int | None = None,
    out: StrPath | None = None,
    openings: StrPath = "random",
    opening_moves: int | None = None,
    tables: int | None = None,
    anchor: str | None = None,
    gauntlet: str | None = None,
    pairs: Iterable[tuple[str, str]] | None = None,
    move_seconds: float | None = None,
    ray: str | bool | None = None,
    progress: bool = False,
    title: str | None = None,
    retire: str | Iterable[str] = (),
) -> TournamentResult:
    """Have every agent play every other, and rate them.

    A table is a set of agents that meet in one game. With two players it is a pairing.

    This works in a notebook, and a script needs no `__main__` guard. Every agent sees a copy of the
    state. An agent with `act_batch` is asked for moves in up to 64 games at once. That does not
    happen if `move_seconds` is set, or if one of its opponents has `reset`.

    If a worker is ended from outside, such as by SIGTERM, its game is played again. With
    `workers=0`, a slow move is noticed only once the agent returns, and a crash ends the whole
    program.

    A folder that has grown keeps its old games, so it need not equal a fresh tournament of the same
    agents. If `tables` limits the tournament, each newcomer plays at as many tables as the earlier
    agent that has the fewest.

    A folder refuses an agent that has changed. It stores each agent's spec, and which weights it
    played. For an agent of your own, it also stores a fingerprint of your code and of the values
    that the code reads. Such an agent is also asked for up to 200 of its stored moves again, unless
    it has the option `seconds`.

    Args:
        agents: Specs, agents or the paths of submissions, in a list or by name in a dict. In a
            list, a folder stands for every submission in it. By default five baselines play.
        games: How many games each table plays. The number is rounded up to a multiple of the
            number of seats, so that every agent has every seat equally often.
        workers: How many processes play, by default one per core. With 0, the games are played
            in the calling process. Each worker has one PyTorch thread, unless OMP_NUM_THREADS asks
            for more.
        out: A folder that receives each game as it ends. A later call on the same folder plays
            only the missing games, and may add agents or games.
        openings: "random", "balanced" (no side has already won), or a file or folder of move
            lists or SGF. `match` gives the rules for such files.
        opening_moves: The length of each opening. By default it is a few moves for each player,
            or all the moves that a file gives.
        tables: Play a balanced sample of this many tables instead of all tables.
        anchor: The name of the agent whose Elo is 0. By default the folder keeps its anchor.
            Without an anchor, the mean Elo is 0.
        gauntlet: Play only the games of the agent with this name.
        pairs: Play only these pairs of names. A pair that is listed twice plays twice the games.
        move_seconds: An agent that takes longer for a move forfeits the game. By default there is
            no limit, except that a submission has 10 seconds.
        ray: Play on Ray. Give True for this machine, or a cluster's address.
        progress: Show a progress bar on a terminal.
        title: The title of the report. By default the folder keeps its title.
        retire: The names of agents to take off the folder's leaderboard.
    """
    game = load_game(game)
    if isinstance(agents, Iterator):
        agents = list(agents)
    entrants = enter(agents)
    games = whole("games", games, 1)
    seed = whole("seed", seed)
    request = _Request(
        entrants=entrants,
        games=games,
        tables=_choice_of_tables(entrants, tables, gauntlet, pairs),
        anchor=anchor,
        title=_checked_title(title),
        retire=_names_to_retire(retire),
        submission_folders=_submission_folders(agents),
    )
    folder = None if out is None else Path(out).expanduser()
    with ExitStack() as stack:
        venue = stack.enter_context(Venue(game, entrants, seed, workers, move_seconds, ray, folder))
        book = choose_openings(game, openings, opening_moves, seed)
        if folder is None:
            plan = _Plan(request, venue, book, None)
        else:
            plan = _lock_and_plan(stack, request, venue, book, folder)
        plan.leave_out_broken_submissions()

        settings = plan.settings()
        record = None
        if folder is not None:
            path = folder / store.SETTINGS
            record = stack.enter_context(store.recording(path, settings, plan.done))
            save = partial(write_json, path, settings)
            stack.enter_context(venue.watching(venue.descriptions, save))
        bar = "Playing" if progress else None
        new = list(play_missing(venue, plan.schedule, book, plan.done, record, plan.playing, bar))

        result = store.result_of(game.spec, settings, [*plan.done.values(), *new])
        result.reused = len(result.games) - len(new)
        legend = [*result.remarks.legend, *plan.notes_on_shipped_weights()]
        result.remarks = replace(result.remarks, legend=legend, changes=plan.roster.changes)
        if folder is not None:
            store.write_leaderboard(folder, game, result)
    return result


class _TableChoice(NamedTuple):
    """Which tables a call asks for. Agents are numbered in the order of the call."""

    sample: int | None
    gauntlet: int | None
    pairs: Counter[frozenset[int]] | None

    def stages(self, places: Mapping[int, int], games: int) -> list[Stage]:
        """Return the stages to schedule.

        `places` maps the number of each agent that can play to its number in the folder.
        """
        if self.pairs:
            return [
                Stage(tuple(sorted(places[agent] for agent in pair)), count * games)
                for pair, count in self.pairs.items()
                if pair <= places.keys()
            ]
        gauntlet = None if self.gauntlet is None else places[self.gauntlet]
        return [Stage(tuple(sorted(places.values())), games, self.sample, gauntlet)]


class _Request(NamedTuple):
    """The checked arguments of `round_robin` that may differ between calls on one folder."""

    entrants: list[Entrant]
    games: int
    tables: _TableChoice
    anchor: str | None
    title: str | None
    retire: list[str]
    submission_folders: list[Path]


def _choice_of_tables(
    entrants: list[Entrant],
    tables: int | None,
    gauntlet: str | None,
    pairs: Iterable[tuple[str, str]] | None,
) -> _TableChoice:
    names = [entrant.name for entrant in entrants]
    choice = _TableChoice(
        sample=None if tables is None else whole("tables", tables, 1),
        gauntlet=None if gauntlet is None else names.index(one_of("gauntlet", gauntlet, names)),
        pairs=None if pairs is None else _count_pairs(pairs, names),
    )
    if pairs is not None and (tables or gauntlet):
        raise BoardgymError("pairs already says who meets whom. Leave out tables and gauntlet.")
    return choice


def _count_pairs(pairs: Iterable[tuple[str, str]], names: list[str]) -> Counter[frozenset[int]]:
    listed = list(pairs) if isinstance(pairs, Iterable) else []
    if not listed or not all(map(_is_pair, listed)):
        raise BoardgymError(f'pairs must be like [("greedy", "random")], not {brief(pairs)}.')
    return Counter(
        frozenset(names.index(one_of("agent", name, names)) for name in pair) for pair in listed
    )


def _is_pair(pair: object) -> bool:
    return isinstance(pair, tuple | list) and len(pair) == 2 and pair[0] != pair[1]


def _checked_title(title: str | None) -> str | None:
    if title is not None and not (isinstance(title, str) and title.strip()):
        raise BoardgymError(f"title must be some text, not {brief(title)}.")
    return title


def _names_to_retire(retire: str | Iterable[str]) -> list[str]:
    if isinstance(retire, str):
        return [retire]
    if not isinstance(retire, Iterable):
        raise BoardgymError(f"retire must be a list of names, not {brief(retire)}.")
    return list(retire)


def _submission_folders(agents: Agents | None) -> list[Path]:
    if agents is None or isinstance(agents, Mapping):
        return []
    folders = map(folder_of_submissions, agents)
    return [folder for folder in folders if folder is not None]


class _Plan:
    """The schedule of one call: the games that the folder has scheduled, and then the new ones.

    Attributes:
        done: The folder's games, by index.
        playing: For each agent of the call, its number and its name in the folder.
    """

    def __init__(
        self, request: _Request, venue: Venue, openings: Openings, folder: Path | None
    ) -> None:
        self._request = request
        self._venue = venue
        self._openings = openings
        self._fixed_settings = venue.fixed_settings(openings)
        self._stored: dict[str, Any] = {"agents": [], "stages": [], "anchor": None, "title": None}
        self.done: dict[int, PlayedGame] = {}
        if folder is not None and (folder / store.SETTINGS).exists():
            self._read(folder)
        self._names_with_games = {name for played in self.done.values() for name in played.agents}
        self.roster = Roster(
            self._stored["agents"],
            request.entrants,
            venue.descriptions,
            self._names_with_games,
            folder or Path(),
            request.submission_folders,
            request.retire,
        )
        field = self.roster.field
        self.playing = {place: field[place]["name"] for place in self.roster.places}
        if request.anchor is not None:
            one_of("anchor", request.anchor, list(rated_names(field).values()))
        self.schedule = self._new_schedule()

    def _read(self, folder: Path) -> None:
        stored = store.read_settings(folder)
        self.done = store.read_games(folder, stored)
        if stored["stages"] or self.done:  # Otherwise the folder is as good as new.
            check_settings(folder, stored, self._fixed_settings)
            self._stored = stored
            store.check_scheduled(folder, self.done, len(self._stored_schedule()))

    def _stored_schedule(self) -> Schedule:
        schedule = Schedule(self._venue.game, self._fixed_settings["seed"])
        schedule.add_stored(self._stored["stages"])
        return schedule

    def _new_schedule(self) -> Schedule:
        """Return the stored schedule, with the call's games for every agent that has not failed."""
        venue = self._venue
        tables = self._request.tables
        places = {
            number: place
            for number, place in enumerate(self.roster.places)
            if venue.names[number] not in venue.failures
        }
        if tables.gauntlet is not None and tables.gauntlet not in places:
            raise venue.failures[venue.names[tables.gauntlet]]
        stages = tables.stages(places, self._request.games)
        if len(places) < 2 or not stages:
            errors = [str(venue.failures[name]) for name in venue.names if name in venue.failures]
            raise BoardgymError(
                "\n".join(["Too few agents can play. Mend these, or add others.", *errors])
            )
        schedule = self._stored_schedule()
        schedule.add(*stages)
        size = len(schedule) * bytes_per_game(venue.game)
        fits_in_memory(f"{len(schedule):,} games", size, "Play fewer games or tables.")
        return schedule

    def leave_out_broken_submissions(self) -> None:
        """Try each submission that has games to play, and schedule none for the ones that fail."""
        venue = self._venue
        if not venue.submissions:
            return
        names = dict(zip(self.roster.places, venue.names))
        # Try the newcomers first. If they all fail, the others may have no games, and need no
        # trial.
        newcomers = [
            names[place]
            for place, stored_name in self.playing.items()
            if stored_name not in self._names_with_games
        ]
        for name in venue.submissions.keys() & newcomers:
            venue.submissions[name].log.clear()
        if not venue.try_out(newcomers, self._openings):
            self.schedule = self._new_schedule()
        while True:
            due = [names[place] for place in self.schedule.due(self.done)]
            if venue.try_out(due, self._openings):
                break
            self.schedule = self._new_schedule()
        for place, name in names.items():
            if name in venue.failures:
                self.roster.mark_unrated(place, venue.failures[name])

    def notes_on_shipped_weights(self) -> list[str]:
        """Explain each agent that was renamed because boardgym now ships other weights for it."""
        return [
            f"{name} keeps the games that it played with earlier shipped weights. Today's weights "
            f"play as {stored_name}."
            for name, stored_name in zip(self._venue.names, self.playing.values())
            if stored_name != name and name not in self._venue.submissions
        ]

    def settings(self) -> dict[str, Any]:
        """Return the content of tournament.json."""
        anchor = self._request.anchor or self._stored["anchor"]
        return {
            "version": store.VERSION,
            **self._fixed_settings,
            "title": self._request.title or self._stored["title"],
            "agents": self.roster.field,
            "anchor": anchor if anchor in map(shown_name, self.roster.field) else None,
            "games": max(self.schedule.rounds) * self._venue.game.num_players,
            "tables": len(self.schedule.tables),
            "stages": [stage._asdict() for stage in self.schedule.stages],
        }


def _lock_and_plan(
    stack: ExitStack, request: _Request, venue: Venue, openings: Openings, folder: Path
) -> _Plan:
    """Lock the folder until `stack` closes, and fit the call to what the folder holds."""
    path = folder / store.SETTINGS
    if not path.exists():
        # Plan before the lock creates the folder, so that a mistake leaves no folder behind.
        plan = _Plan(request, venue, openings, folder)
    stack.enter_context(lock_folder(folder, store.SETTINGS))
    if path.exists():
        plan = _Plan(request, venue, openings, folder)
    elif venue.submissions:
        # Their trials will write logs, and a folder with logs but no settings could not resume.
        write_json(path, plan.settings() | {"stages": []})
    check_stored_moves(folder, venue, plan.playing.values(), list(plan.done.values()))
    return plan
