"""Running the checks in a process of their own.

Numba settles bounds checking for a whole process, and this one may hold kernels compiled without
it. A kernel that never returns can also be stopped only by ending its process.
"""

import os
import pickle
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor, wait

import cloudpickle

from boardgym.checking import declarations
from boardgym.checking.exploration import explore
from boardgym.checking.positions import PositionChecker
from boardgym.checking.rules import BrokenRule
from boardgym.games import Game, load_game
from boardgym.games.registry import GameLike
from boardgym.jit.cache import ignore_numba_cache
from boardgym.util.checks import BoardgymError, whole
from boardgym.util.cluster import pack

POSITIONS, QUICK_POSITIONS = 10_000, 1_000
_PATIENCE = 10.0  # Seconds of processor time, so that a busy machine fails no game.
_NOT_LOADED = 3  # An exit code.
_passed: set[Game] = set()


def check_game(game: GameLike, *, positions: int = POSITIONS, seed: int = 0) -> None:
    """Test a game against the contracts of docs/extending.md, with array bounds checked.

    Args:
        game: A game, or its name, spec, class or dotted name.
        positions: About how many to check, in random games. At least three games are played.
        seed: The same seed plays the same games.

    Raises:
        BoardgymError: With the broken rule, and the shortest game found that shows it.
    """
    _check(load_game(game), whole("positions", positions, 1), whole("seed", seed), stored=True)


def check_before_training(game: Game) -> None:
    """A short check of what training relies on, once in a process, for a game that is not ours."""
    if not type(game).__module__.startswith("boardgym.") and game not in _passed:
        _check(game, QUICK_POSITIONS, 0, stored=False)
        _passed.add(game)


def check_declarations(game: Game, stored: bool) -> None:
    """`stored` adds what only files and people read: the text of moves and of options."""
    try:
        declarations.check_options(game)
        if stored:
            declarations.check_stored_options(game)
            declarations.check_move_text(game)
        declarations.check_cells(game)
        declarations.check_permutations(game)
    except BrokenRule as broken:
        raise broken.error(game) from broken.__cause__


def _check(game: Game, positions: int, seed: int, stored: bool) -> None:
    check_declarations(game, stored)
    request = game, positions, seed, _PATIENCE
    try:
        pickled = cloudpickle.dumps(request)
    except Exception as error:
        evidence = f"The game cannot be pickled: {error}"
        raise BrokenRule("copies", evidence).error(game) from error
    done = _run_process(pickled)
    if done.returncode == _NOT_LOADED:  # Its module may have been loaded from a path, not by name.
        done = _run_process(pack(request))
    message = done.stdout.decode()
    if message or done.returncode:
        raise BoardgymError(
            message
            or f"The process that was checking {game.spec} ended with exit code {done.returncode}. "
            "Look for endless recursion in its kernels."
        )


def _run_process(request: bytes) -> subprocess.CompletedProcess[bytes]:
    # The kernel cache files the code of this setting apart from the usual code.
    env = os.environ | {"NUMBA_BOUNDSCHECK": "1", "PYTHONPATH": os.pathsep.join(map(str, sys.path))}
    command = [sys.executable, "-P", "-c", f"import {__name__} as checks; checks.serve()"]
    return subprocess.run(command, input=request, stdout=subprocess.PIPE, env=env, check=False)


def serve() -> None:
    """Read a request from standard input, and write what is wrong, if anything, to the output."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle.
    answer = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # The game's own prints must not pass for an answer.
    ignore_numba_cache()
    code, message = 0, ""
    try:
        request = pickle.load(sys.stdin.buffer)
    except Exception as error:
        code, message = _NOT_LOADED, f"Another process cannot load this game ({error})."
    else:
        try:
            _explore_watched(*request)
        except BoardgymError as error:
            message = str(error)
    answer.write(message.encode(errors="replace"))
    answer.flush()
    sys.stdout.flush()
    os._exit(code)  # A kernel may still be running.


def _explore_watched(game: Game, positions: int, seed: int, patience: float) -> None:
    """Kernels release the GIL, so this thread can see that one does not return."""
    checker = PositionChecker(game, seed)
    work, probe = ThreadPoolExecutor(1).submit(explore, checker, positions, seed), checker.probe
    calls, since = 0, time.process_time()
    while wait([work], 0.1).not_done:
        if (running := probe.running) is None or probe.calls != calls:
            calls, since = probe.calls, time.process_time()
        elif time.process_time() - since > patience:
            evidence = f"It did not return in {patience:g} seconds. Look for an endless loop."
            raise BrokenRule(running, evidence).error(game, checker.moves)
    work.result()
