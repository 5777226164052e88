"""What a function does and which outside values it reads, according to its bytecode.

Bytecode is used in place of the source, so that editing a comment, the layout or another part of
the file does not change a fingerprint.
"""

import dis
import importlib
import importlib.util
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from itertools import takewhile
from types import CodeType, FunctionType, ModuleType

from boardgym.util.users_code import is_installed_in_this_python, is_ours

# These instructions appear or disappear when only the layout of the source changes.
_LAYOUT_INSTRUCTIONS = ("NOP", "EXTENDED_ARG")
# A class body stores these names, and their values do not affect what the class does.
_CLASS_NOTES = ("__doc__", "__qualname__", "__firstlineno__")
_VARIABLE_LOADS = (
    "LOAD_GLOBAL",
    "LOAD_NAME",
    "LOAD_DEREF",
    "LOAD_CLASSDEREF",
    "LOAD_FROM_DICT_OR_DEREF",
)
_ATTRIBUTE_LOADS = ("LOAD_ATTR", "LOAD_METHOD")


def is_users_function(function: FunctionType) -> bool:
    """Return whether a function belongs neither to boardgym, nor Python, nor a library."""
    is_installed = is_installed_in_this_python(function.__code__.co_filename)
    return not is_installed and not is_ours(function.__module__)


def is_users_module(module: ModuleType) -> bool:
    name = vars(module).get("__name__", "")
    file = vars(module).get("__file__")
    if name == "__main__":  # A notebook has no file.
        return True
    return isinstance(file, str) and not is_installed_in_this_python(file) and not is_ours(name)


def is_users_class(kind: type) -> bool:
    module = sys.modules.get(kind.__module__)
    if module is not None:
        return is_users_module(module)
    # The class's module is not loaded. It was run as a script, or the class came from a pickle.
    return kind.__module__.partition(".")[0] not in sys.stdlib_module_names


def behaviour(code: CodeType) -> list[object]:
    """Describe the instructions in a form that does not depend on their place in the file."""
    steps = _instructions(code)
    offsets = [step.offset for step in steps]

    def index_of_step_at(offset: int) -> int:
        return sum(earlier < offset for earlier in offsets)

    parameters = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
    described: list[object] = [parameters]
    for step, following in zip(steps, [*steps[1:], steps[-1]]):
        argument = step.argval
        if following.opname == "STORE_NAME" and following.argval in _CLASS_NOTES:
            argument = None
        elif isinstance(argument, CodeType):
            argument = behaviour(argument)
        elif isinstance(argument, frozenset):  # A set's order differs between processes.
            argument = sorted(map(repr, argument))
        elif step.opcode in dis.hasjrel:  # A jump's offset counts the layout instructions too.
            argument = index_of_step_at(argument)
        described.append((step.opname, argument))
    return described


@lru_cache(maxsize=4096)
def _instructions(code: CodeType) -> list[dis.Instruction]:
    return [step for step in dis.get_instructions(code) if step.opname not in _LAYOUT_INSTRUCTIONS]


def _with_inner_code(code: CodeType) -> Iterator[CodeType]:
    """Yield this code, and that of all the functions and classes defined within it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _with_inner_code(constant)


def outside_values(function: FunctionType) -> Iterator[tuple[list[str], object]]:
    """Yield the names and the value of each global or closure variable that the function reads.

    The names are the variable's and those of the attributes that follow it. For the expression
    `args.optimiser.rate`, they are ["args", "optimiser", "rate"], and the value is that of `args`.
    """
    enclosed = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or ()):
        with suppress(ValueError):  # The variable has no value yet.
            enclosed[name] = cell.cell_contents
    for code in _with_inner_code(function.__code__):
        steps = _instructions(code)
        for number, step in enumerate(steps):
            if step.opname not in _VARIABLE_LOADS:
                continue
            scope = enclosed if "DEREF" in step.opname else function.__globals__
            if step.argval in scope:
                loads = takewhile(_loads_an_attribute, steps[number + 1 :])
                yield [step.argval, *(load.argval for load in loads)], scope[step.argval]


def _loads_an_attribute(step: dis.Instruction) -> bool:
    return step.opname in _ATTRIBUTE_LOADS


def imported_values(function: FunctionType) -> Iterator[tuple[list[str], object]]:
    """Yield the values that a function uses from the user's modules that it imports in its body.

    Each value comes with two names: that of its module, and its own.
    """
    codes = list(_with_inner_code(function.__code__))
    names = sorted({name for code in codes for name in code.co_names})
    for code in codes:
        for step in _instructions(code):
            if step.opname != "IMPORT_NAME":
                continue
            module = _import_users_module(step.argval, function)
            if module is None:
                continue
            for name in names:
                if name in vars(module):
                    yield [module.__name__.rpartition(".")[2], name], vars(module)[name]


def _import_users_module(name: str, importer: FunctionType) -> ModuleType | None:
    """Import a module that the function imports. For a library, import nothing and return None."""
    full_names = [name]
    package = importer.__globals__.get("__package__")
    if package:  # The import may be a relative one.
        full_names.append(f"{package}.{name}".rstrip("."))
    for full_name in full_names:
        with suppress(Exception):  # The function will report a failed import when it runs.
            found = importlib.util.find_spec(full_name.partition(".")[0])
            if found and not is_installed_in_this_python(found.origin or ""):
                module = importlib.import_module(full_name)
                return module if is_users_module(module) else None
    return None
