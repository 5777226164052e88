"""The agents that a comparison's run keeps in its folder, and the agent `stored` that plays them.

boardgym's own agents are kept as a spec and a checkpoint. Any other agent is kept as a pickle. The
pickle holds the user's classes by value, so a later edit cannot change the agent. Opening a pickle
runs code, so a pickle is opened only if this user's key signed it, or if the user says to trust it.
"""

import os
import pickle
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Annotated, Any

from annotated_types import Len, Predicate

from boardgym.agent import Agent, make_agent, refuse_code
from boardgym.games import Game
from boardgym.util.checks import BoardgymError, flag, located, one_of, whole
from boardgym.util.files import (
    MEGABYTE,
    make_folder,
    read_bytes,
    read_json,
    write_atomically,
    write_json,
)
from boardgym.util.pickling import dumps_by_value
from boardgym.util.spec import format_spec
from boardgym.util.validation import validate_stored
from boardgym_agents.networks.architecture import MOVERS_RETURN
from boardgym_agents.storage import signing
from boardgym_agents.storage.checkpoint import Checkpoint

INDEX = "agents.json"
FOLDER = "agents"
_VERSION = 1
_LARGEST_PICKLE = 8192 * MEGABYTE


def _is_inside(path: str) -> bool:
    return not Path(path).anchor and ".." not in Path(path).parts and "\0" not in path


_FileOfRun = Annotated[str, Predicate(_is_inside)]


@dataclass(frozen=True)
class StoredAgent:
    """One way to play one checkpoint. The paths of its files are relative to the run's folder.

    Attributes:
        row: Its row in the comparison's results, such as "ppo" or "ppo with search".
        spec: The spec of a built-in agent, or None if the pickle holds the agent.
        weights: The checkpoint file that the built-in agent plays.
        pickle: The file that holds the agent. If there is also a spec, the file instead holds those
            options of the agent that are the user's code.
        signature: The signature of the pickle.
    """

    row: str
    checkpoint: int
    spec: str | None = None
    weights: _FileOfRun | None = None
    pickle: _FileOfRun | None = None
    signature: str | None = None

    def __post_init__(self) -> None:
        if self.spec is None and self.pickle is None:
            raise ValueError("an agent has neither a spec nor a pickle")

    def is_trusted(self, run: Path) -> bool:
        """Return whether the agent has no pickle, or one that this user's boardgym signed."""
        return self.pickle is None or signing.is_signed(self._pickled(run), self.signature)

    def signed(self, run: Path) -> "StoredAgent":
        if self.pickle is None:
            return self
        return replace(self, signature=signing.sign(self._pickled(run)))

    def _pickled(self, run: Path) -> bytes:
        return read_bytes(run / str(self.pickle), _LARGEST_PICKLE)

    def load(self, run: Path, trust: bool, seed: int | None = None) -> Agent:
        unpickled = {} if self.pickle is None else self._unpickled(run, trust)
        if self.spec is None:
            return unpickled  # type: ignore[return-value]
        refuse_code(self.spec, run / INDEX)
        if self.weights is None:
            return make_agent(self.spec, seed)
        return make_agent(self.spec, seed, path=run / self.weights, **unpickled)

    def _unpickled(self, run: Path, trust: bool) -> Any:
        data = self._pickled(run)
        if not trust and not signing.is_signed(data, self.signature):
            raise untrusted(run)
        try:
            return pickle.loads(data)
        except Exception as error:
            raise BoardgymError(
                f"{run / str(self.pickle)} cannot be opened here ({type(error).__name__}: {error})."
                " A pickle needs the version of Python and the libraries that it was stored with."
            ) from error


def untrusted(run: Path) -> BoardgymError:
    spec = format_spec("stored", {"path": str(run), "trust": True})
    return BoardgymError(
        f"The agents in {run} are pickles, which run code when they are opened, and your boardgym "
        "did not write them. If you trust their author, give trust=True (--trust) to compare, or "
        f"name the agent as {spec}."
    )


def store_pickle(run: Path, name: str, value: Any) -> str:
    """Pickle a value into the run's folder. Return the file's path relative to that folder."""
    # A game's class is not copied. Otherwise the agent's game would not equal the game being
    # played.
    data = dumps_by_value(value, shared=(Game,), separate=True)
    return store_file(run, f"{name}.pickle", data)


def store_file(run: Path, name: str, data: bytes) -> str:
    make_folder(run / FOLDER)
    write_atomically(run / FOLDER / name, data)
    return f"{FOLDER}/{name}"


def write_index(run: Path, agents: list[StoredAgent]) -> None:
    write_json(run / INDEX, {"version": _VERSION, "agents": list(map(asdict, agents))})


def read_index(run: Path) -> list[StoredAgent]:
    """Return the run's stored agents, or [] if none were stored."""
    path = run / INDEX
    if not path.exists():
        return []
    agents = read_json(path, _VERSION).get("agents")
    return validate_stored(Annotated[list[StoredAgent], Len(1)], agents, path, strict=False)


def stored_agent(
    path: str | os.PathLike[str],
    row: str | None = None,
    checkpoint: int | None = None,
    trust: bool = False,
    seed: int | None = None,
) -> Agent:
    """The agent of a training run. The run's path alone also names its final agent.

    Args:
        path: A run of a comparison, any other run folder, or a checkpoint.
        row: For a comparison's run, another way to play, such as "ppo with search".
        checkpoint: For a comparison's run, the number of an earlier checkpoint.
        trust: Open a pickle that your boardgym did not write. This runs its author's code.
    """
    run = Path(path).expanduser()
    agents = read_index(run) if run.is_dir() else []
    if not agents:
        if row is not None or checkpoint is not None:
            raise BoardgymError(
                f"{run} is not a run of a comparison, so leave out row and checkpoint. "
                "To play an earlier checkpoint, name its file in checkpoints/."
            )
        return make_agent(usual_agent(Checkpoint.load(run)), seed, path=run)
    rows = list(dict.fromkeys(agent.row for agent in agents))
    row = rows[0] if row is None else one_of("row", row, rows)
    by_number = {agent.checkpoint: agent for agent in agents if agent.row == row}
    number = max(by_number) if checkpoint is None else whole("checkpoint", checkpoint)
    with located(run):
        one_of("checkpoint", str(number), list(map(str, by_number)))
    return by_number[number].load(run, flag("trust", trust), seed)


def usual_agent(checkpoint: Checkpoint) -> str:
    """Return the name of the agent that a checkpoint was trained to play as.

    A network whose values come from a critic was trained to play without search.
    """
    return "ppo" if checkpoint.record["network"]["values"] == MOVERS_RETURN else "alphazero"
