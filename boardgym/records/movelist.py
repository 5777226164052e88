"""Reads and writes move lists. Their comment lines say what the moves alone cannot:

# boardgym: 1
# game: Go-9x9:komi=0.5,size=9
# player 0: Ada
# setup 0: C3 G7
# first: 1
# result: B+R
# info DT: 2020-01-01
E5 D4 0:D5

The comments that this module understands are called the header. A move that was made out of turn
has its seat in front, as in `0:D5`. A `game` line after some moves starts another game.

Some files are refused, because they would otherwise be misread: a Connect Four list with a column
0, a list with a score beside moves that run together, a spreadsheet with an error value such as
#N/A, and JSON.
"""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import groupby

from boardgym.games import Game, IllegalActionError, State, load_game
from boardgym.games.move_tables import comment_of, refuse_error_cells, refuse_json
from boardgym.games.notation import (
    check_counting,
    has_short_moves,
    parse_moves,
    play_moves,
    split_moves,
)
from boardgym.games.registry import load_stored_game, same_name
from boardgym.records import info
from boardgym.records.record import Record, broken, play_recorded
from boardgym.util.checks import BoardgymError, brief, whole
from boardgym.util.files import check_version
from boardgym.util.spec import parse_spec

VERSION = 1
_FIRST_LINE = f"# boardgym: {VERSION}"
_NO_RESULT = "none"
_SUBJECT = "the file"  # How messages from other modules refer to a move list.
# The groups are a key, perhaps a seat, and a value, as in "# player 0: Ada".
_HEADER_LINE = re.compile(
    r"#\s*(boardgym|game|first|next|winner|result|player|setup)\s*(\d?)\s*:(.*)", re.IGNORECASE
)
_INFO_LINE = re.compile(r"#\s*info\s+([A-Z]+)\s*: ?(.*)", re.IGNORECASE)
_STARTS_GAME = re.compile(r"#\s*(boardgym|game)\s*:", re.IGNORECASE)
_SETS_UP = re.compile(r"#\s*(?:setup|first)\s*\d?\s*:", re.IGNORECASE)
# A short number before or after a run of moves, as in "17 4453" or "4453 -1".
_NUMBER_BESIDE_MOVES = re.compile(r"(\d{1,2})[\s,]+\d{3,}|\d{3,}[\s,]+([+-]?\d{1,2})")


@dataclass
class Section:
    """A header, and the lines of moves that it applies to. These may be one game or several.

    Attributes:
        first_line: The line number in the file at which the section begins.
        text: All the section's lines, unchanged.
        comments: The comment lines, by line number.
        moves: The lines of moves. The quotes and separators of a CSV file are removed.
    """

    first_line: int
    text: list[str] = field(default_factory=list)
    comments: dict[int, str] = field(default_factory=dict)
    moves: list[str] = field(default_factory=list)

    @cached_property
    def header(self) -> dict[str, str]:
        """The header's values by key. A seat is part of the key, as in "player0"."""
        return {match[1].lower() + match[2]: match[3].strip() for match in self._header_lines}

    @cached_property
    def _header_lines(self) -> list[re.Match[str]]:
        return list(filter(None, map(_HEADER_LINE.fullmatch, self.comments.values())))

    @cached_property
    def _information(self) -> dict[str, str]:
        return _read_info(self.comments.values())

    @property
    def describes_an_end(self) -> bool:
        """Whether the header says how the game ends. All the moves are then of one game."""
        return not self.header.keys().isdisjoint(("result", "winner", "next"))

    def sets_up_after(self, line: int) -> bool:
        """Return whether a `setup` or `first` comment comes after this line number."""
        later = (comment for number, comment in self.comments.items() if number > line)
        return any(map(_SETS_UP.match, later))

    def game(self, given: Game | None) -> Game:
        """Return the game that the header names, or else the game that is `given`.

        If there is neither, moves that are all digits up to 7 are taken for Connect Four.
        """
        if "boardgym" in self.header:
            check_version({"version": _number(self.header["boardgym"])}, VERSION, _SUBJECT)
        name, options = parse_spec(self.header.get("game", ""))
        if name and given is not None and same_name(given.name, name):
            return load_game(given, **options)
        if name:
            return load_stored_game({"name": name, "options": options}, _SUBJECT)
        if given is not None:
            return given
        if not re.fullmatch(r"[0-7\s,]+", " ".join(self.moves)):
            raise BoardgymError("the file does not say which game it is. Name the game (--game).")
        return load_game("ConnectFour")

    def record(self, game: Game, moves: str) -> Record:
        """Return the record of a game that begins as the header says, and goes on with `moves`."""
        header = self.header
        seats = _seat_numbers(game, header)
        state = game.new_state(self._setup(game, seats), self._seat("first", seats))
        problem = None
        try:
            _play(state, moves, seats, rules=self._information.get("RU", ""))
        except IllegalActionError as error:
            problem = error
        if header.get("next") in list(map(str, seats)) and not (problem or state.is_terminal):
            state = state.with_turn(int(header["next"]) - seats[0])
        names = tuple(header.get(f"player{seat}", "") for seat in seats)
        result = header.get("result")
        if result is not None and result.lower() == _NO_RESULT:
            result = ""
        record = Record(
            state,
            players=names if any(names) else (),
            winner=self._seat("winner", seats),
            result=result,
            info=dict(self._information),
        )
        if problem:
            raise broken(problem, record)
        return record

    def _seat(self, key: str, seats: range) -> int | None:
        """Return the seat that the header gives under `key`, counted from 0, or None."""
        if key not in self.header:
            return None
        return whole(key, _number(self.header[key]), seats[0], seats[-1]) - seats[0]

    def _setup(self, game: Game, seats: range) -> list[tuple[int, str]]:
        """Return the (seat, move) pairs of all `setup` lines, with the seats counted from 0."""
        setup = []
        for match in self._header_lines:
            key, number, moves = match.groups()
            if key.lower() != "setup":
                continue
            for move in split_moves(game, moves):
                seat = whole("setup", int(number or seats[0]), seats[0], seats[-1])
                setup.append((seat - seats[0], move))
        return setup


def loaders(text: str, game: Game | None) -> list[Callable[[], Record]]:
    """Return, for each game of a move list, a function that returns the game's `Record`."""
    functions: list[Callable[[], Record]] = []
    for section in sections(text):
        header = section.header
        lines = section.moves
        if not (lines or header.get("game") or (header and game)):
            raise BoardgymError("the file holds no game.")
        played = section.game(game)
        _refuse_numbers_beside_moves(played, lines)
        check_counting(played, split_moves(played, " ".join(lines)))  # Refuses a column 0.
        # Only the game's name and the players can apply to several games.
        is_one_game = any(not key.startswith(("game", "player")) for key in header)
        games = [" ".join(lines)] if is_one_game else _split_into_games(played, lines)
        functions += [partial(section.record, played, moves) for moves in games]
    return functions


def sections(text: str) -> Iterator[Section]:
    """Split a move list where another header begins, as in several files that were joined."""
    refuse_json(text)
    refuse_error_cells(text)
    section = Section(1)
    opening_keys: set[str] = set()  # Which of "boardgym" and "game" the section has had.
    for number, line in enumerate(text.split("\n"), 1):
        comment = comment_of(line.strip())
        if comment:
            opening = _STARTS_GAME.match(comment)
            if opening:
                key = opening[1].lower()
                if _begins_another_section(key, section, opening_keys):
                    yield section
                    section = Section(number)
                    opening_keys = set()
                opening_keys.add(key)
            # `comment_of` drops the commas and semicolons that a spreadsheet adds to a line's end.
            # In a file that boardgym wrote, they belong to the value.
            is_ours = next(iter(section.comments.values()), "") == _FIRST_LINE
            section.comments[number] = line.strip() if is_ours else comment
        else:
            moves = line.partition("#")[0].replace('"', " ").replace(";", " ").strip(" \t,")
            if moves:
                section.moves.append(moves)
        section.text.append(line)
    yield section


def _begins_another_section(key: str, section: Section, opening_keys: set[str]) -> bool:
    """Return whether a `boardgym` or `game` line ends a section that has had `opening_keys`."""
    if not opening_keys:
        return False
    if section.moves:
        return True
    # A game with no moves may still have a set-up, which the next game must not inherit.
    return key in opening_keys and section.sets_up_after(0)


def _refuse_numbers_beside_moves(game: Game, lines: list[str]) -> None:
    """Refuse a line such as "4453 1", whose last number is probably a score and not a move."""
    if not has_short_moves(game):
        return
    for line in lines:
        match = _NUMBER_BESIDE_MOVES.fullmatch(line)
        if match:
            before, after = match.groups()
            number = f"the first column, {before}," if before else f"the score {after}"
            raise BoardgymError(
                f"{number} stands beside the moves in {brief(line)}. Remove it, or if it is a "
                "move, run it together with the others."
            )


def _split_into_games(game: Game, lines: list[str]) -> list[str]:
    """Decide whether each line is a game or all lines are one game. Return each game's moves."""
    joined = " ".join(lines)
    # A line with at most a move for each player is a round of a game, not a whole game.
    if len(lines) < 2 or all(len(split_moves(game, line)) <= game.num_players for line in lines):
        return [joined]
    run_together = has_short_moves(game) and not any(re.search(r"[\s,]", line) for line in lines)
    if _play_from_start(game, joined) is not None:
        if run_together:
            raise BoardgymError(
                "the lines may be several games or parts of one. Join them into one line, or put "
                f"'# game: {game.name}' above each game."
            )
        return [joined]
    # The lines cannot be one legal game. They are several, or one game with an illegal move.
    if run_together or any(_is_finished_game(game, line) for line in lines[:-1]):
        return lines
    return [joined]


def _play_from_start(game: Game, moves: str) -> State | None:
    """Return the position after these moves, or None if they cannot be played."""
    try:
        return play_moves(game.new_state(), parse_moves(game, moves))
    except IllegalActionError:
        return None


def _is_finished_game(game: Game, moves: str) -> bool:
    state = _play_from_start(game, moves)
    return state is not None and state.is_terminal


def _seat_numbers(game: Game, header: dict[str, str]) -> range:
    """Return the numbers by which the file refers to the seats.

    They start at 0, unless the header names a player such as `player 2` in a game for two.
    """
    named = {int(key[-1]) for key in header if re.fullmatch(r"player\d", key)}
    first = 1 if game.num_players in named else 0
    seats = range(first, first + game.num_players)
    if not named <= set(seats):
        raise BoardgymError(
            f"the file names players {', '.join(map(str, sorted(named)))}, and {game.name} has "
            f"{game.num_players}. Count them from 0 or from 1."
        )
    return seats


def _play(state: State, moves: str, seats: range, rules: str) -> None:
    """Play a move list's moves on `state`. `rules` is the rule set that the file names."""
    for number, word in enumerate(split_moves(state.game, moves), 1):
        out_of_turn = re.fullmatch(r"(\d):(.+)", word)
        if out_of_turn:
            play_recorded(state, number, out_of_turn[2], int(out_of_turn[1]) - seats[0], rules)
        else:
            play_recorded(state, number, word, None, rules)


def _read_info(comments: Iterable[str]) -> dict[str, str]:
    """Return the values of the `info` lines. Lines that repeat a name are parts of one value."""
    values: dict[str, list[str]] = {}
    for match in filter(None, map(_INFO_LINE.fullmatch, comments)):
        values.setdefault(match[1].upper(), []).append(match[2])
    return {name: "\n".join(parts).strip() for name, parts in values.items() if info.is_info(name)}


def _number(text: str) -> int | str:
    """Return the text as an int if it is one. Other text is left for the caller to refuse."""
    return int(text) if re.fullmatch(r"[0-9]{1,9}", text) else text


def serialise(record: Record) -> str:
    """Return a record as the text of a move list."""
    if record.earlier:
        raise BoardgymError("A move list cannot edit the board in mid-game. Save this game as SGF.")
    game = record.game
    last = record.state
    header = _header_of(record)
    state = game.new_state(last.setup, last.first_player)
    words = []
    for player, action in last.history:
        word = game.action_text(action)
        words.append(word if player == state.to_play else f"{player}:{word}")
        game.force(state, action, player)
    if last.to_play not in (None, state.to_play):
        header.append(f"next: {last.to_play}")
    run_together = has_short_moves(game) and all(len(word) == 1 for word in words)
    separator = "" if run_together else " "
    return "".join(f"# {line}\n" for line in header) + separator.join(words) + "\n"


def _header_of(record: Record) -> list[str]:
    """Return the header's lines without their "# ", except for the `next` line."""
    game = record.game
    last = record.state
    lines = [f"boardgym: {VERSION}", f"game: {game.spec}"]
    for seat, name in enumerate(record.players):
        lines.append(f"player {seat}: {_on_one_line(name)}")
    for player, placed in groupby(last.setup, key=lambda pair: pair[0]):
        moves = " ".join(game.action_text(action) for _, action in placed)
        lines.append(f"setup {player}: {moves}")
    if last.first_player:
        lines.append(f"first: {last.first_player}")
    if record.winner is not None:
        lines.append(f"winner: {record.winner}")
    if record.result is not None:
        lines.append(f"result: {_on_one_line(record.result) or _NO_RESULT}")
    for name, value in info.checked(record.info).items():
        lines += [f"info {name}: {line}".rstrip() for line in value.splitlines()]
    return lines


def _on_one_line(text: str) -> str:
    return " ".join(text.split())
