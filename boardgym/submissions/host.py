"""The code that runs in a submission's process. It loads the agent, and answers requests."""

import faulthandler
import gc
import inspect
import multiprocessing
import operator
import os
import random
import shutil
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from importlib.machinery import SourceFileLoader
from importlib.util import module_from_spec, spec_from_file_location
from multiprocessing.connection import Connection
from pathlib import Path
from types import ModuleType, SimpleNamespace
from typing import Any

import cloudpickle
import numpy as np

from boardgym.agent import MAIN_FILE, Resign
from boardgym.games import Game, State
from boardgym.games.game import warm_up
from boardgym.player import Player
from boardgym.util import processes
from boardgym.util.checks import brief
from boardgym.util.tracebacks import describe_error, lines_that_raised

# A process has a folder of its own, which holds these.
WORK = "work"  # The copy of the submission's files, which is also the working directory.
OUTPUT = "output"  # What the process prints.
FAULT = "fault"  # The traceback of a hang or a crash.
# These are the kinds of reply.
DONE, RESIGNS, FAILED = range(3)
# A late submission gets this much longer to return, which saves loading it again.
GRACE_SECONDS = 0.25
_MODULE = "agent"


class _WrongShape(Exception):
    """The file runs, but is not what a submission should be."""


def serve(pipe: Connection, place: Path, parent: int) -> None:
    """Answer requests until the pipe closes. This is the main function of the process.

    A request is (the name of a method of `_Host`, its time limit, its arguments). A reply is (its
    kind, the answer, whether the submission has left threads or processes running).
    """
    processes.serve_parent(parent, partial(shutil.rmtree, place))
    _redirect_streams(place / OUTPUT)
    with suppress(EOFError, OSError), open(place / FAULT, "w") as fault:
        faulthandler.enable(fault, all_threads=False)
        gc.disable()  # Loading the kernels makes many objects, and none of them is garbage.
        host = _Host(cloudpickle.loads(pipe.recv_bytes()), place / WORK)
        gc.freeze()
        gc.enable()
        threads = threading.active_count()
        pipe.send((DONE, None, False))
        while True:
            method, seconds, arguments = pipe.recv()
            # This watchdog needs no interpreter lock, so it ends even a loop in compiled code.
            faulthandler.dump_traceback_later(seconds + GRACE_SECONDS, exit=True, file=fault)
            kind, answer = host.answer(method, arguments)
            faulthandler.cancel_dump_traceback_later()
            is_busy = threading.active_count() > threads or bool(multiprocessing.active_children())
            pipe.send((kind, answer, is_busy))
    os._exit(0)


def _redirect_streams(output: Path) -> None:
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    descriptor = os.open(output, os.O_WRONLY | os.O_APPEND)
    os.dup2(descriptor, 1)
    os.dup2(descriptor, 2)
    # Each line is written at once, so that the last ones before a hang are not lost.
    stream = open(descriptor, "w", 1, "utf-8", "backslashreplace")  # noqa: SIM115
    sys.stdout = sys.stderr = stream


class _Host:
    """Holds the submission's agents.

    A submission may fill several seats at once. Each seat has its own agent, which requests name by
    a `seat_number`.
    """

    def __init__(self, game: Game, folder: Path) -> None:
        warm_up(game)
        self._game = game
        self._folder = folder
        self._players: dict[int, Player] = {}
        self._make: Callable[[], Any]

    def answer(self, method: str, arguments: tuple[Any, ...]) -> tuple[int, Any]:
        try:
            return DONE, getattr(self, method)(*arguments)
        except _WrongShape as error:
            return FAILED, (str(error), "")
        except BaseException as error:
            if isinstance(error, Resign) and method == "act":
                return RESIGNS, None
            reason = f"raised {describe_error(error, self._folder)}"
            return FAILED, (reason, lines_that_raised(error, self._folder))

    def load(self, main_file: str, foreign_folders: list[str], seat_number: int) -> None:
        """Import the submission, with `foreign_folders` taken off the import path."""
        sys.path[:] = [entry for entry in sys.path if os.path.abspath(entry) not in foreign_folders]
        # Only a folder has helpers to import. A lone file named torch.py must not import itself.
        if main_file == MAIN_FILE:
            sys.path.insert(0, str(self._folder))
        os.chdir(self._folder)
        sys.argv = [main_file]
        multiprocessing.set_start_method(None, force=True)  # Undo loky's choice of start method.
        _seed_generators(0)
        try:
            module = _import(self._folder / main_file)
        except ModuleNotFoundError as error:
            if main_file != MAIN_FILE:
                error.msg += (
                    f" (install it, or if it is a helper, submit a folder with {MAIN_FILE})"
                )
            raise
        self._make = _find_agent(module, self._folder)
        self._player(seat_number)

    def _player(self, seat_number: int) -> Player:
        if seat_number not in self._players:
            self._players[seat_number] = Player(self._make(), self._game)
        return self._players[seat_number]

    def add_seat(self, seat_number: int) -> None:
        self._player(seat_number)

    def reset(self, seat_number: int, seat: int, seed: int) -> None:
        _seed_generators(seed)
        self._player(seat_number).sit(0, seat, seed)

    def limit_time(self, seat_number: int, seconds: float | None) -> None:
        self._player(seat_number).limit_time(seconds)

    def act(self, seat_number: int, seed: int, words: bytes, log: bytes, *start: Any) -> Any:
        state = State(
            self._game, np.frombuffer(words, np.int64), np.frombuffer(log, np.int32), *start
        )
        return _plain(self._player(seat_number).choose([0], [state], [seed])[0])

    def drop_seat(self, seat_number: int) -> None:
        agent = self._players.pop(seat_number).agent
        if hasattr(agent, "close"):
            agent.close()


def _seed_generators(seed: int) -> None:
    """Seed the global random generators, so that a bot which uses them repeats its games."""
    random.seed(seed)
    np.random.seed(seed % 2**32)  # noqa: NPY002
    if generator := getattr(sys.modules.get("torch"), "default_generator", None):
        generator.manual_seed(seed)


def _plain(action: Any) -> Any:
    """Turn the action into a built-in type, so that the referee never unpickles a bot's object."""
    if action is None or type(action) in (bool, float):
        return action
    with suppress(TypeError):
        return operator.index(action)
    return str(action)[:80] if isinstance(action, str) else brief(action)


def _import(path: Path) -> ModuleType:
    """Import the main file as a package, so that `from . import helper` works too."""
    loader = SourceFileLoader(_MODULE, str(path))
    spec = spec_from_file_location(
        _MODULE, path, loader=loader, submodule_search_locations=[str(path.parent)]
    )
    assert spec is not None
    module = module_from_spec(spec)
    sys.modules[_MODULE] = module
    loader.exec_module(module)
    return module


def _find_agent(module: ModuleType, folder: Path) -> Callable[[], Any]:
    """Return a function that makes the submission's agent.

    The agent is one that the main file defines. Failing that, it is one that the main file imports.
    """
    by_identity = {  # One agent may have several names.
        id(value): (name, value)
        for name, value in vars(module).items()
        if not name.startswith("_") and _is_agent(name, value)
    }
    candidates = dict(by_identity.values())
    agents = {name: value for name, value in candidates.items() if _module_of(value) is module}
    if not agents:
        agents = {
            name: value
            for name, value in candidates.items()
            if not _is_library_class(value, folder)
        }
    if not agents:
        raise _WrongShape(
            "holds no agent. Write a function act(state), or a class with that method"
        )
    if len(agents) > 1:
        names = ", ".join(list(agents)[:5])
        raise _WrongShape(
            f"holds {len(agents)} agents ({names}). Keep one, or begin the others' names with _"
        )
    (agent,) = agents.values()
    return agent if inspect.isclass(agent) else partial(SimpleNamespace, act=agent)


def _module_of(value: object) -> ModuleType | None:
    return sys.modules.get(getattr(value, "__module__", ""))


def _is_library_class(value: object, folder: Path) -> bool:
    """Return whether the value is a class from outside the submission, such as `boardgym.Agent`."""
    file = getattr(_module_of(value), "__file__", None) or ""
    return inspect.isclass(value) and not Path(file).is_relative_to(folder)


def _is_agent(name: str, value: object) -> bool:
    if inspect.isclass(value):
        return callable(getattr(value, "act", None)) and not inspect.isabstract(value)
    return name == "act" and callable(value)
