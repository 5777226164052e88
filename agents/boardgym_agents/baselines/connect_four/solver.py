"""The Connect Four solver that `perfect` asks. It looks in the opening book, and else searches."""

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

# The limits for a board that has no opening book. On a larger one, the first moves take too long.
MAX_CELLS = 36
MAX_ROWS = 9

TABLE_BITS = 21  # The transposition table then takes 32 MB.


def can_solve(game: Game) -> bool:
    """Return whether the game is Connect Four, on the usual board or on a small enough one."""
    if type(game) is not ConnectFour or game.options["connect"] != 4:
        return False
    rows, columns, _ = game.observation_shape
    is_small = rows * columns <= MAX_CELLS and rows <= MAX_ROWS and columns <= MAX_COLUMNS
    return is_small or make_board(rows, columns) == SHIPPED_BOARD


def discs(state: State) -> tuple[int, int]:
    """Return the bitboards of the mover's discs and of the opponent's."""
    if state.to_play is None:
        raise BoardgymError("The game is over, so there is nothing to solve.")
    by_seat = state.game.compiled.fields(state.words).discs.tolist()
    return by_seat[state.to_play], by_seat[1 - state.to_play]


class ConnectFourSolver:
    """The `ExactSolver` for a game that `can_solve` accepts."""

    def __init__(self, game: Game) -> None:
        rows, columns, _ = game.observation_shape
        board = make_board(rows, columns)
        self._board = board
        self._columns = game.compiled.rules["column"][0, :columns].tolist()  # As bitboards.
        self._book = read_book(SHIPPED, board) if board == SHIPPED_BOARD else {}
        self._search = BitboardSearch(board, TABLE_BITS)
        self._lock = threading.Lock()

        # Call every kernel once, so that no timed move has to load or compile one.
        BitboardSearch(make_board(4, 4), table_bits=8).value(0, 0)
        self.candidates(game.new_state())
        book_key(board, 0, 0)
        landing_cells(board, 0)

    def value(self, state: State) -> int:
        mover, opponent = discs(state)
        for target in (1, 0):
            if self._reaches(mover, opponent, target):
                return target
        return -1

    def keeps(self, state: State, action: int, value: int) -> bool:
        mover, opponent = discs(state)
        cell = landing_cells(self._board, mover | opponent) & self._columns[action]
        if cell & winning_moves(self._board, mover, opponent):
            return True
        return not self._reaches(opponent, mover | cell, 1 - value)

    def candidates(self, state: State) -> list[int]:
        """Return the moves that win at once, or else those that do not lose at once.

        If every move loses at once, return all the moves.
        """
        board = self._board
        mover, opponent = discs(state)
        occupied = mover | opponent
        cells = winning_moves(board, mover, opponent)
        if not cells:
            cells = safe_moves(board, occupied, threats(board, opponent, occupied))
        if not cells:
            cells = landing_cells(board, occupied)
        return [action for action, column in enumerate(self._columns) if cells & column]

    def _reaches(self, mover: int, opponent: int, target: int) -> bool:
        """Return whether the mover can be sure of at least `target`, which is 0 or 1."""
        book_value = self._book.get(book_key(self._board, mover, opponent))
        if book_value is not None:
            return book_value >= target
        with self._lock:
            return self._search.reaches(mover, opponent, target)
