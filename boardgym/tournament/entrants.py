"""Who plays in a tournament, under what name, and how a folder describes each of them."""

import os
from collections.abc import Iterable, Mapping, Sequence
from copy import copy
from pathlib import Path
from typing import Any, NamedTuple

from boardgym.agent import MAIN_FILE, Agent, as_agent, check_agent, full_spec, names_submissions
from boardgym.fingerprint import fingerprint_of, options_of
from boardgym.submissions import Submission
from boardgym.submissions.files import holds_many, submissions_in
from boardgym.submissions.submission import one_submission
from boardgym.util.checks import BoardgymError, brief
from boardgym.util.spec import format_spec, parse_spec

DEFAULT_FIELD = ("random", "lookahead", "greedy", "minimax:depth=2", "mcts:simulations=200")
MAX_ENTRANTS = 1000
# An agent's `weights_identity` begins with this if its weights ship with boardgym.
SHIPPED = "shipped "
SUBMITTED = "<submission>"  # A submission's description has this in place of a spec.

Agents = Mapping[str, str | Agent] | Iterable[str | Agent]
# What a folder stores about an entrant. `schema.StoredEntrant` lists the keys.
Description = dict[str, Any]


class Entrant(NamedTuple):
    """An agent, or the spec of one, with the name that it plays under."""

    name: str
    source: str | Agent

    def describe(self, agent: object) -> Description:
        """Return what a folder needs to recognise this entrant later.

        `agent` is the agent that was made from `source`. No agent is ever built from a description.
        """
        source = self.source
        if isinstance(source, Submission):
            return {"name": self.name, "spec": SUBMITTED, "digest": source.snapshot.digest}
        spec = full_spec(source) if isinstance(source, str) else f"<{type(source).__qualname__}>"
        description: Description = {"name": self.name, "spec": spec}
        # A spec does not fix the weights: it may name a run that is still training.
        for key, attribute in (("weights", "weights_identity"), ("digest", "weights_digest")):
            value = getattr(agent, attribute, None)
            if isinstance(value, str):
                description[key] = value
        if not (isinstance(source, str) and is_built_in(agent)):
            description["fingerprint"] = fingerprint_of(agent).to_json()
        return description


def enter(agents: Agents | None) -> list[Entrant]:
    """Turn the agents that a user gave into entrants with distinct names.

    The path of a submission becomes a `Submission`. In a list, a folder of submissions stands for
    all the submissions in it.
    """
    agents = DEFAULT_FIELD if agents is None else agents
    if isinstance(agents, str) or not isinstance(agents, Iterable):
        raise BoardgymError(f"Give the agents as a list or a dict, not {brief(agents)}.")
    if isinstance(agents, Mapping):
        entrants = [Entrant(name, single_agent(source)) for name, source in agents.items()]
    else:
        entrants = _named([agent for source in agents for agent in _agents_in(source)])
    _check_count(len(entrants), 2)
    for name, source in entrants:
        if not isinstance(name, str) or not name.strip():
            raise BoardgymError(f"An agent's name must be some text, not {brief(name)}.")
        if isinstance(source, Submission) and isinstance(agents, Mapping):
            source.label = name
        if not isinstance(source, str):
            check_agent(source)
    return entrants


def _check_count(count: int, fewest: int) -> None:
    if not fewest <= count <= MAX_ENTRANTS:
        raise BoardgymError(
            f"A tournament needs from 2 to {MAX_ENTRANTS:,} agents, not {count:,}. "
            "To have an agent play itself, name it twice."
        )


def single_agent(source: Any) -> Any:
    """Return the one spec or agent that `source` stands for.

    A submission's files are copied now, so that an edit cannot change it between two games.
    """
    source = as_agent(source)
    if isinstance(source, Submission):
        return copy(source)
    if isinstance(source, str) and names_submissions(source):
        return one_submission(source)
    return source


def folder_of_submissions(source: Any) -> Path | None:
    """Return the folder that `source` names, if that is a folder of several submissions."""
    if not isinstance(source, str | os.PathLike):
        return None
    text = as_agent(source)
    if not names_submissions(text):
        return None
    path = Path(text).expanduser()
    return path if holds_many(path) else None


def _agents_in(source: Any) -> list[Any]:
    """Return every submission if `source` is a folder of them, and otherwise its one agent."""
    folder = folder_of_submissions(source)
    if folder is None:
        return [single_agent(source)]
    paths = submissions_in(folder)
    if not paths:
        raise BoardgymError(
            f"{folder} holds no submissions. A submission is a .py file, or a folder with "
            f"{MAIN_FILE} in it."
        )
    _check_count(len(paths), 1)
    return list(map(Submission, paths))


def free_names(wanted: Sequence[str], taken: Iterable[str] = ()) -> list[str]:
    """Make the wanted names distinct. A name that is taken gets a number, as in "random (2)"."""
    used = set(taken)
    reserved = used | set(wanted)
    names = []
    for first_choice in wanted:
        name = first_choice
        copies = 1
        while name in (used if copies == 1 else reserved):
            copies += 1
            name = f"{first_choice} ({copies})"
        used.add(name)
        reserved.add(name)
        names.append(name)
    return names


def _named(sources: list[Any]) -> list[Entrant]:
    """Give each agent a name.

    If two want the same name, an ordinary agent gets it before a submission does, and a working
    submission before a broken one.
    """

    def turn(place: int) -> int:
        source = sources[place]
        if not isinstance(source, Submission):
            return 0
        return 2 if source.snapshot.problem else 1

    order = sorted(range(len(sources)), key=turn)
    wanted = [_wanted_name(sources[place]) for place in order]
    names = dict(zip(order, free_names(wanted)))
    return [Entrant(names[place], source) for place, source in enumerate(sources)]


def _wanted_name(source: Any) -> str:
    if not isinstance(source, str):
        return str(getattr(source, "label", type(source).__name__))
    if full_spec(source) != source:  # It is a path, such as that of a run.
        return source
    agent, options = parse_spec(source)
    return str(options.pop("label", format_spec(agent, options)))


def shown_name(entrant: Description) -> str:
    """Return the name on the leaderboard. A submission's stored name also has its version."""
    return entrant["submission"]["shown"] if "submission" in entrant else entrant["name"]


def rated_names(field: Iterable[Description]) -> dict[str, str]:
    """For each entrant on the leaderboard, map its stored name to the name that is shown."""
    return {
        entrant["name"]: shown_name(entrant)
        for entrant in field
        if "retired" not in entrant and "unrated" not in entrant
    }


def is_built_in(agent: object) -> bool:
    """Return whether the agent is one of boardgym's, and runs no code of the user's."""
    is_ours = type(agent).__module__.startswith("boardgym_agents.")
    return is_ours and not getattr(agent, "given_code", None)


def is_timed(agent: object) -> bool:
    """Return whether the agent's moves depend on the clock, and so cannot be repeated."""
    has_seconds = options_of(agent).get("seconds") is not None
    return has_seconds or getattr(agent, "is_timed", False) is True
