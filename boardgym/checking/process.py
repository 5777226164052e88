"""Runs the checks in a process of their own.

There are two reasons for that. Numba's bounds checking is set for a whole process, and the caller
may already have compiled kernels without it. And a kernel that never returns can be stopped only
by ending its process.
"""

import os
import pickle
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor, wait

import cloudpickle

from boardgym.checking.contracts import BrokenContract
from boardgym.checking.declarations import check_declarations
from boardgym.checking.exploration import explore
from boardgym.checking.positions import PositionChecker
from boardgym.games import Game, load_game
from boardgym.games.registry import GameLike
from boardgym.jit.cache import ignore_numba_cache
from boardgym.util.checks import BoardgymError, whole
from boardgym.util.cluster import pack

POSITIONS = 10_000
_POSITIONS_BEFORE_TRAINING = 1_000
# A kernel must return within this many seconds. They are seconds of processor time, so that a
# busy machine does not make a game fail.
_PATIENCE = 10.0
# The checking process exits with this code if it cannot unpickle the game.
_NOT_LOADED = 3
_passed: set[Game] = set()


def check_game(game: GameLike, *, positions: int = POSITIONS, seed: int = 0) -> None:
    """Test a game against the contracts of docs/extending.md, with array bounds checked.

    These things are checked:

    - Every kernel stays within its arrays, returns within 10 seconds, and changes nothing that it
      may not change. A negative index counts from the end, as in NumPy, so it is not reported.
    - The required kernels and `reset` keep their contracts, and games keep within `max_moves` and
      `max_margin`.
    - `is_legal` and `legal_mask` agree with `legal_actions` on every action.
    - `playout` gives the same result for the same `rng`. Its final scores must be ones that some
      sequence of legal moves leads to. That is checked only near the end of a game, where every
      sequence can be tried.
    - Two positions with the same `key` allow the same moves, with the same scores.
    - The results of `heuristic`, `progress`, `territory`, `set_up` and `features` are in range. The
      heuristic depends on `player`.
    - The image of a game under each symmetry has the matching turns, legal actions, scores,
      observations and territory. A different player may move first in the image, as after a quarter
      turn of Othello's board.
    - A move's text parses back to its action, cells are on the board, and no two legal actions
      share all their outputs in `policy_cells`.
    - The options make the same game again, also after being stored as text. The same moves always
      give the same position, in a copy and in a pickle too.

    Args:
        game: A game, or its name, spec, class or dotted name.
        positions: About how many positions to check. At least three random games are played.
        seed: The seed of the random games.

    Raises:
        BoardgymError: The message names the broken contract, and gives the shortest game that was
            found to break it.
    """
    _check(load_game(game), whole("positions", positions, 1), whole("seed", seed), stored=True)


def check_before_training(game: Game) -> None:
    """Run a short check of a user's game, once in each process. Built-in games are not checked.

    The check does not count against the training time. It skips the text of moves and options,
    which training does not use.
    """
    if not type(game).__module__.startswith("boardgym.") and game not in _passed:
        _check(game, _POSITIONS_BEFORE_TRAINING, 0, stored=False)
        _passed.add(game)


def _check(game: Game, positions: int, seed: int, stored: bool) -> None:
    check_declarations(game, stored)
    request = game, positions, seed, _PATIENCE
    try:
        pickled = cloudpickle.dumps(request)
    except Exception as error:
        evidence = f"The game cannot be pickled: {error}"
        raise BrokenContract("copies", evidence).error(game) from error
    finished = _run_process(pickled)
    if finished.returncode == _NOT_LOADED:
        # The other process cannot import the game's module by name, so send its code along.
        finished = _run_process(pack(request))
    message = finished.stdout.decode()
    if message:
        raise BoardgymError(message)
    if finished.returncode:
        raise BoardgymError(
            f"The process that was checking {game.spec} ended with exit code "
            f"{finished.returncode}. Look for endless recursion in its kernels."
        )


def _run_process(request: bytes) -> subprocess.CompletedProcess[bytes]:
    # The kernel cache keeps code with bounds checks apart from the usual code.
    env = os.environ | {"NUMBA_BOUNDSCHECK": "1", "PYTHONPATH": os.pathsep.join(map(str, sys.path))}
    command = [sys.executable, "-P", "-c", f"import {__name__} as checks; checks.serve()"]
    return subprocess.run(command, input=request, stdout=subprocess.PIPE, env=env, check=False)


def serve() -> None:
    """Be the checking process: read a request from standard input, and run its checks.

    The error message, if there is one, is written to standard output.
    """
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent handles Ctrl-C.
    # Keep standard output for the answer, and send whatever the game prints to standard error.
    answer = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    ignore_numba_cache()
    exit_code = 0
    message = ""
    try:
        request = pickle.load(sys.stdin.buffer)
    except Exception as error:
        exit_code = _NOT_LOADED
        message = f"Another process cannot load this game ({error})."
    else:
        try:
            _explore_watched(*request)
        except BoardgymError as error:
            message = str(error)
    answer.write(message.encode(errors="replace"))
    answer.flush()
    sys.stdout.flush()
    os._exit(exit_code)  # A normal exit would wait for a kernel that is stuck in a loop.


def _explore_watched(game: Game, positions: int, seed: int, patience: float) -> None:
    """Explore in a second thread, and fail if any kernel takes over `patience` seconds.

    Kernels release the GIL, so this thread keeps running while one is stuck.
    """
    checker = PositionChecker(game, seed)
    probe = checker.probe
    work = ThreadPoolExecutor(1).submit(explore, checker, positions, seed)
    calls_seen = 0
    last_progress = time.process_time()
    while wait([work], 0.1).not_done:
        running = probe.running
        if running is None or probe.calls != calls_seen:
            calls_seen = probe.calls
            last_progress = time.process_time()
        elif time.process_time() - last_progress > patience:
            evidence = f"It did not return in {patience:g} seconds. Look for an endless loop."
            raise BrokenContract(running, evidence).error(game, checker.moves)
    work.result()
