"""The kernel that steps a batch of Gymnasium episodes. Shapes: N episodes, n players."""

from typing import NamedTuple

import numpy as np
from numba import int64

from boardgym.envs.rewards import NOBODY, Payment, pay
from boardgym.games import calls
from boardgym.games.calls import Table
from boardgym.games.moves import play_and_log
from boardgym.jit import helper, kernel, random_below, random_bits, shift_right
from boardgym.jit.intrinsics import address_of, fetch_and_add, prefetch

RESET, SKIP, RESIGN = -1, -2, -3  # Commands besides the actions.
DRAWN_SEAT, EVERY_SEAT = -1, -2
_MAX_FALSE_STARTS = 1000
_CHUNKS_PER_SHARE = 64
EPISODE = np.dtype(
    [
        ("seat", "i8"),  # The learner's, or with EVERY_SEAT whoever moved last.
        ("opponent", "i8"),
        ("offender", "i8"),
        ("seed", "i8"),  # For the opponent's coming decision.
        ("seated", "i8"),  # A bit for each seat whose agent has been told of this game.
        ("moves", "i8"),  # Of all players, in all earlier games.
        ("false_starts", "i8"),
        ("waiting", "?"),  # For an opponent that is not compiled in.
    ],
    align=True,
)


class Episodes(NamedTuple):
    status: np.ndarray  # [N]
    done: np.ndarray  # [N]
    states: np.ndarray  # [N, state words]
    logs: np.ndarray  # [N, max moves + 1]
    rngs: np.ndarray  # [N, 1]
    paid: np.ndarray  # [N, n]
    is_random: np.ndarray  # [opponents]
    seat: int
    opening_moves: int
    mode: int
    forfeit: float
    busy_words: int


class Report(NamedTuple):
    observations: np.ndarray
    masks: np.ndarray
    reward: np.ndarray  # [N], the learner's
    rewards: np.ndarray  # [N, n]
    seats: np.ndarray  # [N], whose view the observation is
    terminated: np.ndarray
    illegal: np.ndarray


@helper
def _begin(game: Table, episodes: Episodes, index: int, buffer: np.ndarray) -> None:
    status, rng = episodes.status[index], episodes.rngs[index]
    calls.reset(game, episodes.states[index])
    calls.clear(episodes.paid[index])
    status.moves += episodes.logs[index, 0]
    episodes.logs[index, 0] = status.seated = 0
    status.offender, status.seat = NOBODY, max(0, episodes.seat)
    if episodes.seat == DRAWN_SEAT:
        status.seat = random_below(rng, calls.num_players(game))
    status.opponent = random_below(rng, episodes.is_random.size)
    state, log = episodes.states[index], episodes.logs[index]
    if episodes.opening_moves:
        length = random_below(rng, episodes.opening_moves + 1)
        while log[0] < length:
            play_and_log(game, state, log, int64(calls.random_action(game, state, rng, buffer)))
            if calls.is_over(state):  # Try again, with a shorter opening.
                length, log[0] = log[0] - 1, 0
                calls.reset(game, state)
        for player in range(calls.num_players(game)):
            episodes.paid[index, player] = calls.progress(game, state, player)


@helper
def _has_ended(episodes: Episodes, index: int) -> bool:
    return calls.is_over(episodes.states[index]) or episodes.status[index].offender != NOBODY


@helper
def _reply(game: Table, episodes: Episodes, index: int, buffer: np.ndarray) -> None:
    """Play random opponents' moves until the learner's turn, or mark the episode as waiting."""
    status, state, rng = episodes.status[index], episodes.states[index], episodes.rngs[index]
    status.waiting = False
    while not _has_ended(episodes, index) and calls.to_play(state) != status.seat:
        if not episodes.is_random[status.opponent]:
            status.waiting, status.seed = True, shift_right(random_bits(rng), 1)
            return
        action = int64(calls.random_action(game, state, rng, buffer))
        play_and_log(game, state, episodes.logs[index], action)


@helper
def _report(
    game: Table, episodes: Episodes, index: int, is_new: bool, buffer: np.ndarray, out: Report
) -> None:
    status, state = episodes.status[index], episodes.states[index]
    episodes.done[index], status.false_starts = _has_ended(episodes, index), 0
    if is_new:
        calls.clear(out.rewards[index])
    else:
        payment = Payment(episodes.mode, episodes.forfeit)
        pay(game, state, payment, status.offender, episodes.paid[index], out.rewards[index])
    out.reward[index] = out.rewards[index, status.seat]
    _show(game, episodes, index, buffer, out)


@helper
def _show(game: Table, episodes: Episodes, index: int, buffer: np.ndarray, out: Report) -> None:
    status, state = episodes.status[index], episodes.states[index]
    done = episodes.done[index]
    out.terminated[index], out.illegal[index] = done, status.offender == status.seat
    viewer = status.seat if done else calls.to_play(state)
    out.seats[index] = viewer
    calls.observe(game, state, viewer, out.observations[index])
    if done:
        calls.clear(out.masks[index])
    else:
        calls.write_mask(game, state, buffer, out.masks[index])


@helper
def _fetch(state: np.ndarray, words: int) -> None:
    """A batch of large positions outgrows the cache, and rules read theirs in no useful order."""
    for word in range(0, words, 8):
        prefetch(address_of(state) + 8 * word)


@helper
def _advance_some(
    game: Table,
    episodes: Episodes,
    commands: np.ndarray,
    restarting: np.ndarray,
    buffer: np.ndarray,
    out: Report,
    start: int,
    stop: int,
) -> int:
    waiting = 0
    for index in range(start, stop):
        command = commands[index]
        if command == SKIP:
            continue
        status, state = episodes.status[index], episodes.states[index]
        _fetch(episodes.states[min(index + 1, commands.size - 1)], episodes.busy_words)
        if command != RESET:
            if episodes.seat == EVERY_SEAT:
                status.seat = calls.to_play(state)
            if calls.is_legal(game, state, command, buffer):
                play_and_log(game, state, episodes.logs[index], command)
            else:
                status.offender = calls.to_play(state)
        while True:
            if command == RESET:
                _begin(game, episodes, index, buffer)
            if episodes.seat != EVERY_SEAT:
                _reply(game, episodes, index, buffer)
            if not (restarting[index] and _has_ended(episodes, index)):
                break
            # The game ended before the learner's first turn, so it is no episode.
            command, status.false_starts = RESET, status.false_starts + 1
            if status.false_starts % _MAX_FALSE_STARTS == 0:
                raise ValueError(
                    "Every game ends before the learner moves. Change seat or opponent."
                )
        if status.waiting:
            waiting += 1
        else:
            _report(game, episodes, index, restarting[index], buffer, out)
    return waiting


@kernel
def advance(
    game: Table,
    episodes: Episodes,
    commands: np.ndarray,
    restarting: np.ndarray,
    out: Report,
    taken: np.ndarray,
    thread: int,
    buffer: np.ndarray,
) -> int:
    """Carry out a command per episode, and let random opponents reply.

    An episode is reported once it is the learner's turn. Returns how many wait for an opponent.

    Each thread works through its own share, which is likely to be in its cache, and then helps
    with the others. `taken` [threads, padding] starts at zero, and counts what is begun of each.
    """
    threads, size, waiting = len(taken), commands.size, 0
    chunk = size if threads == 1 else 1 + size // (threads * _CHUNKS_PER_SHARE)
    for turn in range(threads):
        share = (thread + turn) % threads
        first, last = size * share // threads, size * (share + 1) // threads
        while True:
            start = first + fetch_and_add(taken[share], chunk)
            if start >= last:
                break
            stop = min(start + chunk, last)
            waiting += _advance_some(game, episodes, commands, restarting, buffer, out, start, stop)
    return waiting


@kernel
def to_commands(actions: np.ndarray, done: np.ndarray, limit: int, out: np.ndarray) -> bool:
    """RESET for finished games, and else the action. Returns whether all are below `limit`."""
    valid = True
    for index in range(actions.size):
        valid &= (actions[index] >= 0) & (actions[index] < limit)
        out[index] = RESET if done[index] else actions[index]
    return valid


@kernel
def look(game: Table, episodes: Episodes, buffer: np.ndarray, out: Report) -> None:
    """Report all but the rewards, and change nothing."""
    for index in range(episodes.status.size):
        _show(game, episodes, index, buffer, out)


@kernel
def first_illegal(game: Table, states: np.ndarray, commands: np.ndarray, buffer: np.ndarray) -> int:
    for index in range(commands.size):
        state, action = states[index], commands[index]
        if action >= 0 and not calls.is_legal(game, state, action, buffer):
            return index
    return -1
