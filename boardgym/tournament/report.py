"""Writing report.html, a single page that works offline.

The page's template and scripts are in `report_page/`. Data reaches the page as JSON and never as
markup, so no agent's name can inject code.

The page steps through games without knowing any rules, because each replay lists what every move
changed on the board. Replays are packed in batches, so that the page unpacks only the batch that it
shows. A batch is a flat array of whole numbers. It has one step for the start of each game, and one
for each move. A step is:

    the move's index in the list of move texts, the mover, the number of changes, the changes

A change is `cell * OWNERS + owner + 1`, where the owner of an empty cell is -1.
"""

import base64
import datetime
import json
import zlib
from collections.abc import Iterator, Sequence
from functools import cache
from importlib.resources import files
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from boardgym.games import Game, State, calls
from boardgym.games.blokus import Blokus
from boardgym.games.calls import MAX_PLAYERS, GameTable
from boardgym.games.game import has_points
from boardgym.games.go import Go
from boardgym.games.notation import play_moves
from boardgym.jit import kernel
from boardgym.render.labels import coordinates, player_names
from boardgym.render.palette import player_colours
from boardgym.tournament import verdicts
from boardgym.tournament.leaderboard import Leaderboard
from boardgym.tournament.played import Forfeit, PlayedGame
from boardgym.tournament.result import bar_places, leaderboard_table, legend, size_of
from boardgym.tournament.verdicts import Remarks
from boardgym.util.checks import BoardgymError
from boardgym.util.files import write_atomically
from boardgym.util.text import without_infinities
from boardgym.util.tracebacks import without_paths

_LARGEST_CROSS_TABLE = 60
_NAME_LENGTH = 120
_LONGEST_TEXT = 5000

OWNERS = MAX_PLAYERS + 1
_HEADER = 3  # A step has this many numbers before its changes.
_BATCH_CELLS = 4_000_000  # A batch ends once its boards have this many cells in all.
_MOST_MOVES = 20_000_000  # This many take about 60 MB. Later games are listed without a board.


def write_report(
    path: Path, game: Game, result: Leaderboard, plots: Sequence[Path], remarks: Remarks
) -> None:
    """Write the page. `plots` are PNG files, which it embeds."""
    # With every "<" escaped, no name can close the script element that holds the data.
    data = _compact(_page_data(game, result, remarks, plots)).replace("<", "\\u003c")
    folder = files("boardgym.tournament").joinpath("report_page")
    scripts = [
        folder.joinpath(name).read_text("utf-8") for name in ("tables.js", "viewer.js", "games.js")
    ]
    page = folder.joinpath("report.html").read_text("utf-8")
    page = page.replace("/* script */", "\n".join(scripts))
    write_atomically(path, page.replace("/* data */", data))


def _publishable(text: str, length: int = _LONGEST_TEXT) -> str:
    """Shorten the text, and remove this machine's paths, since the page may be published."""
    text = without_paths(text)
    return text if len(text) <= length else text[: length - 1] + "…"


def _names(cells: Sequence[str]) -> list[str]:
    return [_publishable(cell, _NAME_LENGTH) for cell in cells]


def _compact(value: object) -> str:
    return json.dumps(value, separators=(",", ":"))


def _games_data(game: Game, result: Leaderboard) -> dict[str, Any]:
    """Return the games as the page reads them, with one list for each fact about a game.

    A fact that goes by seat has a flat list, of length games * seats.
    """
    games = result.games
    place = {line.agent: number for number, line in enumerate(result)}
    # Many games have the same forfeit, so each distinct forfeit is stored once, under a number.
    forfeits: dict[Forfeit | None, int] = {None: 0}
    forfeit_numbers = [forfeits.setdefault(played.forfeit, len(forfeits)) for played in games]
    replay_numbers, replays = replays_of(game, games)
    facts = {
        "number": [played.index + 1 for played in games],
        "opening": [played.opening for played in games],
        "agents": [place[name] for played in games for name in played.agents],
        "scores": [score for played in games for score in played.scores],
        # Whether the seat finished in first place, alone or shared. Every other seat gets -1.
        "is_first": [int(value > -1) for played in games for value in played.returns],
        "forfeit": forfeit_numbers,
        "forfeits": [
            {"seat": forfeit.seat, **_failure(forfeit.reason, forfeit.trace)} if forfeit else None
            for forfeit in forfeits
        ],
        "replay": replay_numbers,
        "lengths": [batch.pop("lengths") for batch in replays["batches"]],
        "by_opponent": [
            [[place[other], *counts] for other, counts in result.by_opponent[agent].items()]
            for agent in place
        ],
    }
    return {"games": packed(_compact(facts).encode()), "replays": replays}


def _failure(reason: str, trace: str) -> dict[str, str]:
    return {"reason": _publishable(reason), "trace": _publishable(trace)}


def _style(game: Game) -> str:
    if isinstance(game, Go):
        return "go"
    return "squares" if isinstance(game, Blokus) else "discs"


def _page_data(
    game: Game, result: Leaderboard, remarks: Remarks, plots: Sequence[Path]
) -> dict[str, Any]:
    """Return the object that the page's scripts know as `data`."""
    top = [line.agent for line in result.standings[:_LARGEST_CROSS_TABLE]]
    standings = [
        without_infinities(vars(line))
        | {"agent": _publishable(line.agent, _NAME_LENGTH), "score": line.score}
        for line in result
    ]
    _, header, rows = leaderboard_table(result, remarks)
    return {
        "title": remarks.title or f"{game.name} leaderboard",
        "date": datetime.date.today().isoformat(),
        "size": _publishable(size_of(result), 4 * _NAME_LENGTH),
        # Sentences that say which agents are stronger than which.
        "verdicts": list(map(_publishable, verdicts.leaderboard_sentences(result, remarks))),
        # Sentences that say which agents are new, changed, removed or renamed.
        "changes": list(map(_publishable, remarks.changes)),
        "legend": list(map(_publishable, legend(result, remarks))),
        # Whether the difference of two of these ratings says which agent is stronger.
        "gives_verdicts": result.gives_verdicts,
        # Further tables, which the page shows above the leaderboard.
        "first_tables": [
            table._asdict() | {"rows": list(map(_names, table.rows))} for table in remarks.tables
        ],
        "table": [header, *map(_names, rows)],
        "standings": standings,
        "unrated": [
            {"agent": _publishable(name, _NAME_LENGTH), **_failure(*found)}
            for name, found in remarks.unrated.items()
        ],
        "bars": bar_places(result),
        "cross": [[result.cross_table[a].get(b) for b in top] for a in top],
        "plots": [base64.b64encode(path.read_bytes()).decode() for path in plots],
        "style": _style(game),
        # Whether games are won by a number of points. Scores of only +1 and -1 differ by 2.
        "has_points": has_points(game),
        "coordinates": coordinates(game),
        "seats": player_names(game),
        "colours": player_colours(game),
        **_games_data(game, result),
    }


def packed(data: bytes) -> str:
    return base64.b64encode(zlib.compress(data, 1)).decode()


def replays_of(game: Game, games: Sequence[PlayedGame]) -> tuple[list[int], dict[str, Any]]:
    """Return the number of each game's replay, and the packed replays.

    Equal games share one replay. A game for which the page has no room gets the number -1.
    """
    known: dict[tuple[Any, ...], int] = {}
    distinct: list[PlayedGame] = []
    numbers = []
    moves = 0
    for played in games:
        number = known.setdefault((played.setup, played.first_player, played.moves), len(known))
        if number == len(distinct) and moves < _MOST_MOVES:
            distinct.append(played)
            moves += len(played.moves)
        numbers.append(number if number < len(distinct) else -1)
    packer = _Packer(game, distinct)
    batches = [packer.pack(batch) for batch in _batches(game, distinct)]
    return numbers, {"moves": packer.texts, "owners": OWNERS, "batches": batches}


def _batches(game: Game, games: Sequence[PlayedGame]) -> Iterator[Sequence[PlayedGame]]:
    rows, columns, _ = game.observation_shape
    first = 0
    cells = 0
    for place, played in enumerate(games, 1):
        cells += (len(played.moves) + 1) * rows * columns
        if cells >= _BATCH_CELLS or place == len(games):
            yield games[first:place]
            first = place
            cells = 0


class _Packer:
    """Turns batches of games into steps. `texts` lists each distinct move once."""

    def __init__(self, game: Game, games: Sequence[PlayedGame]) -> None:
        self._game = game
        self.texts = sorted(set(chain.from_iterable(played.moves for played in games)))
        self._places = {text: place for place, text in enumerate(self.texts)}
        self._actions = np.array([self._action_of(text) for text in self.texts], np.int32)
        self._start = cache(game.new_state)

    def _action_of(self, text: str) -> int:
        try:
            return self._game.parse_action(text)
        except BoardgymError:
            return -1  # The game that has this move is then reported as damaged.

    def pack(self, games: Sequence[PlayedGame]) -> dict[str, Any]:
        lengths = np.array([len(played.moves) for played in games])
        texts = chain.from_iterable(played.moves for played in games)
        # Each move's index in `self.texts`.
        places = np.fromiter(map(self._places.__getitem__, texts), np.int32, lengths.sum())
        boards, movers = self._boards(games, lengths, self._actions[places])
        steps = _steps(boards, movers, places, lengths)
        width = 2 if steps.max() < 2**16 else 4
        data = packed(steps.astype(f"<u{width}").tobytes())
        return {"lengths": lengths.tolist(), "width": width, "steps": data}

    def _boards(
        self, games: Sequence[PlayedGame], lengths: np.ndarray, actions: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Replay the games. Return each cell's owner [steps, cells], and each mover [steps]."""
        game = self._game
        rows, columns, _ = game.observation_shape
        boards = np.full((len(actions) + len(games), rows * columns), -1, np.int8)
        movers = np.zeros(len(boards), np.int8)
        try:
            starts = np.array(
                [self._start(played.setup, played.first_player).words for played in games]
            )
        except BoardgymError:
            starts = None
        if starts is not None and type(game).board is Game.board:
            planes = np.empty(game.observation_shape, np.int8)
            buffer = np.empty(game.num_actions, np.int32)
            table = game.compiled.table
            if _replay(table, starts, lengths, actions, planes, buffer, boards, movers):
                return boards, movers
        # The kernel cannot serve a game that overrides `board`, and cannot say which game is
        # damaged.
        for step, (mover, state) in enumerate(chain.from_iterable(map(self._positions, games))):
            boards[step] = game.board(state).ravel()
            movers[step] = mover
        return boards, movers

    def _positions(self, played: PlayedGame) -> Iterator[tuple[int, State]]:
        state = played.start(self._game)
        yield 0, state
        for move in played.moves:
            mover = state.to_play or 0
            try:
                play_moves(state, [self._game.parse_action(move)])
            except BoardgymError as error:
                raise played.damaged(error) from None
            yield mover, state


@kernel
def _replay(
    game: GameTable,
    starts: np.ndarray,
    lengths: np.ndarray,
    actions: np.ndarray,
    planes: np.ndarray,
    buffer: np.ndarray,
    boards: np.ndarray,
    movers: np.ndarray,
) -> bool:
    """Fill in `boards` as `Game.board` would, and `movers`. Return whether every move was legal.

    Args:
        starts: [games, words] The first state of each game. The kernel plays on in these.
        lengths: [games] How many moves each game has.
        actions: [moves] The moves of all the games, one game after another.
        planes, buffer: Scratch space for an observation, and for a list of legal actions.
    """
    rows, columns, _ = planes.shape
    step = 0
    for number in range(lengths.size):
        state = starts[number]
        for move in range(lengths[number] + 1):
            if move:
                action = actions[step - number - 1]  # Each game's first step has no action.
                if not calls.is_legal(game, state, action, buffer):
                    return False
                movers[step] = calls.to_play(state)
                calls.play(game, state, action)
            for player in range(calls.num_players(game)):
                calls.observe(game, state, player, planes)
                for row in range(rows):
                    for column in range(columns):
                        cell = row * columns + column
                        boards[step, cell] = (
                            player if planes[row, column, 0] else boards[step, cell]
                        )
            step += 1
    return True


def _steps(
    boards: np.ndarray, movers: np.ndarray, places: np.ndarray, lengths: np.ndarray
) -> np.ndarray:
    """Return a batch's flat array of numbers, in the format that the module's docstring gives.

    `boards` is [steps, cells], `movers` is [steps] and `lengths` is [games]. `places` is [moves],
    and holds each move's index in the list of move texts.
    """
    first_moves = np.cumsum(lengths) - lengths
    starts = first_moves + np.arange(len(lengths))
    is_changed = np.empty(boards.shape, bool)
    np.not_equal(boards[1:], boards[:-1], out=is_changed[1:])
    is_changed[starts] = boards[starts] >= 0
    step, cell = np.divmod(np.flatnonzero(is_changed), boards.shape[1])
    counts = np.bincount(step, minlength=len(boards))
    headers = np.cumsum(counts + _HEADER) - counts - _HEADER
    numbers = np.empty(len(step) + _HEADER * len(boards), np.int64)
    numbers[headers] = np.insert(places, first_moves, 0)
    numbers[headers + 1] = movers
    numbers[headers + 2] = counts
    # Before change number i come the i earlier changes, and the headers of steps 0 to `step[i]`.
    numbers[np.arange(len(step)) + _HEADER * (step + 1)] = cell * OWNERS + boards[step, cell] + 1
    return numbers
