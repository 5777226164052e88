import numba
import numpy as np

from boardgym.jit import helper, kernel, scratch
from support import output_of

RECURSIVE = """
import sys
from boardgym.games import kernel

@kernel
def fibonacci(n):
    return n if n < 2 else fibonacci(n - 1) + fibonacci(n - 2)

@kernel
def twice(n):
    return 2 * fibonacci(n)

@kernel
def is_even(n):
    return True if n == 0 else is_odd(n - 1)

@kernel
def is_odd(n):
    return False if n == 0 else is_even(n - 1)

print(eval(sys.argv[1]))
"""


def fresh(decorator, source, **names):
    """A function with no file, so that no cache holds it."""
    return decorator(eval(source, names))


def test_a_callee_is_compiled_once_for_all_constants_and_gets_no_machine_code_of_its_own():
    shifted = fresh(kernel, "lambda x, by, flip: (-x if flip else x) + by")
    caller = fresh(kernel, "lambda x: f(x, 1, True) * f(x, 2, False) + f(x, x, x > 0)", f=shifted)
    assert caller(5) == -28
    (part,) = shifted._part.overloads.values()
    assert not shifted.overloads
    assert part.fndesc.llvm_func_name not in part.library.get_asm_str()
    assert shifted(5, 1, True) == -4


def test_a_callee_that_needs_a_constant_gets_it():
    size = fresh(helper, "lambda n: scratch(n, np.int8).size", scratch=scratch, np=np)
    pick = fresh(kernel, "lambda mixed, place: mixed[place]")
    caller = fresh(kernel, "lambda: size(3) + size(40) + pick((7, 0.5), 1)", size=size, pick=pick)
    assert caller() == 43.5


def test_kernels_can_be_passed_to_numbas_own_functions():
    double = fresh(kernel, "lambda x: 2 * x")
    apply = fresh(numba.njit, "lambda f, x: f(x)")
    assert apply(double, 4) == 8


def test_recursive_kernels_work_whichever_of_their_callers_was_cached_first(tmp_path):
    (tmp_path / "main.py").write_text(RECURSIVE)

    def run(calls):
        return output_of("-B", "main.py", calls, cwd=tmp_path).strip()

    assert run("twice(10), is_even(7)") == "(110, False)"
    assert run("fibonacci(11), twice(10), is_even(8), is_odd(8)") == "(89, 110, True, False)"


def test_a_pickled_kernel_runs_where_its_module_is_missing_though_it_is_cached(tmp_path):
    (tmp_path / "only_here.py").write_text(RECURSIVE.rpartition("print")[0])
    send = (
        "import cloudpickle, only_here; only_here.twice(3); "
        "cloudpickle.register_pickle_by_value(only_here); "
        "print(cloudpickle.dumps(only_here.twice))"
    )
    sent = output_of("-c", send, cwd=tmp_path).strip()
    assert output_of("-c", f"import pickle; print(pickle.loads({sent})(10))").strip() == "110"
