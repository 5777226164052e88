"""The kernels behind the methods of `State`.

A state's log is an int32 array that holds the number of moves, and then an entry for each move:

    [number of moves, first entry, second entry, ..., unused]

An entry is `action * MAX_PLAYERS + player`.
"""

import numpy as np

from boardgym.games import calls
from boardgym.games.calls import MAX_PLAYERS, GameTable
from boardgym.games.kernels import TO_PLAY
from boardgym.jit import helper, kernel

NUM_MOVES = 0  # The index of the number of moves in a log.
IN_TURN = -1  # As the `player` of `try_play`, this means whoever is to move.


def logged_moves(log: np.ndarray) -> list[tuple[int, int]]:
    """Return the moves in a log as (player, action) pairs."""
    entries = log[1 : 1 + log[NUM_MOVES]].tolist()
    return [(entry % MAX_PLAYERS, entry // MAX_PLAYERS) for entry in entries]


@helper
def play_and_log(game: GameTable, state: np.ndarray, log: np.ndarray, action: int) -> None:
    if log[NUM_MOVES] + 1 >= log.size:
        raise ValueError("The game has gone on longer than its max_moves. Raise that limit.")
    log[NUM_MOVES] += 1
    log[log[NUM_MOVES]] = action * MAX_PLAYERS + calls.to_play(state)
    calls.play(game, state, action)


@kernel
def try_play(
    game: GameTable,
    state: np.ndarray,
    log: np.ndarray,
    action: int,
    player: int,
    buffer: np.ndarray,
) -> bool:
    """Play the action if it is legal for `player`, and return whether it was."""
    in_turn = state[TO_PLAY]
    if player != IN_TURN:
        state[TO_PLAY] = player
    if not calls.is_legal(game, state, action, buffer):
        state[TO_PLAY] = in_turn
        return False
    play_and_log(game, state, log, action)
    return True


@kernel
def write_mask(game: GameTable, state: np.ndarray, buffer: np.ndarray, mask: np.ndarray) -> None:
    calls.write_mask(game, state, buffer, mask)


@kernel
def write_returns(game: GameTable, state: np.ndarray, out: np.ndarray) -> None:
    winning = calls.winners(game, state)
    for player in range(out.size):
        out[player] = calls.outcome(game, winning, player)
