"""The decorators that compile a function: `kernel`, `helper` and `inlined`.

Left to itself, Numba optimises each function and makes its machine code, and then does both again
inside every caller, and inside their callers. To save that time, each function here has two forms.
Python calls the `_Kernel`, which is real machine code. Other kernels call the `_Part`, which stays
in LLVM's intermediate code and is linked into them. The slow work is then done only once, in the
kernel that Python calls.
"""

import sys
from collections.abc import Callable
from functools import cached_property
from types import FunctionType
from typing import Any, TypeVar, cast

import numba
from numba import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.errors import TypingError
from numba.core.registry import CPUDispatcher

from boardgym.jit.cache import KernelCache, calls_by_name
from boardgym.util.checks import BoardgymError

F = TypeVar("F", bound=Callable[..., Any])

_OPTIONS: dict[str, bool | str | None] = {
    "nopython": True,
    "boundscheck": None,  # The variable NUMBA_BOUNDSCHECK decides.
    "nogil": True,
    "error_model": "numpy",  # Division by zero is not tested for.
    "_nrt": False,  # Arrays have no reference counts, and so cannot be allocated.
    "no_cfunc_wrapper": True,
}


def kernel(function: F) -> F:
    """Compile `function` with Numba on first use, and keep the result on disk.

    A kernel releases the GIL. It cannot allocate arrays, and so it spends no time on counting
    references.
    """
    return _compile(function)


def helper(function: F) -> F:
    """Compile a kernel that is inlined into other kernels. Python cannot call it."""
    return _compile(function, no_cpython_wrapper=True, forceinline=True)


def inlined(function: F) -> F:
    """Compile a helper that may return a view of an array.

    Numba pastes its code into each caller before it works out the types.
    """
    return _compile(function, no_cpython_wrapper=True, inline="always")


def _compile(function: F, **options: bool | str) -> F:
    dispatcher = _Kernel(function, targetoptions=_OPTIONS | options)
    # The cache is set here and not in the class, so that an unpickled kernel has none. Cached code
    # imports its module, which may be missing in the process that unpickles it.
    dispatcher._cache = KernelCache(function)
    return cast(F, dispatcher)


class _Kernel(CPUDispatcher):
    """A function as machine code, for calls from Python and calls by address."""

    def compile(self, signature: Any) -> Any:
        if numba.config.DISABLE_JIT:
            raise BoardgymError(
                "boardgym cannot run with NUMBA_DISABLE_JIT set, since its kernels call each other "
                "by address. Unset it. To find a bad index in a kernel, set NUMBA_BOUNDSCHECK=1."
            )
        return super().compile(signature)

    @cached_property
    def _part(self) -> "_Part":
        return _Part(self.py_func, self.targetoptions, isinstance(self._cache, KernelCache))

    @property
    def _numba_type_(self) -> Any:
        """Numba reads this when another kernel calls this one, and so gets the part instead."""
        return self._part._numba_type_


class _Part(CPUDispatcher):
    """A function that is compiled only as far as its callers need in order to link it in."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any], cached: bool) -> None:
        options = options | {"no_cpython_wrapper": True}
        super().__init__(_renamed(function), targetoptions=options, pipeline_class=_PartCompiler)
        if cached:
            self._cache = KernelCache(self.py_func)
        elif function.__module__ not in sys.modules:
            # Numba would give a function from a missing module two different symbols, and then
            # the function could not call itself.
            self.py_func.__module__ = None

    def get_call_template(self, args: Any, kws: Any) -> Any:
        """Compile one version for all values of a constant argument, if the function allows it.

        Numba would otherwise compile `f(1)` and `f(2)` separately.
        """
        general = tuple(map(_without_constants, args))
        if general != tuple(args):
            try:
                return super().get_call_template(general, kws)
            except TypingError:
                pass  # The function needs to know the value at compile time.
        return super().get_call_template(args, kws)


def _without_constants(kind: Any) -> Any:
    """Turn the type of a constant, such as "the integer 3", into the plain type."""
    is_constant = isinstance(kind, (types.IntegerLiteral, types.BooleanLiteral))
    return types.unliteral(kind) if is_constant or type(kind) is types.Tuple else kind


def _renamed(function: Callable[..., Any]) -> FunctionType:
    """Copy a function under a new name, so that a part's symbols and cache files are its own."""
    name = f"{function.__name__}_part"
    copy = FunctionType(
        function.__code__, function.__globals__, name, function.__defaults__, function.__closure__
    )
    copy.__qualname__ = f"{function.__qualname__}_part"
    copy.__module__ = function.__module__
    copy.__kwdefaults__ = function.__kwdefaults__
    return copy


class _PartCompiler(Compiler):
    """Numba's usual compiler, except that it puts its code into a `_PartLibrary`."""

    def compile_extra(self, function: Callable[..., Any]) -> Any:
        self.state.library = _PartLibrary(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


class _PartLibrary(JITCodeLibrary):
    """Holds a part's code, and skips both the full optimisation and the making of machine code.

    A function that is called by name at run time needs real machine code, so nothing is skipped
    for such a function.
    """

    def _optimize_final_module(self) -> None:
        """Run only the first of Numba's two rounds of optimisation, which inlines and tidies."""
        if calls_by_name(self):
            return super()._optimize_final_module()
        manager = self._codegen._module_pass_manager(
            opt=0, cost="cheap", loop_vectorize=False, slp_vectorize=False
        )
        if isinstance(manager, tuple):
            passes, builder = manager
            passes.run(self._final_module, builder)
        else:  # Numba 0.61, which Google Colab has, uses LLVM's older pass manager.
            manager.run(self._final_module)

    def _finalize_final_module(self) -> None:
        if calls_by_name(self):
            return super()._finalize_final_module()
        self._finalized = True
        self._get_module_for_linking()  # This keeps a copy of the code for the callers.
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = "available_externally"  # LLVM then makes no machine code.
        super()._finalize_final_module()
