"""Reads and writes specs.

A spec is text of the form `name:key=value,key=value` that names a game or an agent with its
options. The name may be a dotted name, such as `my_bots.Cautious`, which is imported.
"""

import importlib
import inspect
import os
import re
import sys
from collections.abc import Callable, Mapping
from typing import Any

from boardgym.util.checks import BoardgymError, brief, unknown

MAX_SPEC_LENGTH = 10_000
_OPTION = re.compile(
    r"""\s* (?P<key>[A-Za-z_][\w-]*) \s* = \s*+
    (?: "(?P<double>(?:[^"]|"")*+)"     # A value in double quotes,
      | '(?P<single>(?:[^']|'')*+)'     # or in single quotes,
      | (?P<bare>(?!["'])[^,]*+)        # or without quotes, up to the next comma.
    ) \s* (?:,|\Z)""",
    re.VERBOSE,
)
_WORDS = {"true": True, "false": False, "none": None}
_DOTTED = re.compile(r"[^\W\d]\w*(\.[^\W\d]\w*)+")


class UnknownOptionError(BoardgymError, TypeError):
    """An option that a game or an agent does not have.

    It is also a TypeError, because that is what Python raises for an unknown keyword argument.
    """

    option: str | None = None


class Bare(str):
    """A value that was written without quotes. `bind_options` decides its type later."""

    def literal(self) -> Any:
        """Return the bool, None, int or float that the text spells, or else the plain text."""
        if self.lower() in _WORDS:
            return _WORDS[self.lower()]
        for convert in (int, float):
            try:
                return convert(self)
            except ValueError:
                continue
        return str(self)


def parse_spec(spec: str) -> tuple[str, dict[str, Any]]:
    """Split a spec into its name and options. Inside quotes, a doubled quote stands for one."""
    if len(spec) > MAX_SPEC_LENGTH:
        raise BoardgymError(f"A spec may have at most {MAX_SPEC_LENGTH:,} characters.")
    name, _, rest = spec.strip().partition(":")
    options: dict[str, Any] = {}
    position = 0
    while position < len(rest):
        match = _OPTION.match(rest, position)
        if match is None:
            raise BoardgymError(
                f"Cannot read {brief(rest[position:])} in {brief(spec)}. Write "
                "name:key=value,key=value, with quotes around a value that holds a comma."
            )
        key = match["key"].replace("-", "_")
        if key in options:
            raise BoardgymError(f"Option {key!r} is given twice in {brief(spec)}. Keep one.")
        if match["double"] is not None:
            options[key] = match["double"].replace('""', '"')
        elif match["single"] is not None:
            options[key] = match["single"].replace("''", "'")
        else:
            options[key] = Bare(match["bare"].strip())
        position = match.end()
    return name.strip(), options


def format_spec(name: str, options: Mapping[str, Any]) -> str:
    """Write a name and options as a spec. This is the inverse of `parse_spec`."""
    text = ",".join(f"{key}={_format_value(value)}" for key, value in options.items())
    return f"{name}:{text}" if text else name


def _format_value(value: Any) -> str:
    if isinstance(value, bool) or value is None:
        return str(value).lower()
    if isinstance(value, Bare) or not isinstance(value, str):
        return str(value)
    if re.fullmatch(r"[\w./-]+", value) and isinstance(Bare(value).literal(), str):
        return value
    return '"' + value.replace('"', '""') + '"'


def is_dotted(name: str) -> bool:
    """Return whether a name has the form `module.Name`."""
    return _DOTTED.fullmatch(name) is not None


def import_dotted(name: str) -> Any:
    """Import `package.module.Name`, looking in the working directory as a last resort."""
    module_name, _, attribute = name.rpartition(".")
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())
    importlib.invalidate_caches()
    try:
        module = importlib.import_module(module_name)
    except Exception as error:
        raise BoardgymError(
            f"Cannot import {module_name!r} ({type(error).__name__}: {error}). It must be "
            "installed or in the working directory, and import without an error."
        ) from error
    if not hasattr(module, attribute):
        names = [
            key
            for key, value in vars(module).items()
            if callable(value) and not key.startswith("_")
        ]
        raise unknown(f"name in module {module_name}:", attribute, names)
    return getattr(module, attribute)


def parameters_of(factory: Callable[..., Any]) -> Mapping[str, inspect.Parameter]:
    try:
        return inspect.signature(factory).parameters
    except (TypeError, ValueError):
        raise BoardgymError(f"{brief(factory)} is not a class or function. Name one.") from None


def bind_options(
    owner: str, factory: Callable[..., Any], options: Mapping[str, Any], also: tuple[str, ...] = ()
) -> dict[str, Any]:
    """Check options against a factory's signature, and return them as its keyword arguments.

    Args:
        owner: What error messages call the factory.
        factory: The class or function that takes the options.
        options: The options. Each `Bare` value is converted to suit its parameter.
        also: The options that the caller handles itself. They are suggested for a mistyped name.
    """
    named = {}
    takes_any = False
    for key, parameter in parameters_of(factory).items():
        if parameter.kind is parameter.VAR_KEYWORD:
            takes_any = True
        elif parameter.kind is not parameter.VAR_POSITIONAL:
            named[key] = parameter
    bound = {}
    for key, value in options.items():
        if key not in named and not takes_any:
            error = UnknownOptionError(*unknown(f"{owner} option", key, [*named, *also]).args)
            error.option = key
            raise error
        if isinstance(value, Bare):
            value = str(value) if key in named and _takes_text(named[key]) else value.literal()
        bound[key] = value
    for key, parameter in named.items():
        if parameter.default is parameter.empty and key not in bound:
            raise BoardgymError(f"{owner} needs the option {key}, as in {owner}:{key}=...")
    return bound


def _takes_text(parameter: inspect.Parameter) -> bool:
    """Return whether a parameter's annotation allows a string, and does not allow a number."""
    words = re.findall(r"\w+", str(parameter.annotation))
    return "str" in words and "int" not in words and "float" not in words
