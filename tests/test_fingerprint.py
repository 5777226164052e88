"""Each kind of change is made by itself to a small script, which is then run again."""

import importlib
import json
import sys

import pytest

from boardgym.fingerprint import Fingerprint, fingerprint_of
from support import output_of

HELPER = """
SCALE = 2
UNUSED = 1

def scaled(x):
    return SCALE * x
"""
SCRIPT = '''
import argparse, dataclasses, enum, functools, random
import numba, numpy as np
import helper, boardgym
from boardgym_agents.ppo import PPOSettings

RATE = 0.1
SIZES = [8, 8]
CONFIG = {"gamma": 0.9, "kind": "secret-key", "nested": {"tau": 5}}
TABLE = {(1, 2): 0.5}
WEIGHTS = np.zeros(10_000)
ARGS = argparse.Namespace(epochs=3, seeds=5)
OPPONENT = boardgym.make_agent("minimax:depth=2")
SETTINGS = PPOSettings(n_steps=16)
NAMES = {"x", "y", "z"}
RNG = random.Random()
UNRELATED = 1

class Mode(enum.Enum):
    FAST = 1
    SLOW = 2

@dataclasses.dataclass
class Options:
    batch: int = 32

class Slotted:
    __slots__ = ("size",)

    def __init__(self, size):
        self.size = size

class Base:
    """Its words."""
    depth = 4

    @property
    def width(self):
        return 16

class Net(Base):
    def forward(self, x, bias=0.25):
        return x + bias

@numba.njit
def compiled(x):
    return x + 7

@functools.lru_cache
def cached(x):
    return x + 9

def unrelated():
    return 1

def make(clip):
    def learn(game, seed, hidden=(64,), limit=None, options=Options(), mode=Mode.FAST,
              slots=Slotted(3), *, step=functools.partial(max, 11)):
        """What it does."""
        from late import LATE
        total = RATE + clip  # A remark.
        if seed:
            total += 1
        total += 2
        used = SIZES, CONFIG, TABLE, WEIGHTS, ARGS.epochs, OPPONENT, SETTINGS, NAMES, RNG
        return Net(), helper.scaled(compiled(cached(total))), used, LATE
    return learn

learner = make(0.2)
'''


@pytest.fixture
def fingerprint_after(tmp_path, monkeypatch):
    """The learner's fingerprint after one piece of text has been replaced in its files."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    files = {"script": SCRIPT, "helper": HELPER, "late": "LATE = 13"}

    def run(old="", new=""):
        assert not old or sum(text.count(old) for text in files.values()) == 1
        for name, text in files.items():
            (tmp_path / f"{name}.py").write_text(text.replace(old, new))
        importlib.invalidate_caches()
        try:
            return fingerprint_of(importlib.import_module("script").learner)
        finally:
            for name in files:
                sys.modules.pop(name, None)

    return run


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("RATE = 0.1", "RATE = 0.2", "RATE was 0.1, now 0.2"),
        ("[8, 8]", "[8, 9]", "SIZES was [8, 8], now [8, 9]"),
        ("0.9", "0.99", "CONFIG.gamma was 0.9, now 0.99"),
        ("secret-key", "another", "CONFIG.kind has changed"),
        ('"tau": 5', '"tau": 6', "CONFIG.nested.tau was 5, now 6"),
        ('"tau": 5', '"tau": 5, "more": 1', "CONFIG.nested has changed"),
        ("0.5}", "0.6}", "TABLE has changed"),
        ("np.zeros(10_000)", "np.eye(1, 10_000, 5000)[0]", "WEIGHTS has changed"),
        ("epochs=3", "epochs=4", "ARGS.epochs was 3, now 4"),
        ("depth=2", "depth=3", "OPPONENT.depth was 2, now 3"),
        ("n_steps=16", "n_steps=8", "SETTINGS.n_steps was 16, now 8"),
        ('"z"', '"w"', "NAMES has changed"),
        ("hidden=(64,)", "hidden=(64, 64)", "hidden was [64], now [64, 64]"),
        ("limit=None", "limit=0.5", "limit was None, now 0.5"),
        ("options=Options()", "options=Options(64)", "options.batch was 32, now 64"),
        ("mode=Mode.FAST", "mode=Mode.SLOW", "mode has changed"),
        ("Slotted(3)", "Slotted(4)", "slots.size was 3, now 4"),
        ("max, 11", "max, 12", "step.arguments was [11], now [12]"),
        ("max, 11", "min, 11", "step.function was max, now min"),
        ("make(0.2)", "make(0.3)", "clip was 0.2, now 0.3"),
        ("make(0.2)", "functools.partial(make(0.2), limit=3)", "limit was None, now 3"),
        ("RATE + clip", "RATE - clip", "the code of learn has changed"),
        ("        total += 2", "            total += 2", "the code of learn has changed"),
        ("depth = 4", "depth = 5", "Base.depth was 4, now 5"),
        ("return 16", "return 17", "the code of Base.width has changed"),
        ("bias=0.25", "bias=0.5", "the default bias of Net.forward was 0.25, now 0.5"),
        ("x + 7", "x + 8", "the code of compiled has changed"),
        ("x + 9", "x + 8", "the code of cached has changed"),
        ("SCALE = 2", "SCALE = 3", "SCALE was 2, now 3"),
        ("SCALE * x", "SCALE + x", "the code of scaled has changed"),
        ("LATE = 13", "LATE = 14", "late.LATE was 13, now 14"),
    ],
)
def test_a_change_is_noticed_and_named(old, new, message, fingerprint_after):
    assert fingerprint_after(old, new).changes_since(fingerprint_after()) == message


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("A remark.", "Other words."),
        ("What it does.", "Other words."),
        ("Its words.", "Other words."),
        ("RATE = 0.1", "\n\n\nRATE = 1e-1"),
        ("RATE + clip", "(\n  RATE\n  + clip\n)"),
        ("UNRELATED = 1", "UNRELATED = 2"),
        ("    return 1\n", "    return 2\n"),
        ("UNUSED = 1", "UNUSED = 2"),
        ("seeds=5", "seeds=9"),
        ("RNG = random.Random()", "RNG = random.Random()\nRNG.random()"),
        ("make(0.2)", "functools.partial(make(0.2), hidden=(64,))"),
    ],
)
def test_what_the_learner_does_not_depend_on_does_not_count(old, new, fingerprint_after):
    assert fingerprint_after(old, new).changes_since(fingerprint_after()) == ""


def test_another_process_finds_the_same_and_no_text_is_stored(fingerprint_after, tmp_path):
    here = fingerprint_after()
    program = f"""
import json, sys
sys.path.insert(0, {str(tmp_path)!r})
import script
from boardgym.fingerprint import fingerprint_of
print(json.dumps(fingerprint_of(script.learner).to_json()))
"""
    stored = output_of("-c", program)
    assert Fingerprint.from_json(json.loads(stored), "") == here
    assert "secret" not in stored


def test_a_value_that_a_run_changes_stops_counting_and_its_neighbours_do_not():
    log = []
    state = {"calls": 0, "rate": 0.1}

    def learn():
        log.append({"loss": state["rate"]})
        state["calls"] += 1

    stored = fingerprint_of(learn)
    learn()
    assert stored.note_later(fingerprint_of(learn))
    learn()
    assert not stored.note_later(fingerprint_of(learn))
    assert fingerprint_of(learn).changes_since(stored) == ""
    state["rate"] = 0.2
    assert fingerprint_of(learn).changes_since(stored) == "state.rate was 0.1, now 0.2"


def test_a_modules_weights_and_layers_count_unless_the_run_trains_it():
    from torch import nn

    def network(activation=nn.ReLU):
        return nn.Sequential(nn.Linear(2, 2), activation())

    assert (
        fingerprint_of(network()).changes_since(fingerprint_of(network())) == "weights has changed"
    )
    first, second, other = (
        fingerprint_of(module, is_trained=True)
        for module in (network(), network(), network(nn.Tanh))
    )
    assert second.changes_since(first) == ""
    assert other.changes_since(first) == "layers has changed"


def test_another_pythons_bytecode_is_not_compared_but_its_values_are(fingerprint_after):
    stored = fingerprint_after("RATE + clip", "RATE - clip")
    stored.python = "cpython-27"
    assert fingerprint_after().changes_since(stored) == ""
    assert "RATE was" in fingerprint_after("RATE = 0.1", "RATE = 1").changes_since(stored)


def test_cycles_and_long_chains_end():
    class Node:
        pass

    first = node = Node()
    for _ in range(5000):
        node.next = Node()
        node.first = first
        node = node.next
    assert fingerprint_of(first) == fingerprint_of(first)
