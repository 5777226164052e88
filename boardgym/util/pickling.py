"""Pickles a value together with the user's own code, so that it loads without the user's files.

A class or function that is pickled by name is imported when the pickle is loaded. One that is
pickled by value has its code stored in the pickle.
"""

import io
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType
from typing import Any

import cloudpickle

from boardgym.util.users_code import is_installed, is_ours


def dumps_by_value(value: Any, shared: tuple[type, ...] = (), separate: bool = False) -> bytes:
    """Pickle a value, with installed libraries by name and the user's own modules by value.

    Args:
        shared: Subclasses of these classes are pickled by name, if they can be imported.
        separate: Whether each load makes new classes. Otherwise cloudpickle reuses a class that it
            has pickled or loaded before, and overwrites the methods of that class.
    """

    class Pickler(cloudpickle.Pickler):
        def reducer_override(self, thing: Any) -> Any:
            if not isinstance(thing, type):
                return super().reducer_override(thing)
            if issubclass(thing, shared):
                if _is_importable(thing):
                    return NotImplemented  # The standard pickler then stores the name.
                return super().reducer_override(thing)
            recipe = super().reducer_override(thing)
            if separate and recipe is not NotImplemented and len(recipe) > 2:
                # cloudpickle recognises a class by an id, which is the last argument but one.
                make_class, (*arguments, _class_id, extra), *rest = recipe
                return (make_class, (*arguments, None, extra), *rest)
            return recipe

    file = io.BytesIO()
    with _users_modules_by_value():
        Pickler(file).dump(value)
    return file.getvalue()


def _is_importable(kind: type) -> bool:
    module = None if kind.__module__ == "__main__" else sys.modules.get(kind.__module__)
    return getattr(module, kind.__qualname__, None) is kind


def _is_users_module(name: str, module: ModuleType) -> bool:
    """Return whether an entry of `sys.modules` is a module of the user's, under its own name."""
    file = getattr(module, "__dict__", {}).get("__file__")
    if not isinstance(file, str) or not file.endswith(".py") or module.__name__ != name:
        return False
    package = name.partition(".")[0]
    # cloudpickle always stores __main__ by value. Some of PyTorch's modules give a false __file__.
    if package in ("__main__", "torch") or package in sys.stdlib_module_names:
        return False
    return not is_ours(name) and not is_installed(file)


@contextmanager
def _users_modules_by_value() -> Iterator[None]:
    modules = [
        module for name, module in list(sys.modules.items()) if _is_users_module(name, module)
    ]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)
