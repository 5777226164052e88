"""The book and the search behind the interface that `perfect` uses."""

import threading

from boardgym.games import Game, State
from boardgym.games.connect_four import ConnectFour
from boardgym.util.checks import BoardgymError
from boardgym_agents.baselines.connect_four.bitboards import (
    book_key,
    landing_cells,
    make_board,
    safe_moves,
    threats,
    winning_moves,
)
from boardgym_agents.baselines.connect_four.book import SHIPPED, SHIPPED_BOARD, read_book
from boardgym_agents.baselines.connect_four.search import MAX_COLUMNS, BitboardSearch

MAX_CELLS, MAX_ROWS = 36, 9
"""Of a board without a book. Beyond them, the first moves take too long."""

TABLE_BITS = 21  # 32 MB.


def suits(game: Game) -> bool:
    if type(game) is not ConnectFour or game.options["connect"] != 4:
        return False
    rows, columns, _ = game.observation_shape
    is_small = rows * columns <= MAX_CELLS and rows <= MAX_ROWS and columns <= MAX_COLUMNS
    return is_small or make_board(rows, columns) == SHIPPED_BOARD


def discs(state: State) -> tuple[int, int]:
    """The bitboards of the mover and of the opponent."""
    if state.to_play is None:
        raise BoardgymError("The game is over, so there is nothing to solve.")
    both = state.game.compiled.fields(state.words).discs.tolist()
    return both[state.to_play], both[1 - state.to_play]


class ConnectFourSolver:
    def __init__(self, game: Game) -> None:
        self._board = board = make_board(*game.observation_shape[:2])
        self._columns = game.compiled.rules["column"][0, : board.columns].tolist()
        self._book = read_book(SHIPPED, board) if board == SHIPPED_BOARD else {}
        self._search, self._lock = BitboardSearch(board, TABLE_BITS), threading.Lock()
        # Load every kernel now, so that no move pays for it.
        BitboardSearch(make_board(4, 4), table_bits=8).value(0, 0)
        self.candidates(game.new_state()), book_key(board, 0, 0), landing_cells(board, 0)

    def value(self, state: State) -> int:
        position = discs(state)
        return 1 if self._reaches(*position, 1) else 0 if self._reaches(*position, 0) else -1

    def keeps(self, state: State, action: int, value: int) -> bool:
        own, other = discs(state)
        cell = landing_cells(self._board, own | other) & self._columns[action]
        if cell & winning_moves(self._board, own, other):
            return True
        return not self._reaches(other, own | cell, 1 - value)

    def candidates(self, state: State) -> list[int]:
        """The moves that win at once, or else those that do not lose at once, or else all."""
        board, (own, other) = self._board, discs(state)
        cells = (
            winning_moves(board, own, other)
            or safe_moves(board, own | other, threats(board, other, own | other))
            or landing_cells(board, own | other)
        )
        return [action for action, column in enumerate(self._columns) if cells & column]

    def _reaches(self, own: int, other: int, target: int) -> bool:
        known = self._book.get(book_key(self._board, own, other))
        if known is not None:
            return known >= target
        with self._lock:
            return self._search.reaches(own, other, target)
