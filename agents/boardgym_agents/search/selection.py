"""A user's formula in place of PUCT's. The search calls it by address, so only it is compiled."""

import inspect
import math
from collections.abc import Callable
from functools import partial
from types import FunctionType
from typing import Any

import numba
import numpy as np
from numba import float64, int64

from boardgym.games.kernels import Record
from boardgym.jit import helper
from boardgym.jit.linking import MachineCode, caller, machine_code
from boardgym.util.checks import BoardgymError, brief
from boardgym.util.spec import import_dotted, is_dotted
from boardgym_agents.base import HookError
from boardgym_agents.search.tree import PUCT

_EXPECTED = (
    "Expected selection(q, prior, visits, parent_visits) to be a plain function of numbers that "
    "returns a number"
)
_PARAMETERS = float64, float64, int64, int64
_call = caller(float64, *_PARAMETERS)


class Selection:
    """`selection(q, prior, visits, parent_visits)`, compiled, from a function or a dotted name."""

    def __init__(self, function: str | Callable[..., Any]) -> None:
        if isinstance(function, str) and is_dotted(function):
            function = import_dotted(function)
        self.function = _plain_function(function)
        self.name = f"{self.function.__module__}.{self.function.__qualname__}"
        self.code = self._compile()

    def __reduce__(self) -> tuple[Any, ...]:
        return Selection, (self.function,)  # An address means nothing in another process.

    def __deepcopy__(self, memo: Any) -> "Selection":
        return self

    def _compile(self) -> MachineCode:
        formula = numba.njit(self.function)

        # An exception that left a kernel would leave its tree half updated.
        def or_nan(q: float, prior: float, visits: int, parent_visits: int) -> float:
            try:
                return 1.0 * formula(q, prior, visits, parent_visits)
            except Exception:
                return math.nan

        try:
            inspect.signature(self.function).bind(*_PARAMETERS)
            return machine_code(numba.njit(or_nan), float64, *_PARAMETERS)
        except Exception as error:
            reason = str(error).partition("\nDuring:")[0]  # The rest is about `or_nan`.
            raise BoardgymError(
                f"The selection {self.name} does not compile. {_EXPECTED}. It may use `math`, and "
                f"other functions that have the decorator numba.njit.\n{reason.strip()}"
            ) from error

    def check_rule(self, rule: int) -> None:
        if rule != PUCT:
            raise BoardgymError(
                "selection replaces PUCT's formula, which Gumbel search does not use. Train with "
                'recipe="alphazero", and play with search="puct".'
            )

    def failure(self, arguments: tuple[float, float, int, int]) -> BoardgymError:
        """What went wrong with these arguments, which Python can tell and compiled code cannot."""
        try:
            self.function(*arguments)
            what = "returned NaN"
        except Exception as error:
            what = f"raised {type(error).__name__}: {error},"
        given = "q={:g}, prior={:g}, visits={}, parent_visits={}".format(*arguments)
        return HookError(
            f"The selection {self.name} {what} for {given}. {_EXPECTED}, also for a child with 0 "
            "visits or a q below 0. Infinity is allowed.",
            "selection",
        )


def _plain_function(given: Any) -> FunctionType:
    """Numba compiles nothing else, so the keywords of a partial become a copy's defaults."""
    keywords = given.keywords if isinstance(given, partial) and not given.args else {}
    function = given.func if keywords else given
    function = getattr(function, "py_func", function)
    if not isinstance(function, FunctionType):
        raise BoardgymError(
            f"selection is {brief(given)}. {_EXPECTED}, or its dotted name, such as my_rules.ucb."
        )
    if not keywords:
        return function
    options = list(inspect.signature(function).parameters.values())[len(_PARAMETERS) :]
    values = {option.name: option.default for option in options} | keywords
    if len(values) > len(options) or any(v is inspect.Parameter.empty for v in values.values()):
        names = ", ".join(option.name for option in options) or "none"
        raise BoardgymError(f"The options of the selection {function.__name__} are: {names}.")
    code, defaults = function.__code__, tuple(values.values())
    return FunctionType(code, function.__globals__, None, defaults, function.__closure__)


@helper
def score(selection: Record, q: float, prior: float, visits: int, parent_visits: int) -> float:
    """The formula's value. The arguments of its first failure are kept for Python to report."""
    value = _call(selection.address, (q, float64(prior), int64(visits), int64(parent_visits)))
    if not np.isnan(value):
        return value
    if not selection.parent_visits:
        selection.q, selection.prior = q, prior
        selection.visits, selection.parent_visits = visits, parent_visits
    return -np.inf
