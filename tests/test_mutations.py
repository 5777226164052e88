"""A damaged file either still works or gives a clear error.

Specs, moves and GTP commands get the same treatment beside their other tests.
"""

import json
import shutil
import tempfile
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest
import safetensors.torch
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from boardgym import BoardgymError, load_game, load_tournament, make_agent
from boardgym.records import read_records
from boardgym.tournament.mistakes import read_positions
from boardgym.tournament.recorded_games import load_record
from boardgym_agents.alphazero import AlphaZeroSettings
from boardgym_agents.comparison import compare
from boardgym_agents.ppo import PPOSettings
from boardgym_agents.storage.tensors import load_tensors
from boardgym_agents.training.settings import read_toml
from boardgym_agents.tuning.space import Space
from learners import QUICK, becomes, learner
from stored_samples import SAMPLES, resume_run, resume_tournament
from support import on_work_clock, position

ODD_VALUES = [None, True, -1, 0, 3, 0.5, 10**30, 1e999, float("nan"), "", "x", "\0", "\ud800"]
ODD_VALUES += [[], [[]], ["x"], {}, {"x": {}}]
ODD_TEXT = st.binary(max_size=3) | st.sampled_from(
    [b"9" * 5000, b"[" * 3000, b"-1", b"1e999", b"nan", *(bytes([c]) for c in b'()[]{};:,|#="\\\n')]
)
READERS = {
    "go.sgf": read_records,
    "go.txt": read_records,
    "blokus.blksgf": read_records,
    "positions.txt": lambda path: read_positions(load_game("Blokus-7x7"), path),
    "settings.toml": AlphaZeroSettings.from_toml,
    "space.toml": lambda path: Space(PPOSettings, read_toml(path)),
}


@contextmanager
def copy_of(name):
    with tempfile.TemporaryDirectory() as folder:
        copy = shutil.copytree if (SAMPLES / name).is_dir() else shutil.copy
        yield Path(copy(SAMPLES / name, Path(folder, Path(name).name)))


def mutate_bytes(data, path):
    content = path.read_bytes()
    for _ in range(data.draw(st.integers(1, 3))):
        start = data.draw(st.integers(0, len(content)))
        stop = start + data.draw(st.sampled_from([0, 1, 4, 10**6]))
        content = content[:start] + data.draw(ODD_TEXT) + content[stop:]
    path.write_bytes(content)


def places(value):
    keys = value if isinstance(value, dict) else range(len(value))[:2]
    for key in keys:
        yield value, key
        if isinstance(value[key], (dict, list)):
            yield from places(value[key])


def mutate_value(data, value):
    """Replace or remove one part of a JSON value, at any depth."""
    found = list(places(value))
    parent, key = found[data.draw(st.integers(0, len(found) - 1))]
    parent[key] = data.draw(st.sampled_from([*ODD_VALUES, ...]))
    if parent[key] is ...:
        del parent[key]


def mutate_tensors(data, tensors):
    name = data.draw(st.sampled_from(sorted(tensors)))
    old = tensors.pop(name)
    changed = [old.flatten()[1:], old[None], old.double(), old.int(), -old, old + 900, old * 0]
    new = data.draw(st.sampled_from([*changed, old.bfloat16(), torch.zeros(0), None]))
    tensors |= {} if new is None else {name: new.contiguous()}


def mutate(data, path):
    how = data.draw(st.sampled_from(["value", "value", "tensors", "bytes"]))
    if how == "bytes":
        mutate_bytes(data, path)
    elif path.suffix == ".safetensors":
        tensors, record = load_tensors(path)
        mutate_tensors(data, tensors) if how == "tensors" else mutate_value(data, record)
        path.write_bytes(safetensors.torch.save(tensors, {"boardgym": json.dumps(record)}))
    else:
        text = path.read_text("utf-8")
        values = list(map(json.loads, text.splitlines() if path.suffix == ".jsonl" else [text]))
        mutate_value(data, values[0])
        path.write_text("".join(json.dumps(value) + "\n" for value in values))


@pytest.mark.parametrize("name", READERS)
@given(data=st.data())
@settings(max_examples=150)
def test_text_files(name, data):
    with copy_of(name) as path:
        mutate_bytes(data, path)
        with suppress(BoardgymError):
            assert READERS[name](path)


@pytest.mark.parametrize("name", ["tournament.json", "games.jsonl"])
@given(data=st.data())
@settings(max_examples=120)
def test_tournaments(name, data):
    with copy_of("tournament") as folder:
        mutate(data, folder / name)
        with suppress(BoardgymError):
            assert load_tournament(folder).to_markdown().encode()
        with suppress(BoardgymError):
            assert load_record(folder, 1, None).players
        with suppress(BoardgymError):
            assert len(resume_tournament(folder).games) == 6


def compare_quickly(folder):
    learners = {"mine": learner, "ours": becomes("greedy")}
    return compare("TicTacToe", folder, learners=learners, **QUICK)


@pytest.fixture(scope="module")
def comparison(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("boardgym_agents.comparison.contest._POSITIONS", 5)
        patch.setattr("boardgym_agents.comparison.result.plot_elo", lambda path, *_: path.touch())
        compare_quickly(folder := tmp_path_factory.mktemp("comparison"))
        yield folder


@pytest.mark.parametrize(
    "name",
    [
        "compare.json",
        "mine-seed0/compared.json",
        "mine-seed0/agents.json",
        "ours-seed0/agents.json",
    ],
)
@given(data=st.data())
@settings(max_examples=20)
@on_work_clock
def test_comparisons(name, comparison, data):
    with copy_of(comparison) as folder:
        mutate(data, folder / name)
        with suppress(BoardgymError):
            result = compare_quickly(folder)
            assert str(result).encode() and result.agent("mine") and result.agent("ours")


@pytest.mark.parametrize("algorithm", ["alphazero", "ppo"])
@given(data=st.data())
@settings(max_examples=100)
def test_checkpoints(algorithm, data):
    state = position("Blokus-7x7")
    with copy_of(algorithm) as folder:
        mutate(data, folder / "checkpoints/0001.safetensors")
        options = {"simulations": 4} if algorithm == "alphazero" else {}
        with suppress(BoardgymError):
            assert make_agent(algorithm, path=folder, **options).act(state) in state.legal_actions()


@pytest.mark.parametrize("algorithm", ["alphazero", "ppo"])
@given(data=st.data())
@settings(max_examples=50)
@on_work_clock
# A damaged state may say that the run is over, though it has made no gradient step.
@pytest.mark.filterwarnings("ignore:The run in .* ended before its first gradient step")
def test_runs(algorithm, data):
    with copy_of(algorithm) as folder:
        state = folder / "state.safetensors"
        files = [
            state,
            state,
            *sorted(folder.glob("*.json*")),
            *sorted(folder.glob("replay/*"))[-1:],
        ]
        mutate(data, files[data.draw(st.integers(0, len(files) - 1))])
        with suppress(BoardgymError):
            assert resume_run(algorithm, folder).exists()
