"""Lets compiled code play any game, by calling that game's kernels through their addresses.

If a game leaves out an optional kernel, the function here supplies the default. The functions share
these parameters:

- `game` is the game's `CompiledGame.table`, an array of one `TABLE` record.
- `state` is the memory of a position, as an int64 array.
- `actions` is work space for a list of legal actions: [num_actions] of int32.
"""

from typing import Any

import numpy as np
from numba import types

from boardgym.games.kernels import GAME_OVER, SIGNATURES, TO_PLAY
from boardgym.jit import helper, kernel, mix, popcount, random_below, scratch
from boardgym.jit.intrinsics import address_of, clear
from boardgym.jit.linking import caller

MAX_PLAYERS = 8
GameTable = np.ndarray


def _caller(name: str, records: int = 2) -> Any:
    """Return the intrinsic that calls this kernel. Its records are passed by their addresses."""
    result, *rest = SIGNATURES[name]
    return caller(result, *[types.int64] * records, *rest)


_legal_actions = _caller("legal_actions")
_play = _caller("play")
_scores = _caller("scores")
_observe = _caller("observe")
_reset = _caller("reset")
_is_legal = _caller("is_legal")
_legal_mask = _caller("legal_mask")
_heuristic = _caller("heuristic")
_playout = _caller("playout")
_key = _caller("key")
_progress = _caller("progress")
_set_up = _caller("set_up")
_territory = _caller("territory")
_features = _caller("features", records=1)


@helper
def num_players(game: GameTable) -> int:
    return game[0].num_players


@helper
def to_play(state: np.ndarray) -> int:
    return state[TO_PLAY]


@helper
def is_over(state: np.ndarray) -> bool:
    return state[TO_PLAY] == GAME_OVER


@helper
def copy(source: np.ndarray, target: np.ndarray) -> None:
    for index in range(source.size):
        target[index] = source[index]


@kernel
def reset(game: GameTable, state: np.ndarray) -> None:
    """Overwrite `state` with the starting position."""
    clear(state)
    if game[0].reset:
        _reset(game[0].reset, (game[0].rules, address_of(state)))


@kernel
def legal_actions(game: GameTable, state: np.ndarray, out: np.ndarray) -> int:
    """Write the legal actions to the front of `out`, in any order, and return their number."""
    if is_over(state):
        return 0
    return _legal_actions(game[0].legal_actions, (game[0].rules, address_of(state), out))


@helper
def write_mask(game: GameTable, state: np.ndarray, actions: np.ndarray, mask: np.ndarray) -> None:
    """Set `mask`, of shape [num_actions], to 1 for the legal actions and 0 for the others."""
    clear(mask)
    if game[0].legal_mask and not is_over(state):
        _legal_mask(game[0].legal_mask, (game[0].rules, address_of(state), mask))
        return
    for index in range(legal_actions(game, state, actions)):
        mask[np.uint32(actions[index])] = 1


@helper
def is_legal(game: GameTable, state: np.ndarray, action: int, actions: np.ndarray) -> bool:
    if is_over(state) or not 0 <= action < game[0].num_actions:
        return False
    if game[0].is_legal:
        return _is_legal(game[0].is_legal, (game[0].rules, address_of(state), action))
    for index in range(legal_actions(game, state, actions)):
        if actions[index] == action:
            return True
    return False


@helper
def play(game: GameTable, state: np.ndarray, action: int) -> None:
    """Play an action that is known to be legal."""
    _play(game[0].play, (game[0].rules, address_of(state), action))


@helper
def random_action(game: GameTable, state: np.ndarray, rng: np.ndarray, actions: np.ndarray) -> int:
    count = legal_actions(game, state, actions)
    if count == 0:
        raise ValueError("The game is not over, yet its legal_actions kernel found no action.")
    return actions[random_below(rng, count)]


@helper
def playout(game: GameTable, state: np.ndarray, rng: np.ndarray, actions: np.ndarray) -> None:
    """Play at random to the end. Afterwards, `state` may be used only for its scores."""
    if game[0].playout and not is_over(state):
        _playout(game[0].playout, (game[0].rules, address_of(state), rng))
    while not is_over(state):
        play(game, state, random_action(game, state, rng, actions))


@kernel
def scores(game: GameTable, state: np.ndarray, out: np.ndarray) -> None:
    clear(out)
    _scores(game[0].scores, (game[0].rules, address_of(state), out))


@helper
def winners(game: GameTable, state: np.ndarray) -> int:
    """Return the players with the top score as a bit set, in which bit p stands for player p."""
    points = scratch(MAX_PLAYERS, np.float64)[: num_players(game)]
    scores(game, state, points)
    best = points[0]
    winning = 1
    for player in range(1, points.size):
        if points[player] > best:
            best = points[player]
            winning = 0
        if points[player] == best:
            winning |= 1 << player
    return winning


@helper
def outcome(game: GameTable, winning: int, player: int) -> float:
    """Give a player's return, when the players in the bit set `winning` share first place."""
    if winning >> player & 1:
        return num_players(game) / popcount(winning) - 1.0
    return -1.0


@helper
def margin(game: GameTable, state: np.ndarray, player: int) -> float:
    """Return a player's score minus the best score of the other players."""
    points = scratch(MAX_PLAYERS, np.float64)[: num_players(game)]
    scores(game, state, points)
    best = -np.inf
    for other in range(points.size):
        if other != player:
            best = max(best, points[other])
    return points[player] - best


@kernel
def observe(game: GameTable, state: np.ndarray, player: int, out: np.ndarray) -> None:
    clear(out)
    _observe(game[0].observe, (game[0].rules, address_of(state), player, out))


@helper
def heuristic(game: GameTable, state: np.ndarray, player: int) -> float:
    if game[0].heuristic:
        return _heuristic(game[0].heuristic, (game[0].rules, address_of(state), player))
    return margin(game, state, player)


@helper
def key(game: GameTable, state: np.ndarray) -> int:
    """Return a 64-bit hash of the position. By default, all of its memory is hashed."""
    if game[0].key:
        return _key(game[0].key, (game[0].rules, address_of(state)))
    value = 1
    for word in state:
        value = ~mix(value ^ word)
    return value


@helper
def progress(game: GameTable, state: np.ndarray, player: int) -> float:
    if game[0].progress:
        return _progress(game[0].progress, (game[0].rules, address_of(state), player))
    return 0.0


# The last three kernels have no default. Call them only for a game that has them.


@kernel
def set_up(game: GameTable, state: np.ndarray, players: np.ndarray, actions: np.ndarray) -> int:
    return _set_up(game[0].set_up, (game[0].rules, address_of(state), players, actions))


@kernel
def territory(game: GameTable, state: np.ndarray, out: np.ndarray) -> None:
    _territory(game[0].territory, (game[0].rules, address_of(state), out))


@helper
def features(
    game: GameTable, observation: np.ndarray, planes: np.ndarray, scalars: np.ndarray
) -> None:
    clear(planes)
    clear(scalars)
    _features(game[0].features, (game[0].rules, observation, planes, scalars))
