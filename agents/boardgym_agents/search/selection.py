"""A user's selection formula, which takes the place of PUCT's Q + U.

The search calls the formula through the address of its machine code. So a new formula is compiled
alone, and the search is not compiled again.
"""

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
    """The compiled form of a function `selection(q, prior, visits, parent_visits)`.

    Args:
        function: The function, a `functools.partial` of it with keywords, or its dotted name.
    """

    def __init__(self, function: str | Callable[..., Any]) -> None:
        if isinstance(function, str) and is_dotted(function):
            function = import_dotted(function)
        self.function = _plain_function(function)
        self.name = f"{self.function.__module__}.{self.function.__qualname__}"
        self.code = self._compile()

    def __reduce__(self) -> tuple[Any, ...]:
        # An address means nothing in another process, so unpickling compiles the function again.
        return Selection, (self.function,)

    def __deepcopy__(self, memo: Any) -> "Selection":
        return self  # A Selection never changes, so a copy need not compile it again.

    def _compile(self) -> MachineCode:
        formula = numba.njit(self.function)

        # An exception would end the search's kernel with the tree half updated, so it becomes NaN.
        def or_nan(q: float, prior: float, visits: int, parent_visits: int) -> float:
            try:
                return 1.0 * formula(q, prior, visits, parent_visits)
            except Exception:
                return math.nan

        try:
            inspect.signature(self.function).bind(*_PARAMETERS)
            return machine_code(numba.njit(or_nan), float64, *_PARAMETERS)
        except Exception as error:
            # The rest of Numba's message is about `or_nan`, which the user has never seen.
            reason = str(error).partition("\nDuring:")[0]
            raise BoardgymError(
                f"The selection {self.name} does not compile. {_EXPECTED}. It may use `math`, and "
                f"other functions that have the decorator numba.njit.\n{reason.strip()}"
            ) from error

    def check_rule(self, rule: int) -> None:
        """Raise an error unless the search rule is PUCT."""
        if rule != PUCT:
            raise BoardgymError(
                "selection replaces PUCT's formula, which Gumbel search does not use. Train with "
                'recipe="alphazero", and play with search="puct".'
            )

    def failure(self, arguments: tuple[float, float, int, int]) -> BoardgymError:
        """Return the error to raise for a call with these arguments that failed in the search.

        The compiled call reports only NaN. So the call is repeated in Python, to learn the cause.
        """
        try:
            self.function(*arguments)
            outcome = "returned NaN"
        except Exception as error:
            outcome = f"raised {type(error).__name__}: {error},"
        given = "q={:g}, prior={:g}, visits={}, parent_visits={}".format(*arguments)
        return HookError(
            f"The selection {self.name} {outcome} for {given}. {_EXPECTED}. It must also work for "
            "a child with 0 visits, and for a q below 0. It may return infinity.",
            "selection",
        )


def _plain_function(given: Any) -> FunctionType:
    """Return `given` as a plain Python function, because Numba compiles nothing else."""
    keywords = given.keywords if isinstance(given, partial) and not given.args else {}
    function = given.func if keywords else given
    function = getattr(function, "py_func", function)  # This undoes the decorator numba.njit.
    if not isinstance(function, FunctionType):
        raise BoardgymError(
            f"selection is {brief(given)}. {_EXPECTED}, or its dotted name, such as my_rules.ucb."
        )
    return _with_defaults(function, keywords) if keywords else function


def _with_defaults(function: FunctionType, keywords: dict[str, Any]) -> FunctionType:
    """Return a copy of the function that has `keywords` as the defaults of its options.

    Its options are the parameters after the four that the search passes.
    """
    options = list(inspect.signature(function).parameters.values())[len(_PARAMETERS) :]
    values = {option.name: option.default for option in options} | keywords
    has_unknown = len(values) > len(options)
    has_missing = any(value is inspect.Parameter.empty for value in values.values())
    if has_unknown or has_missing:
        names = ", ".join(option.name for option in options) or "none"
        raise BoardgymError(
            f"The options of the selection {function.__name__} are: {names}. "
            "Give each of them a value or a default, and give no other keyword."
        )
    defaults = tuple(values.values())
    return FunctionType(
        function.__code__, function.__globals__, None, defaults, function.__closure__
    )


@helper
def score(selection: Record, q: float, prior: float, visits: int, parent_visits: int) -> float:
    """Return the formula's result, or minus infinity if the formula fails.

    The arguments of the first failure are kept in `selection`, for `driver` to report.
    """
    value = _call(selection.address, (q, float64(prior), int64(visits), int64(parent_visits)))
    if not np.isnan(value):
        return value
    if not selection.parent_visits:
        selection.q = q
        selection.prior = prior
        selection.visits = visits
        selection.parent_visits = parent_visits
    return -np.inf
