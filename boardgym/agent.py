"""The Agent protocol, and the making of agents.

A spec is the text that names an agent and its options, such as "mcts:simulations=2000".
A submission is an agent given as a .py file, or as a folder that holds agent.py.
"""

import os
import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Any, Protocol, runtime_checkable

from boardgym.games import State
from boardgym.util.checks import BoardgymError, brief, unknown, whole
from boardgym.util.spec import (
    bind_options,
    format_spec,
    import_dotted,
    is_dotted,
    parameters_of,
    parse_spec,
)

__all__ = ["Agent", "Resign", "list_agents", "make_agent"]
# These options of the built-in agents name Python code, which is imported and run.
CODE_OPTIONS = ("evaluator", "model", "network", "selection", "statistics", "tower")
# A folder is a submission if it holds this file.
MAIN_FILE = "agent.py"
# A folder is a training run if it holds one of these files.
_FILES_OF_A_RUN = ("agents.json", "run.json")
# The function that makes a submission. It is imported by name, because its package imports this
# module.
_SUBMISSION = "boardgym.submissions.submission.one_submission"


@runtime_checkable
class Agent(Protocol):
    """Anything that chooses moves. Only `act` is required. An agent may also have these methods:

    - `reset(game, seat, seed)` is called before each game. An agent with `reset` plays one seat
      of one game at a time, and is copied when more seats need it.
    - `act_batch(states, seeds)` returns an action for each state, and remembers nothing about
      a game between calls. If an agent has both `act_batch` and `reset`, then `act_batch` is used
      and `reset` is not, unless the agent's attribute `remembers_game` is true.
    - `prepare(game)` is called once and is never timed. It may load, compile, or refuse the game.
    - `limit_time(seconds)` sets the time allowed for each later move. None removes the limit.
    - `analyze(state)` returns a `boardgym.analysis.Analysis`.
    - `close()` is called when boardgym has finished with an agent that it made or copied.
    """

    def act(self, state: State) -> int:
        """Return a legal action for the player to move."""


class Resign(Exception):
    """An agent's `act` raises this to give up. The game then ends as it would by a forfeit."""


@cache
def _registry() -> dict[str, EntryPoint]:
    return {entry.name: entry for entry in entry_points(group="boardgym.agents")}


def list_agents() -> list[str]:
    """Return the names of all registered agents."""
    return sorted(_registry())


def find_agent(name: str) -> Callable[..., Agent]:
    """Return the class or function behind a registered name, or behind a name like bots.Mine."""
    if is_dotted(name):
        return import_dotted(name)
    if name not in _registry():
        raise unknown("agent", name, list_agents())
    return _registry()[name].load()


def full_spec(text: str) -> str:
    """Turn the path of a run, a checkpoint or a submission into a spec. Return a spec unchanged."""
    name = text.strip().partition(":")[0].strip()
    if name in _registry():
        return text
    path = os.path.expanduser(text)
    is_run = any(os.path.isfile(os.path.join(path, file)) for file in _FILES_OF_A_RUN)
    if is_run or (path.endswith(".safetensors") and os.path.isfile(path)):
        return format_spec("stored", {"path": text})
    if os.path.isdir(path) or (path.lower().endswith(".py") and os.path.exists(path)):
        return format_spec(_SUBMISSION, {"path": text})
    if os.path.exists(path):
        raise BoardgymError(
            f"{brief(text)} is not an agent. A path must lead to a .py file, a folder with "
            f"{MAIN_FILE}, a run folder or a checkpoint."
        )
    looks_like_a_path = re.match(r"[^:]*[/\\]|[A-Za-z]:[/\\]", text) is not None
    if name.lower().endswith(".py") or looks_like_a_path:
        remedy = "A submission takes no options." if os.path.exists(name) else "Check the path."
        raise BoardgymError(f"There is no file or folder {brief(text)}. {remedy}")
    return text


def names_submissions(text: str) -> bool:
    """Return whether the text is the path of a submission, or of a folder of submissions."""
    return full_spec(text).startswith(f"{_SUBMISSION}:")


def make_agent(spec: str, /, seed: int | None = None, **options: Any) -> Agent:
    """Make an agent from a spec such as `"mcts:simulations=2000"` or `"my_bots.Cautious:risk=2"`.

    The text is tried first as a registered name, then as a path, and last as a dotted name. So a
    folder named `random` must be written `./random`. A path takes no options, and may hold a colon.

    Put quotes around a value that holds a comma. To put a quote inside such a value, write it
    twice.

    Args:
        spec: A spec, or the path of a run folder, a checkpoint or a submission.
        seed: Passed on to the agent if it has a parameter of this name.
        options: More options for the agent. They override those in the spec.
    """
    if isinstance(spec, os.PathLike):
        spec = as_agent(spec)
    if not isinstance(spec, str):
        raise BoardgymError(f"An agent spec is text such as 'minimax:depth=2', not {brief(spec)}.")
    name, given = parse_spec(full_spec(spec))
    factory = find_agent(name)
    given |= options
    label = given.pop("label", None)
    if seed is not None and "seed" in parameters_of(factory):
        given.setdefault("seed", whole("seed", seed))
    owner = "submission" if name == _SUBMISSION else name
    arguments = bind_options(owner, factory, given, also=("label",))
    agent = check_agent(as_agent(factory(**arguments)))
    if label is not None:
        with suppress(AttributeError):  # An agent with __slots__ cannot take a new attribute.
            agent.label = str(label)  # type: ignore[attr-defined]
    return agent


def as_agent(source: Any) -> Any:
    """Turn a Path into text, and a Stable-Baselines3 model into an agent.

    Anything else is returned unchanged.
    """
    if isinstance(source, os.PathLike):
        path = os.fsdecode(source)
        if path.partition(":")[0] in _registry():
            # Without the dot, a folder named random would be mistaken for the agent of that name.
            return os.path.join(".", path)
        return path
    is_model = any(
        base.__module__.startswith("stable_baselines3.") for base in type(source).__mro__
    )
    if is_model and not hasattr(source, "act"):
        return make_agent("ppo", model=source)
    return source


def check_agent(agent: Any) -> Agent:
    """Return the agent unchanged, or raise a BoardgymError if it is not an agent."""
    if isinstance(agent, type):
        raise BoardgymError(f"{agent.__name__} is a class. Pass an instance: {agent.__name__}().")
    if not callable(getattr(agent, "act", None)):
        raise BoardgymError(f"{brief(agent)} is not an agent: it needs a method act(state).")
    return agent


def refuse_code(spec: str, where: object) -> None:
    """Raise a BoardgymError if making this agent would run code that the spec chooses.

    Call this for specs that were read from a file, here named `where`. Opening a file from someone
    else must never run code.
    """
    name, options = parse_spec(full_spec(spec))
    # Stable-Baselines3 saves a model as a .zip file that holds pickles.
    is_pickle = any(
        str(value).lower().rstrip("/\\. ").endswith(".zip") for value in options.values()
    )
    if is_dotted(name) or name in ("gtp", "stored") or is_pickle or options.keys() & CODE_OPTIONS:
        raise BoardgymError(
            f"{where} names {brief(spec)}, which runs code. Give it on the command line instead."
        )
