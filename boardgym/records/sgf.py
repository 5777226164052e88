"""What SGF properties mean, in Go and in Pentobi's dialect for Blokus."""

import re
from itertools import product
from string import ascii_lowercase

import numpy as np

from boardgym.games import Game, IllegalActionError, State, load_game
from boardgym.games.blokus import Blokus
from boardgym.games.go import Go
from boardgym.games.go.handicap import fixed_handicap
from boardgym.records.record import Record, play_recorded
from boardgym.records.sgf_text import Node
from boardgym.util.checks import BoardgymError, brief

# Pentobi knows the first two.
BLOKUS_NAMES = {"Blokus-20x20": "Blokus", "Blokus-14x14": "Blokus Duo", "Blokus-7x7": "Blokus 7x7"}
_NO_BONUS = "no bonus"
_MAX_EDITS = 1000


def suffix_of(game: Game) -> str | None:
    return ".sgf" if isinstance(game, Go) else ".blksgf" if isinstance(game, Blokus) else None


def colours(game: Game) -> str:
    return "BW" if game.num_players == 2 else "12345678"[: game.num_players]


def result_text(scores: np.ndarray) -> str:
    """B+3.5, W+1 or 0 for two players, and otherwise everyone's points."""
    if len(scores) > 2:
        return " ".join(f"{score:g}" for score in scores)
    lead = scores[0] - scores[1]
    return f"{'B' if lead > 0 else 'W'}+{abs(lead):g}" if lead else "0"


def _first(node: Node, name: str) -> str:
    return node.get(name, [""])[0]


def _game(root: Node) -> Game:
    kind = _first(root, "GM") or "1"
    for name, theirs in BLOKUS_NAMES.items():
        if kind.lower() == theirs.lower():
            return load_game(name, bonus=_first(root, "RU").lower() != _NO_BONUS)
    if kind != "1":
        known = ", ".join(BLOKUS_NAMES.values())
        raise BoardgymError(f"its game is GM[{brief(kind)}]. These can be read: 1 (Go), {known}.")
    size = re.fullmatch(r"([0-9]{1,3})(?::\1)?", _first(root, "SZ") or "19")
    komi = re.match(r"[+-]?[0-9]*[.,]?[0-9]+", _first(root, "KM") or "0")
    if not size or not komi:
        bad = "KM" if size else "SZ"
        raise BoardgymError(
            f"cannot use {bad}[{brief(_first(root, bad))}]. "
            "It needs a square board, and a number as komi."
        )
    points = float(komi[0].replace(",", "."))
    if points >= 250 and points % 25 == 0:  # Some servers write hundredths: 650, or 375 stones.
        points /= 100 if points % 50 == 0 else 50
    return load_game("Go-19x19", size=int(size[1]), komi=points)


def _actions(game: Game, value: str) -> list[int]:
    """One placement, or in Go a point or a rectangle of points."""
    if not isinstance(game, Go):
        return [game.parse_action(value)]
    letters = ascii_lowercase[: game.size]
    if not re.fullmatch(f"[{letters}]{{2}}(:[{letters}]{{2}})?", value := value.lower()):
        raise IllegalActionError(f"{brief(value)} is not a point of this board.")
    left, right = sorted(map(letters.index, value[0] + value[-2]))
    top, bottom = sorted(map(letters.index, value[1] + value[-1]))
    return [
        row * game.size + x for row, x in product(range(top, bottom + 1), range(left, right + 1))
    ]


def _value(game: Game, action: int) -> str:
    if not isinstance(game, Go):
        return game.action_text(action)
    return "".join(ascii_lowercase[c] + ascii_lowercase[r] for r, c in game.action_cells(action))


def _on_board(state: State) -> set[tuple[int, int]]:
    """The stones or pieces, as (player, action) pairs."""
    if isinstance(state.game, Go):
        owners = state.game.board(state).ravel().tolist()
        return {(owner, action) for action, owner in enumerate(owners) if owner >= 0}
    return {*state.setup, *state.history}


def _edited(state: State, node: Node) -> State:
    game, placed = state.game, _on_board(state)
    for player, name in [(None, "E"), *enumerate(colours(game))]:
        actions = {a for value in node.get(f"A{name}", ()) if value for a in _actions(game, value)}
        placed = {pair for pair in placed if pair[1] not in actions}
        placed |= set() if player is None else {(player, action) for action in actions}
    turn = _first(node, "PL").upper()
    first = colours(game).index(turn) if turn in list(colours(game)) else state.to_play
    return game.new_state(sorted(placed), first)


def from_nodes(nodes: list[Node]) -> Record:
    root, game = nodes[0], _game(nodes[0])
    names, state, number = colours(game), game.new_state(), 0
    earlier: list[State] = []
    edits = [any(f"A{name}" in node for name in f"E{names}") for node in nodes]
    if sum(edits) > _MAX_EDITS:
        raise BoardgymError(
            f"it edits the board over {_MAX_EDITS:,} times. Check that it is a game."
        )
    handicap = _first(root, "HA")
    has_moves = False
    for node, is_edit in zip(nodes, edits):
        if is_edit or ("PL" in node and not has_moves):
            earlier += [state] if has_moves else []
            state, has_moves = _edited(state, node), False
        for player, name in enumerate(names):
            if name not in node:
                continue
            if not has_moves:
                setup = state.setup
                # Some programs give the handicap by its number alone.
                if (
                    isinstance(game, Go)
                    and player
                    and not (setup or number)
                    and handicap in list("23456789")
                ):
                    setup = [(0, action) for action in fixed_handicap(game.size, int(handicap))]
                state = game.new_state(setup, player)
            number, has_moves = number + 1, True
            _play(state, number, ",".join(node[name]), player)
    result = re.match(r"([BW])\w*\s*\+", _first(root, "RE").upper())
    players = tuple(_first(root, f"P{name}") for name in names)
    winner = "BW".index(result[1]) if result and names == "BW" else None
    return Record(state, players if any(players) else (), winner, tuple(earlier))


def _play(state: State, number: int, value: str, player: int) -> None:
    game = state.game
    if not isinstance(game, Go):
        if value.lower() not in ("", "pass"):  # Here a player with no move is simply skipped.
            play_recorded(state, number, value, player)
    elif value.lower() in ("", "tt", "pass"):
        play_recorded(state, number, "pass", player)
    else:
        try:
            action = _actions(game, value if len(value) == 2 else f" {value}")[0]
        except IllegalActionError as error:
            raise IllegalActionError(f"move {number}: {error}") from None
        play_recorded(state, number, action, player)


def to_nodes(record: Record) -> list[Node]:
    game, names = record.game, colours(record.game)
    if isinstance(game, Go):
        komi = f"{game.options['komi']:g}"
        root = {"GM": "1", "FF": "4", "SZ": str(game.size), "KM": komi, "RU": "Chinese"}
    elif isinstance(game, Blokus):
        root = {"GM": BLOKUS_NAMES[game.name]} | (
            {} if game.options["bonus"] else {"RU": _NO_BONUS}
        )
    else:
        raise BoardgymError(f"SGF is for Go and Blokus. Save {game.name} as a .txt move list.")
    root |= {"CA": "UTF-8"} | {
        f"P{n}": player for n, player in zip(names, record.players) if player
    }
    if names == "BW":
        counted = result_text(record.state.scores()) if record.state.is_terminal else ""
        if record.winner is not None and not counted.startswith(names[record.winner]):
            counted = f"{names[record.winner]}+"
        root |= {"RE": counted} if counted else {}
    nodes: list[Node] = []
    before: set[tuple[int, int]] = set()
    for part in (*record.earlier, record.state):
        node: Node = {} if nodes else {name: [value] for name, value in root.items()}
        placed = set(part.setup)
        for action in sorted({a for _, a in before} - {a for _, a in placed}):
            node.setdefault("AE", []).append(_value(game, action))
        for player, action in sorted(placed - before):
            node.setdefault(f"A{names[player]}", []).append(_value(game, action))
        nodes.append(
            node | ({"PL": [names[part.first_player]]} if placed or part.first_player else {})
        )
        nodes += [{names[player]: [_value(game, action)]} for player, action in part.history]
        before = _on_board(part)
    return nodes
