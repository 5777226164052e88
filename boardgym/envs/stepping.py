"""The kernel that steps a batch of Gymnasium episodes. Shapes: N episodes, n players."""

from typing import NamedTuple

import numpy as np
from numba import int64

from boardgym.compiled_move import THINKING, call_move
from boardgym.envs.rewards import NOBODY, RewardRule, pay
from boardgym.games import IllegalActionError, calls
from boardgym.games.calls import GameTable
from boardgym.games.kernels import Record
from boardgym.games.moves import play_and_log
from boardgym.jit import helper, kernel, random_below, random_bits, random_unit, shift_right
from boardgym.jit.intrinsics import address_of, fetch_and_add, prefetch

# Commands besides the actions. START begins an episode from the position that is in place.
RESET, SKIP, RESIGN, START = -1, -2, -3, -4
PAUSED = -1
DRAWN_SEAT = -1
NO_OPPONENT = -1  # The caller plays every seat.
_MAX_FALSE_STARTS = 1000
_CHUNKS_PER_SHARE = 64
EPISODE = np.dtype(
    [
        ("seat", "i8"),  # The learner's, or with NO_OPPONENT whoever moved last.
        ("opponent", "i8"),  # An index into the entries.
        ("offender", "i8"),
        ("seed", "i8"),  # For the opponent's coming decision.
        ("seated", "i8"),  # A bit for each seat whose agent has been told of this game.
        ("moves", "i8"),  # Of all players, in all earlier games.
        ("false_starts", "i8"),
        ("waiting", "?"),  # For an opponent that is not compiled in.
    ],
    align=True,
)
# One opponent of a list. The lists in use lie end to end in one array.
ENTRY = np.dtype(
    [
        ("place", "i8"),  # In its list, or NO_OPPONENT.
        ("count", "i8"),  # The length of its list.
        ("bound", "f8"),  # The chance of drawing it or an earlier one, if `is_weighted`.
        ("is_weighted", "?"),
        ("is_random", "?"),
    ],
    align=True,
)
# Where an opponent's compiled move is, or 0, and its part of a workspace's memory.
OPPONENT = np.dtype([(name, "i8") for name in ("address", "start", "stop")])
PROGRESS = np.dtype(
    [
        ("calls", "i8"),  # Of compiled moves, from one pause to the next.
        ("calls_left", "i8"),
        ("turn", "i8"),  # How many shares the thread is through with.
        ("index", "i8"),  # The episode that it is at, and the end of that chunk.
        ("stop", "i8"),
        ("waiting", "i8"),
        ("is_replying", "i8"),  # Whether that episode's command has been carried out.
        ("is_thinking", "i8"),  # Whether its opponent is in the middle of a decision.
    ]
)


class Episodes(NamedTuple):
    status: np.ndarray  # [N]
    done: np.ndarray  # [N]
    states: np.ndarray  # [N, state words]
    logs: np.ndarray  # [N, max moves + 1]
    rngs: np.ndarray  # [N, 1]
    paid: np.ndarray  # [N, n]
    entries: np.ndarray  # [opponents]
    seat: int
    opening_moves: int
    mode: int
    forfeit: float
    busy_words: int
    upcoming: np.ndarray  # [N], the first entry of the list for the next episode


class Workspace(NamedTuple):
    """What one thread works with."""

    progress: np.ndarray  # [1]
    buffer: np.ndarray  # [actions]
    opponents: np.ndarray  # [opponents]
    memory: np.ndarray
    rng: np.ndarray  # [1], of the decision in hand
    beginning: np.ndarray  # [N], shared by all: RESET or START until that is reported, and else 0


class Report(NamedTuple):
    observations: np.ndarray
    masks: np.ndarray
    reward: np.ndarray  # [N], the learner's
    rewards: np.ndarray  # [N, n]
    seats: np.ndarray  # [N], whose view the observation is
    terminated: np.ndarray
    illegal: np.ndarray
    opponents: np.ndarray  # [N], each one's place in its list


@helper
def _draw_opponent(entries: np.ndarray, first: int, rng: np.ndarray) -> int:
    if not entries[first].is_weighted:
        return first + random_below(rng, entries[first].count)
    drawn, index, last = random_unit(rng), first, first + entries[first].count - 1
    while index < last and entries[index].bound < drawn:
        index += 1
    return index


@helper
def _has_opponent(episodes: Episodes, entry: int) -> bool:
    return episodes.entries[entry].place != NO_OPPONENT


@helper
def _begin(
    game: GameTable, episodes: Episodes, index: int, command: int, buffer: np.ndarray
) -> None:
    status, rng = episodes.status[index], episodes.rngs[index]
    state, log = episodes.states[index], episodes.logs[index]
    if command == RESET:
        calls.reset(game, state)
        status.moves += log[0]
        log[0] = 0
    calls.clear(episodes.paid[index])
    status.offender, status.seat, status.seated = NOBODY, max(0, episodes.seat), 0
    first = episodes.upcoming[index]
    if episodes.seat == DRAWN_SEAT and _has_opponent(episodes, first):
        if command == START:
            status.seat = calls.to_play(state)
        else:
            status.seat = random_below(rng, calls.num_players(game))
    status.opponent = _draw_opponent(episodes.entries, first, rng)
    if episodes.opening_moves and command == RESET:
        length = random_below(rng, episodes.opening_moves + 1)
        while log[0] < length:
            play_and_log(game, state, log, int64(calls.random_action(game, state, rng, buffer)))
            if calls.is_over(state):  # Try again, with a shorter opening.
                length, log[0] = log[0] - 1, 0
                calls.reset(game, state)
    if episodes.opening_moves or command == START:
        for player in range(calls.num_players(game)):
            episodes.paid[index, player] = calls.progress(game, state, player)


@helper
def _has_ended(episodes: Episodes, index: int) -> bool:
    return calls.is_over(episodes.states[index]) or episodes.status[index].offender != NOBODY


@helper
def _think(game: GameTable, state: np.ndarray, status: Record, workspace: Workspace) -> int:
    """A compiled opponent's action, or THINKING if it is time for a pause."""
    progress, opponent = workspace.progress[0], workspace.opponents[status.opponent]
    memory, action = workspace.memory[opponent.start : opponent.stop], THINKING
    is_new = not progress.is_thinking
    if is_new:
        workspace.rng[0] = status.seed
    while action == THINKING and (is_new or progress.calls_left > 0):
        action = call_move(opponent.address, (game, state, workspace.rng, memory, is_new))
        is_new, progress.calls_left = False, progress.calls_left - 1
    progress.is_thinking = action == THINKING
    if action != THINKING and not calls.is_legal(game, state, action, workspace.buffer):
        raise IllegalActionError("The opponent is at fault: its compiled move is illegal.")
    return action


@helper
def _reply(game: GameTable, episodes: Episodes, index: int, workspace: Workspace) -> bool:
    """Play opponents' moves until the learner's turn, or mark the episode as waiting for one.

    Returns False to pause.
    """
    status, state, rng = episodes.status[index], episodes.states[index], episodes.rngs[index]
    progress, status.waiting = workspace.progress[0], False
    while not _has_ended(episodes, index) and calls.to_play(state) != status.seat:
        if episodes.entries[status.opponent].is_random:
            action = int64(calls.random_action(game, state, rng, workspace.buffer))
        else:
            if progress.calls_left <= 0:
                return False
            if not progress.is_thinking:
                status.seed = shift_right(random_bits(rng), 1)
            status.waiting = workspace.opponents[status.opponent].address == 0
            if status.waiting:
                break
            action = _think(game, state, status, workspace)
            if action == THINKING:
                return False
        play_and_log(game, state, episodes.logs[index], action)
    return True


@helper
def _report(
    game: GameTable, episodes: Episodes, index: int, is_new: bool, buffer: np.ndarray, out: Report
) -> None:
    status, state = episodes.status[index], episodes.states[index]
    episodes.done[index], status.false_starts = _has_ended(episodes, index), 0
    if is_new:
        calls.clear(out.rewards[index])
    else:
        rule = RewardRule(episodes.mode, episodes.forfeit)
        pay(game, state, rule, status.offender, episodes.paid[index], out.rewards[index])
    out.reward[index] = out.rewards[index, status.seat]
    _show(game, episodes, index, buffer, out)


@helper
def _show(game: GameTable, episodes: Episodes, index: int, buffer: np.ndarray, out: Report) -> None:
    status, state = episodes.status[index], episodes.states[index]
    done = episodes.done[index]
    out.terminated[index], out.illegal[index] = done, status.offender == status.seat
    viewer = status.seat if done else calls.to_play(state)
    out.seats[index], out.opponents[index] = viewer, episodes.entries[status.opponent].place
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
def _carry_out(
    game: GameTable, episodes: Episodes, index: int, command: int, workspace: Workspace
) -> None:
    status, state = episodes.status[index], episodes.states[index]
    if command in (RESET, START):
        workspace.beginning[index] = command
        _begin(game, episodes, index, command, workspace.buffer)
        return
    if not _has_opponent(episodes, status.opponent):
        status.seat = calls.to_play(state)
    if calls.is_legal(game, state, command, workspace.buffer):
        play_and_log(game, state, episodes.logs[index], command)
    else:
        status.offender = calls.to_play(state)


@helper
def _advance_one(
    game: GameTable, episodes: Episodes, index: int, command: int, workspace: Workspace, out: Report
) -> bool:
    """Returns False to pause."""
    status, progress = episodes.status[index], workspace.progress[0]
    while True:
        if not progress.is_replying:
            _carry_out(game, episodes, index, command, workspace)
        progress.is_replying = _has_opponent(episodes, status.opponent) and not _reply(
            game, episodes, index, workspace
        )
        if progress.is_replying:
            return False
        if not (workspace.beginning[index] == RESET and _has_ended(episodes, index)):
            break
        # The game ended before the learner's first turn, so it is no episode.
        command, status.false_starts = RESET, status.false_starts + 1
        if status.false_starts % _MAX_FALSE_STARTS == 0:
            raise ValueError("Every game ends before the learner moves. Change seat or opponent.")
    if status.waiting:
        progress.waiting += 1
    else:
        _report(game, episodes, index, workspace.beginning[index] != 0, workspace.buffer, out)
        workspace.beginning[index] = 0
    return True


@helper
def _take_chunk(progress: Record, size: int, taken: np.ndarray, thread: int) -> bool:
    """Move on to the next episodes that no thread has begun, if there are any."""
    threads = len(taken)
    if threads == 1:
        progress.stop = size
        return progress.index < size
    chunk = 1 + size // (threads * _CHUNKS_PER_SHARE)
    while progress.turn < threads:
        share = (thread + progress.turn) % threads
        first, last = size * share // threads, size * (share + 1) // threads
        start = first + fetch_and_add(taken[share], chunk)
        if start < last:
            progress.index, progress.stop = start, min(start + chunk, last)
            return True
        progress.turn += 1
    return False


@kernel
def advance(
    game: GameTable,
    episodes: Episodes,
    commands: np.ndarray,
    out: Report,
    taken: np.ndarray,
    thread: int,
    workspace: Workspace,
    is_new: bool,
) -> int:
    """Carry out a command per episode, and let random and compiled opponents reply.

    An episode is reported once it is the learner's turn. Returns how many wait for another
    opponent, or PAUSED, so that Ctrl-C gets its turn. To go on, call it with `is_new` false.

    Each thread works through its own share, which is likely to be in its cache, and then helps
    with the others. `taken` [threads, padding] starts at zero, and counts what is begun of each.
    """
    progress, size = workspace.progress[0], commands.size
    if is_new:
        progress.turn = progress.index = progress.stop = progress.waiting = 0
        progress.is_replying = progress.is_thinking = False
    progress.calls_left = progress.calls
    while progress.index < progress.stop or _take_chunk(progress, size, taken, thread):
        index = progress.index
        if commands[index] != SKIP:
            _fetch(episodes.states[min(index + 1, size - 1)], episodes.busy_words)
            if not _advance_one(game, episodes, index, commands[index], workspace, out):
                return PAUSED
        progress.index = index + 1
    return progress.waiting


@kernel
def to_commands(actions: np.ndarray, done: np.ndarray, limit: int, out: np.ndarray) -> bool:
    """RESET for finished games, and else the action. Returns whether all are below `limit`."""
    valid = True
    for index in range(actions.size):
        valid &= (actions[index] >= 0) & (actions[index] < limit)
        out[index] = RESET if done[index] else actions[index]
    return valid


@kernel
def look(game: GameTable, episodes: Episodes, buffer: np.ndarray, out: Report) -> None:
    """Report all but the rewards, and change nothing."""
    for index in range(episodes.status.size):
        _show(game, episodes, index, buffer, out)


@kernel
def first_illegal(
    game: GameTable, states: np.ndarray, commands: np.ndarray, buffer: np.ndarray
) -> int:
    for index in range(commands.size):
        state, action = states[index], commands[index]
        if action >= 0 and not calls.is_legal(game, state, action, buffer):
            return index
    return -1
