import os

import numpy as np
import psutil
import pytest

from boardgym.games import kernel
from boardgym.jit import cache
from support import output_of, python

HELPER = "from boardgym.games import kernel\nSTEP = {}\n@kernel\ndef add(x):\n    return x + {}\n"
MAIN = """
from boardgym.games import kernel
from helpers import STEP, add

@kernel
def run(x):
    return add(x) * STEP

print(run(1), sum(run.stats.cache_hits.values()))
"""


def test_the_cache_is_used_until_a_helper_or_constant_in_another_file_changes(tmp_path):
    (tmp_path / "main.py").write_text(MAIN)

    def run(step, increment):
        (tmp_path / "helpers.py").write_text(HELPER.format(step, increment))
        return output_of("-B", "main.py", cwd=tmp_path).split()

    assert run(1, 1) == ["2", "0"]
    assert run(1, 1) == ["2", "1"]
    assert run(1, 2) == ["3", "0"]
    assert run(5, 2) == ["15", "0"]
    assert len(list(tmp_path.glob("__pycache__/main.run-*"))) == 1


def test_the_cache_notices_a_change_to_a_plain_function_in_another_file(tmp_path):
    (tmp_path / "main.py").write_text(MAIN)
    plain = HELPER.replace("boardgym.games", "numba.extending").replace(
        "kernel", "register_jitable"
    )

    def run(increment):
        (tmp_path / "helpers.py").write_text(plain.format(1, increment))
        return output_of("-B", "main.py", cwd=tmp_path).split()

    assert [run(1), run(1), run(2)] == [["2", "0"], ["2", "1"], ["3", "0"]]


def test_kernels_run_where_the_source_folder_cannot_hold_a_cache(tmp_path):
    (tmp_path / "main.py").write_text(MAIN)
    (tmp_path / "helpers.py").write_text(HELPER.format(1, 1))
    (tmp_path / "__pycache__").touch()  # A file in its way stops even the superuser.
    home = {"HOME": str(tmp_path / "home"), "XDG_CACHE_HOME": str(tmp_path / "home")}
    runs = [output_of("main.py", cwd=tmp_path, env=home).split() for _ in range(2)]
    assert runs == [["2", "0"], ["2", "1"]]


@kernel
def read(records, index):
    return records[0].items[index]


@pytest.mark.skipif(not os.environ.get("NUMBA_BOUNDSCHECK"), reason="for make test-bounds")
def test_bounds_checking_reaches_the_fields_of_records_in_cached_kernels():
    with pytest.raises(IndexError):
        read(np.zeros(2, [("items", np.int64, 3)]), 3)


def test_compiling_is_announced_to_whoever_watches(capsys):
    cache._announce.cache_clear()
    kernel(eval("lambda: 1"))()
    assert not capsys.readouterr().err
    with cache.announcing(True):
        kernel(eval("lambda: 2"))()
    assert "Compiling" in capsys.readouterr().err


def test_without_the_compiler_a_game_is_refused_in_one_line():
    arguments = "-m", "boardgym", "match", "Go-9x9", "mcts", "random"
    process = python(*arguments, env={"NUMBA_DISABLE_JIT": "1"})
    (line,) = process.communicate()[1].splitlines()
    assert process.returncode == 1 and "cannot run with NUMBA_DISABLE_JIT" in line


SHARED = """
import os, sys, time
from boardgym.jit import kernel, sharing

@kernel
def first(): return 1

@kernel
def last(): return 2

def ahead(path):
    last()
    with open(path, "w") as file:
        file.write(str(os.getpid()))
    time.sleep(600)

def main(path, is_cold):
    sharing.cores = lambda: 2
    with sharing.compiling_ahead(ahead, path):
        first()
        while is_cold and not (os.path.exists(path) and os.path.getsize(path)):
            time.sleep(0.05)
        print(last(), sum(last.stats.cache_hits.values()), len(sharing.on_miss))
"""


def test_a_second_process_compiles_ahead_only_while_something_is_missing(tmp_path):
    (tmp_path / "shared.py").write_text(SHARED)
    script = "import shared; shared.main('pid', True); shared.main('other', False)"
    found = output_of("-c", script, cwd=tmp_path, env={"PYTHONPATH": str(tmp_path)})
    assert found.split() == ["2", "1", "0", "2", "1", "1"]
    assert not psutil.pid_exists(int((tmp_path / "pid").read_text()))
