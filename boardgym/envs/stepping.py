"""The kernel that steps a batch of Gymnasium episodes. Start reading at `advance`.

The kernel is given a command for each episode: an action, or one of the negative constants below.
It carries out the command, plays the opponent's replies until it is the learner's turn, and
writes what the learner sees to a `Report`. Two things can interrupt that:

- An episode "waits" if its opponent is written in Python. `EnvBatch` then asks the opponent, and
  runs the kernel again with the opponent's move as the command.
- The kernel "pauses" when compiled opponents have searched for a while, so that Python can notice
  Ctrl-C. `SteppingThreads` then calls it again, and it goes on where it stopped.

Shapes: N episodes, n players.
"""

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

RESET = -1  # Begin a new episode from the game's usual start.
SKIP = -2  # Leave the episode as it is.
RESIGN = -3  # The opponent gives up. As this is no legal action, the opponent forfeits.
START = -4  # Begin a new episode from the position that is already in the episode's arrays.

PAUSED = -1  # What `advance` returns when it pauses.
DRAWN_SEAT = -1  # In place of the learner's seat: draw a seat for each episode.
NO_OPPONENT = -1  # In place of an opponent's place in its list: the caller plays every seat.
_MAX_FALSE_STARTS = 1000
_CHUNKS_PER_SHARE = 64
_WORDS_PER_CACHE_LINE = 8

# The status of one episode.
EPISODE = np.dtype(
    [
        ("seat", "i8"),  # The learner's seat. With NO_OPPONENT, it is the seat that moved last.
        ("opponent", "i8"),  # An index into `EpisodeArrays.entries`.
        ("offender", "i8"),  # The seat that has forfeited, or NOBODY.
        ("seed", "i8"),  # The seed for the opponent's coming decision.
        ("seated", "i8"),  # A bit for each seat whose agent has been told that this game began.
        ("moves", "i8"),  # The moves of all players in this environment's earlier episodes.
        ("false_starts", "i8"),  # The games in a row that ended before the learner's first turn.
        ("waiting", "?"),  # Whether the episode waits for an opponent that is written in Python.
    ],
    align=True,
)
# One opponent in a list of opponents. All the lists in use are concatenated in one array.
ENTRY = np.dtype(
    [
        ("place", "i8"),  # The opponent's index in its list, or NO_OPPONENT.
        ("count", "i8"),  # The length of the list.
        ("bound", "f8"),  # If `is_weighted`, the chance of drawing this or an earlier opponent.
        ("is_weighted", "?"),
        ("is_random", "?"),  # Whether this is the random opponent, which the kernel plays itself.
    ],
    align=True,
)
# How to call an opponent's compiled move.
OPPONENT = np.dtype(
    [
        ("address", "i8"),  # The address of its machine code, or 0 if it must be asked in Python.
        ("start", "i8"),  # Its working memory is `ThreadWorkspace.memory[start:stop]`.
        ("stop", "i8"),
    ]
)
# How far a thread has come, so that it can go on after a pause.
PROGRESS = np.dtype(
    [
        ("calls", "i8"),  # How many calls of compiled moves are allowed between two pauses.
        ("calls_left", "i8"),
        ("shares_done", "i8"),  # How many threads' shares this thread has found to be used up.
        ("index", "i8"),  # The episode that the thread is working on.
        ("stop", "i8"),  # The end of the chunk of episodes that the thread has taken.
        ("waiting", "i8"),  # How many of the thread's episodes wait for an opponent in Python.
        ("is_replying", "i8"),  # Whether the present episode's command has been carried out.
        ("is_thinking", "i8"),  # Whether its opponent is in the middle of a decision.
    ]
)


class EpisodeArrays(NamedTuple):
    """The episodes of a batch, and the options that apply to all of them."""

    status: np.ndarray  # [N] EPISODE records.
    done: np.ndarray  # [N] Whether the episode has been reported as ended.
    states: np.ndarray  # [N, state words] The positions.
    logs: np.ndarray  # [N, max moves + 1] The number of moves, followed by the moves.
    rngs: np.ndarray  # [N, 1] The state of each environment's random generator.
    paid: np.ndarray  # [N, n] The progress that shaped rewards have paid for.
    entries: np.ndarray  # [opponents] ENTRY records.
    seat: int  # The learner's seat, or DRAWN_SEAT.
    opening_moves: int
    mode: int  # `mode` and `forfeit` are the fields of the RewardRule.
    forfeit: float
    busy_words: int  # How many words at the start of a position are worth prefetching.
    upcoming: np.ndarray  # [N] The first entry of the list that the next opponent is drawn from.


class ThreadWorkspace(NamedTuple):
    """The working memory of one thread. All threads share `opponents` and `beginning`."""

    progress: np.ndarray  # [1] A PROGRESS record.
    buffer: np.ndarray  # [actions] Room for a list of legal actions.
    opponents: np.ndarray  # [opponents] An OPPONENT record for each entry.
    memory: np.ndarray  # The working memory of all compiled opponents.
    rng: np.ndarray  # [1] The random generator of the decision that is under way.
    beginning: np.ndarray  # [N] RESET or START until the new episode is reported, and then 0.


class Report(NamedTuple):
    """What a step or a reset tells the learner."""

    observations: np.ndarray  # [N, rows, columns, planes]
    masks: np.ndarray  # [N, actions]
    reward: np.ndarray  # [N] The learner's reward.
    rewards: np.ndarray  # [N, n] Every seat's reward.
    seats: np.ndarray  # [N] The seat that the observation is for.
    terminated: np.ndarray  # [N]
    illegal: np.ndarray  # [N] Whether the learner has forfeited by an illegal action.
    opponents: np.ndarray  # [N] The opponent's index in its list.


@helper
def _draw_opponent(entries: np.ndarray, first: int, rng: np.ndarray) -> int:
    """Draw an opponent from the list that begins at entry `first`, and return its entry."""
    if not entries[first].is_weighted:
        return first + random_below(rng, entries[first].count)
    drawn = random_unit(rng)
    last = first + entries[first].count - 1
    index = first
    while index < last and entries[index].bound < drawn:
        index += 1
    return index


@helper
def _has_opponent(episodes: EpisodeArrays, entry: int) -> bool:
    return episodes.entries[entry].place != NO_OPPONENT


@helper
def _begin(
    game: GameTable, episodes: EpisodeArrays, index: int, command: int, buffer: np.ndarray
) -> None:
    """Begin an episode for RESET or START: draw its seat, its opponent and its opening."""
    status = episodes.status[index]
    rng = episodes.rngs[index]
    state = episodes.states[index]
    log = episodes.logs[index]
    if command == RESET:
        calls.reset(game, state)
        status.moves += log[0]
        log[0] = 0
    calls.clear(episodes.paid[index])
    status.offender = NOBODY
    status.seat = max(0, episodes.seat)
    status.seated = 0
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
                length = log[0] - 1
                log[0] = 0
                calls.reset(game, state)
    if episodes.opening_moves or command == START:
        # Shaped rewards must not pay for progress that was made before the episode began.
        for player in range(calls.num_players(game)):
            episodes.paid[index, player] = calls.progress(game, state, player)


@helper
def _has_ended(episodes: EpisodeArrays, index: int) -> bool:
    return calls.is_over(episodes.states[index]) or episodes.status[index].offender != NOBODY


@helper
def _think(game: GameTable, state: np.ndarray, status: Record, workspace: ThreadWorkspace) -> int:
    """Return a compiled opponent's action, or THINKING if it is time to pause."""
    progress = workspace.progress[0]
    opponent = workspace.opponents[status.opponent]
    memory = workspace.memory[opponent.start : opponent.stop]
    action = THINKING
    is_new = not progress.is_thinking
    if is_new:
        workspace.rng[0] = status.seed
    while action == THINKING and (is_new or progress.calls_left > 0):
        action = call_move(opponent.address, (game, state, workspace.rng, memory, is_new))
        is_new = False
        progress.calls_left -= 1
    progress.is_thinking = action == THINKING
    if action != THINKING and not calls.is_legal(game, state, action, workspace.buffer):
        raise IllegalActionError("The opponent is at fault: its compiled move is illegal.")
    return action


@helper
def _reply(
    game: GameTable, episodes: EpisodeArrays, index: int, workspace: ThreadWorkspace
) -> bool:
    """Play the opponent's moves until the learner's turn, or mark the episode as waiting.

    Returns False if it is time to pause.
    """
    status = episodes.status[index]
    state = episodes.states[index]
    rng = episodes.rngs[index]
    progress = workspace.progress[0]
    status.waiting = False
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
    game: GameTable,
    episodes: EpisodeArrays,
    index: int,
    is_new: bool,
    buffer: np.ndarray,
    out: Report,
) -> None:
    """Write an episode's whole row of the report. An episode that `is_new` gets no rewards."""
    status = episodes.status[index]
    state = episodes.states[index]
    episodes.done[index] = _has_ended(episodes, index)
    status.false_starts = 0
    if is_new:
        calls.clear(out.rewards[index])
    else:
        rule = RewardRule(episodes.mode, episodes.forfeit)
        pay(game, state, rule, status.offender, episodes.paid[index], out.rewards[index])
    out.reward[index] = out.rewards[index, status.seat]
    _show(game, episodes, index, buffer, out)


@helper
def _show(
    game: GameTable, episodes: EpisodeArrays, index: int, buffer: np.ndarray, out: Report
) -> None:
    """Write an episode's row of the report, except for the rewards."""
    status = episodes.status[index]
    state = episodes.states[index]
    done = episodes.done[index]
    out.terminated[index] = done
    out.illegal[index] = status.offender == status.seat
    viewer = status.seat if done else calls.to_play(state)
    out.seats[index] = viewer
    out.opponents[index] = episodes.entries[status.opponent].place
    calls.observe(game, state, viewer, out.observations[index])
    if done:
        calls.clear(out.masks[index])
    else:
        calls.write_mask(game, state, buffer, out.masks[index])


@helper
def _prefetch_position(state: np.ndarray, words: int) -> None:
    """Ask the processor to load a position into its cache before the rules need it.

    A batch of large positions does not fit in the cache. The rules read a position's words in an
    order that the processor cannot predict.
    """
    for word in range(0, words, _WORDS_PER_CACHE_LINE):
        prefetch(address_of(state) + 8 * word)


@helper
def _carry_out(
    game: GameTable, episodes: EpisodeArrays, index: int, command: int, workspace: ThreadWorkspace
) -> None:
    """Begin an episode, or play an action. An illegal action forfeits the game."""
    status = episodes.status[index]
    state = episodes.states[index]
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
    game: GameTable,
    episodes: EpisodeArrays,
    index: int,
    command: int,
    workspace: ThreadWorkspace,
    out: Report,
) -> bool:
    """Carry out one episode's command and its replies. Return False if it is time to pause."""
    status = episodes.status[index]
    progress = workspace.progress[0]
    while True:
        if not progress.is_replying:
            _carry_out(game, episodes, index, command, workspace)
        if _has_opponent(episodes, status.opponent):
            has_replied = _reply(game, episodes, index, workspace)
            if not has_replied:
                progress.is_replying = True
                return False
        progress.is_replying = False
        if not (workspace.beginning[index] == RESET and _has_ended(episodes, index)):
            break
        # A new game ended before the learner's first turn. That is no episode, so begin again.
        command = RESET
        status.false_starts += 1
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
    """Take the next chunk of episodes that no thread has begun. Return False if none is left."""
    threads = len(taken)
    if threads == 1:
        progress.stop = size
        return progress.index < size
    chunk = 1 + size // (threads * _CHUNKS_PER_SHARE)
    while progress.shares_done < threads:
        share = (thread + progress.shares_done) % threads
        first = size * share // threads
        last = size * (share + 1) // threads
        start = first + fetch_and_add(taken[share], chunk)
        if start < last:
            progress.index = start
            progress.stop = min(start + chunk, last)
            return True
        progress.shares_done += 1
    return False


@kernel
def advance(
    game: GameTable,
    episodes: EpisodeArrays,
    commands: np.ndarray,
    out: Report,
    taken: np.ndarray,
    thread: int,
    workspace: ThreadWorkspace,
    is_new: bool,
) -> int:
    """Carry out a command in each episode, and let the random and compiled opponents reply.

    An episode is reported in `out` when it is the learner's turn or the game has ended.

    The episodes are divided into one share for each thread. A thread first works through its own
    share, which is likely to be in its core's cache. Then it helps with the other shares.

    Args:
        taken: [threads, padding] Column 0 counts the episodes of each share that some thread has
            taken. It must be zero at the start of a step.
        thread: The index of the calling thread.
        is_new: True at the start of a step, and False to go on after a pause.

    Returns:
        PAUSED, or the number of this thread's episodes that wait for an opponent in Python.
    """
    progress = workspace.progress[0]
    size = commands.size
    if is_new:
        progress.shares_done = 0
        progress.index = 0
        progress.stop = 0
        progress.waiting = 0
        progress.is_replying = False
        progress.is_thinking = False
    progress.calls_left = progress.calls
    while progress.index < progress.stop or _take_chunk(progress, size, taken, thread):
        index = progress.index
        if commands[index] != SKIP:
            _prefetch_position(episodes.states[min(index + 1, size - 1)], episodes.busy_words)
            if not _advance_one(game, episodes, index, commands[index], workspace, out):
                return PAUSED
        progress.index = index + 1
    return progress.waiting


@kernel
def to_commands(actions: np.ndarray, done: np.ndarray, limit: int, out: np.ndarray) -> bool:
    """Write RESET to `out` for each finished game, and the action for every other game.

    Returns whether all the actions are in `range(limit)`.
    """
    valid = True
    for index in range(actions.size):
        valid &= (actions[index] >= 0) & (actions[index] < limit)
        out[index] = RESET if done[index] else actions[index]
    return valid


@kernel
def look(game: GameTable, episodes: EpisodeArrays, buffer: np.ndarray, out: Report) -> None:
    """Report the present positions, without rewards. The episodes do not change."""
    for index in range(episodes.status.size):
        _show(game, episodes, index, buffer, out)


@kernel
def first_illegal(
    game: GameTable, states: np.ndarray, commands: np.ndarray, buffer: np.ndarray
) -> int:
    """Return the index of the first command that is an illegal action, or -1."""
    for index in range(commands.size):
        state = states[index]
        action = commands[index]
        if action >= 0 and not calls.is_legal(game, state, action, buffer):
            return index
    return -1
