"""Turns SGF nodes into a `Record` and back, for Go and for Pentobi's dialect for Blokus.

A node is a dict from the names of properties to their values. These properties matter here:

    GM, SZ, RU     the game, the size of the board, and the rule set
    KM, HA         the komi, and the number of handicap stones
    PB, PW, RE     the names of Black and White, and the result
    B, W           a move by Black or by White
    AB, AW, AE     an edit of the board: add Black's stones, add White's, or empty some points
    PL             the player to move

With four players, the colours are 1 to 4 instead of B and W, as in P1 and A1.

In Pentobi's Blokus Two-Player, each of the two names is given to two colours. In Blokus
Three-Player the fourth colour has no name, because the three people take turns at playing it.
"""

import re
from collections.abc import Mapping
from itertools import product
from string import ascii_lowercase

from boardgym.games import Game, IllegalActionError, State, load_game
from boardgym.games.blokus import Blokus
from boardgym.games.go import Go
from boardgym.games.go.handicap import fixed_handicap, most_handicap
from boardgym.records import info
from boardgym.records.record import Record, broken, play_recorded, usual_turn
from boardgym.records.results import result_text
from boardgym.records.sgf_text import MainLine, Node, nodes_of, not_sgf
from boardgym.util.checks import BoardgymError, brief

# The value of GM for each Blokus board. Pentobi knows only the first two.
BLOKUS_NAMES = {"Blokus-20x20": "Blokus", "Blokus-14x14": "Blokus Duo", "Blokus-7x7": "Blokus 7x7"}
_GO = "1"  # The value of GM for Go, which is also the default.
# Pentobi's variants in which fewer than four people share the four colours. Each has, for every
# colour, the property that names its player. With three people, the last colour has no one player.
_SHARED_COLOUR_VARIANTS = {
    "blokus two-player": ("PB", "PW", "PB", "PW"),
    "blokus three-player": ("P1", "P2", "P3", ""),
}
# Early versions of Pentobi had other names for the colours. These maps from the old names to
# today's are listed by the number of colours.
_OLD_COLOURS = {
    2: {"BLUE": "B", "GREEN": "W", "1": "B", "2": "W"},
    4: {"BLUE": "1", "YELLOW": "2", "RED": "3", "GREEN": "4"},
}
_ALL_COLOURS = {"B", "W", *_OLD_COLOURS[4], *_OLD_COLOURS[4].values()}
_NO_BONUS = "no bonus"  # The value of RU for Blokus without the bonus for placing every piece.
_MAX_EDITS = 1000


def suffix_of(game: Game) -> str | None:
    """Return the suffix of this game's SGF files, or None if SGF cannot hold the game."""
    if isinstance(game, Go):
        return ".sgf"
    if game.name in BLOKUS_NAMES:
        return ".blksgf"
    return None


def colours(game: Game) -> str:
    """Return SGF's name for each seat, as a string with a character per seat."""
    return "BW" if game.num_players == 2 else "12345678"[: game.num_players]


def on_board(state: State) -> set[tuple[int, int]]:
    """Return the stones or pieces that are on the board, as (player, action) pairs."""
    if isinstance(state.game, Go):
        owners = state.game.board(state).ravel().tolist()
        return {(owner, action) for action, owner in enumerate(owners) if owner >= 0}
    return {*state.setup, *state.history}


# Reading


def parse(line: MainLine) -> Record:
    """Return the record of one game.

    If the game has an illegal move or is cut short, a `BrokenRecordError` carries the part before.
    """
    nodes = nodes_of(line)
    properties = info.gather(nodes)
    komi = None
    if properties.get("GM", _GO) == _GO:
        komi = info.komi_of(properties, nodes[0].get("AP", []))
    game = _game(properties, komi or 0.0)
    if isinstance(game, Blokus):
        new_names = _OLD_COLOURS[game.num_players]
        nodes = [{new_names.get(name, name): node[name] for name in node} for node in nodes]
        properties = info.gather(nodes)

    builder = _GameBuilder(game, properties)
    problem = not_sgf("it is cut short") if line.is_cut else None
    try:
        builder.follow(nodes)
    except IllegalActionError as error:
        problem = error
    record = Record(
        builder.state,
        players=_player_names(game, properties),
        earlier=tuple(builder.earlier),
        result=properties.get("RE", ""),
        info=_information(properties, komi),
    )
    if problem:
        raise broken(problem, record)
    return record


def _game(properties: Mapping[str, str], komi: float) -> Game:
    """Return the game that GM, SZ and RU describe."""
    kind = properties.get("GM", _GO)
    if kind.lower() in _SHARED_COLOUR_VARIANTS:
        kind = "Blokus"
    for name, sgf_name in BLOKUS_NAMES.items():
        if kind.lower() == sgf_name.lower():
            return load_game(name, bonus=properties.get("RU", "").lower() != _NO_BONUS)
    if kind != _GO:
        known = ", ".join([*BLOKUS_NAMES.values(), *map(str.title, _SHARED_COLOUR_VARIANTS)])
        raise BoardgymError(f"the game is GM[{brief(kind)}]. These can be read: 1 (Go), {known}.")
    size = re.fullmatch(r"([0-9]{1,3})(?:\s*[:xX]\s*\1)?", properties.get("SZ", "19"))
    if not size:
        raise BoardgymError(f"cannot use SZ[{brief(properties['SZ'])}]. Go needs a square board.")
    return load_game("Go-19x19", size=int(size[1]), komi=komi)


def _player_names(game: Game, properties: Mapping[str, str]) -> tuple[str, ...]:
    """Return the name of each seat's player, or () if the record names nobody."""
    usual_keys = [f"P{colour}" for colour in colours(game)]
    keys = _SHARED_COLOUR_VARIANTS.get(properties.get("GM", "").lower(), usual_keys)
    names = tuple(properties.get(key, "") for key in keys)
    return names if any(names) else ()


def _information(properties: Mapping[str, str], komi: float | None) -> dict[str, str]:
    """Return the record's `info`, with the komi as a plain number of points under KM."""
    information = {name: value for name, value in properties.items() if info.is_info(name)}
    if komi is not None:
        information["KM"] = f"{komi:g}"
        if "KM" not in properties:
            del information["KO"]  # KO held the komi, but other programs take it to mark a move.
    return information


class _GameBuilder:
    """Plays the moves and edits of a game's nodes. After an error it holds the game so far.

    Attributes:
        state: The latest position.
        earlier: The last position before each edit of the board in mid-game.
    """

    def __init__(self, game: Game, properties: Mapping[str, str]) -> None:
        self.state = game.new_state()
        self.earlier: list[State] = []
        self._game = game
        self._properties = properties
        self._colours = colours(game)
        self._edit_properties = {"AE", *(f"A{colour}" for colour in self._colours)}
        self._foreign_colours = _ALL_COLOURS - set(self._colours)
        self._moves = 0
        self._has_moved_since_edit = False
        self._has_named_turn = False

    def follow(self, nodes: list[Node]) -> None:
        """Play all the nodes of a game."""
        edits = sum(not self._edit_properties.isdisjoint(node) for node in nodes)
        if edits > _MAX_EDITS:
            raise BoardgymError(
                f"the game edits the board over {_MAX_EDITS:,} times. Check that the file is a "
                "game record."
            )
        for node in nodes:
            self._follow_node(node)
        if not self._moves and not self._has_named_turn and isinstance(self._game, Go):
            # A set-up of black stones alone is a handicap, so White moves first.
            setup = self.state.setup or self._implied_handicap()
            if {player for player, _ in setup} == {0}:
                self.state = self._game.new_state(setup, 1)

    def _follow_node(self, node: Node) -> None:
        if not self._foreign_colours.isdisjoint(node):
            raise BoardgymError(
                f"the game has a move by {min(self._foreign_colours & node.keys())}, and the "
                f"colours of {self._game.name} are {', '.join(self._colours)}. Check its GM."
            )
        turn = _named_turn(self._game, node)
        if turn is not None:
            self._has_named_turn = True
        is_edit = not self._edit_properties.isdisjoint(node)
        if is_edit or (turn is not None and not self._has_moved_since_edit):
            edited = _edited(self.state, node)
            if self._has_moved_since_edit:
                self.earlier.append(self.state)
            self.state = edited
            self._has_moved_since_edit = False
        elif turn is not None and not self.state.is_terminal:
            self.state = self.state.with_turn(turn)
        for player, colour in enumerate(self._colours):
            if colour in node:
                self._move(",".join(node[colour]), player)

    def _implied_handicap(self) -> list[tuple[int, int]]:
        """Return the standard handicap stones for HA, since some programs do not list them."""
        game = self._game
        stones = self._properties.get("HA", "")
        if isinstance(game, Go) and stones in map(str, range(2, most_handicap(game.size) + 1)):
            return [(0, action) for action in fixed_handicap(game.size, int(stones))]
        return []

    def _move(self, value: str, player: int) -> None:
        game = self._game
        if not self._has_moved_since_edit:
            # Whoever makes the first move after a set-up is that set-up's first player.
            setup = self.state.setup
            white_begins_the_game = player != 0 and not self._moves
            if not setup and white_begins_the_game:
                setup = self._implied_handicap()
            self.state = game.new_state(setup, player)
        self._moves += 1
        self._has_moved_since_edit = True
        move: int | str = value
        if not isinstance(game, Go):
            if value.lower() in ("", "pass"):  # Our Blokus skips a player who has no move.
                return
        elif value.lower() in ("", "tt", "pass"):
            move = "pass"
        elif not re.fullmatch("[A-Za-z][0-9]{1,2}", value):  # A few programs write Q16 for pd.
            try:
                move = _point(game, value)
            except IllegalActionError as error:
                raise IllegalActionError(f"move {self._moves}: {error}") from None
        play_recorded(self.state, self._moves, move, player, self._properties.get("RU", ""))


def _edited(state: State, node: Node) -> State:
    """Return a state with no history, whose set-up is the board after a node's edits."""
    game = state.game
    placed = on_board(state)
    for player, colour in [(None, "E"), *enumerate(colours(game))]:  # AE empties points.
        values = filter(None, node.get(f"A{colour}", ()))
        actions = {action for value in values for action in _actions(game, value)}
        placed = {(owner, action) for owner, action in placed if action not in actions}
        if player is not None:
            placed |= {(player, action) for action in actions}
    turn = _named_turn(game, node)
    return game.new_state(sorted(placed), state.to_play if turn is None else turn)


def _named_turn(game: Game, node: Node) -> int | None:
    """Return the seat that a node's PL names, or None."""
    colour = node.get("PL", [""])[0][:1].upper()
    for names in (colours(game), "1234"[: game.num_players]):  # Old Go files write 1 and 2.
        if colour in list(names):
            return names.index(colour)
    return None


def _point(game: Go, value: str) -> int:
    """Return the action for SGF's name of a point: a letter for the column, and one for the row."""
    letters = ascii_lowercase[: game.size]
    if len(value) != 2 or not set(value.lower()) <= set(letters):
        raise IllegalActionError(f"{brief(value)} is not a point of this board.")
    column, row = map(letters.index, value.lower())
    return row * game.size + column


def _actions(game: Game, value: str) -> list[int]:
    """Return the actions in one value of an edit. In Go, "aa:cc" is a rectangle of points."""
    if not isinstance(game, Go):
        return [game.parse_action(value)]
    corners = [divmod(_point(game, corner), game.size) for corner in value.split(":", 1)]
    rows, columns = (range(min(ends), max(ends) + 1) for ends in zip(*corners))
    return [row * game.size + column for row, column in product(rows, columns)]


# Writing


def to_nodes(record: Record) -> list[Node]:
    """Return the SGF nodes of a record."""
    game = record.game
    names = colours(game)
    root = _root(record)
    nodes: list[Node] = []
    board: set[tuple[int, int]] = set()
    for part in (*record.earlier, record.state):
        node: Node = {} if nodes else {name: [value] for name, value in root.items()}
        node |= _edit_between(game, board, set(part.setup))
        # Without PL, a game with a handicap and no moves would be read as White's turn.
        if part.setup or part.first_player or ("HA" in root and not part.history):
            node["PL"] = [names[part.first_player]]
        nodes.append(node)
        nodes += [{names[player]: [_value(game, action)]} for player, action in part.history]
        if part.to_play is not None and part.to_play != usual_turn(part):
            nodes.append({"PL": [names[part.to_play]]})
        board = on_board(part)
    return nodes


def _edit_between(game: Game, before: set[tuple[int, int]], after: set[tuple[int, int]]) -> Node:
    """Return the properties that change one board into another. Both are as `on_board` gives."""
    node: Node = {}
    emptied = {action for _, action in before} - {action for _, action in after}
    for action in sorted(emptied):
        node.setdefault("AE", []).append(_value(game, action))
    for player, action in sorted(after - before):
        node.setdefault(f"A{colours(game)[player]}", []).append(_value(game, action))
    return node


def _value(game: Game, action: int) -> str:
    """Return SGF's text for an action. A pass in Go is the empty text."""
    if not isinstance(game, Go):
        return game.action_text(action)
    cells = game.action_cells(action)
    return "".join(ascii_lowercase[column] + ascii_lowercase[row] for row, column in cells)


def _root(record: Record) -> dict[str, str]:
    """Return the properties of the first node, which describe the game."""
    game = record.game
    information = info.checked(record.info)
    is_by_our_rules = record.result is None
    if isinstance(game, Go):
        root = {"GM": _GO, "FF": "4", "SZ": str(game.size), "AP": info.WRITER}
        if game.options["komi"] or is_by_our_rules or "KM" in information:
            information["KM"] = f"{game.options['komi']:g}"
        if is_by_our_rules and "RU" not in information and _has_only_legal_moves(record.state):
            information["RU"] = "Chinese"  # Of the rules that other programs know, the nearest.
    elif game.name in BLOKUS_NAMES:
        root = {"GM": BLOKUS_NAMES[game.name]}
        if not game.options["bonus"]:
            information["RU"] = _NO_BONUS
    else:
        raise BoardgymError(
            f"SGF is for Go and the named Blokus boards. Save {game.spec} as a .txt move list."
        )
    players = {f"P{colour}": name for colour, name in zip(colours(game), record.players)}
    # With four colours, a result such as B+5 is between two people who play two colours each.
    is_paired = record.players[:2] == record.players[2:]
    if game.num_players == 4 and is_paired and re.match(r"[BW]\+", record.result or ""):
        root["GM"] = "Blokus Two-Player"
        players = dict(zip(("PB", "PW"), record.players))
    root |= {"CA": "UTF-8"} | players | {"RE": _result(record)} | information
    return {name: value for name, value in root.items() if value}


def _has_only_legal_moves(state: State) -> bool:
    replayed = state.game.new_state(state.setup, state.first_player)
    try:
        for player, action in state.history:
            replayed.play(action, player)
    except IllegalActionError:
        return False
    return True


def _result(record: Record) -> str:
    """Return the value of RE: the recorded result, or else the result by boardgym's rules."""
    if record.result:
        return record.result
    if record.game.num_players > 2:
        return ""
    counted = ""
    if record.result is None and record.state.is_terminal:
        counted = result_text(record.state.scores())
    if record.winner is None or counted.startswith("BW"[record.winner]):
        return counted
    return f"{'BW'[record.winner]}+"
