"""The kernels behind a State. Its log holds the number of moves, and then an entry for each."""

import numpy as np

from boardgym.games import calls
from boardgym.games.calls import MAX_PLAYERS, GameTable
from boardgym.jit import helper, kernel

IN_TURN = -1


def logged_moves(log: np.ndarray) -> list[tuple[int, int]]:
    entries = log[1 : 1 + log[0]].tolist()
    return [(entry % MAX_PLAYERS, entry // MAX_PLAYERS) for entry in entries]


@helper
def play_and_log(game: GameTable, state: np.ndarray, log: np.ndarray, action: int) -> None:
    if log[0] + 1 >= log.size:
        raise ValueError("The game has gone on longer than its max_moves. Raise that limit.")
    log[0] += 1
    log[log[0]] = action * MAX_PLAYERS + calls.to_play(state)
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
    in_turn = state[0]
    if player != IN_TURN:
        state[0] = player
    if not calls.is_legal(game, state, action, buffer):
        state[0] = in_turn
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
