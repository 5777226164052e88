"""Tic-tac-toe, added from outside the package. Importing this module registers it.

From this folder, the command line finds it too: boardgym tournament tic_tac_toe.TicTacToe
"""

import numpy as np

import boardgym
from boardgym.games import GAME_OVER, Game, Kernels, kernel, square_symmetries

# state.marks has a bit per cell for each player:   0 1 2
#                                                   3 4 5
#                                                   6 7 8
LINES = [0o007, 0o070, 0o700, 0o111, 0o222, 0o444, 0o421, 0o124]
FULL = 0o777


@kernel
def has_line(rules, marks):
    for line in rules.lines:
        if marks & line == line:
            return True
    return False


def legal_actions(rules, state, out):
    count = 0
    for cell in range(9):
        if not (state.marks[0] | state.marks[1]) >> cell & 1:
            out[count] = cell
            count += 1
    return count


def play(rules, state, action):
    player = state.to_play
    state.marks[player] |= 1 << action
    over = has_line(rules, state.marks[player]) or state.marks[0] | state.marks[1] == FULL
    state.to_play = GAME_OVER if over else 1 - player


def scores(rules, state, out):
    for player in range(2):
        out[player] = has_line(rules, state.marks[player])


def observe(rules, state, player, out):
    for cell in range(9):
        out[cell // 3, cell % 3, 0] = state.marks[player] >> cell & 1
        out[cell // 3, cell % 3, 1] = state.marks[1 - player] >> cell & 1


class TicTacToe(Game):
    def __init__(self):
        super().__init__(
            name="TicTacToe",
            num_players=2,
            num_actions=9,
            observation_shape=(3, 3, 2),
            max_moves=9,
            state_fields=[("marks", np.int64, 2)],
            rules={"lines": LINES},
            kernels=Kernels(legal_actions=legal_actions, play=play, scores=scores, observe=observe),
        )

    def action_text(self, action):
        return f"{'abc'[action % 3]}{3 - action // 3}"

    def other_symmetries(self):
        return square_symmetries(self)


boardgym.register_game("TicTacToe", TicTacToe)

if __name__ == "__main__":
    print(boardgym.round_robin("TicTacToe", ["random", "lookahead", "mcts", "perfect"]))
