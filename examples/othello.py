"""Othello on a board of any even size, added from outside the package.

From this folder, with no change to the file:

    boardgym check othello.Othello:size=6
    boardgym train alphazero othello.Othello:size=6 --out runs/othello --minutes 2
    boardgym match othello.Othello:size=6 alphazero:path=runs/othello mcts
"""

import numpy as np

import boardgym
from boardgym.games import GAME_OVER, Game, Kernels, kernel, square_symmetries

# state.board has a border of empty cells, at which every line of discs stops. So the cell
# (row, column) is board[row + 1, column + 1]. A disc is its player's number plus one.
EMPTY = 0
DIRECTIONS = [(-1, -1), (-1, 0), (-1, 1), (0, -1), (0, 1), (1, -1), (1, 0), (1, 1)]
CORNER_WORTH = 10


@kernel
def flanked(state, player, row, column, down, right):
    """How many discs a move on this cell of state.board would turn over in one direction."""
    count = 0
    while True:
        row, column = row + down, column + right
        if state.board[row, column] == EMPTY:
            return 0
        if state.board[row, column] == player + 1:
            return count
        count += 1


@kernel
def may_play(rules, state, player, action):
    row, column = action // rules.size + 1, action % rules.size + 1
    if state.board[row, column] == EMPTY:
        for step in rules.directions:
            if flanked(state, player, row, column, step[0], step[1]):
                return True
    return False


@kernel
def can_move(rules, state, player):
    for action in range(rules.size**2):
        if may_play(rules, state, player, action):
            return True
    return False


def reset(rules, state):
    low, high = rules.size // 2, rules.size // 2 + 1
    state.board[low, high] = state.board[high, low] = 1
    state.board[low, low] = state.board[high, high] = 2


def is_legal(rules, state, action):
    return may_play(rules, state, state.to_play, action)


def legal_actions(rules, state, out):
    count = 0
    for action in range(rules.size**2):
        if may_play(rules, state, state.to_play, action):
            out[count] = action
            count += 1
    return count


def play(rules, state, action):
    player, row, column = state.to_play, action // rules.size + 1, action % rules.size + 1
    state.board[row, column] = player + 1
    for step in rules.directions:
        for distance in range(1, 1 + flanked(state, player, row, column, step[0], step[1])):
            state.board[row + distance * step[0], column + distance * step[1]] = player + 1
    # A player who cannot move is skipped, so a pass needs no action.
    if can_move(rules, state, 1 - player):
        state.to_play = 1 - player
    elif not can_move(rules, state, player):
        state.to_play = GAME_OVER


def scores(rules, state, out):
    for disc in state.board.flat:
        if disc != EMPTY:
            out[disc - 1] += 1


def observe(rules, state, player, out):
    for row in range(rules.size):
        for column in range(rules.size):
            out[row, column, 0] = state.board[row + 1, column + 1] == 1 + player
            out[row, column, 1] = state.board[row + 1, column + 1] == 2 - player


def heuristic(rules, state, player):
    """The lead in moves and corners, for `greedy` and `minimax`. Discs say little until the end."""
    lead = 0.0
    for action in range(rules.size**2):
        lead += may_play(rules, state, player, action)
        lead -= may_play(rules, state, 1 - player, action)
    for row in (1, rules.size):
        for column in (1, rules.size):
            if state.board[row, column] != EMPTY:
                lead += CORNER_WORTH if state.board[row, column] == player + 1 else -CORNER_WORTH
    return lead


class Othello(Game):
    """Flank lines of the opponent's discs to turn them over. The most discs at the end win."""

    def __init__(self, size=8):
        if type(size) is not int or size not in range(4, 27, 2):
            raise boardgym.BoardgymError(f"size must be even and from 4 to 26, not {size!r}.")
        self.size = size
        super().__init__(
            name="Othello",
            options={"size": size},
            num_players=2,
            num_actions=size * size,
            observation_shape=(size, size, 2),
            max_moves=size * size - 4,
            max_margin=size * size,
            state_fields=[("board", np.int8, (size + 2, size + 2))],
            rules={"size": size, "directions": DIRECTIONS},
            kernels=Kernels(
                reset=reset,
                legal_actions=legal_actions,
                is_legal=is_legal,
                play=play,
                scores=scores,
                observe=observe,
                heuristic=heuristic,
            ),
        )

    def action_text(self, action):
        """As boardgym labels its pictures, from the bottom. Othello's books count from the top."""
        row, column = divmod(action, self.size)
        return f"{chr(ord('a') + column)}{self.size - row}"

    def other_symmetries(self):
        return square_symmetries(self)

    def why_illegal(self, state, action, player):
        is_taken = self.board(state)[divmod(action, self.size)] >= 0
        return "the cell is taken" if is_taken else "it turns no disc over"


boardgym.register_game("Othello", Othello)

if __name__ == "__main__":
    print(boardgym.round_robin("Othello:size=6", ["random", "greedy", "minimax:depth=3"], games=20))
