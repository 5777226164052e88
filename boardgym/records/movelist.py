"""Plain move lists. Comment lines carry what the moves do not say:

# boardgym: 1
# game: Go-9x9:komi=0.5,size=9
# player 0: Ada
# setup 0: C3 G7
# first: 1
# result: B+R
# info DT: 2020-01-01
E5 D4 0:D5

A move made out of turn has its player in front.
"""

import re
from itertools import groupby

from boardgym.games import Game, IllegalActionError, load_game
from boardgym.games.notation import has_short_moves, split_moves
from boardgym.games.registry import load_stored_game
from boardgym.records import info
from boardgym.records.record import Record, broken, play_recorded
from boardgym.util.checks import BoardgymError, whole
from boardgym.util.files import check_version
from boardgym.util.spec import parse_spec

VERSION = 1
_NO_RESULT = "none"
_HEADER = re.compile(
    r"#\s*(boardgym|game|first|next|winner|result|player|setup)\s*(\d?)\s*:(.*)", re.IGNORECASE
)
_INFO = re.compile(r"#\s*info\s+([A-Z]+)\s*: ?(.*)", re.IGNORECASE)


def parse(text: str, game: Game | None) -> Record:
    lines = [line.strip() for line in text.split("\n")]
    found = [match for line in lines if (match := _HEADER.fullmatch(line))]
    header = {match[1].lower() + match[2]: match[3].strip() for match in found}
    moves = " ".join(line.partition("#")[0] for line in lines).strip()
    if "boardgym" in header:
        check_version({"version": _number(header["boardgym"])}, VERSION, "it")
    name, options = parse_spec(header.get("game", ""))
    if name and (game is None or game.name != name):
        game = load_stored_game({"name": name, "options": options}, "it")
    elif name and game is not None:
        game = load_game(game, **options)
    elif game is None and re.fullmatch(r"[1-7\s,]+", moves):
        game = load_game("ConnectFour")
    if game is None or not (moves or header):
        raise BoardgymError(
            "it does not say which game it is. Name the game (--game)."
            if moves
            else "it holds no game."
        )
    seats = range(game.num_players)

    def seat(key: str) -> int | None:
        return whole(key, _number(header[key]), 0, seats[-1]) if key in header else None

    setup = [
        (int(match[2] or 0), move)
        for match in found
        if match[1].lower() == "setup"
        for move in split_moves(game, match[3])
    ]
    state = game.new_state(setup, seat("first"))
    known, problem = _info(lines), None
    try:
        for number, word in enumerate(split_moves(game, moves), 1):
            match = re.fullmatch(r"(\d):(.+)", word)
            move, player = (match[2], int(match[1])) if match else (word, None)
            play_recorded(state, number, move, player, known.get("RU", ""))
    except IllegalActionError as error:
        problem = error
    if header.get("next") in list(map(str, seats)) and not (problem or state.is_terminal):
        state = state.with_turn(int(header["next"]))
    names = tuple(header.get(f"player{player}", "") for player in seats)
    result = "" if header.get("result", "").lower() == _NO_RESULT else header.get("result")
    record = Record(state, names if any(names) else (), seat("winner"), result=result, info=known)
    if problem:
        raise broken(problem, record)
    return record


def _info(lines: list[str]) -> dict[str, str]:
    """A value of several lines has its name on each."""
    values: dict[str, list[str]] = {}
    for match in filter(None, map(_INFO.fullmatch, lines)):
        values.setdefault(match[1].upper(), []).append(match[2])
    return {name: "\n".join(parts).strip() for name, parts in values.items() if info.is_info(name)}


def _number(text: str) -> int | str:
    return int(text) if re.fullmatch(r"[0-9]{1,9}", text) else text


def serialise(record: Record) -> str:
    if record.earlier:
        raise BoardgymError("A move list cannot edit the board in mid-game. Save this game as SGF.")
    game, last = record.game, record.state
    lines = [f"boardgym: {VERSION}", f"game: {game.spec}"]
    lines += [
        f"player {seat}: {' '.join(name.split())}" for seat, name in enumerate(record.players)
    ]
    for player, placed in groupby(last.setup, key=lambda pair: pair[0]):
        lines.append(f"setup {player}: {' '.join(game.action_text(a) for _, a in placed)}")
    lines += [f"first: {last.first_player}"] if last.first_player else []
    lines += [] if record.winner is None else [f"winner: {record.winner}"]
    if record.result is not None:
        lines.append(f"result: {' '.join(record.result.split()) or _NO_RESULT}")
    for name, value in info.checked(record.info).items():
        lines += [f"info {name}: {line}".rstrip() for line in value.splitlines()]
    state, words = game.new_state(last.setup, last.first_player), []
    for player, action in last.history:
        words.append(("" if player == state.to_play else f"{player}:") + game.action_text(action))
        game.force(state, action, player)
    if last.to_play not in (None, state.to_play):
        lines.append(f"next: {last.to_play}")
    compact = has_short_moves(game) and all(len(word) == 1 for word in words)
    return "".join(f"# {line}\n" for line in lines) + ("" if compact else " ").join(words) + "\n"
