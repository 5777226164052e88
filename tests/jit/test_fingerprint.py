import sys
from types import ModuleType

import pytest

from boardgym.jit.fingerprint import fingerprint
from support import output_of

IMPORTS = """
import enum, typing, numba, numpy as np
from boardgym.jit import kernel
"""
MIDDLE = "np.where(np.arange(5000) == 2500, {}, 0)"
# What mygame.consts holds, and how the rules read it. The rules' own file never changes.
CONSTANTS = {
    "nested module": ("X = {}", "mygame.consts.X"),
    "enum class": ("class X(enum.IntEnum):\n    A = {}", "X.A + 0"),
    "enum member": ("X = enum.Enum('E', dict(A={})).A", "X.value"),
    "array in a tuple": (f"X = (0, ({MIDDLE},))", "X[1][0][2500]"),
    "digits that repr drops": ("X = (np.array([1 + {}e-12]),)", "X[0][0]"),
    "complex": ("X = {}j", "X"),
    "bytes": ("X = b'{}'", "X[0]"),
    "NumPy type": ("X = (0, np.int8, np.int16)[{}]", "X(300)"),
    "Numba type": ("X = (0, numba.int8, numba.int16)[{}]", "X(300)"),
    "field order": (
        "X = typing.NamedTuple('X', [(f, int) for f in ('', 'ab', 'ba')[{}]])",
        "X(1, 2).a",
    ),
    "default argument": ("@kernel\ndef X(x={}):\n    return x", "X()"),
    "another function": ("X = (0, kernel(lambda: 1), kernel(lambda: 2))[{}]", "X()"),
    "ufunc": ("B = {}\nX = numba.vectorize(lambda x: x + B)", "X(1)"),
    "overload": (
        "B = {}\ndef X(): ...\nnumba.extending.overload(X)(lambda: lambda: B)",
        "X()",
    ),
}


@pytest.mark.parametrize(("constants", "expression"), CONSTANTS.values(), ids=list(CONSTANTS))
def test_a_fingerprint_changes_with_a_constant_and_only_then(constants, expression, monkeypatch):
    def with_value(value):
        package = ModuleType("mygame")
        consts = ModuleType("mygame.consts")
        monkeypatch.setitem(sys.modules, "mygame.consts", consts)
        package.consts = consts
        consts.mygame = package
        exec(IMPORTS + constants.format(value), vars(consts))
        scope = {"__name__": "rules", "mygame": package, "X": consts.X}
        return fingerprint(eval(f"lambda: {expression}", scope))

    assert with_value(1) == with_value(1) != with_value(2)


def test_rules_follow_the_constants_of_a_package_from_run_to_run(tmp_path):
    (tmp_path / "mygame").mkdir()
    (tmp_path / "main.py").write_text(
        IMPORTS + "import mygame.consts\n"
        "@kernel\ndef score():\n    return mygame.consts.BONUS + mygame.consts.Piece.KING\n"
        "print(score(), sum(score.stats.cache_hits.values()))"
    )

    def run(bonus, king):
        text = f"import enum\nBONUS = {bonus}\nclass Piece(enum.IntEnum):\n    KING = {king}"
        (tmp_path / "mygame/consts.py").write_text(text)
        return output_of("-B", "main.py", cwd=tmp_path).strip()

    assert [run(1, 10), run(1, 10), run(2, 10), run(2, 20)] == ["11 0", "11 1", "12 0", "22 0"]


RULES = """
import consts
from boardgym.jit import helper, kernel
@helper
def bonus():
    return consts.BONUS
@kernel
def first():
    return bonus()
@kernel
def second():
    return bonus() * 10
"""


def test_a_reloaded_module_plays_its_new_rules(tmp_path):
    (tmp_path / "consts.py").write_text("BONUS = 1")
    (tmp_path / "rules.py").write_text(RULES)
    script = (
        "import importlib, pathlib, rules; print(rules.second())\n"
        f"pathlib.Path('rules.py').write_text({RULES.replace('10', '200')!r})\n"
        "print(importlib.reload(rules).second())"
    )
    assert output_of("-B", "-c", script, cwd=tmp_path).split() == ["10", "200"]


def test_a_constant_replaced_in_one_process_does_not_reach_the_next(tmp_path):
    (tmp_path / "consts.py").write_text("BONUS = 1")
    (tmp_path / "rules.py").write_text(RULES)

    def run(script):
        return output_of("-B", "-c", f"import consts, rules; {script}", cwd=tmp_path).strip()

    run("rules.first()")
    run("rules.first(); consts.BONUS = 5; rules.second()")
    assert run("print(rules.second())") == "10"
