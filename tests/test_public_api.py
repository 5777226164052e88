"""Programs written against a release must keep working, so public signatures may only grow."""

import importlib
import inspect
import json
import re

import pytest

from stored_samples import SAMPLES
from support import TESTS

WITHDRAWN = {"*edition"}  # The changelog gives the upgrade step.


def public_callables():
    reference = (TESTS.parent / "docs/api.md").read_text("utf-8")
    for name in ["boardgym", *re.findall(r"(?m)^\| `(boardgym[\w.]+)` \|", reference)]:
        module = importlib.import_module(name)
        for key in module.__all__:
            value = getattr(module, key)
            if key != "State":  # Users get states from a game, and never construct one.
                yield f"{name}.{key}", value
            for member, method in vars(value).items() if inspect.isclass(value) else ():
                if not member.startswith("_") and inspect.isfunction(method):
                    yield f"{name}.{key}.{member}", method
    for name in (
        "random",
        "lookahead",
        "greedy",
        "minimax",
        "mcts",
        "perfect",
        "gtp",
        "alphazero",
        "ppo",
    ):
        yield name, importlib.import_module("boardgym.agent").find_agent(name)


def parameters_now():
    """Each parameter's name, after a star if it can only be passed by keyword."""
    found = {}
    for name, value in public_callables():
        if callable(value) and not (inspect.isclass(value) and issubclass(value, Exception)):
            parameters = inspect.signature(
                value.__init__ if inspect.isclass(value) else value
            ).parameters
            found[name] = " ".join(
                "*" * (p.kind >= p.KEYWORD_ONLY) + p.name for p in parameters.values()
            )
    return found


@pytest.mark.parametrize("release", ["0.1", "0.3", "0.4"])
def test_every_released_parameter_is_still_there_and_in_its_place(release):
    now, stored = parameters_now(), SAMPLES.with_name(release) / "signatures.json"
    for name, text in json.loads(stored.read_text()).items():
        released = [parameter for parameter in text.split() if parameter not in WITHDRAWN]
        current = now[name].split()
        positional = [parameter for parameter in released if parameter[0] != "*"]
        assert current[: len(positional)] == positional, name
        assert {p.lstrip("*") for p in released} <= {p.lstrip("*") for p in current}, name
